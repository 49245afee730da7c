//! Versions, the objects they belong to, and what each state allows.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Content, Db, Entry, FileId, FileKind, LayerId, Meta, Name, ObjectPath, Seq, Time, VersionId};
use crate::error::{Result, fail};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum State {
    Transient,
    Working,
    Released,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Transient => "transient",
            Self::Working => "working",
            Self::Released => "released",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    pub id: VersionId,
    /// The operation that made it.
    pub seq: Seq,
    pub time: Time,
    pub author: String,
    pub message: String,
    pub state: State,
    pub parents: Vec<VersionId>,
    pub kind: FileKind,
    pub content: Content,
    pub meta: Meta,
    pub file: FileId,
    /// The context it was saved under, until that is merged. "Most recent" passes over such versions.
    pub context: Option<(Name, LayerId)>,
    /// Made by `create`, `derive` or `checkout`, and waiting for the save that fills it.
    pub unfilled: bool,
    /// The first version seen with its number, which a bare number therefore means.
    pub owns_number: bool,
    /// The version in another database that it was checked out or checked in from, or that a merge brought it up to.
    pub origin: Option<VersionId>,
    /// What it became when checked in.
    pub copies: Vec<VersionId>,
    /// The version that was bound when it was saved, if its author had loaded another.
    pub alternative_to: Option<VersionId>,
}

/// The operations that depend on a version's state. Every state can be read and derived from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Replace,
    Delete,
    Split,
    Promote,
    CheckOut,
}

impl Version {
    /// Whether saving `entry` over this version would change nothing that makes a version.
    pub fn holds(&self, entry: &Entry) -> bool {
        self.kind == entry.kind && self.content == entry.content && self.meta.mode == entry.meta.mode
    }

    /// Whether a shared database has it only for a shared context or label.
    pub fn is_on_branch(&self) -> bool {
        self.layer() == LayerId::BRANCH
    }

    pub fn layer(&self) -> LayerId {
        self.context.as_ref().map_or(LayerId::BASE, |(_, layer)| *layer)
    }

    /// The version whose attributes and components it starts with.
    pub fn source(&self) -> Option<&VersionId> {
        let is_merge = self.id.db.is_private() && self.parents.len() > 1;
        self.origin.as_ref().filter(|_| !is_merge).or(self.parents.first())
    }

    pub fn allow(&self, action: Action, path: &ObjectPath) -> Result<()> {
        let name = format!("{path}@{}", self.id);
        let state = self.state;
        match (action, state) {
            (Action::Replace, State::Working | State::Released) => fail!(
                Refused, "{name} is a {state} version and cannot be replaced";
                "`cadfs derive {name}` makes a transient copy to work on"
            ),
            (Action::Delete, State::Released) => fail!(
                Refused, "{name} is a released version and can never be deleted";
                "release a newer version to supersede it"
            ),
            (Action::Split, State::Released) => fail!(
                Refused, "{name} is a released version and its derivation cannot be changed";
                "`cadfs checkout {name}`, then split the private copy"
            ),
            (Action::Promote, State::Released) => fail!(
                Refused, "{name} is already released, which is the last state";
                "`cadfs checkout {name}` starts a new version from it"
            ),
            (Action::CheckOut, _) if self.id.db.is_private() => fail!(
                Refused, "{name} is a private version, and only shared versions are checked out";
                "`cadfs derive {name}` makes a transient copy"
            ),
            _ => Ok(()),
        }
    }
}

/// Which of a database's versions a plain path binds to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum DefaultRule {
    #[default]
    MostRecent,
    MostRecentTransient,
    MostRecentWorking,
    Number(u32),
}

impl DefaultRule {
    /// Reads a number or a rule such as `most-recent-working` or `MOST_RECENT_WORKING_VERSION`.
    pub fn parse(text: &str) -> Result<Self> {
        let words = text.to_ascii_lowercase().replace(['_', ' '], "-");
        Ok(match words.strip_suffix("-version").unwrap_or(&words) {
            "most-recent" => Self::MostRecent,
            "most-recent-transient" => Self::MostRecentTransient,
            "most-recent-working" => Self::MostRecentWorking,
            _ => match text.parse() {
                Ok(number) => Self::Number(number),
                Err(_) => fail!(
                    Usage, "{text:?} does not choose a version";
                    "give a number, most-recent, most-recent-transient or most-recent-working"
                ),
            },
        })
    }

    pub fn admits(self, version: &Version) -> bool {
        match self {
            Self::Number(number) => version.id.number == number,
            _ if version.context.is_some() => false,
            Self::MostRecent => true,
            Self::MostRecentTransient => version.state == State::Transient,
            Self::MostRecentWorking => version.state != State::Transient,
        }
    }
}

impl fmt::Display for DefaultRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MostRecent => f.write_str("most-recent"),
            Self::MostRecentTransient => f.write_str("most-recent-transient"),
            Self::MostRecentWorking => f.write_str("most-recent-working"),
            Self::Number(number) => number.fmt(f),
        }
    }
}

/// What belongs to a path's history as a whole.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Object {
    /// The last number that each database gave out. These never go down.
    pub numbers: BTreeMap<Db, u32>,
    pub defaults: BTreeMap<Db, DefaultRule>,
    /// Derivation is confined to this version and its descendants.
    pub currency: Option<VersionId>,
    /// Private versions up to this number were discarded in favour of the shared ones.
    pub discarded: u32,
    /// Versioned although its name matches an unversioned pattern.
    pub converted: bool,
    /// After a rename, the versions are those of another path as they were then, until one of them changes.
    pub borrowed: Option<(ObjectPath, Seq)>,
}

impl Object {
    /// The next number in `db`, and whether it is the first version to have it.
    pub fn take_number(&mut self, db: &Db) -> (u32, bool) {
        let highest = self.numbers.values().copied().max().unwrap_or(0);
        let last = self.numbers.entry(db.clone()).or_default();
        *last = if db.is_private() { highest } else { *last } + 1;
        (*last, *last > highest)
    }

    pub fn default_in(&self, db: &Db) -> DefaultRule {
        self.defaults.get(db).copied().unwrap_or_default()
    }

    pub fn is_shared(&self) -> bool {
        self.numbers.keys().any(|db| !db.is_private())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn private_numbering_skips_numbers_that_a_shared_database_took_first() {
        let mut object = Object::default();
        assert_eq!(object.take_number(&Db::PRIVATE), (1, true));
        assert_eq!(object.take_number(&Db::PROJECT), (1, false));
        assert_eq!(object.take_number(&Db::PROJECT), (2, true));
        assert_eq!(object.take_number(&Db::PRIVATE), (3, true));
    }
}
