//! Scratch views, in which a check may write what it likes.
//!
//! Such a view has a layer of its own over another view as that was at one moment. It shows every file as unversioned,
//! so no save, rename or removal there is an operation or touches any history.

use super::rows::clear_layer;
use super::tables;
use super::writing::set_entry;
use crate::error::Result;
use crate::model::{Entry, LayerId, Presence, Seq, View};
use crate::repo::transaction::Tx;

/// A scratch view of `origin` as it is now, with its unversioned files.
pub fn open_scratch(tx: &mut Tx, origin: &View) -> Result<View> {
    let layer = LayerId::scratch(tx.seq);
    tx.mark(tables::scratches().number(layer.0), true)?;
    let stack = [vec![(layer, Seq::LIVE)], origin.at(tx.seq.before()).stack].concat();
    let view = View { stack, lender: origin.own, ..View::of_layer(layer) };
    for (path, entry) in origin.overrides.iter() {
        set_entry(tx, &view, path, Entry { presence: Presence::Unversioned, version: None, ..entry.clone() })?;
    }
    Ok(view)
}

/// Drops all that was written there.
pub fn close_scratch(tx: &mut Tx, layer: LayerId) -> Result<()> {
    clear_layer(tx, layer)?;
    tx.mark(tables::scratches().number(layer.0), false)
}

/// For those that a crash has left.
pub fn close_scratches(tx: &mut Tx) -> Result<()> {
    tx.scan(&tables::scratches(), Seq::LIVE).try_for_each(|row| close_scratch(tx, LayerId(row?.0.last_number())))
}
