//! Checking and mending the files of a store that is not open.
//!
//! A repair destroys nothing: a damaged journal is moved to `work/recovered`, and packs keep their damaged frames.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::disk::Disk;
use super::journal::{self, Journal, Mark};
use super::layout;
use super::log_file::{self, Reader};
use super::packs::{self, Packs};
use super::record::{Chain, Record};
use super::{Claim, Rows, checkpoint};
use crate::error::{Kind, Result};
use crate::model::Seq;

#[derive(Default)]
pub struct Findings {
    /// Damage that keeps the store from being opened or trusted until it is repaired.
    pub journal: Vec<String>,
    /// Damage to packs. Whether it matters depends on which versions use those bytes.
    pub content: Vec<String>,
    /// What the index remembers of the operations that the journal has lost.
    pub recalled: BTreeMap<Seq, Record>,
    /// What the damaged records seem to have held. It serves to name versions, and is never applied.
    pub glimpsed: Vec<Record>,
    pub broken_index: bool,
}

pub fn check_files(claim: &Claim) -> Result<Findings> {
    let disk = Arc::new(Disk::default());
    let dir = claim.dir();
    let mut findings = Findings::default();
    match layout::format_of(dir) {
        Err(error) if error.kind == Kind::Damaged => findings.journal.push(error.cause().to_owned()),
        other => drop(other?),
    }
    let journal = Journal::open(&disk, dir)?;
    let len = journal.log.len()?;
    findings.journal.extend(log_file::check_head(&journal.log, journal::SIGNATURE).err().map(|e| e.cause().to_owned()));
    let durable = journal.durable()?.unwrap_or_else(|| {
        findings.journal.push("journal/durable is damaged".into());
        Mark { journal: len, ..Mark::default() }
    });
    let mut last = Seq(0);
    let mut gaps = Vec::new();
    let mut gap_from = None;
    for stretch in journal.read(log_file::START)? {
        let stretch = stretch?;
        match stretch.record {
            Some(record) => {
                gaps.extend(gap_from.take().map(|from| from..record.seq));
                last = record.seq;
            }
            None if stretch.start >= durable.journal => break,
            None => {
                let start = stretch.start;
                let end = stretch.end;
                findings
                    .journal
                    .push(format!("the journal is damaged in bytes {start}-{end}, after operation {}", last.0));
                gap_from = Some(Seq(last.0 + 1));
                findings.glimpsed.extend(stretch.glimpse);
            }
        }
    }
    if len < durable.journal {
        findings.journal.push(format!("the journal has lost its last {} bytes", durable.journal - len));
        gap_from = Some(Seq(last.0 + 1));
    }
    gaps.extend(gap_from.map(|from| from..Seq::LIVE));
    match checkpoint::recall(dir) {
        Some(index) => {
            findings.broken_index = index.scan(Vec::new(), Vec::new()).any(|row| row.is_err());
            if !gaps.is_empty() && !findings.broken_index {
                findings.recalled = Rows(&index).recall(|seq| gaps.iter().any(|gap| gap.contains(&seq)))?;
            }
        }
        None => findings.broken_index = checkpoint::path(dir).exists(),
    }
    findings.content = check_packs(&Packs::open(&disk, dir)?, durable)?;
    Ok(findings)
}

fn check_packs(packs: &Packs, durable: Mark) -> Result<Vec<String>> {
    let mut faults = Vec::new();
    for pack in packs.numbers()? {
        let file = packs.file(pack)?;
        faults.extend(log_file::check_head(&file, packs::SIGNATURE).err().map(|error| error.cause().to_owned()));
        for span in Reader::new(&file, log_file::START)? {
            let span = span?;
            if span.body.is_none() && (pack, span.start) < (durable.packs.pack, durable.packs.offset) {
                faults.push(format!("pack {pack} is damaged in bytes {}-{}", span.start, span.end));
            }
        }
    }
    Ok(faults)
}

/// Writes a journal of every record that can be read or recalled. The index is rebuilt at the next start.
pub fn repair_files(claim: &Claim, findings: &mut Findings) -> Result<()> {
    let disk = Arc::new(Disk::default());
    let dir = claim.dir();
    let packs = Packs::open(&disk, dir)?;
    for pack in packs.numbers()? {
        packs.file(pack)?.write_at(&log_file::file_head(packs::SIGNATURE), 0)?;
    }
    if !findings.journal.is_empty() {
        layout::write_format(&disk, dir)?;
        layout::prepare(&disk, dir)?;
        rewrite_journal(&disk, dir, &packs, std::mem::take(&mut findings.recalled))?;
    }
    if dir.join("index").exists() {
        fs::remove_dir_all(dir.join("index"))?;
    }
    Ok(())
}

fn rewrite_journal(disk: &Arc<Disk>, dir: &Path, packs: &Packs, mut recalled: BTreeMap<Seq, Record>) -> Result<()> {
    let old = Journal::open(disk, dir)?;
    let path = journal::log_path(dir);
    let new = disk.create(&path.with_extension("new"))?;
    new.set_len(0)?;
    new.write_at(&log_file::file_head(journal::SIGNATURE), 0)?;
    let mut mark = Mark { journal: log_file::START, packs: packs.end(), ..Mark::default() };
    let mut copy = |record: Record| -> Result<()> {
        if record.seq > mark.seq {
            mark.seq = record.seq;
            let (body, _) = Chain::default().encode(&record, mark.journal)?;
            log_file::append(&new, &mut mark.journal, &log_file::frame(&[&body])?)?;
        }
        Ok(())
    };
    for stretch in old.read(log_file::START)? {
        if let Some(record) = stretch?.record {
            let later = recalled.split_off(&record.seq);
            std::mem::replace(&mut recalled, later).into_values().try_for_each(&mut copy)?;
            copy(record)?;
        }
    }
    recalled.into_values().try_for_each(&mut copy)?;
    new.sync()?;
    let kept = dir.join(format!("work/recovered/journal-damaged-{}", crate::sys::now().to_rfc3339()));
    fs::hard_link(&path, &kept).or_else(|_| fs::copy(&path, &kept).map(drop))?;
    disk.sync_parent(&kept)?;
    disk.rename(new.path(), &path)?;
    disk.publish(&journal::mark_path(dir), &mark.to_file()?)
}
