//! `merge --files`, which needs no mount.

use std::io::{Seek, Write};
use std::path::Path;

use super::answers::{Merged, MergedFile};
use super::syntax;
use crate::command::comparing::plain_file;
use crate::error::{Error, Result, fail};
use crate::formats::merge;
use crate::text;

/// A regular file is replaced only once all its new bytes are there, and keeps its mode.
fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let Some(real) = path.canonicalize().ok().filter(|real| real.is_file()) else {
        let mut whole = tempfile::tempfile()?;
        write(&mut whole).and_then(|()| Ok(whole.rewind()?))?;
        return Ok(std::io::copy(&mut whole, &mut std::fs::File::create(path)?).map(drop)?);
    };
    let mut new = tempfile::NamedTempFile::new_in(real.parent().unwrap_or(&real))?;
    write(&mut new)?;
    new.as_file().set_permissions(real.metadata()?.permissions())?;
    new.as_file().sync_all()?;
    new.persist(&real).map(drop).map_err(|error| Error::from(error.error))
}

impl syntax::Merge {
    /// The base, ours and theirs.
    pub fn plain_paths(&self) -> Result<[&Path; 3]> {
        let [base, ours, theirs] = &self.targets[..] else {
            fail!(Usage, "--files takes three files"; "write `cadfs merge --files BASE OURS THEIRS`")
        };
        Ok([base, ours, theirs].map(|typed| Path::new(&typed.0)))
    }

    /// `settle` is asked for a file with the result, if there are conflicts and a tool has been named.
    pub fn merge_files(&self, settle: impl FnOnce(&str) -> Result<std::fs::File>) -> Result<Merged> {
        let paths = self.plain_paths()?;
        let [base, ours, theirs] = paths.map(|path| plain_file(path).map(|(file, _)| file));
        let (base, ours, theirs) = (base?, ours?, theirs?);
        let merger = merge::merge(Some(&base), [&ours, &theirs], self.settlement())?;
        let output = self.output.as_deref().unwrap_or(paths[1]);
        let written = match &self.tool {
            _ if self.dry_run => None,
            _ if merger.report.is_settled() => Some(replace(output, |out| merger.write(out))),
            Some(tool) => {
                let mut result = settle(tool)?;
                Some(replace(output, |out| Ok(std::io::copy(&mut result, out).map(drop)?)))
            }
            None => None,
        };
        let shown = |path: &Path| text::printable(path.as_os_str().as_encoded_bytes());
        let result = written.transpose().map_err(|error| error.about(shown(output)))?.map(|()| shown(output));
        let [base, ours, theirs] = paths.map(shown);
        let file = MergedFile::new(shown(output), Some(base), [ours, theirs], merger.report);
        Ok(Merged {
            files: vec![MergedFile { is_settled: file.is_settled || result.is_some(), result, ..file }],
            ..Merged::default()
        })
    }
}
