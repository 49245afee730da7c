//! The files that are unversioned with no `.cadfsignore` to say so.
//!
//! A wrong guess here leaves a user's file unprotected. So a name that a person might choose counts only beside the
//! file that a tool would have made it for.

use std::sync::LazyLock;

use super::{ObjectPath, Patterns};

/// Where a context's own copy of `.git` goes when a store of format 1 is upgraded.
pub const EARLIER_GIT: &[u8] = b".git.format1";

static LITTER: LazyLock<Patterns> = LazyLock::new(|| Patterns::parse(include_bytes!("litter.txt")));
static LOCKS: LazyLock<Patterns> = LazyLock::new(|| Patterns::parse(include_bytes!("locks.txt")));
static DIRECTORIES: LazyLock<Vec<&[u8]>> = LazyLock::new(|| {
    include_str!("litter.txt").lines().filter_map(|line| line.strip_suffix('/')).map(str::as_bytes).collect()
});

#[derive(Debug, PartialEq, Eq)]
pub enum Litter {
    Certain,
    /// If one of these is a file.
    BesideProject(Vec<ObjectPath>),
    /// If this could be a SQLite database.
    BesideDatabase(ObjectPath),
}

/// What SQLite adds to the name of a database for those of its side files.
pub const SIDE_SUFFIXES: [&str; 3] = ["-journal", "-wal", "-shm"];

/// The name of the database that a side file belongs to.
pub fn database_of(name: &[u8]) -> Option<&[u8]> {
    SIDE_SUFFIXES.iter().find_map(|suffix| name.strip_suffix(suffix.as_bytes()))
}

/// KiCad keeps `board-backups/board-DATE.zip` beside `board.kicad_pro`.
fn kicad_backup(path: &ObjectPath, is_dir: bool) -> Option<Litter> {
    let dir = if is_dir { path.clone() } else { path.name().ends_with(b".zip").then(|| path.parent())?? };
    let project = dir.name().strip_suffix(b"-backups").filter(|project| path.name().starts_with(project))?;
    let files = [".kicad_pro", ".kicad_sch", ".kicad_pcb"]
        .iter()
        .filter_map(|end| dir.sibling(&[project, end.as_bytes()].concat()));
    Some(Litter::BesideProject(files.collect()))
}

impl Litter {
    pub fn of(path: &ObjectPath, is_dir: bool) -> Option<Self> {
        let name = path.name();
        let directories = if is_dir { path.as_bytes() } else { path.split().0 };
        if directories.split(|&byte| byte == b'/').any(|dir| DIRECTORIES.contains(&dir))
            || (!is_dir && (LITTER.names(name, false) || LOCKS.names(name, false)))
        {
            return Some(Self::Certain);
        }
        let database = database_of(name).filter(|_| !is_dir).and_then(|database| path.sibling(database));
        database.map(Self::BesideDatabase).or_else(|| kicad_backup(path, is_dir))
    }

    /// Whether a program that makes a file of this name will want to remove it again.
    pub fn is_lock(name: &[u8]) -> bool {
        LOCKS.names(name, false) || database_of(name).is_some()
    }

    /// vim makes an empty file of this name to see whether it may.
    pub fn is_probe(name: &[u8], size: u64) -> bool {
        name == b"4913" && size == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn built_in_patterns_take_side_files_and_leave_designs() {
        let of = |name: &str| Litter::of(&ObjectPath::from_stored(name.as_bytes()), false);
        assert!(LITTER.faults.is_empty() && LOCKS.faults.is_empty());
        for side in
            ["a/x.gds.~backup", "x.mag.Xa1b2c3", "#x#", ".#x", ".x.swp", "~$a.sldprt", "a/obj_dir/b/c.o", "vivado.jou"]
        {
            assert_eq!(of(side), Some(Litter::Certain), "{side}");
        }
        let designs = [
            "x.gds",
            "Cargo.lock",
            "design-journal.txt",
            "master.tag",
            "x.swift",
            "mesh.jou",
            "duty50%",
            "4913",
            "lut.tmp",
            "tapeout-backups/chip.gds",
            "old~/chip.gds",
            "_autosave-notes.txt",
            "obj_dir",
            "a-backups/b.zip",
            "run.123e4567-e89b-12d3-a456-426614174000",
        ];
        designs.into_iter().for_each(|design| assert_eq!(of(design), None, "{design}"));
        assert!(
            matches!(of("p-backups/p-2026.zip"), Some(Litter::BesideProject(files)) if files[0].name() == b"p.kicad_pro")
        );
        assert!(matches!(of("lab-journal"), Some(Litter::BesideDatabase(file)) if file.name() == b"lab"));
    }
}
