//! `unlink` and `rmdir`, and what they mean for the history.
//!
//! The removals that one process makes in a row are one operation, which moves to each new record in turn. A scratch
//! file's is none, and neither is one with which a tool begins or ends a save.

use super::temporaries::{
    ScratchMarks, Vacated, Youth, erase_history, forget_aside, hide_scratch, is_temporary, scratch_operations,
};
use crate::error::{Kind, Result};
use crate::model::{Entry, MOMENTS, ObjectPath, Presence, Seq, View, naming};
use crate::repo::operations::{self, Series};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// What is known of a removal beside its path.
pub struct Removal<'a> {
    pub process: u32,
    pub marks: ScratchMarks,
    /// What the process has just been removing.
    pub series: Option<Series>,
    pub youth: Youth,
    /// The rename that put the file here, if a successor has since taken its old name.
    pub aside: Option<&'a Vacated>,
}

#[derive(Default)]
pub struct Removed {
    pub series: Option<Series>,
    pub vacated: Option<Vacated>,
}

pub fn remove_name(tx: &mut Tx, view: &View, path: &ObjectPath, removal: &Removal) -> Result<Removed> {
    let entry = tree::entry(tx, view, path)?.ok_or(Kind::NotFound)?;
    if entry.is_dir() && tree::children(tx, view, path)?.next().is_some() {
        return Err(Kind::NotEmpty.into());
    }
    tree::touch_parent(tx, view, path)?;
    let mut linked_onward = false;
    let is_marked = removal.marks.is_maker || removal.marks.is_private || naming::looks_temporary(path.name());
    for (name, other) in tree::drop_link(tx, view, path, &entry)? {
        // A link that brought the bytes which the name already had made no version.
        let rebound = versions::find_if(tx, &name, other.version.as_ref())?.is_some_and(|old| old.file != entry.file);
        linked_onward |=
            (other.saved > entry.saved || rebound) && (is_marked || naming::is_temporary_of(path.name(), name.name()));
    }
    let no_step = Removed { series: removal.series.clone(), vacated: None };
    // Linking a temporary into place and then removing its first name is a rename.
    if linked_onward && is_temporary(tx, view, path, &entry, removal.youth)? {
        return erase_history(tx, view, path).map(|_| no_step);
    }
    if removal.aside.map_or(Ok(false), |aside| forget_aside(tx, view, aside, &entry))? {
        return Ok(no_step);
    }
    let process = removal.process;
    if let Some(operations) = scratch_operations(tx, view, path, &entry, removal.marks, removal.youth)? {
        let vacated = hide_scratch(tx, view, path, entry, process, operations, removal.youth)?;
        return Ok(Removed { series: Some(operations::add_step(tx, removal.series.clone(), None)?), vacated });
    }
    let series = operations::add_step(tx, removal.series.clone(), entry.is_shared().then_some(path))?;
    tree::hide(tx, view, path, entry, Presence::Removed { process })?;
    Ok(Removed { series: Some(series), vacated: None })
}

/// A tool that removes a name and at once puts a file there is saving, so the removal is no operation of its own.
pub(super) fn retract_removal(tx: &mut Tx, view: &View, path: &ObjectPath, process: u32) -> Result<()> {
    let layer = view.writable()?;
    let is_just_removed = |last: &Entry| {
        last.presence == Presence::Removed { process } && last.meta.ctime.is_within(MOMENTS, tx.now) && !last.is_dir()
    };
    if tree::row(tx, layer, path)?.as_ref().is_some_and(is_just_removed)
        && let Some(removal) = tree::row_written(tx, layer, path, Seq::LIVE)?
        && operations::find(tx, removal)?.is_some_and(|operation| operation.summary.starts_with("rm "))
    {
        operations::retract_step(tx, removal)?;
    }
    Ok(())
}
