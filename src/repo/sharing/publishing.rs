//! What a context or a label has to say, as the items of a branch.

use std::collections::{BTreeMap, BTreeSet};

use super::branches;
use crate::error::Result;
use crate::model::{
    Binding, BranchRow, Configuration, Context, Db, Description, Entry, LayerId, Name, ObjectPath, Shape, SharedName,
    State, Version, VersionId, View,
};
use crate::repo::transaction::Tx;
use crate::repo::{attributes, contexts, databases, hierarchy, tree, validation, versions};

/// What a context has at one path.
pub(super) struct Own {
    pub entry: Entry,
    pub is_pin: bool,
}

/// A difference between a shared context and its branch.
pub struct Unshared {
    pub path: ObjectPath,
    /// A colleague has shared a change there, which this hides.
    pub is_passed_over: bool,
}

/// What the named layers bind, and all of a context that does not follow the base layer.
fn chosen_beneath(tx: &Tx, context: &Context) -> Result<Vec<(ObjectPath, Entry)>> {
    let follows = context.follows_base();
    let mut chosen = Vec::new();
    if !follows || !context.layers.is_empty() {
        for (path, entry) in tree::walk(tx, &context.view().underneath(), &ObjectPath::root())? {
            let is_usual =
                entry.is_dir() || tree::entry(tx, &View::base(), &path)?.is_some_and(|usual| usual.binds_same(&entry));
            chosen.extend((!follows || !is_usual).then_some((path, entry)));
        }
    }
    Ok(chosen)
}

/// All that the context says, by path.
pub(super) fn own_items(
    tx: &Tx,
    db: &Db,
    context: &Context,
    branch: &BTreeMap<ObjectPath, BranchRow>,
) -> Result<BTreeMap<ObjectPath, Own>> {
    let view = context.view();
    let pinned = |(path, entry)| (path, Own { entry, is_pin: true });
    if context.frozen.is_some() {
        return Ok(tree::walk(tx, &view, &ObjectPath::root())?
            .into_iter()
            .filter(|(path, _)| path.can_be_shared())
            .map(pinned)
            .collect());
    }
    let mut items: BTreeMap<_, _> = chosen_beneath(tx, context)?.into_iter().map(pinned).collect();
    let mut changes = tree::layer_entries(tx, context.own)?;
    // One that is there for nothing has become a directory of the context's own.
    for (path, dir) in changes.iter_mut().filter(|(_, entry)| entry.implied) {
        let is_beneath = tree::visible(tx, &view.underneath(), path)?.is_some_and(|beneath| beneath.is_dir());
        dir.implied = is_beneath || contexts::shows_any_in(tx, context, path)?;
    }
    changes.retain(|(path, entry)| {
        let is_as_beneath = || matches!(tree::visible(tx, &view.underneath(), path), Ok(beneath) if beneath.as_ref().map(Shape::from) == entry.shape());
        let is_change = entry.is_dir() || entry.bound() != entry.base.as_ref() || branch.contains_key(path) || !is_as_beneath();
        is_change && entry.is_shared() && !entry.implied
    });
    tree::take_ignored(tx, &view, &mut changes)?;
    items.extend(changes.into_iter().map(|(path, entry)| (path, Own { entry, is_pin: false })));
    items.extend(tree::layer_entries(tx, context.pins)?.into_iter().map(pinned));
    let shared = databases::shared_view_from(tx, db)?;
    for (path, own) in std::mem::take(&mut items) {
        let usual = tree::visible(tx, &shared, &path)?.as_ref().map(Shape::from);
        let is_in_branch = branch.get(&path).is_some_and(|row| row.item.shape == own.entry.shape());
        // Colleagues have it so already, or have nothing there to hide.
        let is_idle = !own.is_pin && usual == own.entry.shape() && (context.follows_base() || usual.is_none());
        items.extend((path.can_be_shared() && (!is_idle || is_in_branch)).then_some((path, own)));
    }
    Ok(items)
}

/// The files of which a context has more to say than a branch carries: those with an equivalence, and those of which a
/// command has made a version with the same bytes.
pub(super) fn described_in(tx: &Tx, context: &Context) -> Result<Vec<ObjectPath>> {
    let mut found = Vec::new();
    for (path, entry) in tree::layer_entries(tx, context.own)?.into_iter().filter(|_| context.frozen.is_none()) {
        if let Some(version) = versions::find_if(tx, &path, entry.bound().filter(|id| id.db.is_private()))? {
            let parent = versions::find_if(tx, &path, version.parents.first())?;
            let is_same = entry.bound() != entry.base.as_ref()
                && parent.is_some_and(|parent| Shape::from(&parent) == Shape::from(&version));
            found.extend((is_same || !validation::constraints(tx, &path, &version)?.is_empty()).then_some(path));
        }
    }
    Ok(found)
}

/// Where a shared context differs from its branch.
pub(super) fn unshared(tx: &Tx, known: &SharedName, context: &Context) -> Result<Vec<Unshared>> {
    let branch = branches::rows(tx, &known.db, &known.shared)?;
    let own = own_items(tx, &known.db, context, &branch)?;
    let mut found = Vec::new();
    for path in own.keys().chain(branch.keys()).collect::<BTreeSet<_>>() {
        let row = branch.get(path);
        let differs = match (own.get(path), row) {
            (Some(own), _) if own.entry.is_present() && tree::visible(tx, &context.view(), path)?.is_none() => true,
            (Some(own), row) => row.is_none_or(|row| row.item.shape != own.entry.shape()),
            (None, row) => {
                row.map(|row| row.item.shape)
                    != Some(tree::visible(tx, &context.view(), path)?.as_ref().map(Shape::from))
            }
        };
        found.extend(
            differs.then(|| Unshared { path: path.clone(), is_passed_over: row.is_some_and(|row| row.is_passed_over) }),
        );
    }
    Ok(found)
}

/// What `context share` would send of a context that has been shared, and nothing for any other.
pub fn unshared_in(tx: &Tx, name: &Name) -> Result<Vec<Unshared>> {
    let Some(context) = contexts::find(tx, name)?.filter(|context| context.frozen.is_none()) else {
        return Ok(Vec::new());
    };
    branches::names_of(tx, &context)?.first().map_or(Ok(Vec::new()), |known| unshared(tx, known, &context))
}

/// A version in `db` that is the one given, or has been sent for it before.
pub(super) fn counterpart(tx: &Tx, db: &Db, path: &ObjectPath, version: &Version) -> Result<Option<VersionId>> {
    if version.id.db == *db {
        return Ok(Some(version.id.clone()));
    }
    match versions::standing_in(tx, path, version, std::slice::from_ref(db))? {
        None => {
            let base = Vec::from_iter(versions::base_in(tx, path, &version.id, db)?);
            let is_same =
                |other: &Version| other.is_on_branch() && Shape::from(other) == version.into() && other.parents == base;
            Ok(versions::newest_in(tx, path, db, is_same)?.map(|draft| draft.id))
        }
        standing => Ok(standing),
    }
}

/// Copies a version into a database for a branch or a label alone. No tree binds it, and it is no check-in.
pub(super) fn make_draft(tx: &mut Tx, db: &Db, name: &Name, path: &ObjectPath, source: &Version) -> Result<VersionId> {
    let parents = Vec::from_iter(versions::base_in(tx, path, &source.id, db)?);
    let (number, owns_number) = versions::edit_object(tx, path, |object| object.take_number(db))?;
    let draft = Version {
        id: VersionId { db: db.clone(), number },
        seq: tx.seq,
        time: tx.now,
        author: databases::author_in(tx, db)?,
        state: State::Working,
        parents,
        context: Some((name.clone(), LayerId::BRANCH)),
        unfilled: false,
        owns_number,
        origin: None,
        copies: Vec::new(),
        alternative_to: None,
        ..source.clone()
    };
    versions::put(tx, path, &draft)?;
    versions::freeze(tx, path, &source.id)?;
    // Its components are whatever the context binds.
    let mut configuration = hierarchy::configuration(tx, path, source)?;
    for component in &mut configuration.components {
        (component.binding, component.recorded, component.approved) = (Binding::Dynamic, None, None);
    }
    hierarchy::put_configuration(
        tx,
        path,
        &draft,
        &Configuration { checkout_path: Vec::new(), is_held: false, ..configuration },
    )?;
    let values = attributes::description(tx, &View::base(), path, source)?.values;
    attributes::put_description(tx, path, &draft, Description { values, ..Description::default() })?;
    Ok(draft.id)
}

/// Whether the context has been shared or has come from a server. A merge leaves such a one as it is, since it is
/// only a check-in that merges it for everyone.
pub fn is_branch(tx: &Tx, name: &Name) -> Result<bool> {
    contexts::find(tx, name)?.map_or(Ok(false), |context| Ok(!branches::names_of(tx, &context)?.is_empty()))
}
