//! From a path as it was typed to the object, and the version or view, that it names.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;

use super::scope::Scope;
use super::values::Ref;
use crate::error::{Kind, Result, fail};
use crate::model::{CONTROL_DIR, Db, Entry, ObjectPath, Presence, Selector, TREE_SUFFIX, Version, View, readings};
use crate::repo::contexts::{self, Selected};
use crate::repo::hierarchy::{self, Assembly, Frame, Top};
use crate::repo::validation::{Outlook, Survey, Vantage};
use crate::repo::{Tx, databases, tree, versions};
use crate::text;

pub struct Target {
    pub path: ObjectPath,
    /// The view that the path is in: the active one, unless a selector chose another.
    pub view: View,
    /// The path in that view. It differs for what was there before a rename.
    pub source: ObjectPath,
    pub version: Option<Version>,
    /// The last selector on the way.
    pub selector: Option<Selector>,
    /// The path, from the top of the mount and with a slash at its end, that shows the whole of `view`.
    pub tree: Vec<u8>,
}

impl Scope<'_> {
    /// The names from the top of the mount down.
    pub fn names<'a>(&'a self, typed: &'a Ref) -> Result<Vec<&'a [u8]>> {
        let bytes = typed.0.as_bytes();
        let shown = text::excerpt(bytes);
        let relative = match (self.paths.get(bytes), bytes.strip_prefix(self.host.mount_point().as_os_str().as_bytes()))
        {
            (Some(relative), _) => relative,
            (None, Some(rest @ ([] | [b'/', ..]))) => rest,
            (None, _) if bytes.starts_with(b"/") => {
                fail!(Invalid, "{shown} is outside this mount"; "give a path from its top")
            }
            (None, _) if bytes.is_empty() => fail!(Usage, "a path is empty"; "write . for the whole mount"),
            (None, _) => bytes,
        };
        let mut names = Vec::new();
        for name in relative.split(|&byte| byte == b'/') {
            match name {
                b"" | b"." => {}
                b".." if names.pop().is_some() => {}
                b".." => fail!(Invalid, "{shown} leads out of this mount"; "give a path from its top"),
                _ => names.push(name),
            }
        }
        if names.first() == Some(&CONTROL_DIR.as_bytes()) {
            fail!(Invalid, "{shown} is a control file, which has no versions"; "name a file of the design");
        }
        Ok(names)
    }

    pub fn target(&self, tx: &Tx, view: &View, typed: &Ref) -> Result<Target> {
        Target::resolve(tx, view, &self.names(typed)?)
    }

    pub fn targets(&self, tx: &Tx, view: &View, typed: &[Ref]) -> Result<Vec<Target>> {
        typed.iter().map(|typed| self.target(tx, view, typed)).collect()
    }

    /// The plain paths that a command is confined to, each of which has a history. With none, the whole mount.
    pub fn areas(&self, tx: &Tx, view: &View, typed: &[Ref]) -> Result<Vec<ObjectPath>> {
        let mut areas = Vec::from_iter(typed.is_empty().then(ObjectPath::root));
        for typed in typed {
            self.target(tx, view, typed)?.require_history(tx)?;
            areas.push(self.plain_path(tx, view, typed)?);
        }
        Ok(areas)
    }

    /// The versions that some paths name, with the rest of any bundles, each object once. Ignored files are left out.
    pub fn group(&self, tx: &Tx, view: &View, typed: &[Ref]) -> Result<Vec<(ObjectPath, Version)>> {
        let mut groups = Vec::new();
        for typed in typed {
            groups.push(self.target(tx, view, typed)?.group(tx, view)?);
        }
        distinct(groups)
    }

    /// As `group`, each version with the view and the frame that its path gives it.
    pub fn tops(&self, tx: &Tx, view: &View, typed: &[Ref]) -> Result<Vec<Outlook>> {
        let mut outlooks = Vec::<Outlook>::new();
        for target in self.targets(tx, view, typed)? {
            let group = target.group(tx, view)?;
            let tops = group.iter().map(|(path, version)| target.top(tx, path, version)).collect::<Result<Vec<_>>>()?;
            match outlooks.iter_mut().find(|known| known.view == target.view) {
                Some(known) => known.tops.extend(tops),
                None => outlooks.push(Outlook { view: target.view, tops }),
            }
        }
        Ok(outlooks)
    }

    /// Looks at what `[outside]` names in the active view, and in the views of some paths. No change may be under way.
    pub fn survey(&self, typed: &[Ref]) -> Result<Survey> {
        let (tx, active) = self.read()?;
        let views = typed.iter().filter_map(|typed| Some(self.target(&tx, &active, typed).ok()?.view));
        let mut views: Vec<_> = [active.clone()].into_iter().chain(views).collect();
        views.dedup();
        Survey::of(&tx, &views, Vantage { variables: self.variables, point: self.host.mount_point() })
    }

    /// A path that is given for itself, where a selector would mean nothing.
    pub fn plain_path(&self, tx: &Tx, view: &View, typed: &Ref) -> Result<ObjectPath> {
        let Target { path, selector, .. } = self.target(tx, view, typed)?;
        if selector.is_some() {
            fail!(Invalid, "this command takes a plain path, not a version"; "name {path}");
        }
        Ok(path)
    }
}

/// The path that shows the whole tree as it goes with one version of a file or a directory.
pub fn tree_of(path: &ObjectPath, version: impl std::fmt::Display) -> Vec<u8> {
    [path.as_bytes(), format!("@/{version}.tree/").as_bytes()].concat()
}

/// The database and the check-in after which a selector shows a directory.
fn checkin_of<'a>(tx: &Tx, selector: &'a Selector) -> Result<Option<(&'a Db, u64)>> {
    Ok(match selector {
        Selector::Checkin(db, number) => Some((db, *number)),
        Selector::TimeIn(db, period) => Some((db, databases::checkin_at(tx, db, period.last)?)),
        Selector::DefaultIn(db) => Some((db, databases::last_checkin(tx, db)?)),
        _ => None,
    })
}

/// Each path once. Two versions of one object are refused.
pub fn distinct(versions: Vec<Vec<(ObjectPath, Version)>>) -> Result<Vec<(ObjectPath, Version)>> {
    let mut chosen = BTreeMap::<ObjectPath, Version>::new();
    for (path, version) in versions.into_iter().flatten() {
        let id = version.id.clone();
        if let Some(Version { id: other, .. }) = chosen.insert(path.clone(), version).filter(|other| other.id != id) {
            fail!(Invalid, "both {path}@{other} and {path}@{id} are named"; "name one version of each object");
        }
    }
    Ok(chosen.into_iter().collect())
}

impl Target {
    /// A version that the target has given. One named by its number has the components that it recorded.
    pub fn top(&self, tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Top> {
        if self.version.is_some()
            && matches!(self.selector, Some(Selector::Number(_) | Selector::Exact(_) | Selector::Back(_)))
        {
            return Top::recorded(tx, path, version);
        }
        let frame = self.frame(tx, path, version)?;
        let frame = if self.version.is_none() { frame.loosened() } else { frame };
        Ok(Top { path: path.clone(), version: version.clone(), frame })
    }

    pub fn assembly(&self, tx: &Tx) -> Result<Assembly> {
        self.top(tx, &self.source, &self.version_to_read(tx)?)?.assembly(tx)
    }

    /// What the components of a version that the target has given are resolved in.
    pub fn frame(&self, tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Frame> {
        if let Some(selector) = &self.selector
            && let Some((db, number)) =
                checkin_of(tx, selector)?.filter(|_| !matches!(selector, Selector::DefaultIn(_)))
            && let Some(view) = databases::view_after(tx, db, number)?
        {
            return hierarchy::frame_within(tx, &view, path, version);
        }
        let frame = if self.version.is_none() { hierarchy::frame_within } else { hierarchy::frame_for };
        frame(tx, &self.view, path, version)
    }

    fn plain(path: ObjectPath, view: &View) -> Self {
        Self { source: path.clone(), path, view: view.clone(), version: None, selector: None, tree: Vec::new() }
    }

    pub fn resolve(tx: &Tx, view: &View, names: &[&[u8]]) -> Result<Self> {
        let mut target = Self::plain(ObjectPath::root(), view);
        names.iter().try_for_each(|name| target.descend(tx, name))?;
        target.selector.take_if(|selector| *selector == Selector::All);
        Ok(target)
    }

    fn descend(&mut self, tx: &Tx, name: &[u8]) -> Result<()> {
        let shown = text::excerpt(name);
        if let Some(Version { id, .. }) = &self.version {
            let path = &self.path;
            fail!(NotDirectory, "{path}@{id} is a file, so it has no `{shown}` in it");
        }
        if self.selector == Some(Selector::All) {
            let Some(selector) = name.strip_suffix(TREE_SUFFIX) else {
                return self.select(tx, Selector::parse(name), name);
            };
            self.select(tx, Selector::parse(selector), name)?;
            if !self.is_directory(tx)? {
                let version = self.version_to_read(tx)?;
                self.view = hierarchy::tree_of(tx, &self.source, &version)?.0;
                self.tree = tree_of(&self.source, &version.id);
            }
            (self.path, self.source, self.version, self.selector) =
                (ObjectPath::root(), ObjectPath::root(), None, Some(Selector::Current));
            return Ok(());
        }
        let is_real = |path: ObjectPath| {
            Ok::<_, crate::error::Error>(
                tree::last_entry(tx, &self.view, &path)?.is_some() || versions::object(tx, &path)?.is_some(),
            )
        };
        if name.contains(&b'@') && !self.source.join(name).map_or(Ok(false), is_real)? {
            let mut missed = None;
            // A selector that cannot be read is still reported as one, if the rest of the name has a history.
            let unread = name.iter().rposition(|&byte| byte == b'@').map(|at| (name[..at].to_vec(), None));
            for (plain, selector) in
                readings(name).into_iter().map(|(plain, selector)| (plain, Some(selector))).chain(unread)
            {
                let (Some(path), Some(source)) =
                    (self.path.before_selector(&plain), self.source.before_selector(&plain))
                else {
                    continue;
                };
                if tree::has_history(tx, &self.view, &source)? {
                    let mut chosen = Self { source, tree: self.tree.clone(), ..Self::plain(path, &self.view) };
                    match chosen.select(tx, selector, name) {
                        Ok(()) => {
                            *self = chosen;
                            return Ok(());
                        }
                        Err(error) => missed = missed.or(Some(error)),
                    }
                }
            }
            missed.map_or(Ok(()), Err)?;
        }
        (self.path, self.source) = (self.path.join(name)?, self.source.join(name)?);
        Ok(())
    }

    fn select(&mut self, tx: &Tx, selector: Option<Selector>, typed: &[u8]) -> Result<()> {
        let path = &self.path;
        let shown = text::excerpt(typed);
        if let Some(Selector::Name(name)) = &selector {
            // Under a context, a path need not exist in order to be named.
            self.view = contexts::view(tx, name)?;
            self.source = tree::name_in(tx, &self.view, &self.source)?;
            self.tree = format!("@{name}/").into();
        } else {
            match selector
                .as_ref()
                .map_or(Ok(None), |selector| contexts::select(tx, &self.view, &self.source, selector))?
            {
                Some(Selected::Version { path, version }) => (self.source, self.version) = (path, Some(*version)),
                Some(Selected::InView { view, path, .. }) => {
                    self.tree.extend(selector.as_ref().map_or(Ok(Vec::new()), |selector| self.way_into(tx, selector))?);
                    (self.view, self.source) = (view, path);
                }
                Some(Selected::All) => {}
                None if let Some(Selector::Checkin(db, _) | Selector::TimeIn(db, _)) = &selector => {
                    let having = if path.is_root() { String::new() } else { format!(" that has {path}") };
                    fail!(NotFound, "`{shown}` names no check-in{having}"; "`cadfs log --db {db}` lists the check-ins")
                }
                None => {
                    fail!(NotFound, "`{shown}` names no version of {path}"; "`cadfs log {path:#}` lists its versions")
                }
            }
        }
        self.selector = selector;
        Ok(())
    }

    /// The path from the top of this view to the top of the one that a time or a directory's version chooses.
    fn way_into(&self, tx: &Tx, selector: &Selector) -> Result<Vec<u8>> {
        let number = match selector {
            Selector::Time(period) => return Ok(format!("@{}/", period.typed).into()),
            Selector::Current => return Ok(Vec::new()),
            _ if let Some((db, number)) = checkin_of(tx, selector)? => return Ok(format!("@{db}:c{number}/").into()),
            _ => contexts::directory_number(tx, &self.view, &self.source, selector)?.ok_or(Kind::NotFound)?,
        };
        if self.source.parent().map_or(Ok(true), |dir| tree::visible(tx, &self.view, &dir).map(|dir| dir.is_some()))? {
            return Ok(tree_of(&self.source, number));
        }
        // No path leads into a directory that has gone, but its changes are the whole tree's too.
        let made = contexts::directory_changes(tx, &self.view, &self.source)?
            .get(number - 1)
            .map(|change| change.operation.seq);
        let changes = contexts::directory_changes(tx, &self.view, &ObjectPath::root())?;
        let index = changes.iter().position(|change| Some(change.operation.seq) == made).ok_or(Kind::NotFound)?;
        Ok(format!("@{}/", index + 1).into())
    }

    /// The name whose history holds `version`, which the target has given.
    pub fn owner(&self, tx: &Tx, version: &Version) -> Result<&ObjectPath> {
        let is_carried = versions::find(tx, &self.path, &version.id)?.is_some_and(|own| own.seq == version.seq);
        Ok(if is_carried { &self.path } else { &self.source })
    }

    pub fn is_directory(&self, tx: &Tx) -> Result<bool> {
        Ok(self.version.is_none()
            && tree::has_history(tx, &self.view, &self.source)?
            && tree::is_directory(tx, &self.view, &self.source)?)
    }

    /// For a directory of a database's tree, that database and the check-in after which it is shown.
    pub fn checkin(&self, tx: &Tx) -> Result<Option<(Db, u64)>> {
        match &self.selector {
            Some(selector) if self.is_directory(tx)? => {
                Ok(checkin_of(tx, selector)?.map(|(db, number)| (db.clone(), number)))
            }
            _ => Ok(None),
        }
    }

    /// What is there, whether or not it is versioned.
    pub fn entry(&self, tx: &Tx) -> Result<Entry> {
        match tree::visible(tx, &self.view, &self.source)?.filter(|_| self.version.is_none()) {
            Some(entry) => Ok(entry),
            None => self.version_to_read(tx).map(|version| Entry::of(&version)),
        }
    }

    /// Refuses a path that has never had a version.
    pub fn require_history(&self, tx: &Tx) -> Result<()> {
        let path = &self.path;
        match tree::visible(tx, &self.view, &self.source)?.map(|entry| entry.presence) {
            _ if tree::has_history(tx, &self.view, &self.source)? => Ok(()),
            Some(Presence::Unversioned) => fail!(
                NotFound, "{path} is an unversioned file, so it has no versions"; "`cadfs convert {path:#}` gives it a first one"
            ),
            Some(_) => fail!(NotFound, "{path} is still being written, and has no version yet"; "close it first"),
            None => {
                fail!(NotFound, "{path} does not exist, and never has"; "check the name; messages show paths from the top of the mount, and commands take them from the current directory")
            }
        }
    }

    /// As `version_to_read`, for a command that acts on the history of `path`.
    pub fn version(&self, tx: &Tx) -> Result<Version> {
        let version = self.version_to_read(tx)?;
        if *self.owner(tx, &version)? != self.path {
            let source = &self.source;
            let id = &version.id;
            fail!(Refused, "version {id} stayed with {source}, this file's name before a rename"; "name {source:#}@{id}");
        }
        Ok(version)
    }

    /// `None` for a file's plain path, which stands for the object.
    pub fn named_version(&self, tx: &Tx) -> Result<Option<Version>> {
        (self.selector.is_some() || self.is_directory(tx)?).then(|| self.version(tx)).transpose()
    }

    /// The version that was named, or else the one bound. For a plain path that was removed, the one last bound.
    pub fn version_to_read(&self, tx: &Tx) -> Result<Version> {
        if let Some(version) = &self.version {
            return Ok(version.clone());
        }
        self.require_history(tx)?;
        let path = &self.path;
        let name = &self.view.name;
        if self.is_directory(tx)? {
            fail!(IsDirectory, "{path} is a directory"; "name a file in it");
        }
        let entry = tree::last_entry(tx, &self.view, &self.source)?
            .filter(|entry| entry.is_present() || self.selector.is_none());
        match entry.and_then(|entry| entry.version).map_or(Ok(None), |id| versions::find(tx, &self.source, &id))? {
            Some(version) => Ok(version),
            None => fail!(NotFound, "`{name}` binds no version of {path}"; "`cadfs log {path:#}` lists its versions"),
        }
    }

    /// The version of a file, or of every file beneath a directory.
    pub fn versions(&self, tx: &Tx) -> Result<Vec<(ObjectPath, Version)>> {
        if !self.is_directory(tx)? {
            return Ok(vec![(self.path.clone(), self.version(tx)?)]);
        }
        self.require_present(tx)?;
        let bound = tree::walk(tx, &self.view, &self.source)?
            .into_iter()
            .filter_map(|(path, entry)| Some((path, entry.version?)));
        let version = |(path, id): (ObjectPath, _)| {
            Ok((path.moved(&self.source, &self.path)?, versions::require(tx, &path, &id)?))
        };
        bound.map(version).collect()
    }

    pub fn require_present(&self, tx: &Tx) -> Result<()> {
        if tree::visible(tx, &self.view, &self.source)?.is_none() {
            let path = &self.path;
            let name = &self.view.name;
            fail!(NotFound, "{path} is not there in `{name}`"; "`cadfs log {path:#}` lists its versions");
        }
        Ok(())
    }

    /// As `whole_versions`, without the files that `active` ignores.
    fn group(&self, tx: &Tx, active: &View) -> Result<Vec<(ObjectPath, Version)>> {
        let mut kept = Vec::new();
        for (path, version) in self.whole_versions(tx)? {
            // What a label holds does not change with today's patterns.
            if (self.selector.is_some() && !path.is_in_git()) || tree::is_versioned(tx, active, &path, false)? {
                kept.push((path, version));
            } else if path == self.path {
                fail!(Refused, "{path} is ignored"; "`cadfs convert {path:#}` versions it regardless");
            }
        }
        Ok(kept)
    }

    /// As `versions`, with the rest of any bundle that the target is in.
    pub fn whole_versions(&self, tx: &Tx) -> Result<Vec<(ObjectPath, Version)>> {
        let mut versions = self.versions(tx)?;
        let whole = tree::whole(tx, &self.view, &self.path)?;
        if whole != self.path {
            let bundle = Self::plain(whole, &self.view);
            versions.extend(bundle.versions(tx)?.into_iter().filter(|(path, _)| !path.is_within(&self.path)));
        }
        Ok(versions)
    }
}
