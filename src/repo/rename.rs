//! `rename` and `link`, and what they do to history, which belongs to paths.

use super::{Tx, Vacated, Youth, tables};
use crate::error::{Kind, Result};
use crate::model::{Db, Entry, Object, ObjectPath, Presence, VersionId, View, naming};
use crate::sys;

pub struct Rename<'a> {
    pub from: &'a ObjectPath,
    pub to: &'a ObjectPath,
    pub process: u32,
    /// The version of `to` that the process last saw.
    pub loaded: Option<&'a VersionId>,
}

pub struct Renamed {
    /// The paths that moved, as they were.
    pub moved: Vec<ObjectPath>,
    pub vacated: Option<Vacated>,
}

/// A path and everything beneath it.
type Subtree = Vec<(ObjectPath, Entry)>;

impl Tx<'_> {
    fn subtree(&self, view: &View, path: &ObjectPath, with_hidden: bool) -> Result<Subtree> {
        let entry = self.entry(view, path)?.ok_or(Kind::NotFound)?;
        let beneath = match entry.is_dir() {
            true => self.walk_where(view, path, |entry| with_hidden || entry.is_present())?,
            false => Vec::new(),
        };
        Ok(std::iter::once((path.clone(), entry)).chain(beneath).collect())
    }

    /// `youth` is that of the file being renamed.
    pub fn rename(&mut self, view: &View, rename: &Rename, youth: Youth) -> Result<Renamed> {
        let Rename { from, to, process, loaded } = *rename;
        let mut moving = self.subtree(view, from, true)?;
        moving[0].1.meta.ctime = sys::file_clock();
        let top = moving[0].1.clone();
        match self.entry(view, to)? {
            Some(old) if old.is_dir() && !top.is_dir() => return Err(Kind::IsDirectory.into()),
            Some(old) if !old.is_dir() && top.is_dir() => return Err(Kind::NotDirectory.into()),
            Some(old) if old.is_dir() && self.children(view, to)?.next().is_some() => return Err(Kind::NotEmpty.into()),
            Some(old) => drop(self.drop_link(view, to, &old)?),
            None => self.retract_removal(view, to, process)?,
        }
        self.touch_parent(view, from)?;
        self.touch_parent(view, to)?;
        self.carry_inputs(from, to, &top)?;
        let stays_versioned =
            self.is_versioned(view, to, top.is_dir())? || (self.carries_conversion(from, &top)? && !to.is_in_git());
        if !top.is_dir() && self.is_temporary_for(view, [from, to], &top, youth)? {
            let mut arriving = top.clone();
            self.give_back(from, &mut arriving)?;
            let vacated = match stays_versioned || naming::is_temporary_of(from.name(), to.name()) {
                true => self.erase_temporary(view, [from, to], &top, youth)?,
                false => self.hide_young(view, from, top.clone(), process)?,
            };
            self.arrive(view, None, to, if stays_versioned { arriving } else { top }, loaded)?;
            return Ok(Renamed { moved: vec![from.clone()], vacated });
        }
        let is_move = top.is_shared() && (top.is_dir() || stays_versioned);
        let is_aside = is_move && !top.is_dir() && self.is_fresh(view, to)?;
        if is_aside || (is_move && top.is_dir()) {
            self.note_rename(from, to)?;
        }
        self.relocate(view, &moving, from, to, loaded)?;
        self.vacate(view, &moving, if is_move { Presence::Moved } else { Presence::Removed { process } })?;
        if top.is_shared() {
            // For the history, moving a file to an unversioned name is removing it.
            self.describe(if is_move { format!("mv {from} {to}") } else { format!("rm {from}") });
        }
        let vacated = is_aside.then(|| Vacated::moved(from, Some(to), self.seq));
        Ok(Renamed { moved: moving.into_iter().map(|(path, _)| path).collect(), vacated })
    }

    /// Whether the name has no history.
    pub(super) fn is_fresh(&self, view: &View, path: &ObjectPath) -> Result<bool> {
        Ok(self.last_entry(view, path)?.is_none_or(|last| !last.is_shared()) && self.object(path)?.is_none())
    }

    fn carries_conversion(&self, path: &ObjectPath, entry: &Entry) -> Result<bool> {
        Ok(entry.is_shared() && self.object(path)?.is_some_and(|object| object.converted))
    }

    /// Swaps two names. Returns the paths that moved, as they were.
    pub fn exchange(&mut self, view: &View, a: &ObjectPath, b: &ObjectPath) -> Result<Vec<ObjectPath>> {
        let mut sides = [self.subtree(view, a, false)?, self.subtree(view, b, false)?];
        for side in &mut sides {
            side[0].1.meta.ctime = sys::file_clock();
            self.touch_parent(view, &side[0].0)?;
            self.vacate(view, side, Presence::Moved)?;
        }
        self.relocate(view, &sides[0], a, b, None)?;
        self.relocate(view, &sides[1], b, a, None)?;
        self.describe(format!("exchange {a} {b}"));
        Ok(sides.into_iter().flatten().map(|(path, _)| path).collect())
    }

    fn vacate(&mut self, view: &View, subtree: &Subtree, how: Presence) -> Result<()> {
        let mut present = subtree.iter().rev().filter(|(_, entry)| entry.is_present());
        present.try_for_each(|(path, entry)| self.hide(view, path, entry.clone(), how))
    }

    fn relocate(
        &mut self,
        view: &View,
        subtree: &Subtree,
        from: &ObjectPath,
        to: &ObjectPath,
        loaded: Option<&VersionId>,
    ) -> Result<()> {
        for (path, entry) in subtree {
            self.arrive(view, Some(path), &path.moved(from, to)?, entry.clone(), loaded.filter(|_| path == from))?;
        }
        Ok(())
    }

    /// Puts `entry` at `to`, with the history of `from` if `to` has none, or only the start of that.
    fn arrive(
        &mut self,
        view: &View,
        from: Option<&ObjectPath>,
        to: &ObjectPath,
        mut entry: Entry,
        loaded: Option<&VersionId>,
    ) -> Result<()> {
        let is_fresh = self.is_fresh(view, to)?;
        let (source, from) = (from, from.filter(|_| is_fresh));
        if entry.is_dir() {
            if let Some(from) = from {
                self.put(tables::former_name(to), &(from.clone(), self.seq.before()))?;
            }
            if entry.is_present() {
                let versioned = self.is_versioned(view, to, true)?;
                entry.presence = if versioned { Presence::Versioned } else { Presence::Unversioned };
            }
            return if entry.is_present() || is_fresh { self.set_entry(view, to, entry).map(drop) } else { Ok(()) };
        }
        if entry.presence == Presence::Unsaved {
            return self.begin_file(view, to, &Entry { version: None, ..entry }, 0);
        }
        let lender = match source.filter(|_| entry.version.as_ref().is_some_and(|id| id.db.is_private())) {
            Some(from) if !self.is_versioned(view, to, false)? && !self.carries_conversion(from, &entry)? => None,
            Some(from) if is_fresh => self.carry_history(from, to).map(|()| Some(from))?,
            Some(from) => self.bring_history_back(view, from, to)?.then_some(from),
            None => None,
        };
        match lender {
            Some(from) => {
                self.carry_equivalences(from, entry.version.as_ref(), to, entry.version.as_ref())?;
                self.set_entry(view, to, entry)?;
                self.reflag(to)
            }
            _ if entry.is_present() => {
                if let Some(from) = from
                    && self.is_versioned(view, to, false)?
                {
                    self.give_back(from, &mut entry)?;
                    self.keep_numbers(from, to, &entry)?;
                }
                let (old, new) = (entry.version.clone(), self.save(view, to, entry, loaded)?.version);
                source.map_or(Ok(()), |source| self.carry_equivalences(source, old.as_ref(), to, new.as_ref()))
            }
            _ => Ok(()),
        }
    }

    /// Shared versions stay under the old name, and their numbers must mean no others under the new.
    fn keep_numbers(&mut self, from: &ObjectPath, to: &ObjectPath, entry: &Entry) -> Result<()> {
        let highest =
            self.object(from)?.filter(Object::is_shared).and_then(|object| object.numbers.into_values().max());
        let Some(highest) = highest else { return Ok(()) };
        let is_same = self.numbered(from, highest)?.is_some_and(|last| last.holds(entry));
        self.edit_object(to, |object| object.numbers = [(Db::PRIVATE, highest - u32::from(is_same))].into())
    }

    /// Gives the file that `entry` describes one more name. `from` is a name that it has, if it has any.
    pub fn link(&mut self, view: &View, from: Option<&ObjectPath>, rename: &Rename, mut entry: Entry) -> Result<Entry> {
        self.touch_parent(view, rename.to)?;
        self.retract_removal(view, rename.to, rename.process)?;
        entry.meta.ctime = sys::file_clock();
        if let Some(from) = from {
            let old = self.entry(view, from)?.ok_or(Kind::NotFound)?;
            self.carry_inputs(from, rename.to, &old)?;
            entry.link = old.link.or_else(|| Some(self.new_file(from)));
            for name in self.names(view, from, &old)? {
                let mut other = self.entry(view, &name)?.ok_or(Kind::NotFound)?;
                (other.link, other.meta.ctime) = (entry.link, entry.meta.ctime);
                self.set_entry(view, &name, other)?;
            }
        }
        self.arrive(view, None, rename.to, entry.clone(), rename.loaded)?;
        Ok(entry)
    }

    /// A symlink, FIFO, socket or device, or a file made with no descriptor: it is complete at once.
    pub fn make_node(&mut self, view: &View, path: &ObjectPath, entry: Entry, process: u32) -> Result<Entry> {
        self.touch_parent(view, path)?;
        self.retract_removal(view, path, process)?;
        self.save(view, path, entry, None)
    }
}
