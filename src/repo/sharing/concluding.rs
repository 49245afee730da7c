//! What every store does once an operation has edited a shared tree, whoever made it.

use super::following::follow_in_branches;
use super::postponing::{is_holding, postpone_checkin};
use super::servers::Observer;
use super::tables;
use crate::error::{Kind, Result};
use crate::model::{Db, Seq, View};
use crate::repo::agreement::{self, Cause};
use crate::repo::databases::{self, Signature, TreeEdit};
use crate::repo::hierarchy;
use crate::repo::transaction::{Repo, Tx, table};

/// Whose operation it is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Maker {
    Us,
    /// It is ours, and has come back from the server, as after a lost reply. With the last record before it was sent, if
    /// that is known.
    UsEarlier(Option<Seq>),
    Colleague,
}

/// Numbers the check-ins, and has the store's own tree and all that names a renamed file follow, unless a hold keeps
/// them back. Returns the number of the last.
pub(super) fn conclude(
    tx: &mut Tx,
    edits: &[TreeEdit],
    maker: Maker,
    sign: impl Fn(&Tx, &Db) -> Result<Signature>,
) -> Result<Option<u64>> {
    let mut last = None;
    let mut shown = Vec::new();
    let mut held = Vec::new();
    for edit in edits {
        let tree = databases::shared_tree(tx, &edit.db)?.ok_or(Kind::NotFound)?;
        let signature = sign(tx, &edit.db)?;
        let number = tree.is_numbered.then(|| databases::record_checkin(tx, edit, signature)).transpose()?;
        last = number.or(last);
        let number = if is_holding(tx, &edit.db)? { number } else { None };
        let is_held_back =
            number.is_some() && (maker == Maker::Colleague || databases::Unseen::keep_edit_clear(tx, edit).is_err());
        match number {
            Some(number) if is_held_back => databases::hold_back(tx, edit, number)?,
            Some(number) => databases::note_own(tx, &edit.db, number)?,
            None => {}
        }
        shown.extend(
            (tree.layer == tree.shown && !is_held_back && databases::is_followed(tx, &edit.db)?).then_some(edit),
        );
        held.push((number, is_held_back));
    }
    if maker != Maker::Colleague && tx.remarks.original.is_some() {
        agreement::accept_past(tx, shown.iter().flat_map(|edit| edit.rows.keys()))?;
    } else if !shown.is_empty() {
        let renames: Vec<_> = shown.iter().flat_map(|edit| edit.renames()).collect();
        let touched = shown.iter().flat_map(|edit| edit.rows.keys().cloned());
        let cause = match maker {
            Maker::Us => Cause::Own,
            Maker::UsEarlier(Some(seq)) => Cause::SentAt(seq),
            Maker::UsEarlier(None) | Maker::Colleague => Cause::Colleague,
        };
        agreement::follow(tx, touched, &renames, &cause)?;
    }
    for (edit, (number, is_held_back)) in edits.iter().zip(held) {
        let renames = agreement::follow_renames(tx, edit)?;
        if !is_held_back {
            hierarchy::follow_moves(tx, &View::base(), &renames)?;
            agreement::follow_in_contexts(tx, &renames)?;
            follow_in_branches(tx, edit)?;
        }
        number.map_or(Ok(()), |number| postpone_checkin(tx, edit, number, is_held_back.then_some(renames)))?;
    }
    Ok(last)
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
        let ((), changed) = repo.change_gently("", |tx| {
            agreement::follow_new_tree(tx, db)?;
            mark_received(tx, format!("from {db}: its tree"))
        })?;
        (observer.changed)(&changed);
    }
    Ok(())
}
