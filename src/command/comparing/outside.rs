//! `diff --files`, which needs no mount.

use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use super::answers::{ChangedFile, Comparison};
use super::files::{Compared, compare_contents};
use super::syntax;
use crate::command::answer::{List, Text};
use crate::command::fields::PathName;
use crate::error::{Error, Result, fail};
use crate::formats::design::{self, File, Viewport};
use crate::model::ObjectPath;
use crate::text;

/// Several may read one file at once.
struct Reader {
    file: Arc<std::fs::File>,
    offset: u64,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read_at(buffer, self.offset)?;
        self.offset += len as u64;
        Ok(len)
    }
}

/// A file anywhere, and its size. A pipe is first read to its end.
pub fn plain_file(path: &Path) -> Result<(File<'static>, u64)> {
    let open = || {
        let mut file = std::fs::File::open(path)?;
        if !file.metadata()?.is_file() {
            let mut copy = tempfile::tempfile()?;
            io::copy(&mut file, &mut copy)?;
            file = copy;
        }
        io::Result::Ok((file.metadata()?.len(), Arc::new(file)))
    };
    let (size, file) = open().map_err(|error| Error::from(error).about(text::excerpt(path.as_os_str().as_bytes())))?;
    let name = path.file_name().unwrap_or_default().as_bytes().to_vec();
    Ok((
        File { name, open: Box::new(move || Box::new(Reader { file: file.clone(), offset: 0 })) }.named_by_content(),
        size,
    ))
}

impl syntax::Diff {
    pub fn compare_files(&self) -> Result<Comparison> {
        let (Some(old), Some(new)) = (&self.old, &self.new) else {
            fail!(Usage, "--files takes two files"; "write `cadfs diff --files OLD NEW`")
        };
        let [old, new] = [old, new].map(|typed| {
            let (file, size) = plain_file(Path::new(&typed.0))?;
            Ok::<_, Error>(Compared {
                name: text::printable(typed.0.as_bytes()),
                file,
                size,
                is_there: typed.0 != "/dev/null",
                is_regular: true,
            })
        });
        let [old, new] = [old?, new?];
        if self.svg.is_some() {
            let viewport = Viewport { cell: self.cell.as_deref(), window: self.window, marks: &[] };
            let title = format!("{} and {}", old.name, new.name);
            return Ok(Comparison::Picture { svg: design::overlay([&[old.file], &[new.file]], &title, &viewport)? });
        }
        if old.file.has_bytes_of(&new.file)? {
            return Ok(Comparison::Files(List::of([])));
        }
        let mut text = Text::default();
        let design = compare_contents([&old, &new], self.text, &mut text)?;
        let change = if !old.is_there {
            "added"
        } else if !new.is_there {
            "removed"
        } else {
            "changed"
        };
        let named =
            if new.is_there { &self.new } else { &self.old }.as_ref().and_then(|typed| Path::new(&typed.0).file_name());
        let path = PathName(ObjectPath::root().join(named.unwrap_or_default().as_bytes())?);
        Ok(Comparison::Files(List::of([ChangedFile {
            path,
            change,
            from: None,
            old: old.name,
            new: new.name,
            design,
            diff: text.into_bytes(),
        }])))
    }
}
