//! Checking in whole assemblies, so that a shared version never refers to a private one, nor a released version to
//! any but released ones.

use std::collections::{BTreeMap, BTreeSet};

use super::editions::edition_with;
use super::evidence::send_evidence;
use crate::error::{Error, Kind, Result, fail};
use crate::model::libraries_file;
use crate::model::{
    Binding, Db, Description, Library, LibraryUsed, Location, Named, ObjectPath, SCHEMA_FILE, Standing, Verdict,
    Version, VersionId, View,
};
use crate::repo::databases::{self, CheckIn, Copied, Going, Placement, Territory};
use crate::repo::hierarchy::{self, Frame, Link};
use crate::repo::transaction::Tx;
use crate::repo::{attributes, tree, validation, versions};

type Name = (ObjectPath, VersionId);

struct Member {
    version: Version,
    /// It was named, and not only reached.
    is_named: bool,
    /// Each component's version, and whether the copy is to bind it statically.
    uses: Vec<(Name, bool)>,
    /// It is a schema, a node or a file of rules that others depend on, and goes whether or not it was asked for.
    is_prerequisite: bool,
    description: Description,
    /// What stands for it in the target, if anything does.
    there: Option<VersionId>,
}

#[derive(Default)]
pub struct Delivery {
    pub copied: Vec<Copied>,
    /// Each composite with a reference that leads to nothing in the mount.
    pub left_outside: BTreeSet<(ObjectPath, String)>,
    pub waived: BTreeSet<String>,
    /// How many equivalences and events went for versions that the target already had.
    pub late_evidence: usize,
    /// For a release, the libraries whose cells it uses.
    pub libraries: Vec<LibraryUsed>,
}

fn members(
    tx: &Tx,
    view: &View,
    named: &[(ObjectPath, Version)],
    to: &Db,
    delivery: &mut Delivery,
) -> Result<BTreeMap<Name, Member>> {
    let reach = databases::reach_from(tx, to)?;
    let mut members = BTreeMap::new();
    for (path, version) in named {
        if !members.contains_key(&(path.clone(), version.id.clone())) {
            let assembly = hierarchy::assembly_in(tx, view, path, version)?;
            // Dynamic bindings could not keep two versions of one object apart.
            let clashing: BTreeSet<_> = assembly.clashes().into_iter().map(|[part, _]| &part.path).collect();
            for part in &assembly.parts {
                let is_held = hierarchy::configuration(tx, &part.path, &part.version)?.is_held;
                let used = |link: &Link| {
                    link.to.map(|to| &assembly.parts[to]).map(|to| {
                        (
                            (to.path.clone(), to.version.id.clone()),
                            link.component.binding == Binding::Static || is_held || clashing.contains(&to.path),
                        )
                    })
                };
                let uses = part.links.iter().filter_map(used).collect();
                let there = versions::standing_in(tx, &part.path, &part.version, &reach)?;
                let description = attributes::description(tx, view, &part.path, &part.version)?;
                let member = Member {
                    version: part.version.clone(),
                    is_named: false,
                    is_prerequisite: false,
                    description,
                    uses,
                    there,
                };
                members.entry((part.path.clone(), part.version.id.clone())).or_insert(member);
                let loose =
                    part.links.iter().filter(|link| link.to.is_none()).map(|link| match &link.component.location {
                        Location::Object(path) => path.to_string(),
                        _ => crate::text::excerpt(&link.component.name),
                    });
                delivery.left_outside.extend(loose.map(|name| (part.path.clone(), name)));
            }
        }
        members.entry((path.clone(), version.id.clone())).and_modify(|member| {
            member.is_named = true;
            member.there.take_if(|there| there.db != *to);
        });
    }
    add_prerequisites(tx, view, &mut members, &reach)?;
    Ok(members)
}

/// A copy that was made before the version's attributes last changed does not stand for it. Whatever goes takes its
/// nodes, its schema and its rules along.
fn add_prerequisites(tx: &Tx, view: &View, members: &mut BTreeMap<Name, Member>, reach: &[Db]) -> Result<()> {
    let mut pending: Vec<_> = members.keys().cloned().collect();
    while let Some(name) = pending.pop() {
        let Some(member) = members.get_mut(&name) else { continue };
        let (path, id) = &name;
        if let Some(copy) = versions::find_if(tx, path, member.there.as_ref().filter(|there| *there != id))?
            && attributes::is_described_since(tx, path, &member.version, &copy)?
        {
            member.there = None;
        }
        let mut needed = [member.description.links.clone(), Vec::from_iter(member.description.schema.clone())].concat();
        needed.extend(validation::rules_for(tx, view, path, &member.version)?);
        for Named { path, id } in needed {
            let Some(version) =
                versions::find(tx, &path, &id)?.filter(|_| !members.contains_key(&(path.clone(), id.clone())))
            else {
                continue;
            };
            let there = versions::standing_in(tx, &path, &version, reach)?;
            let description = attributes::description(tx, view, &path, &version)?;
            members.insert(
                (path.clone(), id.clone()),
                Member { version, is_named: false, is_prerequisite: true, description, uses: Vec::new(), there },
            );
            pending.push((path, id));
        }
    }
    Ok(())
}

/// Refuses what is malformed or ill-typed, and changes of interface that have not been accepted.
fn require_sound<'a>(tx: &Tx, view: &View, going: impl Iterator<Item = &'a Going>) -> Result<()> {
    let mut faults = String::new();
    for Going { path, version, .. } in going {
        hierarchy::require_interface(tx, path, version).map_err(|error| error.about("nothing was checked in"))?;
        let found =
            attributes::faults(tx, view, path, version)?.into_iter().chain(tree::rule_faults(tx, path, version));
        faults.extend(
            found.map(|fault| format!("\n  {path}@{}: {}", version.id, crate::text::printable(fault.as_bytes()))),
        );
    }
    if faults.is_empty() {
        return Ok(());
    }
    Err(Error::new(Kind::Refused, format!("these are at fault, so nothing was checked in:{faults}"))
    .hint("mend them; a file that is linked to a faulty version of a node or a schema moves on with `cadfs link --only FILE ABOVE`"))
}

/// A copy that is bound for good to other versions of its components does not stand for this assembly.
fn drop_outdated_copies(tx: &Tx, members: &mut BTreeMap<Name, Member>, to: &Db) -> Result<()> {
    loop {
        let mut outdated = Vec::new();
        for (name, member) in members.iter().filter(|(name, member)| member.there.as_ref() != Some(&name.1)) {
            let Some(copy) = versions::find_if(tx, &name.0, member.there.as_ref())? else { continue };
            let mut configuration = hierarchy::configuration(tx, &name.0, &copy)?;
            let mut fixed = member.uses.iter().filter(|(_, is_static)| *is_static || *to == Db::PUBLIC);
            if fixed.any(|(used, _)| {
                members[used].there.is_none()
                    || configuration.component(&used.0).map(|c| &c.recorded) != Some(&members[used].there)
            }) {
                outdated.push(name.clone());
            }
        }
        if outdated.is_empty() {
            return Ok(());
        }
        outdated.iter().for_each(|name| members.get_mut(name).into_iter().for_each(|member| member.there = None));
    }
}

/// A library's cells go into no project, and only as they are in the library into a release. A library takes nothing
/// from outside its directory.
fn keep_to_territory(
    tx: &Tx,
    view: &View,
    members: &mut BTreeMap<Name, Member>,
    territory: &Territory,
    to: &Db,
) -> Result<()> {
    members.retain(|(path, _), member| territory.has(path) || !member.is_prerequisite || !territory.is_library());
    let mut uses_library = false;
    for ((path, id), member) in members.iter_mut().filter(|((path, _), _)| !territory.has(path)) {
        let Some(Library { db, .. }) = territory.owner(path).filter(|_| !territory.is_library()) else {
            fail!(Refused, "{path} is a component, and is outside the library `{to}`"; "copy it into the library, and use that")
        };
        // A shared label has copies of its own.
        let same = || versions::newest_in(tx, path, db, |other| other.content == member.version.content);
        let Some(own) =
            versions::standing_in(tx, path, &member.version, std::slice::from_ref(db))?.or(same()?.map(|same| same.id))
        else {
            fail!(Refused, "{path}@{id} has a change that its library lacks"; "`cadfs checkin {path:#} --to {db}` first, or `cadfs discard {path:#}`")
        };
        member.there = if *to == Db::PUBLIC { member.there.take() } else { Some(own) };
        uses_library = true;
    }
    // Colleagues need to be told where those cells are.
    let file = libraries_file();
    if uses_library
        && *to != Db::PUBLIC
        && let Some(version) = tree::bound_version(tx, view, &file)?
    {
        let there = versions::standing_in(tx, &file, &version, &databases::reach_from(tx, to)?)?;
        let description = attributes::description(tx, view, &file, &version)?;
        let member = Member { version, is_named: false, is_prerequisite: true, description, uses: Vec::new(), there };
        members.entry((file, member.version.id.clone())).or_insert(member);
    }
    Ok(())
}

fn libraries_used(tx: &Tx, members: &BTreeMap<Name, Member>) -> Result<Vec<LibraryUsed>> {
    let mut used = Vec::new();
    for library in databases::libraries(tx)? {
        let cells = members.iter().filter(|((path, _), _)| library.covers(path));
        let cells: Vec<_> = cells.map(|((path, _), member)| (path, member.version.content)).collect();
        used.extend((!cells.is_empty()).then(|| edition_with(tx, &library, &cells)).transpose()?);
    }
    Ok(used)
}

/// Checks in the versions and the components that the target lacks. With `only`, lacking any is refused.
pub fn deliver(
    tx: &mut Tx,
    view: &View,
    named: &[(ObjectPath, Version)],
    request: &CheckIn,
    only: bool,
) -> Result<Delivery> {
    let mut delivery = Delivery::default();
    let to = request.to;
    databases::check_target(tx, to)?;
    tx.message = Some(request.message.into());
    let mut members = self::members(tx, view, named, to, &mut delivery)?;
    let territory = databases::Territory::of(tx, to)?;
    keep_to_territory(tx, view, &mut members, &territory, to)?;
    drop_outdated_copies(tx, &mut members, to)?;
    keep_to_territory(tx, view, &mut members, &territory, to)?;
    if *to == Db::PUBLIC {
        delivery.libraries = libraries_used(tx, &members)?;
        tx.remarks.libraries = delivery.libraries.clone();
    }
    let lacking: String = members
        .iter()
        .filter(|(_, m)| !m.is_named && !m.is_prerequisite && m.there.is_none())
        .map(|((path, id), _)| format!("\n  {path}@{id}"))
        .collect();
    if only && !lacking.is_empty() {
        return Err(Error::new(
            Kind::Refused,
            format!("{to} lacks these components, so nothing was checked in:{lacking}"),
        )
        .hint("name them too, or leave out --only and they go along"));
    }
    let mut going = Vec::new();
    for ((path, id), member) in &members {
        let is_placed_anew = member.is_named && databases::is_placed_anew(tx, path, member.there.as_ref(), request)?;
        if (member.there.is_none() || is_placed_anew) && (id.db != *to || member.version.is_on_branch()) {
            // A component that is not the one in use must not displace the one that is.
            let is_in_use =
                !id.db.is_private() || tree::bound_version(tx, view, path)?.is_none_or(|bound| bound.id == *id);
            let placement = match request.placement {
                // The library has decided which of its versions this is.
                _ if !territory.has(path) => Placement::Overruling,
                named if member.is_named => named,
                Placement::Successor | Placement::ChildOf(_) if is_in_use => Placement::Successor,
                _ => Placement::Alternative,
            };
            going.push(Going { path: path.clone(), version: member.version.clone(), placement });
        }
    }
    // A schema travels ahead of the versions that it describes.
    going.sort_by_key(|Going { path, version, .. }| (path.name() != SCHEMA_FILE.as_bytes(), path.clone(), version.seq));
    // What an imported commit had cannot be mended now.
    if tx.remarks.original.is_none() {
        require_sound(tx, view, going.iter().filter(|going| territory.has(&going.path)))?;
    }
    let released = going
        .iter()
        .filter(|_| *to == Db::PUBLIC)
        .map(|Going { path, version, .. }| Named::new(path, &version.id))
        .collect::<BTreeSet<_>>();
    let mut evidence = if released.is_empty() {
        BTreeMap::new()
    } else {
        validation::evidence_for(tx, view, named, &released, request.waiver)?
    };
    let earlier = members.iter().filter_map(|((path, _), member)| Some(Named::new(path, member.there.as_ref()?)));
    delivery.late_evidence = send_evidence(tx, to, &Vec::from_iter(earlier.filter(|there| there.id.db == *to)))?;
    delivery.copied = databases::check_in(tx, &going, request)?;
    for Copied { path, source, copy } in &delivery.copied {
        members.entry((path.clone(), source.clone())).and_modify(|member| member.there = Some(copy.clone()));
    }
    for Copied { path, source, copy } in &delivery.copied {
        let member = &members[&(path.clone(), source.clone())];
        configure_copy(tx, view, path, member, copy, &members)?;
        if let Some(verdicts) = evidence.remove(&Named::new(path, source)) {
            delivery.waived.extend(
                verdicts
                    .iter()
                    .filter(|verdict| verdict.standing != Standing::Proved)
                    .map(|verdict| Verdict { steps: Vec::new(), ..verdict.clone() }.to_string()),
            );
            validation::keep_evidence(tx, &Named::new(path, copy), verdicts)?;
        }
        let there = |link: &Named| {
            Some(Named::new(&link.path, members.get(&(link.path.clone(), link.id.clone()))?.there.as_ref()?))
        };
        let mut description = member.description.clone();
        description.links = description.links.iter().filter_map(there).collect();
        description.schema = description.schema.as_ref().and_then(there);
        attributes::put_description(tx, path, &versions::require(tx, path, copy)?, description)?;
    }
    let copied: BTreeSet<_> = delivery.copied.iter().map(|copied| &copied.path).collect();
    delivery.left_outside.retain(|(path, _)| copied.contains(path));
    Ok(delivery)
}

/// Gives the copy its source's configuration, in the target's numbers.
fn configure_copy(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    source: &Member,
    copy: &VersionId,
    members: &BTreeMap<Name, Member>,
) -> Result<()> {
    let mut configuration = hierarchy::configuration(tx, path, &source.version)?;
    let copy = versions::require(tx, path, copy)?;
    let unapproved: BTreeSet<_> =
        hierarchy::changes_since_approval(tx, &Frame::live(view), &source.version, &configuration)?
            .into_iter()
            .map(|change| change.component)
            .collect();
    let uses: BTreeMap<_, _> = source.uses.iter().map(|(name, is_static)| (&name.0, (name, *is_static))).collect();
    for component in &mut configuration.components {
        let (used, is_static) = component.path().and_then(|path| uses.get(path)).copied().unzip();
        let there = used.map_or(Ok(None), |name| versions::find_if(tx, &name.0, members[name].there.as_ref()))?;
        let approved = component.approved.take();
        component.recorded = None;
        if let Some(there) = there {
            component.point_at(&there, if is_static == Some(true) { Binding::Static } else { Binding::Dynamic });
        }
        // Checking in is not approving. What was approved is remembered by its bytes alone.
        if let Some((now, was)) =
            component.approved.as_mut().zip(approved).filter(|_| used.is_some_and(|name| unapproved.contains(&name.0)))
        {
            now.content = was.content;
        }
    }
    (configuration.snapshot, configuration.checkout_path, configuration.is_held) = (view.at(tx.seq), Vec::new(), false);
    hierarchy::put_configuration(tx, path, &copy, &configuration)
}
