//! Paths from the root of the tree. They are bytes, hold no `.`, `..` or empty name, and so cannot leave the tree.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Kind, Result, fail};

/// The one name at the top that no object can have.
pub const CONTROL_DIR: &str = ".cadfs";
pub const GIT_DIR: &[u8] = b".git";
pub const MAX_NAME: usize = 255;
const MAX_PATH: usize = 16 * 1024;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct ObjectPath(Arc<[u8]>);

impl ObjectPath {
    pub fn root() -> Self {
        Self::default()
    }

    /// For bytes that came from `as_bytes`.
    pub fn from_stored(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }

    /// For bytes from anywhere else.
    pub fn checked(bytes: &[u8]) -> Result<Self> {
        let is_unfit = |name: &[u8]| matches!(name, b"" | b"." | b"..") || name.len() > MAX_NAME || name.contains(&0);
        if bytes.len() > MAX_PATH || (!bytes.is_empty() && bytes.split(|&byte| byte == b'/').any(is_unfit)) {
            let path = crate::text::excerpt(bytes);
            fail!(Invalid, "`{path}` is not a path within the tree");
        }
        Ok(Self(bytes.into()))
    }

    pub fn join(&self, name: &[u8]) -> Result<Self> {
        if name.len() > MAX_NAME {
            return Err(Kind::NameTooLong.into());
        }
        if self.0.len() + name.len() >= MAX_PATH {
            fail!(NameTooLong, "a path in the mount may be at most {MAX_PATH} bytes long"; "use a shallower tree");
        }
        if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0) {
            let name = crate::text::printable(name);
            fail!(Invalid, "`{name}` is not a file name");
        }
        Ok(Self(if self.is_root() { name.into() } else { [&self.0, b"/".as_slice(), name].concat().into() }))
    }

    /// What a name in this directory means in front of an `@`. A dot is the directory, as at the top is no name at all.
    pub fn before_selector(&self, name: &[u8]) -> Option<Self> {
        if name == b"." || (name.is_empty() && self.is_root()) { Some(self.clone()) } else { self.join(name).ok() }
    }

    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it is, or is in, a `.git`.
    pub fn is_in_git(&self) -> bool {
        self.0.split(|&byte| byte == b'/').any(|name| name == GIT_DIR)
    }

    /// Whether a shared tree may have it.
    pub fn can_be_shared(&self) -> bool {
        !self.is_root()
            && !self.is_in_git()
            && self.0.split(|&byte| byte == b'/').next() != Some(CONTROL_DIR.as_bytes())
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The directory's path and the name in it.
    pub fn split(&self) -> (&[u8], &[u8]) {
        match self.0.iter().rposition(|&b| b == b'/') {
            Some(slash) => (&self.0[..slash], &self.0[slash + 1..]),
            None => (&[], &self.0),
        }
    }

    pub fn name(&self) -> &[u8] {
        self.split().1
    }

    pub fn parent(&self) -> Option<Self> {
        (!self.is_root()).then(|| Self(self.split().0.into()))
    }

    /// The directories above, nearest first, ending with the root.
    pub fn ancestors(&self) -> impl Iterator<Item = Self> + use<> {
        std::iter::successors(self.parent(), Self::parent)
    }

    pub fn sibling(&self, name: &[u8]) -> Option<Self> {
        self.parent()?.join(name).ok()
    }

    pub fn with_suffix(&self, suffix: &str) -> Option<Self> {
        self.sibling(&[self.name(), suffix.as_bytes()].concat())
    }

    /// The rest of the path after `dir`, which is empty for `dir` itself.
    pub fn below(&self, dir: &Self) -> Option<&[u8]> {
        match self.0.strip_prefix(&*dir.0)? {
            rest if dir.is_root() || rest.is_empty() => Some(rest),
            rest => rest.strip_prefix(b"/"),
        }
    }

    pub fn is_within(&self, dir: &Self) -> bool {
        self.below(dir).is_some()
    }

    /// Where this path ends up when `from` moves to `to`.
    pub fn moved(&self, from: &Self, to: &Self) -> Result<Self> {
        let Some(rest) = self.below(from) else { return Ok(self.clone()) };
        rest.split(|&b| b == b'/').filter(|name| !name.is_empty()).try_fold(to.clone(), |path, name| path.join(name))
    }

    /// Where it ends up, if it or a directory above is among those that `went` somewhere.
    pub fn destination(&self, went: &BTreeMap<Self, Self>) -> Option<Self> {
        let mut places = std::iter::once(self.clone()).chain(self.ancestors());
        places.find_map(|from| self.moved(&from, went.get(&from)?).ok())
    }

    /// Where it ends up after each set of renames in turn.
    pub fn after_all(&self, renames: &[BTreeMap<Self, Self>]) -> Self {
        renames.iter().fold(self.clone(), |path, went| path.destination(went).unwrap_or(path))
    }

    /// For JSON, which escapes control characters itself.
    pub fn to_text(&self) -> String {
        match std::str::from_utf8(&self.0) {
            Ok(text) if !text.is_empty() => text.to_owned(),
            _ => self.to_string(),
        }
    }
}

impl<'de> Deserialize<'de> for ObjectPath {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::checked(<&[u8]>::deserialize(from)?).map_err(serde::de::Error::custom)
    }
}

/// `{:#}` gives it as a word of a command.
impl fmt::Display for ObjectPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = if f.alternate() { crate::text::shell_word } else { crate::text::printable };
        if self.is_root() { f.write_str(".") } else { f.write_str(&show(&self.0)) }
    }
}

impl fmt::Debug for ObjectPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
