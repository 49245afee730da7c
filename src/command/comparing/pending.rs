//! `diff --pending`: all that a check-in would send.

use super::answers::ChangedFile;
use super::files::compare;
use super::side::Side;
use crate::command::fields::{OfChange, PathName, is_listed};
use crate::error::Result;
use crate::model::{Entry, How, ObjectPath, View};
use crate::repo::Tx;
use crate::repo::agreement::{self, Pending};
/// The two files of a change. A directory has none.
pub fn sides(Pending { change, own, theirs, .. }: &Pending) -> [Side; 2] {
    let file = |entry: &Option<Entry>| entry.clone().filter(|entry| !entry.is_dir());
    [Side::new(change.from.as_ref().unwrap_or(&change.path), file(theirs)), Side::new(&change.path, file(own))]
}

/// Removals first. What is private by promise would not be sent.
pub fn changes(tx: &Tx, view: &View, within: &ObjectPath) -> Result<Vec<Pending>> {
    let mut all = agreement::pending(tx, view, within, usize::MAX)?.changes;
    all.retain(|pending| is_listed(&pending.change) && !pending.is_private);
    Ok(all)
}

pub fn describe(tx: &Tx, pending: &Pending, as_text: bool) -> Result<ChangedFile> {
    let change = &pending.change;
    let [old, new] = sides(pending);
    let compared = compare(tx, &change.path, [&old, &new], as_text)?;
    let needs_line = !change.is_implied && (change.from.is_some() || compared.is_none());
    let line = if needs_line { format!("{}\n", OfChange::new(change.clone())) } else { String::new() };
    let (design, diff) = compared.map_or((None, Vec::new()), |file| (file.design, file.diff));
    Ok(ChangedFile {
        path: PathName(change.path.clone()),
        change: if matches!(change.how, How::Edited | How::Mode) { "changed" } else { change.how.word() },
        from: change.from.clone().map(PathName),
        old: old.name,
        new: new.name,
        design,
        diff: [line.into_bytes(), diff].concat(),
    })
}
