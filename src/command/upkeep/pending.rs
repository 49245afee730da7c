//! The parts of `status` that compare this store with what colleagues have.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::fields::{HowChanged, OfChange, OfVersion, PathName, Spelled, is_listed, slashed};
use crate::error::Result;
use crate::model::{Db, Entry, How, Name, ObjectPath, TreeChange, View};
use crate::repo::agreement::{self, Outstanding, Pending};
use crate::repo::sharing::{self, Misnomer};
use crate::repo::{Tx, databases};
use crate::text;

/// A change that is not checked in.
#[derive(Serialize)]
pub struct Unsent {
    #[serde(flatten)]
    version: OfVersion,
    #[serde(flatten)]
    how: HowChanged,

    #[serde(skip)]
    pub change: TreeChange,
}

impl Display for Unsent {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let TreeChange { how, path, from, is_dir, is_altered, .. } = &self.change;
        match self.version.id {
            Some(_) => write!(f, "{}", self.version)?,
            None => f.write_str(&slashed(path, *is_dir))?,
        }
        match (how, from) {
            (_, Some(from)) => write!(
                f,
                " (renamed from {}{})",
                slashed(from, *is_dir),
                if *is_altered { ", and changed" } else { "" }
            ),
            (How::Removed, _) => f.write_str(" (removed)"),
            (How::Mode, _) => f.write_str(" (mode)"),

            _ => Ok(()),
        }
    }
}

#[derive(Serialize)]
struct WayOut {
    way: &'static str,
    command: String,
}

#[derive(Serialize)]
pub struct InConflict {
    #[serde(flatten)]
    change: OfChange,
    conflict: &'static str,
    cause: String,
    ways_out: Vec<WayOut>,
}

impl Display for InConflict {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}: {}", slashed(&self.change.whole.path, self.change.whole.is_dir), self.cause)?;
        self.ways_out.iter().try_for_each(|WayOut { way, command }| write!(f, "\n    {way}: {command}"))
    }
}

/// An edit under a shared context that its branch lacks.
#[derive(Serialize)]
pub struct NotShared {
    path: PathName,
    hides_theirs: bool,
}

impl Display for NotShared {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let note = " hides a change that a colleague has shared; `cadfs discard` takes theirs, and `context share --ours` keeps yours";
        write!(f, "{}{}", self.path, if self.hides_theirs { note } else { "" })
    }
}

#[derive(Serialize)]
pub struct SharedOtherwise {
    name: Spelled<Name>,
    database: Spelled<Db>,
    kind: &'static str,
    /// What the shared one is called here.
    here: Option<Spelled<Name>>,
    /// How many of its files it lacks here.
    lacking: usize,
}

impl Display for SharedOtherwise {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { name, database, kind, here, lacking } = self;
        let again = format!("`cadfs db add {database} URL` reads it again");
        write!(f, "the {kind} `{name}` of {database} is ")?;
        match here {
            Some(here) if here != name => write!(f, "`{here}` here, since one of your own had its name")?,
            Some(_) => f.write_str("here")?,
            None => write!(f, "not here, and `{name}` is your own; {again}")?,
        }
        let files = text::count(*lacking, "file");
        if *lacking > 0 && here.is_some() {
            write!(f, ", without {files} whose versions have been deleted, or are in a database that is not attached")
        } else {
            Ok(())
        }
    }
}

#[derive(Default, Serialize)]
pub struct Differences {
    pub conflicts: Vec<InConflict>,
    /// Removals first.
    pub not_checked_in: Vec<Unsent>,
    /// The removals and renames that were made when the database could not take them.
    pub private: Vec<Unsent>,
    pub not_shared: Vec<NotShared>,
    pub shared_names: Vec<SharedOtherwise>,
    #[serde(skip)]
    pub has_more: bool,
    /// What sends the private ones.
    #[serde(skip)]
    pub way_to_share: String,
}

impl Differences {
    pub fn find(tx: &Tx, view: &View, within: &ObjectPath, limit: usize) -> Result<Self> {
        let Outstanding { db, changes, has_more } = agreement::pending(tx, view, within, limit)?;
        let mut found = Self { has_more, ..Self::default() };
        found.way_to_share = match databases::is_numbered(tx, &db)? {
            true => format!(
                "from before {db} could take them; `cadfs checkin PATH --to {db} --formerly-private` shares one"
            ),
            false => format!("since the server has format 1; `cadfs db upgrade {db}` moves it on"),
        };
        for Pending { change, own, conflict, is_private, .. } in changes {
            if let Some(conflict) = conflict.filter(|_| !is_private) {
                let db = databases::library_at(tx, &change.path)?.map_or(db.clone(), |library| library.db);
                found.conflicts.push(InConflict {
                    conflict: conflict.word(),
                    cause: conflict.explain(&change, &db),
                    ways_out: conflict
                        .ways_out(&change, &db)
                        .into_iter()
                        .map(|(way, command)| WayOut { way, command })
                        .collect(),
                    change: OfChange::new(change.clone()),
                });
            }
            if is_listed(&change) {
                let version = OfVersion::perhaps(&change.path, own.as_ref().and_then(Entry::bound));
                let unsent = Unsent { version, how: HowChanged::new(&change), change };
                if is_private { &mut found.private } else { &mut found.not_checked_in }.push(unsent);
            }
        }
        for edit in sharing::unshared_in(tx, &view.name)?.into_iter().filter(|edit| edit.path.is_within(within)) {
            found.not_shared.push(NotShared { path: PathName(edit.path), hides_theirs: edit.is_passed_over });
        }
        for Misnomer { name, db, is_label, local, lacking } in sharing::misnomers(tx)? {
            let kind = if is_label { "label" } else { "context" };
            found.shared_names.push(SharedOtherwise {
                name: Spelled(name),
                database: Spelled(db),
                kind,
                here: local.map(Spelled),
                lacking,
            });
        }
        Ok(found)
    }
}
