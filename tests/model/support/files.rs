//! System calls on paths, made into the requests that a kernel with no caches would send.

use super::Tree;
use crate::error::{Kind, Result};
use crate::model::FileKind;
use crate::vfs::{Attr, Caller, Changes, Found, Ino, ROOT, RenameMode, Vfs};

/// An inode that has been looked up, with those that led to it. They are forgotten when this is dropped.
struct Walk<'a> {
    vfs: &'a Vfs,
    held: Vec<Attr>,
}

impl Walk<'_> {
    fn ino(&self) -> Ino {
        self.held.last().map_or(ROOT, |attr| attr.ino)
    }
}

impl Drop for Walk<'_> {
    fn drop(&mut self) {
        self.held.iter().rev().for_each(|attr| self.vfs.forget(attr.ino, 1));
    }
}

pub struct Process {
    vfs: Vfs,
    caller: Caller,
}

impl Process {
    pub fn new(vfs: &Vfs, caller: Caller) -> Self {
        Self { vfs: vfs.clone(), caller }
    }

    /// Symlinks are not followed.
    fn walk(&self, path: &str) -> Result<Walk<'_>> {
        let mut walk = Walk { vfs: &self.vfs, held: Vec::new() };
        for name in path.split('/').filter(|name| !["", "."].contains(name)) {
            let found = self.vfs.lookup(&self.caller, walk.ino(), name.as_bytes());
            match found.inspect_err(|error| self.vfs.note_error(error))? {
                Found::Node(attr) => walk.held.push(attr),
                Found::Missing(_) => return Err(Kind::NotFound.into()),
            }
        }
        Ok(walk)
    }

    fn walk_to_parent<'a>(&self, path: &'a str) -> Result<(Walk<'_>, &'a [u8])> {
        let (dir, name) = path.rsplit_once('/').unwrap_or(("", path));
        Ok((self.walk(dir)?, name.as_bytes()))
    }

    /// Closes a file, and returns what was done with it unless closing fails.
    fn close<T>(&self, ino: Ino, handle: u64, done: Result<T>) -> Result<T> {
        let flushed = self.vfs.flush(&self.caller, ino, handle);
        self.vfs.release(ino, handle).into_iter().for_each(|finish| finish());
        done.and_then(|done| flushed.map(|()| done)).inspect_err(|error| self.vfs.note_error(error))
    }

    pub fn read(&self, path: &str) -> Result<Vec<u8>> {
        let file = self.walk(path)?;
        let opened = self.vfs.open(&self.caller, file.ino(), libc::O_RDONLY)?;
        let size = self.vfs.attr(file.ino())?.size as usize;
        self.close(file.ino(), opened.handle, self.vfs.read(&self.caller, file.ino(), 0, size))
    }

    /// None unless it is a symlink.
    pub fn link_target(&self, path: &str) -> Option<String> {
        let link =
            self.walk(path).ok().filter(|walk| walk.held.last().is_some_and(|attr| attr.kind == FileKind::Symlink))?;
        String::from_utf8(self.vfs.read_link(&self.caller, link.ino()).ok()?).ok()
    }

    pub fn write(&self, path: &str, bytes: &[u8]) -> Result<()> {
        let (file, opened) = match self.walk(path) {
            Ok(file) => {
                let opened = self.vfs.open(&self.caller, file.ino(), libc::O_WRONLY | libc::O_TRUNC)?;
                (file, opened)
            }
            Err(_) => {
                let (mut walk, name) = self.walk_to_parent(path)?;
                let (attr, opened) = self.vfs.create(&self.caller, walk.ino(), Some(name), 0o644, false)?;
                walk.held.push(attr);
                (walk, opened)
            }
        };
        let written = if bytes.is_empty() { Ok(()) } else { self.vfs.write(&self.caller, file.ino(), 0, bytes, false) };
        self.close(file.ino(), opened.handle, written)
    }

    /// In order, and without `.` and `..`.
    pub fn list(&self, path: &str) -> Result<Vec<String>> {
        let mut dir = self.walk(path)?;
        let ino = dir.ino();
        let handle = self.vfs.open_directory(&self.caller, ino)?.handle;
        let mut names = Vec::new();
        let listed = self.vfs.list(&self.caller, (ino, handle), 2, &mut |name, attr, _| {
            names.push(String::from_utf8_lossy(name).into_owned());
            dir.held.push(*attr);
            false
        });
        self.vfs.close_directory(handle);
        names.sort();
        listed.map(|()| names)
    }

    /// Adds all that is beneath a directory, with one request where a walk would make one for each name on the way.
    fn read_beneath(&self, ino: Ino, prefix: &str, tree: &mut Tree) -> Result<()> {
        let mut held = Walk { vfs: &self.vfs, held: Vec::new() };
        let mut names = Vec::new();
        let handle = self.vfs.open_directory(&self.caller, ino)?.handle;
        let listed = self.vfs.list(&self.caller, (ino, handle), 2, &mut |name, attr, _| {
            names.push(format!("{prefix}{}", String::from_utf8_lossy(name)));
            held.held.push(*attr);
            false
        });
        self.vfs.close_directory(handle);
        listed?;
        for (path, attr) in names.into_iter().zip(&held.held) {
            let bytes = if attr.kind == FileKind::Directory {
                self.read_beneath(attr.ino, &format!("{path}/"), tree).map(|()| None)?
            } else {
                match self.vfs.open(&self.caller, attr.ino, libc::O_RDONLY) {
                    Err(error) if error.cause().contains("have been purged") => Some(super::PURGED.into()),
                    opened => Some(self.close(
                        attr.ino,
                        opened?.handle,
                        self.vfs.read(&self.caller, attr.ino, 0, attr.size as usize),
                    )?),
                }
            };
            tree.insert(path, (attr.mode.into(), bytes.map(|bytes| String::from_utf8(bytes).unwrap())));
        }
        Ok(())
    }

    pub fn tree(&self, top: &str) -> Result<Tree> {
        let mut tree = Tree::new();
        self.read_beneath(self.walk(top)?.ino(), "", &mut tree).map(|()| tree)
    }

    pub fn mode(&self, path: &str) -> Result<u32> {
        let attr = self.vfs.attr(self.walk(path)?.ino())?;
        let kind = match attr.kind {
            FileKind::Directory => libc::S_IFDIR,
            FileKind::Symlink => libc::S_IFLNK,
            _ => libc::S_IFREG,
        };
        Ok(kind | u32::from(attr.mode))
    }

    pub fn set_mode(&self, path: &str, mode: u16) -> Result<()> {
        let changes = Changes { mode: Some(mode), ..Changes::default() };
        self.vfs.set_attributes(&self.caller, self.walk(path)?.ino(), &changes).map(drop)
    }

    /// A directory, or with `target` a symlink.
    pub fn make(&self, path: &str, target: Option<&str>) -> Result<()> {
        let (mut dir, name) = self.walk_to_parent(path)?;
        let made = match target {
            Some(target) => self.vfs.make(&self.caller, dir.ino(), name, FileKind::Symlink, 0o777, target.as_bytes()),
            None => self.vfs.make(&self.caller, dir.ino(), name, FileKind::Directory, 0o755, b""),
        };
        dir.held.push(made?);
        Ok(())
    }

    pub fn remove(&self, path: &str, is_dir: bool) -> Result<()> {
        let _file = self.walk(path)?;
        let (dir, name) = self.walk_to_parent(path)?;
        self.vfs.remove(&self.caller, dir.ino(), name, is_dir)
    }

    pub fn remove_all(&self, path: &str) -> Result<()> {
        let is_dir = self.mode(path)? & libc::S_IFMT == libc::S_IFDIR;
        for name in if is_dir { self.list(path)? } else { Vec::new() } {
            self.remove_all(&format!("{path}/{name}"))?;
        }
        self.remove(path, is_dir)
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        let _file = self.walk(from)?;
        let (old_dir, old) = self.walk_to_parent(from)?;
        let (new_dir, new) = self.walk_to_parent(to)?;
        self.vfs.rename(&self.caller, (old_dir.ino(), old), (new_dir.ino(), new), RenameMode::Replace)
    }
}
