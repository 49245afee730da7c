//! What git does to a file between its blob and a checkout: line ends, encodings, `ident` and filters.
//!
//! git itself is asked, in a scratch directory, with the attributes of the commit in question.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use super::{checked, command, not_started, run};
use crate::error::{Kind, Result};
use crate::text;

pub const ATTRIBUTES_FILE: &[u8] = b".gitattributes";
const ATTRIBUTES: [&str; 6] = ["text", "crlf", "eol", "ident", "working-tree-encoding", "filter"];

/// Each of `ATTRIBUTES` that is set for a path, with its value.
pub type Attributes = BTreeMap<String, String>;

pub fn is_attributes_file(path: &[u8]) -> bool {
    path.rsplit(|&byte| byte == b'/').next() == Some(ATTRIBUTES_FILE)
}

/// Gives a program its input from another thread, so that neither waits for the other.
fn exchange(mut program: Command, mut input: impl Read + Send) -> Result<Output> {
    let mut child =
        program.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(not_started)?;
    let mut stdin = child.stdin.take().ok_or(Kind::Io)?;
    std::thread::scope(|scope| {
        let feeding = scope.spawn(move || std::io::copy(&mut input, &mut stdin).and_then(|_| stdin.flush()));
        let output = child.wait_with_output()?;
        match feeding.join().map_err(|_| Kind::Io)? {
            Err(error) if output.status.success() => Err(error.into()),
            _ => Ok(output),
        }
    })
}

/// A repository with a work tree and an index of our own, so that its owner's are neither read nor touched.
pub struct Workbench {
    git_dir: PathBuf,
    scratch: tempfile::TempDir,
    /// Options for git that turn its filters off.
    without_filters: Vec<String>,
}

impl Workbench {
    pub fn new(dir: &Path) -> Result<Self> {
        let git_dir = run(dir, &["rev-parse", "--absolute-git-dir"])?;
        let scratch = tempfile::Builder::new().prefix("cadfs-git-").tempdir()?;
        fs::create_dir(scratch.path().join("tree"))?;
        Ok(Self {
            git_dir: Path::new(OsStr::from_bytes(git_dir.trim_ascii_end())).into(),
            scratch,
            without_filters: Vec::new(),
        })
    }

    /// A filter is a program that the repository chooses, and may reach for the network.
    pub fn without_filters(mut self) -> Self {
        let names =
            checked_output(self.command(&["config", "--name-only", "--get-regexp", r"^filter\."])).unwrap_or_default();
        let drivers: BTreeSet<_> = String::from_utf8_lossy(&names)
            .lines()
            .filter_map(|name| Some(name.rsplit_once('.')?.0.to_owned()))
            .collect();
        let off = |driver: String| {
            ["smudge=", "process=", "required=false"].map(|setting| ["-c".into(), format!("{driver}.{setting}")])
        };
        self.without_filters = drivers.into_iter().flat_map(off).flatten().collect();
        self
    }

    fn tree(&self) -> PathBuf {
        self.scratch.path().join("tree")
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let fixed = [
            "-c",
            "core.bare=false",
            "-c",
            "core.fsmonitor=false",
            "-c",
            "core.sparseCheckout=false",
            "-c",
            "core.splitIndex=false",
            "-c",
            "core.hooksPath=/dev/null",
        ];
        let options: Vec<_> = fixed.into_iter().chain(self.without_filters.iter().map(String::as_str)).collect();
        let mut command = command(&self.tree(), &[&options, arguments].concat());
        command
            .env("GIT_DIR", &self.git_dir)
            .env("GIT_WORK_TREE", self.tree())
            .env("GIT_INDEX_FILE", self.scratch.path().join("index"));
        command
    }

    /// Empty if it is not set.
    pub fn setting(&self, name: &str) -> String {
        String::from_utf8_lossy(
            checked_output(self.command(&["config", "--get", name])).unwrap_or_default().trim_ascii(),
        )
        .into()
    }

    /// Whether anything outside the commits has files converted.
    pub fn has_own_attributes(&self) -> bool {
        let named = ["info/attributes"]
            .map(|name| checked_output(self.command(&["rev-parse", "--path-format=absolute", "--git-path", name])));
        let has_file = named.iter().flatten().any(|file| Path::new(OsStr::from_bytes(file.trim_ascii_end())).exists());
        has_file || !self.setting("core.attributesFile").is_empty()
    }

    /// Has what follows go by the attributes of a commit.
    pub fn load(&self, commit: &str) -> Result<()> {
        checked_output(self.command(&["read-tree", commit])).map(drop)
    }

    /// The regular files of the commit that is loaded, each with its mode and its blob.
    pub fn files(&self) -> Result<Vec<super::Change>> {
        let listed = checked_output(self.command(&["ls-files", "--stage", "-z"]))?;
        let file = |line: &[u8]| {
            let tab = line.iter().position(|&byte| byte == b'\t')?;
            let mut words = str::from_utf8(&line[..tab]).ok()?.split(' ');
            let mode = u32::from_str_radix(words.next()?, 8).ok()?;
            Some(super::Change {
                path: line[tab + 1..].into(),
                renamed_from: None,
                mode,
                blob: words.next()?.into(),
                converted: None,
            })
        };
        Ok(listed.split(|&byte| byte == 0).filter_map(file).filter(super::Change::is_regular).collect())
    }

    /// Has what follows go by just these files of attributes.
    pub fn lay_out<'a>(&self, files: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> Result<()> {
        fs::remove_dir_all(self.tree()).and_then(|()| fs::create_dir(self.tree()))?;
        for (path, bytes) in files {
            let file = self.tree().join(OsStr::from_bytes(path));
            file.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&file, bytes))?;
        }
        Ok(())
    }

    /// Those of the paths that have any.
    pub fn attributes<'a>(&self, paths: impl Iterator<Item = &'a [u8]>) -> Result<HashMap<Vec<u8>, Attributes>> {
        let asked: Vec<u8> = paths.flat_map(|path| path.iter().copied().chain([0])).collect();
        let answer = checked(exchange(
            self.command(&[&["check-attr", "--stdin", "-z"], &ATTRIBUTES[..]].concat()),
            asked.as_slice(),
        )?)?;
        let mut found = HashMap::<_, Attributes>::new();
        for [path, name, value] in answer.split(|&byte| byte == 0).collect::<Vec<_>>().as_chunks().0 {
            if *value != b"unspecified" {
                let [name, value] = [name, value].map(|word| String::from_utf8_lossy(word).into_owned());
                found.entry(path.to_vec()).or_default().insert(name, value);
            }
        }
        Ok(found)
    }

    /// Checks files of the loaded commit out, each to a file of its own. They last until this is next called. What git
    /// complains of comes second.
    pub fn check_out<'a>(&self, paths: impl Iterator<Item = &'a [u8]>) -> Result<(HashMap<Vec<u8>, PathBuf>, String)> {
        self.lay_out(std::iter::empty())?;
        let asked: Vec<u8> = paths.flat_map(|path| path.iter().copied().chain([0])).collect();
        let output = exchange(self.command(&["checkout-index", "--temp", "--stdin", "-z"]), asked.as_slice())?;
        let complaint = text::excerpt(output.stderr.trim_ascii());
        let made = |line: &[u8]| {
            let tab = line.iter().position(|&byte| byte == b'\t')?;
            Some((line[tab + 1..].to_vec(), self.tree().join(OsStr::from_bytes(&line[..tab]))))
        };
        Ok((checked(output)?.split(|&byte| byte == 0).filter_map(made).collect(), complaint))
    }

    /// Stores a file as `git add` would. Returns its blob, and whether a checkout would give other line ends.
    pub fn add(&self, path: &[u8], bytes: impl Read + Send) -> Result<(String, bool)> {
        let mut adding = self.command(&["-c", "core.safecrlf=warn", "hash-object", "-w", "--stdin", "--path"]);
        adding.arg(OsStr::from_bytes(path)).env("LC_ALL", "C");
        let output = exchange(adding, bytes)?;
        let is_lossy = String::from_utf8_lossy(&output.stderr).contains("will be replaced");
        Ok((String::from_utf8_lossy(checked(output)?.trim_ascii()).into(), is_lossy))
    }
}

fn checked_output(mut command: Command) -> Result<Vec<u8>> {
    checked(command.output().map_err(not_started)?)
}
