//! Which state of a library is in use, and whether there is a newer one.

use super::tables;
use crate::error::Result;
use crate::model::{Content, Library, LibraryUsed, Name, ObjectPath, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree};

/// What a pinned library has had since its label.
#[derive(Default)]
pub struct Newer {
    /// The label that was shared last.
    pub label: Option<Name>,
    pub checkins: u64,
}

pub fn newer_than_pin(tx: &Tx, library: &Library) -> Result<Newer> {
    let db = &library.db;
    let Some(pin) = library.pin() else { return Ok(Newer::default()) };
    let arrivals = tx.values(&tables::label_arrivals(db))?;
    let Some(own) = arrivals.iter().find(|arrival| arrival.name == *pin) else { return Ok(Newer::default()) };
    let newest = arrivals.iter().filter(|other| other.operation > own.operation).max_by_key(|other| other.operation);
    Ok(Newer {
        label: newest.map(|newest| newest.name.clone()),
        checkins: databases::last_checkin(tx, db)?.saturating_sub(own.checkin),
    })
}

/// The state of a library that has all these cells as they are, looking first at what is on show.
pub(super) fn edition_with(tx: &Tx, library: &Library, cells: &[(&ObjectPath, Content)]) -> Result<LibraryUsed> {
    let db = &library.db;
    let has_all = |view: &View| {
        cells
            .iter()
            .all(|(path, content)| matches!(tree::entry(tx, view, path), Ok(Some(entry)) if entry.content == *content))
    };
    let pin = library.pin().filter(|_| databases::library_view(tx, library).is_ok_and(|shown| has_all(&shown)));
    let position = databases::position(tx, db)?;
    let labelled = pin.map_or(Ok(None), |pin| tx.get(&tables::label_arrival(db, pin)))?.map(|arrival| arrival.checkin);
    let first = labelled.unwrap_or(if position.behind() == 0 { position.last } else { position.at });
    let mut numbers = std::iter::once(first).chain((1..=position.last).rev());
    let checkin =
        numbers.find(|number| matches!(databases::view_after(tx, db, *number), Ok(Some(view)) if has_all(&view)));
    Ok(LibraryUsed { db: db.clone(), label: pin.cloned(), checkin })
}
