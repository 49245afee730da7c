//! `revert`: the private changes that take one check-in back.
//!
//! It does all of them or none, and never drops anything that has been done since.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::{Error, Result, fail};
use crate::model::{Db, Entry, How, Meta, ObjectPath, Shape, TreeChange, Version, View};
use crate::repo::saves::{self, Shifted};
use crate::repo::transaction::Tx;
use crate::repo::{agreement, databases, editing, tree, versions};

const MOST_LISTED: usize = 20;

/// What the check-in did to one path, under the names that the view has now.
struct Step {
    /// Where what it left is, with how it left that.
    left: Option<(ObjectPath, Shape)>,
    wanted: Option<Wanted>,
}

/// What was there before, and where that is to be.
struct Wanted {
    place: ObjectPath,
    shape: Shape,
    /// `None` for a directory, and for a version that is gone.
    version: Option<Version>,
}

/// Each set of renames that the view has had since, in order: old names with new.
struct Renames(Vec<BTreeMap<ObjectPath, ObjectPath>>);

impl Renames {
    fn since(tx: &Tx, view: &View, db: &Db, number: u64) -> Result<Self> {
        let position = databases::position(tx, db)?;
        let later = (number + 1..=position.last).filter(|later| position.has(*later));
        let mut all = later.map(|later| databases::changes_of(tx, db, later)).collect::<Result<Vec<_>>>()?;
        let pending = agreement::pending(tx, view, &ObjectPath::root(), 0)?.changes;
        all.push(pending.into_iter().map(|pending| pending.change).collect());
        let renames = |changes: Vec<TreeChange>| {
            changes.into_iter().filter_map(|change| Some((change.from?, change.path))).collect()
        };
        Ok(Self(all.into_iter().map(renames).collect()))
    }

    fn present_name(&self, path: &ObjectPath) -> ObjectPath {
        path.after_all(&self.0)
    }

    /// For a name that the check-in left empty. It follows the nearest directory that stayed.
    fn present_place(&self, tx: &Tx, after: &View, path: &ObjectPath) -> Result<ObjectPath> {
        for dir in path.ancestors() {
            if tree::visible(tx, after, &dir)?.is_some_and(|entry| entry.is_dir()) {
                return path.moved(&dir, &self.present_name(&dir));
            }
        }
        Ok(path.clone())
    }
}

fn steps(tx: &Tx, view: &View, db: &Db, number: u64, areas: &[ObjectPath]) -> Result<Vec<Step>> {
    let Some(after) = databases::view_after(tx, db, number)? else {
        fail!(NotFound, "{db} has no check-in c{number}"; "`cadfs log --db {db}` lists them")
    };
    if !databases::position(tx, db)?.has(number) {
        fail!(Refused, "this mount is held, and has not had {db}:c{number}"; "`cadfs update` first");
    }
    let renames = Renames::since(tx, view, db, number)?;
    let rows = databases::edit_of(tx, db, number)?.rows;
    let later = databases::shared_view_after(tx, db)?;
    let mut steps = Vec::new();
    for TreeChange { how, path, from, .. } in databases::changes_of(tx, db, number)? {
        let source = from.as_ref().unwrap_or(&path);
        let shape = rows.get(&path).and_then(|(_, new)| new.shape()).filter(|_| how != How::Removed);
        let left = shape.map(|shape| (renames.present_name(&path), shape));
        // A removal may have hidden what only a later database has.
        let old = rows.get(source).and_then(|(old, _)| old.clone()).or(tree::entry(tx, &later, source)?);
        let mut wanted = None;
        if let Some(old) = old.filter(|_| how != How::Added) {
            let is_vacated = matches!(how, How::Removed | How::Renamed);
            let place =
                if is_vacated { renames.present_place(tx, &after, source)? } else { renames.present_name(source) };
            let version =
                versions::find_if(tx, source, old.version.as_ref())?.filter(|version| version.content == old.content);
            wanted = Some(Wanted { place, shape: Shape::from(&old), version });
        }
        let names = left.iter().map(|(name, _)| name).chain(wanted.iter().map(|wanted| &wanted.place));
        let is_named = names.chain([&path, source]).any(|name| areas.iter().any(|area| name.is_within(area)));
        steps.extend(is_named.then_some(Step { left, wanted }));
    }
    if steps.is_empty() {
        fail!(NotFound, "{db}:c{number} changed nothing there"; "`cadfs show @{db}:c{number}` lists what it changed");
    }
    Ok(steps)
}

#[derive(Default)]
struct Reversal {
    removals: BTreeSet<ObjectPath>,
    /// Each old name with the new.
    moves: BTreeMap<ObjectPath, ObjectPath>,
    /// What is then to be at each path.
    restorations: BTreeMap<ObjectPath, Wanted>,
    obstacles: BTreeMap<ObjectPath, &'static str>,
}

impl Reversal {
    fn add(&mut self, tx: &Tx, view: &View, Step { left, wanted }: Step) -> Result<()> {
        let shape_at = |path: &ObjectPath| Ok::<_, Error>(tree::visible(tx, view, path)?.as_ref().map(Shape::from));
        let is_back =
            wanted.as_ref().map_or(Ok(false), |wanted| shape_at(&wanted.place).map(|now| now == Some(wanted.shape)))?;
        let Some((name, shape)) = left else {
            self.restorations.extend(wanted.filter(|_| !is_back).map(|wanted| (wanted.place.clone(), wanted)));
            return Ok(());
        };
        let now = shape_at(&name)?.filter(|now| now.is_dir() == shape.is_dir());
        let is_as_left = now == Some(shape) || (now.is_some() && shape.is_dir());
        match wanted {
            None if now.is_none() => {}
            None if is_as_left => drop(self.removals.insert(name)),
            Some(wanted) if is_back && (now.is_none() || wanted.place == name) => {}
            // A plain rename can be taken back whatever has been done to the file since.
            Some(wanted) if is_as_left || (now.is_some() && wanted.shape == shape) => {
                self.moves.extend((wanted.place != name).then(|| (name, wanted.place.clone())));
                self.restorations.extend((wanted.shape != shape).then(|| (wanted.place.clone(), wanted)));
            }
            _ => drop(
                self.obstacles.insert(name, if now.is_some() { "has changed since" } else { "has been removed since" }),
            ),
        }
        Ok(())
    }

    /// What has come into a directory since goes back with it, and keeps one that was new from going.
    fn complete(&mut self, tx: &Tx, view: &View) -> Result<()> {
        let named = self.moves.clone();
        for dir in named.keys() {
            for (inside, _) in tree::walk_where(tx, view, dir, |entry| entry.is_present())? {
                if !self.moves.contains_key(&inside) && !self.removals.contains(&inside) {
                    self.moves.extend(inside.destination(&named).map(|to| (inside, to)));
                }
            }
        }
        for path in self.removals.clone().into_iter().rev() {
            let is_leaving = |inside: &ObjectPath| self.removals.contains(inside) || self.moves.contains_key(inside);
            if !tree::children(tx, view, &path)?.all(|(inside, _)| is_leaving(&inside)) {
                self.removals.remove(&path);
            }
        }
        Ok(())
    }

    fn find_obstacles(&mut self, tx: &Tx, view: &View, edited: &BTreeSet<ObjectPath>) -> Result<()> {
        let staying = |path: &ObjectPath| {
            let is_leaving = self.removals.contains(path) || self.moves.contains_key(path);
            Ok::<_, Error>(tree::visible(tx, view, path)?.filter(|_| !is_leaving))
        };
        let mut filled = BTreeMap::new();
        let mut obstacles = Vec::new();
        for (from, to) in &self.moves {
            let is_dir = tree::entry(tx, view, from)?.is_some_and(|entry| entry.is_dir());
            obstacles.extend(filled.insert(to, is_dir).map(|_| (to.clone(), "would be the name of two things")));
        }
        for (place, wanted) in &self.restorations {
            let is_gone = !wanted.shape.is_dir() && wanted.version.is_none();
            obstacles.extend(is_gone.then(|| (place.clone(), "no longer has the version that it had before")));
            if !edited.contains(place) {
                filled.insert(place, wanted.shape.is_dir());
            }
        }
        for (place, is_dir) in &filled {
            for (path, is_dir) in place.ancestors().map(|dir| (dir, true)).chain([((*place).clone(), *is_dir)]) {
                let is_taken = staying(&path)?.is_some_and(|there| !there.is_dir() || !is_dir);
                let is_contested = path != **place && filled.get(&path) == Some(&false);
                obstacles.extend((is_taken || is_contested).then_some((path, "is in the way")));
            }
        }
        self.obstacles.extend(obstacles);
        Ok(())
    }

    fn carry_out(&self, tx: &mut Tx, view: &View) -> Result<()> {
        let names =
            self.removals.iter().chain(self.moves.keys()).chain(self.moves.values()).chain(self.restorations.keys());
        names.into_iter().try_for_each(|path| {
            databases::check_lock(tx, path).and_then(|()| databases::check_changeable(tx, view, path))
        })?;
        let moves = self.moves.iter().map(|(from, to)| Shifted { from: from.clone(), to: to.clone() });
        saves::rearrange(tx, view, &self.removals, &moves.collect::<Vec<_>>())?;
        for (place, Wanted { shape, version, .. }) in &self.restorations {
            tree::touch_parent(tx, view, place)?;
            match version {
                Some(version) => drop(editing::restore_version(tx, view, place, version)?),
                None => {
                    let dir = tree::entry(tx, view, place)?
                        .map_or_else(|| databases::shared_entry(tx, place, *shape, None), Ok)?;
                    tree::set_entry(
                        tx,
                        view,
                        place,
                        Entry { meta: Meta { mode: shape.mode, ..dir.meta.clone() }, ..dir },
                    )?;
                }
            }
        }
        Ok(())
    }
}

/// Takes back what a check-in did at and beneath `areas`. Returns the paths that have changed.
pub fn revert(tx: &mut Tx, view: &View, db: &Db, number: u64, areas: &[ObjectPath]) -> Result<BTreeSet<ObjectPath>> {
    view.writable()?;
    let mut reversal = Reversal::default();
    let mut edited = BTreeSet::new();
    for step in steps(tx, view, db, number, areas)? {
        let places = step.left.as_ref().zip(step.wanted.as_ref());
        edited.extend(places.filter(|((name, _), wanted)| *name == wanted.place).map(|((name, _), _)| name.clone()));
        reversal.add(tx, view, step)?;
    }
    reversal.complete(tx, view)?;
    reversal.find_obstacles(tx, view, &edited)?;
    if !reversal.obstacles.is_empty() {
        let lines = reversal.obstacles.iter().take(MOST_LISTED).map(|(path, cause)| format!("\n  {path} {cause}"));
        let lines =
            lines.collect::<String>() + if reversal.obstacles.len() > MOST_LISTED { "\n  … and more" } else { "" };
        fail!(
            Refused, "{db}:c{number} cannot be taken back as it stands, so nothing has changed:{lines}";
            "revert the later check-ins first, or name the paths to revert; `cadfs diff PATH@{db}:c{number} PATH` shows what has changed"
        );
    }
    let summary = tx.summary.clone();
    reversal.carry_out(tx, view)?;
    tx.summary = summary;
    let Reversal { mut removals, moves, restorations, .. } = reversal;
    removals.extend(moves.into_iter().flat_map(|(from, to)| [from, to]).chain(restorations.into_keys()));
    Ok(removals)
}
