//! `unlink` and `rmdir`, and what they mean for the history.
//!
//! The removals that one process makes in a row are one operation, which moves to each new record in turn. A scratch
//! file's is none, and neither is one with which a tool begins or ends a save.

use super::temporaries::{ScratchMarks, Vacated, Youth};
use super::{Tx, tables};
use crate::error::{Kind, Result};
use crate::model::{Entry, MOMENTS, ObjectPath, Operation, Presence, Seq, Step, View, naming};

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

/// The removals so far of one operation.
#[derive(Clone, Debug)]
pub struct Series {
    first: Seq,
    last: Seq,
    /// The nearest directory that holds them all, and how many they are. Only those with a history count.
    reach: Option<(ObjectPath, usize)>,
}

#[derive(Default)]
pub struct Removed {
    pub series: Option<Series>,
    pub vacated: Option<Vacated>,
}

impl Tx<'_> {
    pub fn remove_name(&mut self, view: &View, path: &ObjectPath, removal: &Removal) -> Result<Removed> {
        let entry = self.entry(view, path)?.ok_or(Kind::NotFound)?;
        if entry.is_dir() && self.children(view, path)?.next().is_some() {
            return Err(Kind::NotEmpty.into());
        }
        self.touch_parent(view, path)?;
        let mut linked_onward = false;
        let is_marked = removal.marks.is_maker || removal.marks.is_private || naming::looks_temporary(path.name());
        for (name, other) in self.drop_link(view, path, &entry)? {
            // A link that brought the bytes which the name already had made no version.
            let rebound = self.version_if(&name, other.version.as_ref())?.is_some_and(|old| old.file != entry.file);
            linked_onward |= (other.saved > entry.saved || rebound)
                && (is_marked || naming::is_temporary_of(path.name(), name.name()));
        }
        let no_step = Removed { series: removal.series.clone(), vacated: None };
        // Linking a temporary into place and then removing its first name is a rename.
        if linked_onward && self.is_temporary(view, path, &entry, removal.youth)? {
            return self.erase_history(view, path).map(|_| no_step);
        }
        if removal.aside.map_or(Ok(false), |aside| self.forget_aside(view, aside, &entry))? {
            return Ok(no_step);
        }
        let process = removal.process;
        if let Some(operations) = self.scratch_operations(view, path, &entry, removal.marks, removal.youth)? {
            let vacated = self.hide_scratch(view, path, entry, process, operations, removal.youth)?;
            return Ok(Removed { series: Some(self.add_step(removal.series.clone(), None)?), vacated });
        }
        let series = self.add_step(removal.series.clone(), entry.is_shared().then_some(path))?;
        self.hide(view, path, entry, Presence::Removed { process })?;
        Ok(Removed { series: Some(series), vacated: None })
    }

    /// Makes this record the next of a series. `path` is what it removes, if that has a history.
    fn add_step(&mut self, series: Option<Series>, path: Option<&ObjectPath>) -> Result<Series> {
        let standing = series.as_ref().map_or(Ok(None), |series| self.last_operation_of(series.first))?;
        let is_open =
            |series: &Series| series.reach.is_none() || standing.as_ref().is_some_and(|so_far| !so_far.undone);
        let mut series = match series.filter(is_open) {
            Some(series) => {
                let displaced = standing.filter(|_| path.is_some());
                displaced.iter().try_for_each(|operation| self.remove(tables::operation(operation.seq)))?;
                self.put(tables::step(self.seq), &Step { first: series.first, previous: series.last, displaced })?;
                Series { last: self.seq, ..series }
            }
            None => Series { first: self.seq, last: self.seq, reach: None },
        };
        let Some(path) = path else { return Ok(series) };
        let (mut reach, earlier) = series.reach.unwrap_or((path.clone(), 0));
        while !path.is_within(&reach) {
            reach = reach.parent().unwrap_or_default();
        }
        self.describe(match earlier {
            0 => format!("rm {path}"),
            _ if reach == *path => format!("rm -r {path}"),
            _ => format!("rm {path} and {earlier} more"),
        });
        if series.first != self.seq {
            self.put(tables::last_step(series.first), &self.seq.clone())?;
        }
        series.reach = Some((reach, earlier + 1));
        Ok(series)
    }

    fn last_operation_of(&self, first: Seq) -> Result<Option<Operation>> {
        self.get(&tables::operation(self.get(&tables::last_step(first))?.unwrap_or(first)))
    }

    /// The operation that a record is, or is a step of.
    pub(super) fn operation_of(&self, seq: Seq) -> Result<Option<Operation>> {
        if let Some(operation) = self.get(&tables::operation(seq))? {
            return Ok(Some(operation));
        }
        let first = self.get(&tables::step(seq))?.map_or(seq, |step| step.first);
        Ok(self.last_operation_of(first)?.filter(|operation| operation.seq >= seq))
    }

    /// The records of an operation, newest first.
    pub(super) fn steps_of(&self, operation: &Operation) -> Result<Vec<Seq>> {
        let mut steps = vec![operation.seq];
        while let Some(&last) = steps.last()
            && let Some(step) = self.get(&tables::step(last))?.filter(|step| step.previous < last)
        {
            steps.push(step.previous);
        }
        Ok(steps)
    }

    /// A tool that removes a name and at once puts a file there is saving, so the removal is no operation of its own.
    pub(super) fn retract_removal(&mut self, view: &View, path: &ObjectPath, process: u32) -> Result<()> {
        let key = tables::entry(view.writable()?, path);
        let is_just_removed = |last: &Entry| {
            last.presence == Presence::Removed { process }
                && last.meta.ctime.is_within(MOMENTS, self.now)
                && !last.is_dir()
        };
        if self.get(&key)?.as_ref().is_some_and(is_just_removed)
            && let Some(removal) = self.written(&key, Seq::LIVE)?
            && self.get(&tables::operation(removal))?.is_some_and(|operation| operation.summary.starts_with("rm "))
        {
            self.remove(tables::operation(removal))?;
            if let Some(Step { first, displaced: Some(earlier), .. }) = self.get(&tables::step(removal))? {
                self.put(tables::last_step(first), &earlier.seq)?;
                self.put(tables::operation(earlier.seq), &earlier)?;
            }
            self.remove(tables::step(removal))?;
        }
        Ok(())
    }
}
