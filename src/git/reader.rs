//! A repository's refs, commits and file contents.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Stdio};

use super::checkouts::Checkouts;
use super::{BRANCHES, TAGS, command, not_started, run};
use crate::error::{Kind, Result, fail};
use crate::model::Signed;
use crate::text;

pub const LONGEST_POINTER: u64 = 1024;
const LONGEST_COMMIT: u64 = 16 << 20;

/// A branch or a tag.
pub struct Tip {
    pub name: Vec<u8>,
    pub commit: String,
    pub annotation: Option<Signed>,
}

pub struct Change {
    pub path: Vec<u8>,
    pub renamed_from: Option<Vec<u8>>,
    /// Zero if it is removed.
    pub mode: u32,
    pub blob: String,
    /// It has the bytes, if a checkout may make others of the blob.
    pub converted: Option<PathBuf>,
}

impl Change {
    pub fn is_regular(&self) -> bool {
        self.mode & 0o170_000 == 0o100_000
    }
}

pub struct Reader {
    dir: PathBuf,
    large_files: PathBuf,
    checkouts: Checkouts,
    child: Child,
    questions: ChildStdin,
    answers: BufReader<ChildStdout>,
    /// How many files' content Git LFS had not fetched.
    pub pointers: usize,
}

fn ascii(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.trim_ascii()).into_owned()
}

impl Reader {
    pub fn open(dir: &Path) -> Result<Self> {
        let common = run(dir, &["rev-parse", "--git-common-dir"]).map_err(|error| match error.kind {
            Kind::Invalid => error.about(dir.display()).hint("name the top of a repository on this machine"),
            _ => error,
        })?;
        let mut batch = command(dir, &["cat-file", "--batch"]);
        let mut child = batch.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().map_err(not_started)?;
        let (questions, answers) = child.stdin.take().zip(child.stdout.take()).ok_or(Kind::Io)?;
        let storage = run(dir, &["config", "--type=path", "--get", "lfs.storage"]).unwrap_or_else(|_| "lfs".into());
        let [common, storage] = [common, storage].map(|path| OsString::from_vec(path.trim_ascii_end().into()));
        let large_files = dir.join(common).join(storage).join("objects");
        Ok(Self {
            dir: dir.into(),
            large_files,
            checkouts: Checkouts::new(dir)?,
            child,
            questions,
            answers: BufReader::new(answers),
            pointers: 0,
        })
    }

    /// Gives `read` an object's bytes, its id and its size. `None` if there is no such object.
    fn object<T>(&mut self, name: &str, read: impl FnOnce(&mut dyn Read, &str, u64) -> Result<T>) -> Result<Option<T>> {
        let mut head = String::new();
        writeln!(self.questions, "{name}")?;
        self.answers.read_line(&mut head)?;
        let Some(size) = head.split_whitespace().nth(2).and_then(|size| size.parse().ok()) else { return Ok(None) };
        let mut body = self.answers.by_ref().take(size);
        let value = read(&mut body, head.split(' ').next().unwrap_or_default(), size)?;
        std::io::copy(&mut body, &mut std::io::sink())?;
        // The line's end is missing if git stopped part way.
        Ok(self.answers.read_exact(&mut [0]).is_ok().then_some(value))
    }

    fn required<T>(&mut self, id: &str, read: impl FnOnce(&mut dyn Read, &str, u64) -> Result<T>) -> Result<T> {
        match self.object(id, read)? {
            Some(value) => Ok(value),
            None => {
                fail!(Damaged, "git cannot read the object {id}"; "run `git fsck`; the import then goes on from here")
            }
        }
    }

    /// The words of a commit or a tag.
    pub fn words(&mut self, id: &str) -> Result<Signed> {
        let mut bytes = Vec::new();
        self.required(id, |body, _, _| Ok(body.take(LONGEST_COMMIT).read_to_end(&mut bytes)?))?;
        let end = bytes.windows(2).position(|pair| pair == b"\n\n").unwrap_or(bytes.len());
        let field = |name: &[u8]| {
            bytes[..end]
                .split(|&byte| byte == b'\n')
                .find_map(|line| line.strip_prefix(name))
                .unwrap_or_default()
                .to_vec()
        };
        Ok(Signed {
            author: [field(b"author "), field(b"tagger ")].concat(),
            committer: field(b"committer "),
            encoding: field(b"encoding "),
            message: bytes.get(end + 2..).unwrap_or_default().into(),
        })
    }

    /// The checked-out branch first, then the other branches with those that only `origin` has, and then the tags.
    pub fn tips(&mut self) -> Result<Vec<Tip>> {
        let format = "--format=%(objectname) %(objecttype) %(refname)";
        let listed = run(&self.dir, &["for-each-ref", format, "refs/heads", "refs/remotes/origin", "refs/tags"])?;
        let mut tips = BTreeMap::new();
        for line in text::lines(&listed) {
            let [id, kind, name] = line.splitn(3, |&byte| byte == b' ').collect::<Vec<_>>()[..] else { continue };
            let name = name.strip_prefix(b"refs/remotes/origin/").map_or(name.into(), |rest| [BRANCHES, rest].concat());
            let commit = self.object(&format!("{}^{{commit}}", ascii(id)), |_, id, _| Ok(id.to_owned()))?;
            if let Some(commit) = commit.filter(|_| name != b"refs/heads/HEAD") {
                let annotation =
                    (kind == b"tag" && name.starts_with(TAGS)).then(|| self.words(&ascii(id))).transpose()?;
                tips.entry(name.clone()).or_insert(Tip { name, commit, annotation });
            }
        }
        let head = run(&self.dir, &["symbolic-ref", "-q", "HEAD"]).unwrap_or_default();
        let mut first = tips.remove(head.trim_ascii_end());
        if let Some(commit) = self.object("HEAD", |_, id, _| Ok(id.to_owned()))?.filter(|_| first.is_none()) {
            first = Some(Tip { name: [BRANCHES, b"detached"].concat(), commit, annotation: None });
        }
        Ok(first.into_iter().chain(tips.into_values()).collect())
    }

    /// Each commit's id followed by its parents', by date but with parents first.
    pub fn commits(&self) -> Result<Vec<Vec<String>>> {
        let all = ["--ignore-missing", "HEAD", "--branches", "--tags", "--remotes=origin", "--"];
        let listed = run(&self.dir, &[&["rev-list", "--date-order", "--reverse", "--parents"], &all[..]].concat())?;
        Ok(ascii(&listed).lines().map(|line| line.split(' ').map(Into::into).collect()).collect())
    }

    /// What turns the tree of one commit, or nothing, into that of another.
    pub fn changes(&mut self, from: Option<&str>, to: &str) -> Result<Vec<Change>> {
        let start = match from {
            Some(from) => from.into(),
            None => ascii(&run(&self.dir, &["hash-object", "-t", "tree", "--stdin"])?),
        };
        let raw = run(&self.dir, &["diff-tree", "-r", "-z", "-M", "--raw", "--no-abbrev", &start, to, "--"])?;
        let mut fields = raw.split(|&byte| byte == 0);
        let mut changes = Vec::new();
        while let Some(head) = fields.next().map(ascii) {
            let [_, mode, _, blob, status] = head.split(' ').collect::<Vec<_>>()[..] else { break };
            let mut name = || fields.next().unwrap_or_default().to_vec();
            let renamed_from = status.starts_with('R').then(&mut name);
            let mode = u32::from_str_radix(mode, 8).unwrap_or(0);
            changes.push(Change { path: name(), renamed_from, mode, blob: blob.into(), converted: None });
        }
        self.checkouts.convert(from, to, &mut changes)?;
        Ok(changes)
    }

    /// Gives `store` a file's bytes: for a Git LFS pointer, those that it points to if they are here.
    pub fn content<T>(&mut self, change: &Change, store: impl Fn(&mut dyn Read) -> Result<T>) -> Result<T> {
        if let Some(file) = &change.converted {
            return store(&mut File::open(file)?);
        }
        let mut small = Vec::new();
        let stored = self.required(&change.blob, |body, _, size| match size > LONGEST_POINTER {
            true => store(body).map(Some),
            false => Ok(body.read_to_end(&mut small).map(|_| None)?),
        })?;
        match (stored, self.large_file(&small)) {
            (Some(value), _) => Ok(value),
            (None, Some(mut file)) => store(&mut file),
            (None, None) => {
                self.pointers += usize::from(pointer(&small).is_some());
                store(&mut small.as_slice())
            }
        }
    }

    /// What a Git LFS pointer points to, if these bytes are one and that is here.
    pub fn large_file(&self, bytes: &[u8]) -> Option<File> {
        let id = pointer(bytes)?;
        let file = self.large_files.join(&id[..2]).join(&id[2..4]).join(id);
        File::open(&file).and_then(crate::checksum::sha256).ok().filter(|found| found == id)?;
        File::open(file).ok()
    }

    /// Whether Git LFS has fetched anything at all.
    pub fn has_large_files(&self) -> bool {
        self.large_files.is_dir()
    }

    pub fn is_shallow(&self) -> bool {
        run(&self.dir, &["rev-parse", "--is-shallow-repository"]).is_ok_and(|answer| answer.starts_with(b"true"))
    }

    /// What has been left otherwise than a checkout would have it.
    pub fn notes(&self) -> &BTreeSet<String> {
        &self.checkouts.notes
    }
}

/// The SHA-256 that a Git LFS pointer names.
fn pointer(bytes: &[u8]) -> Option<&str> {
    let text = str::from_utf8(bytes).ok()?.strip_prefix("version https://git-lfs.github.com/spec/v1")?;
    let id = text.lines().find_map(|line| line.strip_prefix("oid sha256:"))?;
    (id.len() == 64 && id.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(id)
}

impl Drop for Reader {
    fn drop(&mut self) {
        // It only reads, so there is nothing for it to finish.
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
