//! Telling documents from the temporaries, backups and scratch files that tools make around them.
//!
//! Which a file was often shows only at the next step: a name that is left and at once filled again was a document's.
//! So each guess returns a `Vacated`, with which it can be taken back. No guess loses bytes. A temporary's are under
//! its final name, a backup's under the document's, and a scratch file keeps its versions.

use crate::error::Result;
use crate::model::{Db, Entry, MOMENTS, Named, ObjectPath, Operation, Presence, Seq, State, Version, View, naming};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, operations, tree, versions};
use crate::store::SEGMENT;

/// A name that has been left and filled again so often, with no pause, is no longer in doubt.
const MOST_ROUNDS: u32 = 8;
/// A file that has been saved more often is not scratch.
const MOST_SCRATCH_VERSIONS: usize = 100;

/// A name that a file has just left.
#[derive(Clone, Debug)]
pub struct Vacated {
    pub path: ObjectPath,
    /// Where the file went, if that name had no history before.
    pub aside: Option<ObjectPath>,
    seq: Seq,
    /// The operations that were dropped, if it was taken for a temporary or for scratch.
    dropped: Vec<Operation>,
    /// What a file that is now created there starts with.
    pub youth: Youth,
}

/// How much of a name's history is in doubt, having been given back when a new file was created there.
#[derive(Clone, Copy, Debug, Default)]
pub struct Youth {
    /// The last number of the files that came before.
    given_back: u32,
    rounds: u32,
}

/// What suggests that a file is the scratch of the process that removes it.
#[derive(Clone, Copy, Debug)]
pub struct ScratchMarks {
    /// The process, or a child of it, made the file or the directory that it is in.
    pub is_maker: bool,
    /// It has the mode that `mkstemp` or `mkdtemp` gives, and the process's own files do not.
    pub is_private: bool,
}

impl Vacated {
    /// For a rename that left the history where it was.
    pub(super) fn moved(path: &ObjectPath, aside: Option<&ObjectPath>, seq: Seq) -> Self {
        Self { path: path.clone(), aside: aside.cloned(), seq, dropped: Vec::new(), youth: Youth::default() }
    }
}

impl Youth {
    fn after(self, last: &Entry) -> Self {
        Self { given_back: last.version.as_ref().map_or(0, |id| id.number), rounds: self.rounds + 1 }
    }
}

/// The operation that made the version, if it was a save and nothing more.
fn save_of(tx: &Tx, version: &Version) -> Result<Option<Operation>> {
    Ok(operations::find(tx, version.seq)?.filter(|operation| operation.summary.starts_with("save ")))
}

/// Whether the version was saved in this view, and nothing else has a hold on it.
fn is_loose(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<bool> {
    Ok(version.layer() == view.writable()?
        && save_of(tx, version)?.is_some()
        && contexts::holders(tx, path, &version.id)?.is_empty()
        && !tx.listeners().is_constrained(tx, path, version)?)
}

/// Whether the file is new, and its versions are only steps towards the last: empty, or the start of it.
pub(super) fn is_temporary(tx: &Tx, view: &View, path: &ObjectPath, entry: &Entry, youth: Youth) -> Result<bool> {
    if !versions::has_own_history_only(tx, path)? {
        return Ok(false);
    }
    let last = entry.content;
    let mut count = 0;
    for version in versions::all_in(tx, path, &Db::PRIVATE)? {
        let version = version?;
        let earlier = version.content;
        let leads_to_last = || -> Result<bool> {
            let start = |content| tx.blobs().read(content, 0, earlier.size as usize);
            Ok(earlier == last || (earlier.size <= last.size.min(SEGMENT) && start(earlier)? == start(last)?))
        };
        let is_young = version.time.is_within(MOMENTS, tx.now);
        let is_step = match count {
            0 => is_young && version.state == State::Transient && !version.unfilled && leads_to_last()?,
            _ if version.id.number <= youth.given_back => true,
            _ => (is_young || earlier.size == 0) && leads_to_last()?,
        };
        if !is_step || !is_loose(tx, view, path, &version)? {
            return Ok(false);
        }
        count += 1;
    }
    Ok(versions::object(tx, path)?.is_some_and(|object| object.numbers.get(&Db::PRIVATE) == Some(&count)))
}

/// As `is_temporary`, for a file that is being renamed to `to`, which may say that it is being set aside.
pub(super) fn is_temporary_for(
    tx: &Tx,
    view: &View,
    [from, to]: [&ObjectPath; 2],
    entry: &Entry,
    youth: Youth,
) -> Result<bool> {
    let is_copy_again = youth.rounds > 0 && (naming::extends(to.name(), from.name()) || to.name() == from.name());
    let is_aside = (naming::looks_like_backup(to.name()) || is_copy_again) && !naming::looks_temporary(from.name());
    Ok(!is_aside && is_temporary(tx, view, from, entry, youth)?)
}

/// Removes every trace of a temporary file. Returns its operations.
pub(super) fn erase_history(tx: &mut Tx, view: &View, path: &ObjectPath) -> Result<Vec<Operation>> {
    let mut dropped = Vec::new();
    for version in versions::all(tx, path)? {
        dropped.extend(save_of(tx, &version)?);
        versions::erase(tx, path, &version.id)?;
    }
    dropped.iter().try_for_each(|operation| operations::remove(tx, operation.seq))?;
    erase_name(tx, view, path)?;
    Ok(dropped)
}

fn erase_name(tx: &mut Tx, view: &View, path: &ObjectPath) -> Result<()> {
    versions::erase_object(tx, path)?;
    tree::remove_row(tx, view.writable()?, path)?;
    databases::reflag(tx, path)
}

/// Erases a temporary that is being renamed to `to`, and returns what is in doubt about that.
pub(super) fn erase_temporary(
    tx: &mut Tx,
    view: &View,
    [from, to]: [&ObjectPath; 2],
    entry: &Entry,
    youth: Youth,
) -> Result<Option<Vacated>> {
    let aside = Some(to).filter(|to| matches!(is_fresh(tx, view, to), Ok(true)));
    let dropped = erase_history(tx, view, from)?;
    if naming::is_temporary_of(from.name(), to.name()) {
        return Ok(None);
    }
    let dropped = if youth.rounds < MOST_ROUNDS { dropped } else { Vec::new() };
    let youth = if dropped.is_empty() { Youth { given_back: 0, ..youth } } else { youth.after(entry) };
    Ok(Some(Vacated { dropped, youth, ..Vacated::moved(from, aside, tx.seq) }))
}

/// The operations of a file that is being removed, if it is scratch: new, and two of short-lived, made by its
/// remover, and named or made as temporaries are.
pub(super) fn scratch_operations(
    tx: &Tx,
    view: &View,
    path: &ObjectPath,
    entry: &Entry,
    marks: ScratchMarks,
    youth: Youth,
) -> Result<Option<Vec<Operation>>> {
    if entry.presence != Presence::Versioned || youth.rounds >= MOST_ROUNDS {
        return Ok(None);
    }
    let is_marked = marks.is_private || naming::looks_temporary(path.name());
    if !marks.is_maker && !is_marked {
        return Ok(None);
    }
    let life = if entry.is_dir() { life_of_directory(tx, view, path, entry)? } else { life_of_file(tx, view, path)? };
    let Some(first) = life.last() else { return Ok(None) };
    let before = tree::settled_entry(tx, view.writable()?, path, first.seq.before())?;
    let is_new = before.is_none_or(|before| matches!(before.presence, Presence::Scratch { .. }))
        && tree::last_entry(tx, &view.underneath(), path)?.is_none();
    // What was given back to the name is that of earlier files, each of which was young in its turn.
    let own_start = life.iter().rev().nth(youth.rounds as usize).unwrap_or(first);
    let is_young = own_start.time.is_within(MOMENTS, tx.now);
    Ok((is_new && (is_young || (marks.is_maker && is_marked))).then_some(life))
}

/// The saves since the name was last scratch, newest first. None unless they are all that has happened to it.
fn life_of_file(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Vec<Operation>> {
    let mut life = Vec::new();
    if !versions::has_own_history_only(tx, path)? {
        return Ok(life);
    }
    for version in versions::all_in(tx, path, &Db::PRIVATE)? {
        let version = version?;
        if !operations::is_operation(tx, version.seq)? {
            break;
        }
        if life.len() == MOST_SCRATCH_VERSIONS || !is_loose(tx, view, path, &version)? {
            return Ok(Vec::new());
        }
        life.extend(save_of(tx, &version)?);
    }
    Ok(life)
}

/// The directory's `mkdir`, if it has held only scratch.
fn life_of_directory(tx: &Tx, view: &View, path: &ObjectPath, entry: &Entry) -> Result<Vec<Operation>> {
    let made = operations::find(tx, entry.saved)?.filter(|made| made.summary == format!("mkdir {path}"));
    let is_scratch = |child: &Entry| matches!(child.presence, Presence::Scratch { .. });
    Ok(Vec::from_iter(
        made.filter(|_| tree::all_children(tx, view, path).is_ok_and(|all| all.values().all(is_scratch))),
    ))
}

/// Takes a scratch file out of the view, and its operations out of the history.
pub(super) fn hide_scratch(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    entry: Entry,
    process: u32,
    dropped: Vec<Operation>,
    youth: Youth,
) -> Result<Option<Vacated>> {
    dropped.iter().try_for_each(|operation| operations::remove(tx, operation.seq))?;
    let is_in_doubt = !entry.is_dir() && !naming::looks_temporary(path.name());
    let vacated = Vacated { dropped, youth: youth.after(&entry), ..Vacated::moved(path, None, tx.seq) };
    tree::hide(tx, view, path, entry, Presence::Scratch { process })?;
    Ok(is_in_doubt.then_some(vacated))
}

/// A new file that is renamed to an unversioned name was on its way there, unless its own is filled again.
pub(super) fn hide_young(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    entry: Entry,
    process: u32,
) -> Result<Option<Vacated>> {
    let life = life_of_file(tx, view, path)?;
    let vacated = hide_scratch(tx, view, path, entry, process, life, Youth::default())?;
    Ok(vacated.map(|vacated| Vacated { youth: Youth::default(), ..vacated }))
}

/// Takes back a guess, now that another file is about to be put at the name. It is a record of its own, so that
/// undoing the coming save leaves it standing.
pub fn give_history_back(tx: &mut Tx, view: &View, vacated: &Vacated) -> Result<()> {
    let Vacated { path, seq, dropped, .. } = vacated;
    let layer = view.writable()?;
    if dropped.is_empty() || tree::row_written(tx, layer, path, Seq::LIVE)? != Some(*seq) {
        return Ok(());
    }
    let then = tx.as_of(seq.before());
    let (Some(_), Some(entry)) = (versions::object(&then, path)?, tree::row(&then, layer, path)?) else {
        return Ok(());
    };
    let versions = versions::all(&then, path)?;
    if !versions.iter().all(|version| tx.blobs().is_here(version.content).unwrap_or(false)) {
        return Ok(());
    }
    if versions::object(tx, path)?.is_none() {
        versions::unerase(tx, &then, path)?;
    }
    dropped.iter().try_for_each(|operation| operations::put(tx, operation))?;
    tree::write_entry(tx, layer, path, &Entry { presence: Presence::Moved, link: None, ..entry })
}

/// Ends a save that began by moving the old file aside, now that the old file is removed: nothing is left under
/// that name. False if anything has been done with it meanwhile.
pub(super) fn forget_aside(tx: &mut Tx, view: &View, vacated: &Vacated, entry: &Entry) -> Result<bool> {
    let (Some(aside), path) = (&vacated.aside, &vacated.path) else { return Ok(false) };
    let (Some(object), Some(version)) =
        (versions::object(tx, aside)?, versions::find_if(tx, aside, entry.version.as_ref())?)
    else {
        return Ok(false);
    };
    let is_kept = |kept: Version| kept.content == entry.content;
    let is_untouched = entry.presence == Presence::Versioned
        && versions::object(&tx.as_of(vacated.seq), aside)?.as_ref() == Some(&object)
        && operations::find(tx, vacated.seq)?.is_some_and(|rename| !rename.undone)
        && contexts::holders(tx, aside, &version.id)?.is_empty();
    if !is_untouched
        || tree::entry(tx, view, path)?.is_none()
        || !tree::bound_version(&tx.as_of(vacated.seq.before()), view, path)?
            .map_or(Ok(false), |old| versions::find(tx, path, &old.id).map(|now| now.is_some_and(is_kept)))?
        || !tx.listeners().take_back_move(tx, &Named::new(aside, &version.id), vacated.seq)?
    {
        return Ok(false);
    }
    operations::remove(tx, vacated.seq)?;
    let same_again = tree::bound_version(tx, view, path)?.map(|bound| format!("save {path}@{} again", bound.id));
    let since = operations::back_from(tx, Seq::LIVE).flatten().take_while(|operation| operation.seq > vacated.seq);
    for operation in since.filter(|operation| Some(&operation.summary) == same_again.as_ref()) {
        operations::remove(tx, operation.seq)?;
    }
    versions::erase(tx, aside, &version.id)?;
    erase_name(tx, view, aside)?;
    Ok(true)
}

/// Whether the name has no history.
pub(super) fn is_fresh(tx: &Tx, view: &View, path: &ObjectPath) -> Result<bool> {
    Ok(tree::last_entry(tx, view, path)?.is_none_or(|last| !last.is_shared()) && versions::object(tx, path)?.is_none())
}
