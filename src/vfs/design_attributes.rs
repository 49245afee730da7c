//! A design's attributes as the extended attributes `user.cadfs.*`.
//!
//! Any that has a value can be read. Only those that the file or the directory itself holds are listed, so that a
//! copy does not take the requirements of the place that it came from.

use std::sync::Arc;
use std::time::Duration;

use super::access::{READ, WRITE};
use super::state::{Body, Route};
use super::{Caller, Ino, Vfs, XattrMode};
use crate::error::{Kind, Result, fail};
use crate::model::{Meta, ObjectPath, Version, View, XATTR_PREFIX};
use crate::repo::attributes::{self, Attributes, Via, is_node};
use crate::repo::sharing::{self, Observer};
use crate::repo::{Changed, Tx, notices, versions};

/// The kernel holds a directory's lock during the call, so it cannot drop that directory's `.node.toml` until after.
const PATIENCE: Duration = Duration::from_millis(10);

/// A directory, or with a version a file.
struct Holder {
    route: Route,
    view: Arc<View>,
    path: ObjectPath,
    version: Option<Version>,
    meta: Meta,
}

impl Holder {
    fn attributes(&self, tx: &Tx) -> Result<Attributes> {
        match &self.version {
            Some(version) => attributes::of_version(tx, &self.view, &self.path, version, &Via::Recent),
            None => attributes::of_directory(tx, &self.view, &self.path),
        }
    }
}

pub(super) fn design_name(name: &[u8]) -> Option<&str> {
    std::str::from_utf8(name).ok()?.strip_prefix(XATTR_PREFIX)
}

impl Vfs {
    /// `None` for a file that has no version, or is on its way to a new one. It keeps what it is given until it is saved.
    fn holder(&self, caller: &Caller, ino: Ino) -> Result<Option<Holder>> {
        caller.will_wait()?;
        let mut state = self.volume.state.lock();
        let Some(path) = state.mount(self.id)?.inodes.get(ino)?.paths().first().cloned() else { return Ok(None) };
        self.volume.settle(&mut state, caller, self.id, &path)?;
        if state.file((self.id, ino)).is_ok() {
            self.catch_up(&mut state, ino, false).ok();
        }
        let tx = self.volume.repo.read();
        let mount = state.mount(self.id)?;
        let node = mount.inodes.get(ino)?;
        let (version, meta) = match &node.body {
            Body::Dir(entry, _) => (None, &entry.meta),
            Body::File(file) => match file.entry.version.as_ref().filter(|_| !file.is_dirty()) {
                Some(id) => (Some(versions::find(&tx, &path, id)?.ok_or(Kind::Stale)?), &file.entry.meta),
                None => return Ok(None),
            },
            _ => return Ok(None),
        };
        Ok(Some(Holder {
            route: node.route.clone(),
            view: mount.view(&tx, &node.route)?,
            path,
            version,
            meta: meta.clone(),
        }))
    }

    pub(super) fn design_attribute(&self, caller: &Caller, ino: Ino, name: &str) -> Result<Option<Vec<u8>>> {
        let Some(holder) = self.holder(caller, ino)? else { return Ok(None) };
        self.permit(caller, &holder.meta, READ)?;
        notices::catch_up(&self.volume.repo, &self.volume.mount_points(), &|_| ())
            .unwrap_or_else(|error| log::warn!("{error}"));
        let tx = self.volume.repo.read();
        let mut attributes = holder.attributes(&tx)?;
        holder
            .version
            .iter()
            .try_for_each(|version| attributes::add_found(&tx, &holder.view, &holder.path, version, &mut attributes))?;
        Ok(attributes.remove(name).map(|attribute| attribute.value.into()))
    }

    pub(super) fn design_attribute_names(&self, caller: &Caller, ino: Ino) -> Result<Vec<Vec<u8>>> {
        if !versions::is_described(&self.volume.repo.read())? {
            return Ok(Vec::new());
        }
        let Some(holder) = self.holder(caller, ino)?.filter(|holder| !is_node(&holder.path)) else {
            return Ok(Vec::new());
        };
        let held = holder
            .attributes(&self.volume.repo.read())?
            .into_iter()
            .filter(|(_, one)| ["own", "parent", "object"].contains(&one.source));
        Ok(held.map(|(name, _)| format!("{XATTR_PREFIX}{name}").into()).collect())
    }

    /// False if the file has no version to take it.
    pub(super) fn set_design_attribute(
        &self,
        caller: &Caller,
        ino: Ino,
        name: &str,
        value: Option<&[u8]>,
        mode: XattrMode,
    ) -> Result<bool> {
        crate::model::check_name(name)?;
        let Ok(value) = value.map(std::str::from_utf8).transpose() else {
            fail!(Invalid, "an attribute's value is text"; "give it in UTF-8")
        };
        let Some(holder) = self.holder(caller, ino)? else { return Ok(false) };
        let Holder { view, path, .. } = &holder;
        let repo = &self.volume.repo;
        self.check_writable(&holder.route, view, path)?;
        self.permit(caller, &holder.meta, WRITE)?;
        notices::catch_up(repo, &self.volume.mount_points(), &|_| ())?;
        match (holder.attributes(&repo.read())?.remove(name), mode) {
            (Some(_), XattrMode::Create) => return Err(Kind::Exists.into()),
            (None, XattrMode::Replace) => return Err(Kind::NoAttribute.into()),
            // A tool that copies a file sets what the copy has already.
            (Some(old), _) if Some(old.value.as_str()) == value => return Ok(true),
            _ => {}
        }
        let _content = repo.store.hold_content();
        let changed = |changed: &Changed| {
            let notices = self.volume.notices(&mut self.volume.state.lock(), changed, None);
            self.volume.courier.deliver(notices, PATIENCE);
        };
        sharing::share(repo, &caller.name(), Observer { changed: &changed, progress: &|_| () }, |tx| {
            tx.describe(format!("attr {} {path} {name}", if value.is_some() { "set" } else { "unset" }));
            match &holder.version {
                Some(_) if is_node(path) => {
                    attributes::set_on_node(tx, view, &path.parent().unwrap_or_default(), &[(name, value)]).map(drop)
                }
                Some(Version { id, .. }) => attributes::set(
                    tx,
                    view,
                    path,
                    &versions::require(tx, path, id)?,
                    &[(name, value)],
                    attributes::Aim::Path,
                )
                .map(drop),
                None => attributes::set_on_node(tx, view, path, &[(name, value)]).map(drop),
            }
        })?;
        Ok(true)
    }
}
