//! Checking a store that is not mounted, and mending what can be mended.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::gc::each_content;
use crate::error::{Kind, Result};
use crate::model::{Content, Hash, LayerId, ObjectPath, Presence, VersionId, View};
use crate::repo::transaction::{Repo, rows_in, table};
use crate::repo::tree::{self, LayerRow};
use crate::repo::{saves, versions};
use crate::store;
use crate::store::{Claim, Record};

#[derive(Default)]
pub struct Report {
    pub versions: usize,
    /// Those of them that are partly or wholly on a server, and were not fetched to be checked.
    pub unfetched: usize,
    /// Damage to the store's files.
    pub faults: Vec<String>,
    /// The versions and unversioned files that cannot be read whole, or that a damaged journal record changed.
    pub affected: Vec<String>,
    pub repairs: Vec<String>,
    /// The only damage is to stored bytes that nothing needs.
    pub is_harmless: bool,
    /// Nothing is wrong, or nothing is any longer.
    pub sound: bool,
}

fn versions_in<'a>(records: impl Iterator<Item = &'a Record>) -> BTreeSet<(ObjectPath, VersionId)> {
    let rows = records.flat_map(|record| rows_in(record, table::Versions));
    rows.filter_map(|row| Some((row.path(), row.after().ok()??.id))).collect()
}

/// `open` opens the store, once its files allow that.
pub fn fsck(claim: Claim, repair: bool, open: impl FnOnce(Claim) -> Result<Repo>) -> Result<Report> {
    let mut findings = store::check_files(&claim)?;
    let mut report =
        Report { faults: [findings.journal.clone(), findings.content.clone()].concat(), ..Report::default() };
    if findings.broken_index {
        report.faults.push("the index is damaged; it holds nothing of its own, and is rebuilt".into());
    }
    let in_doubt = versions_in(findings.recalled.values().chain(&findings.glimpsed));
    let journal_damaged = !findings.journal.is_empty();
    if journal_damaged && !repair {
        report.affected.extend(in_doubt.iter().map(|(path, id)| format!("{path}@{id}: its journal record is damaged")));
        return Ok(report);
    }
    if repair || findings.broken_index {
        store::repair_files(&claim, &mut findings)?;
    }
    let repo = open(claim)?;
    if journal_damaged {
        report.repairs.push("the journal was rewritten; the damaged one is in work/recovered".into());
        mend_tree(&repo, in_doubt, &mut report)?;
        keep_orphans(&repo, &mut report)?;
    }
    check_content(&repo, &mut report)?;
    report.is_harmless = report.affected.is_empty() && !report.faults.is_empty() && report.faults == findings.content;
    report.sound = report.affected.is_empty() && (repair || report.faults.is_empty());
    repo.store.close()?;
    Ok(report)
}

fn check_content(repo: &Repo, report: &mut Report) -> Result<()> {
    let blobs = &repo.store.blobs;
    blobs.drop_cache();
    let mut verdicts: HashMap<Hash, bool> = HashMap::new();
    let mut is_readable = |content: Content| {
        // What has not been fetched is the server's to keep.
        let is_elsewhere = |part| blobs.can_fetch() && matches!(blobs.locate(part), Ok(None));
        let mut is_sound =
            |part| *verdicts.entry(part).or_insert_with(|| is_elsewhere(part) || blobs.get(part).is_ok());
        blobs.known_parts(content).is_ok_and(|parts| parts.into_iter().all(&mut is_sound))
    };
    let tx = repo.read();
    versions::each(&tx, |path, version| {
        if blobs.is_purged(version.content) {
            return Ok(());
        }
        report.versions += 1;
        report.unfetched += usize::from(blobs.can_fetch() && !blobs.is_here(version.content).unwrap_or(true));
        report
            .affected
            .extend((!is_readable(version.content)).then(|| format!("{path}@{}: cannot be read", version.id)));
        Ok(())
    })?;
    for row in tree::all_rows(&tx) {
        let LayerRow { path, entry, .. } = row?;
        if entry.presence == Presence::Unversioned && !is_readable(entry.content) {
            report.affected.push(format!("{path} (unversioned): cannot be read"));
        }
    }
    Ok(())
}

/// After records were lost: gives every entry its directories, and names the versions that are missing.
fn mend_tree(repo: &Repo, mut in_doubt: BTreeSet<(ObjectPath, VersionId)>, report: &mut Report) -> Result<()> {
    let base = View::base();
    repo.change("fsck", |tx| {
        for (path, entry) in tree::layer_entries(tx, LayerId::BASE)?.into_iter().filter(|(_, entry)| entry.is_present())
        {
            tree::provide_directories(tx, &base, &path, entry.is_shared())?;
        }
        for row in tree::all_rows(tx) {
            let LayerRow { layer, path, entry } = row?;
            if entry.presence == Presence::Unsaved {
                // The record that ended this save is lost, and the name must not read as an empty file.
                saves::withdraw(tx, &View::of_layer(layer), &path)?;
                report.repairs.push(format!("{path} is as it was before a save whose record is lost"));
            }
        }
        for row in versions::stored(tx) {
            let (path, version) = row?;
            versions::edit_object(tx, &path, |object| {
                let last = object.numbers.entry(version.id.db.clone()).or_default();
                *last = version.id.number.max(*last);
            })?;
            in_doubt.extend(version.parents.into_iter().map(|parent| (path.clone(), parent)));
        }
        for (path, id) in in_doubt {
            if versions::find(tx, &path, &id)?.is_none() {
                report.affected.push(format!("{path}@{id}: its journal record is lost"));
            }
        }
        Ok(())
    })
    .map(drop)
}

/// Content that nothing names may be a lost version's, so it is written out before `gc` can take it.
fn keep_orphans(repo: &Repo, report: &mut Report) -> Result<()> {
    let mut live = HashSet::new();
    each_content(&repo.read(), &[], |content| {
        live.extend(repo.store.blobs.known_parts(content).unwrap_or_default());
        Ok(())
    })?;
    let dir = repo.store.work.recovered("unnamed");
    let mut kept = 0;
    live.extend(repo.store.expansions_of(&live)?);
    for hash in repo.store.others(&live)? {
        match repo.store.blobs.get(hash) {
            Ok(bytes) => {
                std::fs::create_dir_all(&dir)?;
                std::fs::write(dir.join(format!("{hash:?}")), &*bytes)?;
                kept += 1;
            }
            Err(error) if error.kind == Kind::Damaged => {}
            Err(error) => return Err(error),
        }
    }
    if kept > 0 {
        let pieces = crate::text::count(kept, "piece");
        report.repairs.push(format!("{pieces} of content that no version names copied to {}", dir.display()));
    }
    Ok(())
}
