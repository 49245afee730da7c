//! Merging versions, all or none. The bytes are worked out first, so that no save waits for them.

use super::answers::{Merged, MergedFile};
use crate::command::fields::is_listed;
use crate::command::scope::Scope;
use crate::error::Result;
use crate::formats::design::File;
use crate::formats::merge::{self, Merger, Report, Settlement};
use crate::model::{Content, Entry, FileKind, ObjectPath, Version, VersionId, View};
use crate::repo::agreement::{self, Conflict};
use crate::repo::editing::{self, Sides};
use crate::repo::{Tx, contexts, versions};
use crate::store::Blobs;

pub fn in_full(id: &VersionId) -> String {
    format!("{}:{}", id.db, id.number)
}

pub fn stored_file<'a>(blobs: &'a Blobs, path: &ObjectPath, content: Content) -> File<'a> {
    File { name: path.name().into(), open: Box::new(move || Box::new(blobs.reader(content))) }.named_by_content()
}

pub fn describe(sides: &Sides, report: Report) -> MergedFile {
    let Sides { path, base, ours, theirs } = sides;
    MergedFile::new(
        path.to_string(),
        base.as_ref().map(|base| in_full(&base.id)),
        [in_full(&ours.id), in_full(&theirs.id)],
        report,
    )
}

fn store(blobs: &Blobs, merger: &Merger, like: Content) -> Result<Content> {
    let (reader, mut writer) = std::io::pipe()?;
    std::thread::scope(|threads| {
        let writing = threads.spawn(move || merger.write(&mut writer));
        let stored = blobs.put_stream(reader, like);
        let written = writing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        stored.and_then(|content| written.map(|()| content))
    })
}

/// What each merge gives, and the bytes of all, unless one has conflicts or it is a dry run. The caller holds the
/// store's content until it has recorded them.
pub fn combine_all(
    scope: &Scope,
    all: &[Sides],
    settlement: Settlement,
    is_dry_run: bool,
) -> Result<(Vec<MergedFile>, Option<Vec<Content>>)> {
    let blobs = &scope.repo().store.blobs;
    let mut described = Vec::new();
    let mut contents = (!is_dry_run).then(Vec::new);
    for sides in all {
        scope.go_on(&format!("Merging {}", sides.path))?;
        sides.require_unpurged(&scope.repo().read())?;
        // A fault in fetching must not be taken for one in the file.
        let needed =
            Vec::from_iter(sides.base.iter().chain([&sides.ours, &sides.theirs]).map(|version| version.content));
        crate::repo::sharing::fetch(scope.repo(), &needed, scope.progress)?;
        let file = |version: &Version| stored_file(blobs, &sides.path, version.content);
        let (base, ours, theirs) = (sides.base.as_ref().map(file), file(&sides.ours), file(&sides.theirs));
        let merger =
            merge::merge(base.as_ref(), [&ours, &theirs], settlement).map_err(|error| error.about(&sides.path))?;
        contents.take_if(|_| !merger.report.is_settled());
        if let Some(contents) = &mut contents {
            scope.repo().store.space.require(0)?;
            contents.push(store(blobs, &merger, sides.ours.content)?);
        }
        described.push(describe(sides, merger.report));
    }
    Ok((described, contents))
}

/// Makes the versions, in one operation.
pub fn record(scope: &Scope, view: &View, all: &[Sides], contents: &[Content], merged: &mut Merged) -> Result<()> {
    let made = scope.change(|tx, _| {
        let view = contexts::view(tx, &view.name)?;
        all.iter()
            .zip(contents)
            .map(|(sides, content)| editing::record_merge(tx, &view, sides, *content))
            .collect::<Result<Vec<_>>>()
    })?;
    merged.files.iter_mut().zip(made).for_each(|(file, version)| file.result = Some(in_full(&version.id)));
    merged.remarks.push("What was merged is unproved until its checks have run; `cadfs undo` takes it back.".into());
    Ok(())
}

/// The files in some areas that both this view and a shared database have changed, and the other conflicts there.
pub fn conflicts_in(tx: &Tx, view: &View, areas: &[ObjectPath]) -> Result<(Vec<Sides>, Vec<String>)> {
    let mut all = Vec::<Sides>::new();
    let mut left = Vec::new();
    let mut seen = std::collections::HashSet::new();
    for area in areas {
        for pending in agreement::pending(tx, view, area, usize::MAX)?.changes {
            let path = &pending.change.path;
            if pending.conflict.is_none() || !is_listed(&pending.change) || !seen.insert(path.clone()) {
                continue;
            }
            let version = |entry: &Option<Entry>| {
                let id = entry.as_ref().filter(|entry| entry.kind == FileKind::File).and_then(Entry::bound);
                id.map_or(Ok(None), |id| versions::find(tx, path, id))
            };
            let is_mergeable = matches!(pending.conflict, Some(Conflict::ChangedByBoth | Conflict::AddedByBoth))
                && pending.change.from.is_none();
            match version(&pending.own)?.zip(version(&pending.theirs)?).filter(|_| is_mergeable) {
                Some((ours, theirs)) => all.push(Sides::of(tx, path, ours, theirs)?),
                None => left.push(path.to_string()),
            }
        }
    }
    Ok((all, left))
}

pub fn merge_all(
    scope: &Scope,
    view: &View,
    all: &[Sides],
    settlement: Settlement,
    is_dry_run: bool,
) -> Result<Merged> {
    let _content = scope.repo().store.hold_content();
    let (files, contents) = combine_all(scope, all, settlement, is_dry_run)?;
    let mut merged = Merged { files, ..Merged::default() };
    if let Some(contents) = contents.filter(|contents| !contents.is_empty()) {
        record(scope, view, all, &contents, &mut merged)?;
    }
    Ok(merged)
}

/// Every file that both the active context and a shared database have changed.
pub fn merge_conflicts(scope: &Scope) -> Result<Merged> {
    scope.require_saves_recorded()?;
    let (tx, view) = scope.read()?;
    merge_all(scope, &view, &conflicts_in(&tx, &view, &[ObjectPath::root()])?.0, Settlement::None, false)
}
