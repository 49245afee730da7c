//! What every store does once an operation has edited a shared tree, whoever made it.

use super::following::follow_in_branches;
use super::servers::Observer;
use super::tables;
use crate::error::{Kind, Result};
use crate::model::Db;
use crate::repo::agreement::{self, Cause};
use crate::repo::databases::{self, Signature, TreeEdit};
use crate::repo::transaction::{Repo, Tx, table};

/// Numbers the check-ins, and has the store's own tree and all that names a renamed file follow. Returns the number
/// of the last.
pub(super) fn conclude(
    tx: &mut Tx,
    edits: &[TreeEdit],
    cause: &Cause,
    sign: impl Fn(&Tx, &Db) -> Result<Signature>,
) -> Result<Option<u64>> {
    let mut number = None;
    let mut shown = Vec::new();
    for edit in edits {
        let tree = databases::shared_tree(tx, &edit.db)?.ok_or(Kind::NotFound)?;
        if tree.is_numbered {
            let signature = sign(tx, &edit.db)?;
            number = Some(databases::record_checkin(tx, edit, signature)?);
        }
        shown.extend((tree.layer == tree.shown).then_some(edit));
    }
    if !shown.is_empty() {
        let renames: Vec<_> = shown.iter().flat_map(|edit| edit.renames()).collect();
        agreement::follow(tx, shown.iter().flat_map(|edit| edit.rows.keys().cloned()), &renames, cause)?;
    }
    for edit in edits {
        agreement::follow_renames(tx, edit)?;
        follow_in_branches(tx, edit)?;
    }
    Ok(number)
}

/// Lists the operation, if it has done anything, as one that nobody here made and so nobody can undo.
pub(super) fn mark_received(tx: &mut Tx, summary: String) -> Result<()> {
    if tx.has_written() {
        tx.shared = true;
        tx.describe(summary);
        tx.mark(tables::received(tx.seq), true)?;
    }
    Ok(())
}

/// Brings in whatever had arrived and had to wait, and now has room.
pub fn settle(repo: &Repo, observer: Observer) -> Result<()> {
    if !agreement::has_waiting(&repo.read()) {
        return Ok(());
    }
    let ((), changed) = repo.change("", |tx| {
        agreement::follow(tx, std::iter::empty(), &[], &Cause::Colleague)?;
        let has_moved = tx.changed_rows(table::Entries).next().is_some();
        if has_moved { mark_received(tx, "take in what had been waiting".into()) } else { Ok(()) }
    })?;
    (observer.changed)(&changed);
    Ok(())
}

/// Shows a tree that has been read anew from a server's journal.
pub(super) fn show_new_tree(repo: &Repo, db: &Db, observer: Observer) -> Result<()> {
    if databases::is_being_read(&repo.read(), db)? {
        let ((), changed) = repo.change("", |tx| {
            agreement::follow_new_tree(tx, db)?;
            mark_received(tx, format!("from {db}: its tree"))
        })?;
        (observer.changed)(&changed);
    }
    Ok(())
}
