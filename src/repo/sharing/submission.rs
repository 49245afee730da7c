//! One check-in, of versions, removals, renames and directories together; and giving such changes up.

use std::collections::{BTreeMap, BTreeSet};

use super::branches;
use super::delivery::{Consignment, Delivery, deliver};
use super::publishing::unshared;
use crate::error::{Result, fail};
use crate::model::{Context, Db, Library, Name, ObjectPath, SharedName, State, TreeChange, Version, View};
use crate::repo::agreement::{self, Outstanding, Selection};
use crate::repo::databases::{self, CheckIn, Territory};
use crate::repo::hierarchy::{self, Top};
use crate::repo::transaction::Tx;
use crate::repo::validation::{self, Outlook, Survey};
use crate::repo::{contexts, tree, versions};

/// What a check-in has been asked to take.
pub struct Submission<'a> {
    /// The versions that were named, by themselves or by a directory.
    pub group: &'a [(ObjectPath, Version)],
    /// The paths beneath which every pending change goes, by the view that has them.
    pub areas: &'a [(View, Vec<ObjectPath>)],
    /// A component that the target lacks is refused, and not taken along.
    pub only: bool,
    /// Conflicts are settled in favour of this store.
    pub overrules: bool,
    /// What was private by promise goes too.
    pub takes_private: bool,
    /// The group again, by the views that it was named in.
    pub outlooks: &'a [Outlook],
    pub survey: Option<&'a Survey>,
}

#[derive(Default)]
pub struct Submitted {
    pub delivery: Delivery,
    /// What it has done to the target's tree, removals first.
    pub changes: Vec<TreeChange>,
    /// What was private by promise, and stays so.
    pub withheld: Vec<TreeChange>,
    /// The files that the view has in a version from which the tree has moved on.
    pub left: Vec<ObjectPath>,
    /// A rename among it that the first database has not had, with that database.
    pub skipped: Option<(TreeChange, Db)>,
    /// The libraries that have changes among what was named, with their directories.
    pub elsewhere: BTreeMap<Db, ObjectPath>,
    /// The label at which the target, a library, is pinned.
    pub pin: Option<Name>,
}

/// The files of the group and their components, outside the areas.
fn reached(
    tx: &Tx,
    view: &View,
    to: &Db,
    group: &[(ObjectPath, Version)],
    areas: &[ObjectPath],
) -> Result<BTreeSet<ObjectPath>> {
    let mut reached = BTreeSet::new();
    if areas.contains(&ObjectPath::root()) || !agreement::has_loose_ends(tx, view, to)? {
        return Ok(reached);
    }
    for (path, version) in group {
        for part in hierarchy::assembly_in(tx, view, path, version)?.parts {
            if tree::entry(tx, view, &part.path)?.is_some_and(|entry| part.version.holds(&entry)) {
                reached.insert(part.path);
            }
        }
    }
    Ok(reached)
}

fn skipped_rename(tx: &Tx, view: &View, submission: &Submission, to: &Db) -> Result<Option<(TreeChange, Db)>> {
    if databases::project_trees(tx)?.iter().skip(1).all(|(later, _)| later != to) {
        return Ok(None);
    }
    let Outstanding { db, changes, .. } = agreement::pending(tx, view, &ObjectPath::root(), 0)?;
    let areas = submission.areas.iter().flat_map(|(_, areas)| areas);
    let named: BTreeSet<_> = areas.chain(submission.group.iter().map(|(path, _)| path)).collect();
    let is_named = |path: &ObjectPath| path.ancestors().chain([path.clone()]).any(|place| named.contains(&place));
    let mut changes = changes.into_iter().map(|pending| pending.change);
    Ok(changes
        .find(|change| change.from.as_ref().is_some_and(|from| is_named(from) || is_named(&change.path)))
        .map(|change| (change, db)))
}

/// Refuses a path of which the target would take nothing.
fn check_areas(territory: &Territory, target: Option<&Library>, named: &BTreeSet<&ObjectPath>) -> Result<()> {
    for &path in named.iter().filter(|path| !territory.has(path)) {
        match (target, territory.owner(path)) {
            (Some(Library { dir, .. }), _) if dir.is_within(path) => {}
            (Some(Library { db, dir, .. }), _) => {
                fail!(Refused, "{path} is not in the library `{db}`, which is at {dir}"; "check it in to project")
            }
            (None, Some(Library { db, dir, .. })) if dir != path => {
                fail!(Refused, "{path} belongs to the library `{db}`"; "`cadfs checkin {path:#} --to {db}` sends it there")
            }
            _ => {}
        }
    }
    Ok(())
}

/// The versions that go, each as it was named, or as the view that has it pending shows it.
///
/// Short of a release, a shared composite in the active view stands for itself and not for private edits beneath it.
fn outlooks_of(
    tx: &Tx,
    active: &View,
    submission: &Submission,
    group: &[(ObjectPath, Version)],
    to: &Db,
) -> Result<Vec<Outlook>> {
    let named =
        submission.outlooks.iter().flat_map(|outlook| outlook.tops.iter().map(|top| (&top.path, (&outlook.view, top))));
    let named: BTreeMap<_, _> = named.collect();
    let mut outlooks = Vec::<Outlook>::new();
    for (path, version) in group {
        let known = named.get(path).filter(|(_, top)| top.version.id == version.id);
        let is_in = |view: &&View| {
            tree::entry(tx, view, path).is_ok_and(|entry| entry.is_some_and(|entry| version.holds(&entry)))
        };
        let view = known
            .map(|(view, _)| *view)
            .or_else(|| submission.areas.iter().map(|(view, _)| view).find(is_in))
            .unwrap_or(active);
        let frame = match known {
            _ if view == active && *to != Db::PUBLIC => hierarchy::frame_for(tx, view, path, version)?,
            Some((_, top)) => top.frame.clone(),
            None => Top::within(tx, view, path, version)?.frame,
        };
        let top = Top { path: path.clone(), version: version.clone(), frame };
        match outlooks.iter_mut().find(|outlook| outlook.view == *view) {
            Some(outlook) => outlook.tops.push(top),
            None => outlooks.push(Outlook { view: view.clone(), tops: vec![top] }),
        }
    }
    Ok(outlooks)
}

/// Does all of it or none.
pub fn check_in(tx: &mut Tx, view: &View, submission: &Submission, request: &CheckIn) -> Result<Submitted> {
    let Submission { areas, only, overrules, takes_private, .. } = *submission;
    let to = request.to;
    let named: BTreeSet<_> = areas.iter().flat_map(|(_, areas)| areas).collect();
    let territory = databases::Territory::of(tx, to)?;
    let library = databases::library(tx, to)?;
    check_areas(&territory, library.as_ref(), &named)?;
    let mut group = submission.group.to_vec();
    group.retain(|(path, _)| territory.has(path));
    // What is released shows through every project, so it is no change there.
    group.retain(|(path, version)| {
        version.state != State::Released
            || *to == Db::PUBLIC
            || named.contains(path)
            || !path.ancestors().any(|dir| named.contains(&dir))
    });
    let skipped = skipped_rename(tx, view, submission, to)?;
    let mut stages = Vec::new();
    let components_only = [(view.clone(), Vec::new())];
    for (view, areas) in if areas.is_empty() { &components_only[..usize::from(view.own.is_some())] } else { areas } {
        let reached = &reached(tx, view, to, &group, areas)?;
        stages.push(agreement::stage(tx, view, to, &Selection { areas, reached, overrules, takes_private })?);
    }
    let withheld: Vec<_> = stages.iter().flat_map(|stage| stage.withheld.clone()).collect();
    let staying: BTreeSet<_> =
        withheld.iter().filter(|change| change.from.is_some()).map(|change| &change.path).collect();

    let mut group: BTreeMap<_, _> = group.into_iter().filter(|(path, _)| !staying.contains(path)).collect();
    for (path, version) in stages.iter().flat_map(|stage| stage.lacking.clone()) {
        group.entry(path).or_insert(version);
    }
    // A rename may have tied one to its counterpart.
    let fresh = |(path, version): (ObjectPath, Version)| {
        Ok((
            path.clone(),
            versions::find(tx, &path, &version.id)?.filter(|now| now.seq == version.seq).unwrap_or(version),
        ))
    };
    let group = group.into_iter().map(fresh).collect::<Result<Vec<_>>>()?;
    let mut settled: BTreeSet<_> = stages.iter().flat_map(|stage| stage.settled.clone()).collect();
    settled.extend(submission.group.iter().filter(|_| overrules).map(|(path, _)| path.clone()));
    let consignment =
        Consignment { outlooks: outlooks_of(tx, view, submission, &group, to)?, only, survey: submission.survey };
    let mut delivery = deliver(tx, view, &consignment, &CheckIn { settled: &settled, ..*request })?;
    let mut left = Vec::new();
    let mut elsewhere = BTreeMap::new();
    for stage in &mut stages {
        elsewhere.append(&mut stage.elsewhere);
        left.extend(stage.finish(tx, to)?);
    }
    let edit = databases::tree_edits(tx)?.into_iter().find(|edit| edit.db == *to);
    let changes = edit.map(|edit| edit.changes()).unwrap_or_default();
    if let Some(survey) = submission.survey.filter(|_| *to == Db::PUBLIC) {
        delivery.assurance.warnings = validation::aftermath(tx, &changes, survey)?;
    }
    Ok(Submitted {
        delivery,
        changes,
        withheld,
        left,
        skipped,
        elsewhere,
        pin: library.and_then(|library| library.pin().cloned()),
    })
}

/// Gives up what is pending at and beneath `area`, and returns the paths that have changed. Under a shared context
/// that is the edits on top of its branch, or if there are none the branch's own changes.
pub fn discard(tx: &mut Tx, view: &View, area: &ObjectPath) -> Result<Vec<ObjectPath>> {
    if view.is_base() {
        let given_up = agreement::discard_in_base(tx, area)?;
        if given_up.is_empty() {
            return agreement::show_shared_versions(tx, area);
        }
        let given_up = given_up.into_iter().filter(|change| !change.is_implied);
        return Ok(Vec::from_iter(
            given_up.flat_map(|change| change.from.into_iter().chain([change.path])).collect::<BTreeSet<_>>(),
        ));
    }
    view.writable()?;
    let context = contexts::require(tx, &view.name)?;
    let known = branches::names_of(tx, &context)?.into_iter().next();
    let edits = known.map_or(Ok(Vec::new()), |known| discard_edits(tx, &known, &context, area))?;
    if edits.is_empty() { agreement::discard_in_context(tx, view, area) } else { Ok(edits) }
}

/// Gives up the edits at and beneath `area` that are on top of the branch. Returns their paths.
fn discard_edits(tx: &mut Tx, known: &SharedName, context: &Context, area: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let edited: Vec<_> =
        unshared(tx, known, context)?.into_iter().map(|edit| edit.path).filter(|path| path.is_within(area)).collect();
    let rows = branches::rows(tx, &known.db, &known.shared)?;
    let mut lacking = BTreeMap::new();
    for path in edited.iter().rev() {
        for gone in agreement::discard_in_context(tx, &context.view(), path)?.into_iter().chain([path.clone()]) {
            lacking.extend(rows.get(&gone).map(|row| (gone, Some(row.item.clone()))));
        }
        tree::remove_row(tx, context.pins, path)?;
    }
    branches::take(tx, known, context, &lacking).map(|()| edited)
}
