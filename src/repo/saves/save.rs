//! Turning a finished save into a version: whether it is one, what its parent is, and where it is bound.

use super::removal::retract_removal;
use crate::error::Result;
use crate::model::{
    Entry, FileKind, Litter, MOMENTS, Meta, ObjectPath, Presence, State, Values, Version, VersionId, View, XATTR_PREFIX,
};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, operations, tree, versions};

/// Gives a file that has just been created its name, and no version yet.
pub fn begin_file(tx: &mut Tx, view: &View, path: &ObjectPath, new: &Entry, process: u32) -> Result<()> {
    tree::touch_parent(tx, view, path)?;
    retract_removal(tx, view, path, process)?;
    let entry = match tree::last_entry(tx, view, path)? {
        _ if !tree::is_versioned(tx, view, path, false)? => Entry { presence: Presence::Unversioned, ..new.clone() },
        Some(last) if last.kind == FileKind::File && versions::find_if(tx, path, last.version.as_ref())?.is_some() => {
            Entry { presence: Presence::Unsaved, file: new.file, link: new.link, ..last }
        }
        _ => Entry { presence: Presence::Unsaved, version: None, content: Default::default(), ..new.clone() },
    };
    tree::set_entry(tx, view, path, entry).map(drop)
}

/// Saves `entry` under every name that the file at `path` has. Returns it as `path` now binds it.
pub fn save_file(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    entry: &Entry,
    loaded: Option<&VersionId>,
) -> Result<Entry> {
    if let Some(old) = tree::entry(tx, view, path)?.filter(|old| old.link.is_some() && old.link == entry.link) {
        for name in tree::names(tx, view, path, &old)?.iter().skip(1) {
            save(tx, view, name, entry.clone(), None)?;
        }
    }
    save(tx, view, path, entry.clone(), loaded)
}

/// Saves `entry` at `path`. `loaded` is the version that its author last saw, if that is known.
pub fn save(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    mut entry: Entry,
    loaded: Option<&VersionId>,
) -> Result<Entry> {
    let is_probe = Litter::is_probe(path.name(), entry.content.size) && versions::object(tx, path)?.is_none();
    if is_probe || !tree::is_versioned(tx, view, path, false)? {
        let entry = tree::set_entry(tx, view, path, Entry { presence: Presence::Unversioned, version: None, ..entry })?;
        return databases::reflag(tx, path).map(|()| entry);
    }
    let given = take_given(&mut entry.meta);
    let last = tree::last_entry(tx, view, path)?;
    let bound = match versions::find_if(tx, path, last.as_ref().and_then(|last| last.version.as_ref()))? {
        Some(version) => Some(version),
        // A shared version that the view has never shown is not what a new file was made from.
        None => databases::binding(tx, path)?.filter(|other| other.id.db.is_private() || other.holds(&entry)),
    };
    if let Some(same) = bound.as_ref().filter(|bound| bound.holds(&entry)) {
        if !last.as_ref().is_some_and(|last| last.presence == Presence::Versioned)
            && tree::settled_entry(tx, view.writable()?, path, tx.seq.before())?.is_some_and(|old| !old.is_present())
        {
            tx.describe(format!("save {path}@{} again", same.id));
        }
        let saved = last.map_or(same.seq, |last| last.saved.max(same.seq));
        return bind_saved(tx, view, path, Entry { saved, ..entry }, &same.id);
    }
    // Having loaded a copy of the bound version is as good as having loaded that.
    let other = versions::find_if(tx, path, loaded)?.filter(|loaded| {
        bound
            .as_ref()
            .is_none_or(|bound| bound.content != loaded.content && !(bound.unfilled && bound.content.size == 0))
    });
    let version = match bound {
        Some(bound) if other.is_none() && takes_save_in_place(tx, view, path, &bound)? => {
            let version = versions::refill(tx, path, bound, &entry)?;
            tx.listeners().version_refilled(tx, view, path, &version)?;
            version
        }
        _ => derive_from_save(tx, view, path, &entry, bound, other)?,
    };
    tx.listeners().attributes_given(tx, view, path, &version, given)?;
    tx.describe(format!("save {path}@{}", version.id));
    let mut entry = bind_saved(tx, view, path, Entry { saved: tx.seq, ..entry }, &version.id)?;
    if version.alternative_to.is_some() && version.alternative_to == entry.base {
        // A merge must see that this change did not start from what the context showed.
        entry.base = version.parents.first().cloned();
        tree::write_entry(tx, view.writable()?, path, &entry)?;
    }
    Ok(entry)
}

fn takes_save_in_place(tx: &Tx, view: &View, path: &ObjectPath, bound: &Version) -> Result<bool> {
    let own = view.writable()?;
    Ok(bound.state == State::Transient
        && bound.layer() == own
        && (bound.unfilled || tree::settings(tx, view)?.replace.verdict(path.as_bytes(), false) == Some(true))
        && contexts::layers_binding(tx, path, &bound.id)?
            .iter()
            .all(|layer| [Some(own), view.pins].contains(&Some(*layer))))
}

fn derive_from_save(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    entry: &Entry,
    bound: Option<Version>,
    loaded: Option<Version>,
) -> Result<Version> {
    let mut version = versions::next(tx, view, path, entry)?;
    version.alternative_to = bound.as_ref().filter(|_| loaded.is_some()).map(|bound| bound.id.clone());
    if let Some(parent) = loaded.or(bound) {
        versions::freeze(tx, path, &parent.id)?;
        if !parent.id.db.is_private() {
            databases::note_checkout(tx, path, &parent.id, &version.id)?;
            version.origin = Some(parent.id.clone());
        }
        version.parents.push(parent.id);
    }
    versions::put_new(tx, view, path, &version)?;
    Ok(version)
}

fn bind_saved(tx: &mut Tx, view: &View, path: &ObjectPath, entry: Entry, id: &VersionId) -> Result<Entry> {
    let entry =
        tree::set_entry(tx, view, path, Entry { presence: Presence::Versioned, version: Some(id.clone()), ..entry })?;
    versions::carry_default(tx, view, path, id)?;
    databases::reflag(tx, path)?;
    Ok(entry)
}

/// The `chmod` with which a tool finishes replacing a file: it belongs to the save that was just recorded.
pub fn amend_mode(tx: &mut Tx, view: &View, path: &ObjectPath, entry: &Entry, meta: &Meta) -> Result<Entry> {
    let entry = Entry { meta: meta.clone(), ..entry.clone() };
    let Some(version) = versions::find_if(tx, path, entry.version.as_ref())?.filter(|version| {
        version.state == State::Transient && version.time.is_within(MOMENTS, tx.now) && entry.link.is_none()
    }) else {
        return save_file(tx, view, path, &entry, None);
    };
    match versions::find_if(tx, path, version.parents.first())? {
        Some(parent) if parent.holds(&entry) && version.alternative_to.is_none() => {
            operations::remove(tx, version.seq)?;
            versions::remove(tx, path, &version.id)?;
            bind_saved(tx, view, path, entry, &parent.id)
        }
        _ => {
            versions::put(tx, path, &Version { meta: meta.clone(), ..version })?;
            tree::set_entry(tx, view, path, entry)
        }
    }
}

/// Takes out of `meta` the attributes that a copying tool set while the file had no version yet.
fn take_given(meta: &mut Meta) -> Values {
    let given = meta.xattrs.extract_if(.., |(name, _)| name.starts_with(XATTR_PREFIX.as_bytes()));
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    given.map(|(name, value)| (text(&name[XATTR_PREFIX.len()..]), text(&value))).collect()
}
