//! `log --db` and `show` for a database's check-ins.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::command::answer::{Answer, List, Text};
use crate::command::fields::{OfChange, OfCommit, OfLibrary, OfVersion, Spelled, Stamp, is_listed};
use crate::error::{Result, fail};
use crate::model::{Checkin, Db, ObjectPath, TreeChange};
use crate::repo::{Tx, databases};
use crate::text;

/// So many changes are printed beneath each check-in of a log.
const PRINTED: usize = 8;

#[derive(Serialize)]
pub struct LoggedCheckin {
    database: Spelled<Db>,
    checkin: u64,
    author: String,
    time: Stamp,
    message: String,
    /// The imported commit that it stands for.
    original: Option<OfCommit>,
    /// Those whose cells a release uses.
    libraries: Vec<OfLibrary>,
    /// The versions whose bytes it took away.
    purged: Vec<OfVersion>,
    /// Removals first.
    changes: Vec<OfChange>,
    /// It is printed with every change, and all of its message.
    #[serde(skip)]
    is_whole: bool,
}

impl LoggedCheckin {
    fn new(db: &Db, Checkin { number, author, time, message, remarks, .. }: Checkin, changes: Vec<TreeChange>) -> Self {
        let changes = changes.into_iter().filter(is_listed).map(OfChange::new).collect();
        Self {
            database: Spelled(db.clone()),
            checkin: number,
            author,
            time: Stamp(time),
            original: remarks.original.as_ref().map(OfCommit::new),
            purged: remarks.purged.iter().map(OfVersion::named).collect(),
            libraries: remarks.libraries.iter().map(OfLibrary::new).collect(),
            message,
            changes,
            is_whole: false,
        }
    }
}

impl Answer for LoggedCheckin {
    fn write(&self, text: &mut Text) {
        let Self { database, checkin, author, time, .. } = self;
        let mut message = self.message.lines().map(|line| text::printable(line.as_bytes()));
        text.line(
            format!("{database}:c{checkin}  {time}  {author}  {}", message.next().unwrap_or_default()).trim_end(),
        );
        text.lines(message.filter(|_| self.is_whole).map(|line| format!("    {line}")));
        text.indented(&self.original);
        text.indented(
            self.purged
                .iter()
                .take(if self.is_whole { usize::MAX } else { PRINTED })
                .map(|version| format!("purged   {version}")),
        );
        text.indented(self.libraries.iter().map(|library| format!("uses {library}")));
        let mut changes: Vec<_> = self.changes.iter().filter(|change| !change.whole.is_implied).collect();
        // The log of one file has its part in the rename of a directory.
        changes.extend(self.changes.iter().filter(|_| changes.is_empty()).collect::<Vec<_>>());
        let printed = if self.is_whole { changes.len() } else { changes.len().min(PRINTED) };
        text.indented(&changes[..printed]);
        let more = changes.len() - printed;
        text.indented((more > 0).then(|| format!("… and {more} more; `cadfs show @{database}:c{checkin}` lists them")));
    }
}

/// The check-ins that changed something at or beneath `path`, under whatever name that then had. Oldest first.
pub fn log(tx: &Tx, db: &Db, path: &ObjectPath) -> Result<List<LoggedCheckin>> {
    let mut earlier_names = BTreeSet::new();
    let mut found = Vec::new();
    for checkin in databases::checkins(tx, db)?.into_iter().rev() {
        let mut changes = databases::changes_of(tx, db, checkin.number)?;
        changes.retain(|change| change.is_within(path) || earlier_names.contains(&change.path));
        earlier_names.extend(changes.iter().filter_map(|change| change.from.clone()));
        let has_purged = checkin.remarks.purged.iter().any(|named| named.path.is_within(path));
        found.extend(
            (path.is_root() || has_purged || !changes.is_empty()).then(|| LoggedCheckin::new(db, checkin, changes)),
        );
    }
    let none = if path.is_root() {
        format!("{db} has no check-ins.")
    } else {
        format!("No check-in to {db} has changed {path}.")
    };
    Ok(List::of(found.into_iter().rev()).or_say(none))
}

/// What one check-in did at and beneath `path`.
pub fn show(tx: &Tx, db: &Db, number: u64, path: &ObjectPath) -> Result<LoggedCheckin> {
    let Some(checkin) = databases::checkin(tx, db, number)? else {
        fail!(NotFound, "nothing had been checked in to {db} by then"; "`cadfs log --db {db}` lists the check-ins")
    };
    let mut changes = databases::changes_of(tx, db, number)?;
    changes.retain(|change| change.is_within(path));
    Ok(LoggedCheckin { is_whole: true, ..LoggedCheckin::new(db, checkin, changes) })
}

/// One check-in, as a log has it.
pub fn logged(tx: &Tx, db: &Db, number: u64) -> Result<LoggedCheckin> {
    Ok(LoggedCheckin { is_whole: false, ..show(tx, db, number, &ObjectPath::root())? })
}
