//! Starting a store: trusting the index after a clean close, and otherwise finding where the history ends and
//! rebuilding the index from it.
//!
//! Before the durable mark, a bad frame is damage and stops the start. After it, a bad frame is a write that a crash
//! tore, and the history ends there.

use std::path::Path;
use std::sync::Arc;

use super::disk::Disk;
use super::index::Index;
use super::journal::{self, Journal, Mark};
use super::log_file::{self, Reader};
use super::packs::{Packs, Position};
use super::{Rows, blobs};
use crate::error::{Error, Kind, Result};

/// The index's own copy of the mark that it was closed at.
const MARK_KEY: &[u8] = b"m";

fn voucher(store: &Path) -> std::path::PathBuf {
    store.join("index/clean")
}

pub fn vouch(disk: &Arc<Disk>, store: &Path, index: &Index, mark: Mark) -> Result<()> {
    index.flush()?;
    // Written last, so that an index which has lost anything has lost this.
    index.write([(MARK_KEY.to_vec(), Some(mark.to_file()?.into()))]);
    index.close()?;
    disk.publish(&voucher(store), &mark.to_file()?)
}

/// The index and the mark that it was closed at, if it was closed cleanly and still says so itself.
pub fn vouched_index(store: &Path) -> Option<(Index, Mark)> {
    let mark = Mark::from_file(&std::fs::read(voucher(store)).ok()?)?;
    let index = Index::open(&store.join("index")).ok()?;
    (Mark::from_file(&index.get(MARK_KEY).ok()??)? == mark).then_some((index, mark))
}

pub fn start(disk: &Arc<Disk>, store: &Path, journal: &Arc<Journal>, packs: &Arc<Packs>) -> Result<(Index, Mark)> {
    let with_hint = |error: Error| match error.kind {
        Kind::Damaged => error.hint(format!("run `cadfs fsck --store {} --repair`", store.display())),
        _ => error,
    };
    log_file::check_head(&journal.log, journal::SIGNATURE).map_err(with_hint)?;
    let ends = (journal.log.len()?, packs.end());
    let (index, head) = match vouched_index(store).filter(|(_, mark)| (mark.journal, mark.packs) == ends) {
        Some(clean) => {
            disk.remove(&voucher(store))?;
            disk.sync_parent(&voucher(store))?;
            clean
        }
        None => {
            let head = find_end(disk, store, journal, packs).map_err(with_hint)?;
            if head.seq.0 > 0 {
                log::info!("rebuilding the index from {} operations", head.seq.0);
            }
            let index = Index::create(&store.join("index"))?;
            refill(&index, journal, packs)?;
            (index, head)
        }
    };
    // Without a mark on the disk, the torn end that a power cut leaves would pass for damage.
    let is_first_mark = journal.durable()?.is_none();
    journal.set_durable(head)?;
    if is_first_mark {
        journal.sync_mark()?;
        disk.sync_parent(&journal::mark_path(store))?;
    }
    let journal = journal.clone();
    let packs = packs.clone();
    index.refill_with(Box::new(move |index| refill(index, &journal, &packs)));
    Ok((index, head))
}

/// Cuts off what a crash tore, and makes the rest durable.
fn find_end(disk: &Arc<Disk>, store: &Path, journal: &Journal, packs: &Packs) -> Result<Mark> {
    let len = journal.log.len()?;
    // Without a mark nothing can be taken for a torn end.
    let durable = journal.durable()?.unwrap_or(Mark { journal: len, packs: packs.end(), ..Mark::default() });
    let sound_packs = sound_end(packs, durable.packs)?;
    let mut head = Mark { journal: log_file::START, packs: sound_packs, ..Mark::default() };
    for stretch in journal.read(log_file::START)? {
        let stretch = stretch?;
        let is_durable = stretch.start < durable.journal;
        match stretch.record.filter(|record| record.seq > head.seq && (is_durable || record.packs <= sound_packs)) {
            Some(record) => (head.seq, head.journal) = (record.seq, stretch.end),
            None => break,
        }
    }
    if head.journal < durable.journal {
        let at = head.journal;
        let seq = head.seq.0;
        return Err(Error::new(Kind::Damaged, format!("the journal is damaged at byte {at}, after operation {seq}")));
    }
    if head.journal < len {
        log::warn!("dropping {} bytes that a crash left unfinished at the end of the journal", len - head.journal);
        let tail = journal.log.read(head.journal, (len - head.journal) as usize)?;
        if let Err(error) = disk.publish(&store.join(format!("work/recovered/journal-after-{}", head.seq.0)), &tail) {
            log::warn!("no copy of them is kept: {error}");
        }
        journal.log.set_len(head.journal)?;
    }
    // The journal goes first: a record that outlived its content must not meet new content in its place.
    journal.log.sync()?;
    packs.cut(sound_packs.offset)?;
    packs.sync()?;
    Ok(head)
}

/// Where the sound frames of the newest pack end, given that it is durable up to `durable`.
fn sound_end(packs: &Packs, durable: Position) -> Result<Position> {
    let end = packs.end();
    if durable >= end {
        return Ok(end);
    }
    let file = packs.file(end.pack)?;
    for span in Reader::new(&file, if durable.pack == end.pack { durable.offset } else { log_file::START })? {
        let span = span?;
        if span.body.is_none() {
            return Ok(Position { offset: span.start, ..end });
        }
    }
    Ok(end)
}

fn refill(index: &Index, journal: &Journal, packs: &Packs) -> Result<()> {
    let make_room = || if index.wants_flush() { index.flush() } else { Ok(()) };
    let durable = journal.durable()?.map_or(0, |mark| mark.journal);
    for stretch in journal.read(log_file::START)? {
        let stretch = stretch?;
        match stretch.record {
            Some(record) => index.write(Rows(index).writes_for(&record, stretch.start)?),
            None if stretch.start >= durable.min(journal.log.len()?) => break,
            None => return Err(crate::error::damaged(format!("the journal is damaged at byte {}", stretch.start))),
        }
        make_room()?;
    }
    packs.numbers()?.into_iter().try_for_each(|pack| {
        blobs::survey(packs, pack, |location| blobs::enter(index, &location).and_then(|()| make_room()))
    })
}
