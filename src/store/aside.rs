//! Working out a long operation while others are recorded.
//!
//! It takes a number well ahead of the journal, and is recorded only if nothing that it has read has been written
//! since it began. So it comes out just as if it had been worked out in that instant. Its rows are compressed and
//! sorted into a run beforehand, and the turn to append is needed only to write one frame.

use std::collections::HashSet;

use parking_lot::MutexGuard;
use serde_bytes::ByteBuf;

use super::record::{self, Record, RowRef};
use super::run::Run;
use super::trail::Trail;
use super::{Pen, Store, Writer, log_file};
use crate::error::Result;
use crate::model::Seq;

/// So many records may come between its start and its end.
const HEADROOM: u64 = 100_000;

/// A row that has been written meanwhile.
pub struct Written {
    pub key: Vec<u8>,
    /// It counts only against an operation that writes the same row.
    pub is_slight: bool,
}

pub struct Aside<'a> {
    store: &'a Store,
    pub seq: Seq,
    trail: Trail,
    is_overtaken: bool,
    touched: HashSet<Vec<u8>>,
    /// The rows, as the journal and the index are to have them.
    packed: Vec<u8>,
    run: Option<Run>,
    _turn: MutexGuard<'a, ()>,
}

impl Store {
    /// Waits for any other operation that is being worked out aside.
    pub fn aside(&self) -> Aside<'_> {
        let turn = self.aside.lock();
        let _between_records = self.writer();
        *self.overtaking.lock() = Some(Vec::new());
        let head = self.head();
        Aside {
            store: self,
            seq: Seq(head.0 + HEADROOM),
            trail: Trail::new(head),
            is_overtaken: false,
            touched: HashSet::new(),
            packed: Vec::new(),
            run: None,
            _turn: turn,
        }
    }
}

impl Aside<'_> {
    /// All that the operation rests on has to be read within this, and on this thread.
    pub fn reading<T>(&mut self, work: impl FnOnce() -> T) -> T {
        self.trail.follow(work)
    }

    /// Whether it has to be begun again. Only while the turn to append is held is a no final.
    pub fn is_overtaken(&mut self) -> bool {
        let written = self.store.overtaking.lock().as_mut().map(std::mem::take).unwrap_or_default();
        for Written { key, is_slight } in written {
            if is_slight {
                self.touched.insert(key);
            } else {
                self.is_overtaken |= self.trail.crosses(&key);
            }
        }
        // What has been prepared is asked once about each.
        if let Some(run) = &self.run {
            self.is_overtaken |= self.touched.drain().any(|key| self.store.rows().is_in(run, &key).unwrap_or(true));
        }
        self.is_overtaken |= self.store.head() >= self.seq;
        self.is_overtaken
    }

    /// Whether any other record has come since it began.
    pub fn has_company(&self) -> bool {
        self.store.head().0 + HEADROOM > self.seq.0
    }

    /// The rows are in the order of their keys.
    pub fn prepare<'r>(&mut self, rows: impl Iterator<Item = RowRef<'r>> + Clone + Send) -> Result<()> {
        let Self { store, seq, .. } = *self;
        let same = rows.clone();
        let (run, packed) = std::thread::scope(|scope| {
            let packing = scope.spawn(|| record::pack_rows(same));
            let run = self.reading(|| store.index.write_run(store.rows().writes_for(seq, rows)));
            (run, packing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        self.run = Some(run?);
        self.packed = packed?;
        Ok(())
    }

    /// Records what has been prepared, and some more rows.
    pub fn append(mut self, writer: &mut Writer, _: &Pen, rows: Vec<(ByteBuf, Option<ByteBuf>)>) -> Result<()> {
        let record = Record { seq: self.seq, packs: self.store.blobs.packs.end(), rows };
        let head = record::large_head(record.seq, record.packs)?;
        let frame = log_file::frame(&[&head, &self.packed, &record::pack_rows(record.row_refs())?])?;
        writer.append_frame(&record, &frame, &mut self.run)
    }
}

impl Drop for Aside<'_> {
    fn drop(&mut self) {
        *self.store.overtaking.lock() = None;
        self.run.iter().for_each(|run| self.store.index.discard(run.shape.id));
    }
}
