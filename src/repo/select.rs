//! What a path with a selector means.

use super::{Tx, tables};
use crate::error::{Result, fail};
use crate::model::{Entry, ObjectPath, Period, Presence, Selector, Version, View, readings};

#[derive(Debug)]
pub enum Selected {
    /// One version of a file. Here and below, `path` is an earlier name if the rename came later.
    Version { path: ObjectPath, version: Box<Version> },
    /// A file or a directory as some view shows it.
    InView { view: View, path: ObjectPath, entry: Box<Entry> },
    /// The version directory.
    All,
}

impl Selected {
    fn of(path: &ObjectPath, version: Option<Version>) -> Option<Self> {
        version.map(|version| Self::Version { path: path.clone(), version: version.into() })
    }
}

impl Tx<'_> {
    /// Whether `path` has, or has had, versions or contents.
    pub fn has_history(&self, view: &View, path: &ObjectPath) -> Result<bool> {
        Ok(self.object(path)?.is_some() || self.get(&tables::directories().path(path))?.is_some() || {
            self.entry(view, path)?.is_some_and(|entry| entry.is_dir())
        })
    }

    /// Whether the history of `path` is that of a directory. A name that has been both is what it last was.
    pub fn is_directory(&self, view: &View, path: &ObjectPath) -> Result<bool> {
        Ok(match self.last_entry(view, path)? {
            Some(entry) => entry.is_dir(),
            None => self.object(path)?.is_none(),
        })
    }

    pub fn bound_version(&self, view: &View, path: &ObjectPath) -> Result<Option<Version>> {
        self.version_if(path, self.entry(view, path)?.as_ref().and_then(Entry::bound))
    }

    /// The most recent version, passing over those that other contexts have not merged.
    pub fn latest(&self, view: &View, path: &ObjectPath) -> Result<Option<Version>> {
        let in_view =
            |version: &Version| version.context.is_none() || view.stack.iter().any(|(l, _)| *l == version.layer());
        let each = self.databases_of(path)?.into_iter().filter_map(|db| self.newest_in(path, &db, in_view).transpose());
        Ok(each.collect::<Result<Vec<_>>>()?.into_iter().max_by_key(|version| version.seq))
    }

    fn in_view(&self, view: View, path: &ObjectPath) -> Result<Option<Selected>> {
        Ok(self.visible(&view, path)?.map(|entry| Selected::InView { view, path: path.clone(), entry: entry.into() }))
    }

    /// As `in_view`, under the name that `path` had in the view.
    fn in_past(&self, view: View, path: &ObjectPath) -> Result<Option<Selected>> {
        let name = self.name_in(&view, path)?;
        self.in_view(view, &name)
    }

    pub fn select(&self, view: &View, path: &ObjectPath, selector: &Selector) -> Result<Option<Selected>> {
        match selector {
            _ if !self.has_history(view, path)? => Ok(None),
            Selector::All => Ok(Some(Selected::All)),
            Selector::Name(name) => self.find_view(name)?.map_or(Ok(None), |view| self.in_past(view, path)),
            Selector::Time(period) => self.at_time(view, path, period),
            // These reach a file's versions even if its name has since gone to a directory.
            Selector::Exact(id) => self.under_any_name(path, |name| self.version(name, id)),
            Selector::DefaultIn(db) => self.under_any_name(path, |name| self.default_in(name, db)),
            _ if self.is_directory(view, path)? => self.select_directory(view, path, selector),
            Selector::Number(number) => self.under_any_name(path, |name| self.numbered(name, *number)),
            Selector::Current => Ok(Selected::of(path, self.bound_version(view, path)?)),
            Selector::Latest => Ok(Selected::of(path, self.latest(view, path)?)),
            Selector::Back(steps) => {
                let mut version = self.bound_version(view, path)?;
                for _ in 0..*steps {
                    let Some(child) = version else { break };
                    version = self.version_if(path, child.parents.first())?;
                }
                Ok(Selected::of(path, version))
            }
        }
    }

    fn under_any_name(
        &self,
        path: &ObjectPath,
        find: impl Fn(&ObjectPath) -> Result<Option<Version>>,
    ) -> Result<Option<Selected>> {
        Ok(match find(path)? {
            None => self.left_behind(path, find)?.and_then(|(name, version)| Selected::of(&name, Some(version))),
            found => Selected::of(path, found),
        })
    }

    fn at_time(&self, view: &View, path: &ObjectPath, period: &Period) -> Result<Option<Selected>> {
        let then = view.at(self.seq_at(period)?);
        match self.in_past(then.clone(), path)? {
            // An imported version may be older than the operation that brought it.
            None if self.last_entry(&then, path)?.is_none() => {
                let was_there = |version: &Version| version.time <= period.last && version.context.is_none();
                Ok(Selected::of(path, self.newest_in(path, &crate::model::Db::PRIVATE, was_there)?))
            }
            found => Ok(found),
        }
    }

    /// The number of the directory's version that a number, `latest` or a step back means.
    pub fn directory_number(&self, view: &View, dir: &ObjectPath, selector: &Selector) -> Result<Option<usize>> {
        let changes = self.directory_changes(view, dir)?;
        let mut in_view = (1..=changes.len()).rev().filter(|number| changes[number - 1].is_in(view));
        Ok(match selector {
            Selector::Number(number) => Some(*number as usize).filter(|number| *number <= changes.len()),
            Selector::Back(steps) => in_view.nth(*steps as usize),
            _ => in_view.next(),
        })
    }

    fn select_directory(&self, view: &View, dir: &ObjectPath, selector: &Selector) -> Result<Option<Selected>> {
        if *selector == Selector::Current {
            return self.in_view(view.at(self.seq.before()), dir);
        }
        let Some(number) = self.directory_number(view, dir, selector)? else { return Ok(None) };
        let changes = self.directory_changes(view, dir)?;
        let then =
            changes.get(number - 1).map_or(Ok(None), |change| self.in_view(self.view_after(change)?, &change.dir))?;
        Ok(then.filter(|then| matches!(then, Selected::InView { entry, .. } if entry.is_dir())))
    }

    /// Reads `name`, which is not a real entry of `dir`, as a plain name and a selector.
    pub fn select_name(&self, view: &View, dir: &ObjectPath, name: &[u8]) -> Result<Option<(ObjectPath, Selected)>> {
        for (path, selector) in candidates(dir, name) {
            if let Some(selected) = self.select(view, &path, &selector)? {
                return Ok(Some((path, selected)));
            }
        }
        Ok(None)
    }

    /// If `name` is a file's name with a context that is not frozen, that context and the file.
    pub fn through_context(&self, dir: &ObjectPath, name: &[u8]) -> Result<Option<(View, ObjectPath)>> {
        for (path, selector) in candidates(dir, name) {
            if let Selector::Name(name) = selector
                && let Some(view) = self.find_view(&name)?.filter(|view| view.own.is_some())
                && self.object(&path)?.is_some()
                && !self.is_directory(&view, &path)?
            {
                return Ok(Some((view, path)));
            }
        }
        Ok(None)
    }

    /// Refuses a new name that would hide a version, present or future, of something in `dir`.
    pub fn check_new_name(&self, view: &View, dir: &ObjectPath, name: &[u8]) -> Result<()> {
        for (path, selector) in candidates(dir, name) {
            let is_selector = match &selector {
                Selector::Name(name) => self.find_view(name)?.is_some(),
                Selector::DefaultIn(db) => self.search_order()?.contains(db),
                Selector::Exact(id) => self.search_order()?.contains(&id.db),
                _ => true,
            };
            let exists = self.object(&path)?.is_some()
                || self.entry(view, &path)?.is_some_and(|entry| entry.is_dir() || entry.presence == Presence::Unsaved);
            if is_selector && exists {
                let name = crate::text::printable(name);
                fail!(
                    ReadOnly, "`{name}` is how a version of {path} is named, and versions are read-only";
                    "save to {path} itself, or choose a name without that @ suffix"
                );
            }
        }
        Ok(())
    }
}

fn candidates(dir: &ObjectPath, name: &[u8]) -> impl Iterator<Item = (ObjectPath, Selector)> {
    readings(name).into_iter().filter_map(|(plain, selector)| Some((dir.before_selector(&plain)?, selector)))
}
