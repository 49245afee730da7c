//! Checking in whole assemblies, so that a shared version never refers to a private one, nor a released version to
//! any but released ones.

use std::collections::{BTreeMap, BTreeSet};

use super::editions::edition_with;
use super::evidence::{send_evidence, send_trials};
use super::gathering::{Gathering, Member, Name};
use crate::error::{Error, Kind, Result, fail};
use crate::formats::merge::has_markers;
use crate::model::{
    Binding, Db, Library, LibraryUsed, Named, ObjectPath, SCHEMA_FILE, Version, VersionId, View, libraries_file,
};
use crate::repo::databases::{self, CheckIn, Copied, Going, Placement, Territory};
use crate::repo::hierarchy::{self, Frame, Top};
use crate::repo::transaction::Tx;
use crate::repo::validation::{self, Assurance, Gate, Outlook, Roster, Survey};
use crate::repo::{attributes, tree, versions};

#[derive(Default)]
pub struct Delivery {
    pub copied: Vec<Copied>,
    /// Each composite with a reference that leads to nothing in the mount.
    pub left_outside: BTreeSet<(ObjectPath, String)>,
    /// For a release, why each file may need others that have not gone with it.
    pub doubts: Vec<(ObjectPath, String)>,
    /// For a release, how it stands with its constraints.
    pub assurance: Assurance,
    /// How many equivalences and events went for versions that the target already had.
    pub late_evidence: usize,
    /// For a release, the libraries whose cells it uses.
    pub libraries: Vec<LibraryUsed>,
}

/// Refuses what is malformed or ill-typed, and changes of interface that have not been accepted.
fn require_sound<'a>(tx: &Tx, view: &View, going: impl Iterator<Item = &'a Going>) -> Result<()> {
    let mut faults = String::new();
    let mut changed = Vec::new();
    for Going { path, version, .. } in going {
        if versions::follows_merge(tx, path, &version.id)? && has_markers(tx.blobs().reader(version.content))? {
            let id = &version.id;
            fail!(Refused, "{path}@{id} still has the markers of a merge, so nothing was checked in"; "edit it, from `<<<<<<< ours` to `>>>>>>> theirs`");
        }
        changed.extend(hierarchy::require_interface(tx, path, version).err());
        let found =
            attributes::faults(tx, view, path, version)?.into_iter().chain(tree::rule_faults(tx, path, version));
        faults.extend(
            found.map(|fault| format!("\n  {path}@{}: {}", version.id, crate::text::printable(fault.as_bytes()))),
        );
    }
    if changed.len() > 1 && changed.iter().all(|error| error.kind == Kind::Refused) {
        let all: String = changed.iter().map(|error| format!("\n  {}", error.cause())).collect();
        return Err(Error::new(Kind::Refused, format!("nothing was checked in:{all}")).hint(
            "`cadfs accept FILE…` makes those the interfaces; `cadfs fork FILE NEW-PATH` makes one a new object",
        ));
    }
    changed.pop().map_or(Ok(()), |error| Err(error.about("nothing was checked in")))?;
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
        for (name, member) in
            members.iter().filter(|(name, member)| *to == Db::PUBLIC || member.there.as_ref() != Some(&name.1))
        {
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
        let member = Member::prerequisite(tx, view, &file, version, &databases::reach_from(tx, to)?)?;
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

/// What a delivery is to take.
pub struct Consignment<'a> {
    pub outlooks: Vec<Outlook>,
    /// A component that the target lacks is refused, and not taken along.
    pub only: bool,
    pub survey: Option<&'a Survey>,
}

impl Consignment<'_> {
    /// Each version with the components that its own database gives it.
    pub fn plain(tx: &Tx, view: &View, named: &[(ObjectPath, Version)]) -> Result<Self> {
        let top = |(path, version): &(ObjectPath, Version)| {
            Ok(Top {
                frame: hierarchy::frame_for(tx, view, path, version)?,
                path: path.clone(),
                version: version.clone(),
            })
        };
        let tops = named.iter().map(top).collect::<Result<_>>()?;
        Ok(Self { outlooks: vec![Outlook { view: view.clone(), tops }], only: false, survey: None })
    }
}

/// Checks in the versions and the components that the target lacks. A release also takes what its proofs have read.
pub fn deliver(tx: &mut Tx, view: &View, consignment: &Consignment, request: &CheckIn) -> Result<Delivery> {
    let Consignment { outlooks, only, survey } = consignment;
    let mut delivery = Delivery::default();
    let to = request.to;
    databases::check_target(tx, to)?;
    tx.message = Some(request.message.into());
    let gate = (*to == Db::PUBLIC).then(|| Gate::new(tx, outlooks, *survey)).transpose()?;
    let reach = databases::reach_from(tx, to)?;
    let mut gathering =
        Gathering { tx, active: view, to, reach, members: BTreeMap::new(), left_outside: BTreeSet::new() };
    for (index, outlook) in outlooks.iter().enumerate() {
        match &gate {
            Some(gate) => gathering.add_outlook(outlook, &gate.rosters[index], Some(&gate.reports[index]))?,
            None => gathering.add_outlook(outlook, &Roster::of(tx, &outlook.view)?, None)?,
        }
    }
    let Gathering { mut members, left_outside, .. } = gathering;
    delivery.left_outside = left_outside;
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
    if *only && !lacking.is_empty() {
        return Err(Error::new(
            Kind::Refused,
            format!("{to} lacks these components, so nothing was checked in:{lacking}"),
        )
        .hint("name them too, or leave out --only and they go along"));
    }
    let mut going = Vec::new();
    for ((path, id), member) in &members {
        let is_placed_anew = member.is_named && databases::is_placed_anew(tx, path, member.there.as_ref(), request)?;
        if (member.there.is_none() || is_placed_anew)
            && (id.db != *to || member.version.is_on_branch() || (member.there.is_none() && *to == Db::PUBLIC))
        {
            let placement = match request.placement {
                // The library has decided which of its versions this is.
                _ if !territory.has(path) => Placement::Overruling,
                named if member.is_named => named,
                // A component that is not the one in use must not displace the one that is.
                Placement::Successor | Placement::ChildOf(_) if member.is_in_use => Placement::Successor,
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
    // A version that was released before may be coming back into the tree, beside other files than it had then.
    let is_returning = |((path, _), member): (&Name, &Member)| {
        member.is_named
            && !matches!(databases::tree_version(tx, to, path), Ok(Some(shown)) if Some(&shown.id) == member.there.as_ref())
    };
    if let Some(gate) = &gate
        && (!going.is_empty() || !databases::tree_edits(tx)?.is_empty() || members.iter().any(is_returning))
    {
        let going = Vec::from_iter(going.iter().map(|going| (going.path.clone(), going.version.clone())));
        delivery.assurance = gate.pass(tx, &going, request.waiver)?;
        for (path, version) in &going {
            let mut doubts = hierarchy::misgivings(tx, view, path, version)?;
            for body in hierarchy::bodies_apart(tx, view, path, version)? {
                if !members.keys().any(|(member, _)| *member == body) {
                    doubts.push(format!("{body} has its architecture or body, and is not in this release"));
                }
            }
            delivery.doubts.extend(doubts.into_iter().map(|doubt| (path.clone(), doubt)));
        }
    }
    let earlier = members.iter().filter_map(|((path, _), member)| Some(Named::new(path, member.there.as_ref()?)));
    delivery.late_evidence = send_evidence(tx, to, &Vec::from_iter(earlier.filter(|there| there.id.db == *to)))?;
    delivery.copied = databases::check_in(tx, &going, request)?;
    delivery.late_evidence += send_trials(tx, view, to)?;
    for Copied { path, source, copy } in &delivery.copied {
        members.entry((path.clone(), source.clone())).and_modify(|member| member.there = Some(copy.clone()));
    }
    for Copied { path, source, copy } in &delivery.copied {
        let member = &members[&(path.clone(), source.clone())];
        configure_copy(tx, view, path, member, copy, &members)?;
        let [source, released] = [source, copy].map(|id| Named::new(path, id));
        match gate.as_ref().zip(delivery.assurance.verdicts.get(&source)) {
            Some((_, verdicts)) if verdicts.is_empty() => {}
            Some((gate, verdicts)) => {
                let there = |named: &Named| members.get(&(named.path.clone(), named.id.clone()))?.there.clone();
                let grounds = gate.grounds_of(tx, &source, there)?;
                validation::keep_evidence(tx, &released, verdicts.clone(), Some(grounds))?;
            }
            None => validation::copy_evidence(tx, &source, &released)?,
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
    configuration.components = source.components.clone().unwrap_or(configuration.components);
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
