//! Starting a store: finding where the history ends, and bringing the index up to there from its last checkpoint.
//!
//! Before the durable mark, a bad frame is damage and stops the start. After it, a bad frame is a write that a crash
//! tore, and the history ends there.

use std::path::Path;
use std::sync::Arc;

use super::disk::Disk;
use super::index::{Index, RUN_ROWS};
use super::journal::{self, Journal, Mark};
use super::log_file::{self, Reader};
use super::packs::{Packs, Position};
use super::{Rows, blobs, checkpoint};
use crate::error::{Error, Kind, Result};

const BEGINNING: Mark =
    Mark { seq: crate::model::Seq(0), journal: log_file::START, packs: Position { pack: 0, offset: 0 } };

pub fn start(disk: &Arc<Disk>, store: &Path, journal: &Arc<Journal>, packs: &Arc<Packs>) -> Result<(Index, Mark)> {
    let with_hint = |error: Error| match error.kind {
        Kind::Damaged => error.hint(format!("run `cadfs fsck --store {} --repair`", store.display())),
        _ => error,
    };
    log_file::check_head(&journal.log, journal::SIGNATURE).map_err(with_hint)?;
    let trusted = checkpoint::trusted(store, journal, packs);
    let known = trusted.as_ref().map_or(BEGINNING, |(_, reach)| *reach);
    let head = match (known.journal, known.packs) == (journal.log.len()?, packs.end()) {
        true => known,
        false => find_end(disk, store, journal, packs, known).map_err(with_hint)?,
    };
    // A run that turns out to be broken on the way is as good as none.
    let index = match trusted.filter(|(index, _)| refill(index, journal, packs, known).is_ok()) {
        Some((index, _)) => index,
        None => {
            if head.seq.0 > 0 {
                log::info!("rebuilding the index from {} operations", head.seq.0);
            }
            let index = Index::create(&store.join("index"))?;
            refill(&index, journal, packs, BEGINNING).map_err(with_hint)?;
            index
        }
    };
    index.write([], |reach| *reach = head);
    // Without a mark on the disk, the torn end that a power cut leaves would pass for damage.
    let is_first_mark = journal.durable()?.is_none();
    journal.set_durable(head)?;
    if is_first_mark {
        journal.sync_mark()?;
        disk.sync_parent(&journal::mark_path(store))?;
    }
    let journal = journal.clone();
    let packs = packs.clone();
    index.refill_with(Box::new(move |index| refill(index, &journal, &packs, BEGINNING)));
    Ok((index, head))
}

/// Cuts off what a crash tore, and makes the rest durable. All before `known` is, and is not read.
fn find_end(disk: &Arc<Disk>, store: &Path, journal: &Journal, packs: &Packs, known: Mark) -> Result<Mark> {
    let len = journal.log.len()?;
    // Without a mark nothing can be taken for a torn end.
    let durable = journal.durable()?.unwrap_or(Mark { journal: len, packs: packs.end(), ..Mark::default() });
    let sound_packs = sound_end(packs, durable.packs.max(known.packs))?;
    let mut head = Mark { packs: sound_packs, ..known };
    for stretch in journal.read(known.journal)? {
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

/// Enters all that the journal and the packs have after `from`.
fn refill(index: &Index, journal: &Journal, packs: &Packs, from: Mark) -> Result<()> {
    let make_room = || {
        // A checkpoint is due at one run's worth, so a start from one seldom has to write anything.
        if index.backlog() >= 2 * RUN_ROWS {
            index.flush()?;
            while index.merge()? {}
        }
        Ok(())
    };
    let durable = journal.durable()?.map_or(0, |mark| mark.journal);
    for stretch in journal.read(from.journal)? {
        let stretch = stretch?;
        match stretch.record {
            Some(record) => index.write(Rows(index).applying(&record, stretch.start..stretch.end)?, |reach| {
                (reach.seq, reach.journal) = (record.seq, stretch.end);
            }),
            None if stretch.start >= durable.min(journal.log.len()?) => break,
            None => return Err(crate::error::damaged(format!("the journal is damaged at byte {}", stretch.start))),
        }
        make_room()?;
    }
    blobs::survey_from(packs, from.packs, |location| blobs::enter(index, &location).and_then(|()| make_room()))
}
