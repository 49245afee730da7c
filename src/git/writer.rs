//! Making a repository through `git fast-import`.

use std::collections::HashSet;
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Stdio};

use super::conversion::Workbench;
use super::{checked, command, not_started, run};
use crate::error::{Kind, Result};
use crate::model::Signed;
use crate::text;

/// Stands for a blob or a commit that has been written.
pub type Mark = usize;

/// Commits are made on this, which is never written.
const SCRATCH: &str = "refs/cadfs/export";

/// One that has been written to the stream, or that git has stored and given this id.
#[derive(Clone)]
pub enum Blob {
    Marked(Mark),
    Stored(String),
}

/// A path with its mode and its blob, or with none if it is removed.
pub type Listed<'a> = (&'a [u8], Option<(u32, Blob)>);

pub struct Writer {
    dir: PathBuf,
    child: Child,
    stream: Option<BufWriter<ChildStdin>>,
    marks: Mark,
    names: HashSet<Vec<u8>>,
}

fn quoted(path: &[u8]) -> String {
    let escape = |&byte: &u8| match byte.is_ascii_graphic() && !b"\"\\".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("\\{byte:03o}"),
    };
    format!("\"{}\"", path.iter().map(escape).collect::<String>())
}

/// Without what `git check-ref-format` refuses.
fn fit_for_a_ref(name: &[u8]) -> Vec<u8> {
    let is_unfit = |at: usize| {
        let rest = &name[at..];
        rest[0] <= b' '
            || b"~^:?*[\\\x7f".contains(&rest[0])
            || rest.starts_with(b"..")
            || rest == b"."
            || rest == b".lock"
    };
    (0..name.len()).map(|at| if is_unfit(at) { b'-' } else { name[at] }).collect()
}

impl Writer {
    /// `dir` is empty.
    pub fn create(dir: &Path) -> Result<Self> {
        run(dir, &["init", "-q"])?;
        let mut import = command(dir, &["fast-import", "--quiet", "--done", "--date-format=raw-permissive"]);
        import.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = import.spawn().map_err(not_started)?;
        let stream = child.stdin.take().map(BufWriter::new);
        Ok(Self { dir: dir.into(), child, stream, marks: 0, names: HashSet::new() })
    }

    fn stream(&mut self) -> Result<&mut BufWriter<ChildStdin>> {
        Ok(self.stream.as_mut().ok_or(Kind::Io)?)
    }

    fn line(&mut self, word: &str, rest: impl AsRef<[u8]>) -> Result<()> {
        Ok(self.stream()?.write_all(&[word.as_bytes(), b" ", rest.as_ref(), b"\n"].concat())?)
    }

    fn line_if(&mut self, word: &str, rest: &[u8]) -> Result<()> {
        if rest.is_empty() { Ok(()) } else { self.line(word, rest) }
    }

    fn mark(&mut self) -> Result<Mark> {
        self.marks += 1;
        self.line("mark", format!(":{}", self.marks)).map(|()| self.marks)
    }

    fn data(&mut self, size: u64, mut bytes: impl Read) -> Result<()> {
        self.line("data", size.to_string())?;
        std::io::copy(&mut bytes, self.stream()?)?;
        Ok(self.stream()?.write_all(b"\n")?)
    }

    pub fn blob(&mut self, size: u64, bytes: impl Read) -> Result<Mark> {
        self.stream()?.write_all(b"blob\n")?;
        let mark = self.mark()?;
        self.data(size, bytes).map(|()| mark)
    }

    /// `files` differ from the first parent's: each has a mode and a blob, or is removed.
    pub fn commit(&mut self, words: &Signed, parents: &[Mark], files: &[Listed]) -> Result<Mark> {
        self.line("reset", SCRATCH)?;
        self.line("commit", SCRATCH)?;
        let mark = self.mark()?;
        self.line_if("author", &words.author)?;
        self.line("committer", &words.committer)?;
        self.line_if("encoding", &words.encoding)?;
        self.data(words.message.len() as u64, words.message.as_slice())?;
        for (index, parent) in parents.iter().enumerate() {
            self.line(if index == 0 { "from" } else { "merge" }, format!(":{parent}"))?;
        }
        // Removals go first, since a file may take the place of a directory.
        for (path, _) in files.iter().filter(|(_, file)| file.is_none()) {
            self.line("D", quoted(path))?;
        }
        for (path, (mode, blob)) in files.iter().filter_map(|(path, file)| Some((path, file.as_ref()?))) {
            let blob = match blob {
                Blob::Marked(mark) => format!(":{mark}"),
                Blob::Stored(id) => id.clone(),
            };
            self.line("M", format!("{mode:o} {blob} {}", quoted(path)))?;
        }
        Ok(mark)
    }

    /// Makes a branch or a tag under the nearest name that git takes and that is free, and returns that name.
    pub fn name(&mut self, wanted: &[u8], commit: Mark, annotation: Option<&Signed>) -> Result<Vec<u8>> {
        let mut name = fit_for_a_ref(wanted);
        let is_above =
            |a: &[u8], b: &[u8]| b.strip_prefix(a).is_some_and(|rest| rest.first().is_none_or(|&c| c == b'/'));
        while self.names.iter().any(|taken| is_above(&name, taken)) {
            name.push(b'_');
        }
        if let Some(taken) = self.names.iter().find(|taken| is_above(taken, &name)) {
            name[taken.len()] = b'-';
            return self.name(&name, commit, annotation);
        }
        self.names.insert(name.clone());
        match annotation.zip(name.strip_prefix(super::TAGS)) {
            Some((words, short)) => {
                self.line("tag", short)?;
                self.line("from", format!(":{commit}"))?;
                self.line_if("tagger", &words.author)?;
                self.data(words.message.len() as u64, words.message.as_slice())?;
            }
            None => self.line("reset", &name).and_then(|()| self.line("from", format!(":{commit}")))?,
        }
        Ok(name)
    }

    pub fn workbench(&self) -> Result<Workbench> {
        Workbench::new(&self.dir)
    }

    /// Ends the stream, and checks out the branch that `written` names. After a failure it makes no refs. Returns the files
    /// that git then finds changed.
    pub fn finish(mut self, written: Result<Option<Vec<u8>>>) -> Result<Vec<String>> {
        let ended = written.and_then(|head| {
            self.line("reset", SCRATCH)?;
            self.stream()?.write_all(b"done\n")?;
            Ok(self.stream()?.flush().map(|()| head)?)
        });
        self.stream = None;
        match (ended, checked(self.child.wait_with_output()?)) {
            (Err(ours), Err(theirs))
                if !["stream ends early", "EOF in data"].iter().any(|cut| theirs.cause().contains(cut))
                    && ours.kind == Kind::Io =>
            {
                Err(ours.hint(theirs.cause()))
            }
            (Err(error), _) | (_, Err(error)) => Err(error),
            (Ok(None), _) => Ok(Vec::new()),
            (Ok(Some(head)), _) => {
                run(&self.dir, &["symbolic-ref", "HEAD", &String::from_utf8_lossy(&head)])?;
                run(&self.dir, &["reset", "-q", "--hard"])?;
                let changed = run(&self.dir, &["diff", "--name-only", "-z"])?;
                Ok(changed.split(|&byte| byte == 0).filter(|path| !path.is_empty()).map(text::printable).collect())
            }
        }
    }
}
