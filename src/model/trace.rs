//! What a run has asked of the tree, beyond the versions that it read and wrote.

use serde::{Deserialize, Serialize};

use super::{Content, Hash, ObjectPath, VersionId};

/// Some bytes under a path, whether or not they are a version.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bytes {
    pub path: ObjectPath,
    pub content: Content,
}

/// What mattered of a directory that a run listed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listed {
    pub dir: ObjectPath,
    /// Those of the files that the run read, in lower case.
    pub extensions: Vec<Vec<u8>>,
    /// The files that had one of them, in order.
    pub names: Vec<Vec<u8>>,
    /// The names there that the run wrote, which do not count.
    pub own: Vec<Vec<u8>>,
    /// The directories in it, if the run went into them all, and so would into a new one.
    pub walked: Option<Vec<Vec<u8>>>,
}

/// A source from which `make` had built a file that a run read. No colleague's store has any other record of that.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Built {
    pub output: ObjectPath,
    pub source: ObjectPath,
    pub hash: Hash,
}

/// Which declared check a run was.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trial {
    pub file: Bytes,
    pub definition: Hash,
    /// What it left at the paths that the check `makes`.
    pub made: Vec<Bytes>,
}

/// An event of format 1 has none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trace {
    /// The unversioned files that it read, and those that it left.
    pub side_reads: Vec<Bytes>,
    pub side_writes: Vec<Bytes>,
    /// What was in the files that it changed without emptying or reading them.
    pub extended: Vec<Bytes>,
    /// The names that it looked for and did not find.
    pub missed: Vec<ObjectPath>,
    /// The versioned files that it found and did not open, each with whether it was empty.
    pub found: Vec<(ObjectPath, bool)>,
    pub built: Vec<Built>,
    pub listed: Vec<Listed>,
    /// The files that a check changed or removed for itself alone.
    pub replaced: Vec<ObjectPath>,
    /// The files that it wrote, and that are not its outputs, since it started from bytes that no run had made.
    pub edited: Vec<ObjectPath>,
    /// The outputs of the same command that it read and then wrote anew.
    pub renewed: Vec<ObjectPath>,
    /// Why it proves nothing, whatever its outcome.
    pub flaw: Option<String>,
    /// The names in `[outside]`, each with what it stood for from the run's start to its end.
    pub outside: Vec<(String, Hash)>,
    pub trial: Option<Trial>,
    /// It has come from a colleague's store.
    pub is_foreign: bool,
}

impl Trace {
    /// Gives every path another, and returns whether each had one.
    pub fn translate(&mut self, translate: impl FnMut(&mut ObjectPath) -> bool) -> bool {
        let trial = self.trial.iter_mut().flat_map(|trial| trial.made.iter_mut().chain([&mut trial.file]));
        let bytes = self.side_reads.iter_mut().chain(&mut self.side_writes).chain(&mut self.extended).chain(trial);
        let lists = [&mut self.missed, &mut self.replaced, &mut self.edited, &mut self.renewed];
        let dirs = self.listed.iter_mut().map(|listed| &mut listed.dir);
        let found = self.found.iter_mut().map(|(path, _)| path);
        let built = self.built.iter_mut().flat_map(|built| [&mut built.output, &mut built.source]);
        bytes
            .map(|bytes| &mut bytes.path)
            .chain(lists.into_iter().flatten())
            .chain(dirs)
            .chain(found)
            .chain(built)
            .all(translate)
    }
}

/// What a release keeps beside its verdicts on one version.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grounds {
    /// The released files that its proofs read.
    pub files: Vec<(Bytes, VersionId)>,
    /// Each check and rule by its name, with what stands for its text.
    pub definitions: Vec<(String, Hash)>,
}
