//! The store: a journal of row writes, an index over it, packed content, and work files.
//!
//! A record is written to the journal at once, which survives the death of the daemon. `sync` makes the packs and
//! then the journal durable, which survives a power cut. `docs/storage.md` has the formats and the argument.

mod backup;
mod blobs;
mod claim;
mod codec;
mod collect;
mod content;
mod disk;
mod draft;
mod holder;
mod index;
mod journal;
mod layout;
mod log_file;
mod packs;
mod ranges;
mod recovery;
mod repair;
mod rows;
mod run;
mod shredding;
mod space;
mod work;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_bytes::ByteBuf;

pub use blobs::Blobs;
pub use claim::Claim;
pub use content::{SEGMENT, check_size};
pub use disk::Disk;
pub use draft::Draft;
pub use journal::Record;
pub use layout::{FORMAT, format_of, initialise};
pub use repair::{check_files, repair_files};
pub use rows::{Rows, keeps_past};
pub use work::WorkFile;

use crate::error::{Error, Kind, Result, damaged};
use crate::model::Seq;
use index::Index;
use journal::{Journal, Mark};
use space::Space;
use work::Work;

pub fn encode<T: Serialize>(value: &T) -> Result<Vec<u8>> {
    postcard::to_extend(value, Vec::with_capacity(192)).map_err(|e| Error::new(Kind::Io, format!("cannot encode: {e}")))
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|error| damaged(format!("a stored record is unreadable: {error}")))
}

const ANNEX_FORM: u8 = 1;

/// A body that may have more after it than format 1 reads: the number of a form, and then an annex of that form.
pub fn decode_annexed<T: DeserializeOwned, A: DeserializeOwned>(bytes: &[u8]) -> Result<(T, Option<A>)> {
    let unreadable = |error| damaged(format!("a stored record is unreadable: {error}"));
    match postcard::take_from_bytes(bytes).map_err(unreadable)? {
        (body, []) => Ok((body, None)),
        (body, [ANNEX_FORM, annex @ ..]) => Ok((body, Some(decode(annex)?))),
        _ => Err(damaged("a stored record is of a later release of cadfs")),
    }
}

pub fn encode_annexed(body: &impl Serialize, annex: Option<&impl Serialize>) -> Result<Vec<u8>> {
    annex.map_or_else(|| encode(body), |annex| encode(&(body, ANNEX_FORM, annex)))
}

pub struct Store {
    pub blobs: Blobs,
    pub work: Work,
    pub space: Space,
    dir: PathBuf,
    disk: Arc<Disk>,
    index: Arc<Index>,
    journal: Arc<Journal>,
    writer: Mutex<()>,
    head: Mutex<Mark>,
    /// Held while syncing, so that those who wait share the next sync.
    durable: Mutex<Mark>,
    marked: Mutex<Mark>,
    /// Once a sync has failed, the kernel may have dropped the data, and no later sync can vouch for it.
    failure: OnceLock<Error>,
    collecting: RwLock<()>,
    /// The `format` file names an earlier format, which it does only until something is recorded.
    is_of_earlier_format: AtomicBool,
    claim: Claim,
}

/// The right to append records. Only whoever opens a store has it.
pub struct Pen(());

/// The turn to append the next record.
pub struct Writer<'a> {
    store: &'a Store,
    _turn: MutexGuard<'a, ()>,
}

impl Writer<'_> {
    pub fn seq(&self) -> Seq {
        Seq(self.store.head().0 + 1)
    }

    pub fn append(&self, _: &Pen, rows: Vec<(ByteBuf, Option<ByteBuf>)>) -> Result<()> {
        let store = self.store;
        store.check_health()?;
        if store.is_of_earlier_format.load(Ordering::Relaxed) {
            layout::write_format(&store.disk, &store.dir)?;
            store.is_of_earlier_format.store(false, Ordering::Relaxed);
        }
        let record = Record { seq: self.seq(), packs: store.blobs.packs.end(), rows };
        let mut end = store.head.lock().journal;
        let writes = store.rows().writes_for(&record, end)?;
        let frame = log_file::frame(&[&encode(&record)?])?;
        match log_file::append(&store.journal.log, &mut end, &frame) {
            Err(error) if error.kind == Kind::NoSpace => {
                store.space.give_up_reserve()?;
                log_file::append(&store.journal.log, &mut end, &frame)?
            }
            other => other?,
        };
        store.index.write(writes);
        *store.head.lock() = Mark { seq: record.seq, journal: end, packs: record.packs };
        Ok(())
    }
}

impl Store {
    pub fn open(claim: Claim, disk: Disk) -> Result<(Self, Pen)> {
        let dir = claim.dir().to_owned();
        let disk = Arc::new(disk.for_tenure(claim.tenure()));
        let format = layout::prepare(&disk, &dir)?;
        let space = Space::new(&disk, &dir)?;
        if space.available()? == 0 {
            space.give_up_reserve()?;
        }
        let journal = Arc::new(Journal::open(&disk, &dir)?);
        let packs = Arc::new(packs::Packs::open(&disk, &dir)?);
        let (index, head) = recovery::start(&disk, &dir, &journal, &packs)?;
        let index = Arc::new(index);
        let store = Self {
            blobs: Blobs::new(packs, index.clone()),
            work: Work::open(&disk, &dir)?,
            space,
            dir,
            disk,
            index,
            journal,
            writer: Mutex::default(),
            head: Mutex::new(head),
            durable: Mutex::new(head),
            marked: Mutex::default(),
            failure: OnceLock::new(),
            collecting: RwLock::default(),
            is_of_earlier_format: AtomicBool::new(format < FORMAT),
            claim,
        };
        Ok((store, Pen(())))
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows(&self.index)
    }

    pub fn head(&self) -> Seq {
        self.head.lock().seq
    }

    pub fn writer(&self) -> Writer<'_> {
        Writer { store: self, _turn: self.writer.lock() }
    }

    /// Keeps `gc` from taking content between its being stored and its being named in the journal.
    /// Take it before any other lock.
    pub fn hold_content(&self) -> RwLockReadGuard<'_, ()> {
        self.collecting.read_recursive()
    }

    /// Fails once another host has taken the store over.
    pub fn check_tenure(&self) -> Result<()> {
        self.disk.check_tenure()
    }

    pub fn check_health(&self) -> Result<()> {
        self.failure.get().cloned().map_or_else(|| self.disk.check_tenure(), Err)
    }

    /// The records from `first` on.
    pub fn records(&self, first: Seq) -> Result<impl Iterator<Item = Result<Record>>> {
        let end = self.head.lock().journal;
        let stretches = self.journal.read(self.rows().offset_near(first)?.unwrap_or(log_file::START))?;
        let records = stretches.take_while(move |item| item.as_ref().map_or(true, |s| s.start < end)).map(|item| {
            item.and_then(|s| s.record.ok_or_else(|| damaged(format!("the journal is damaged at byte {}", s.start))))
        });
        Ok(records.filter(move |record| record.as_ref().map_or(true, |record| record.seq >= first)))
    }

    /// Returns once everything recorded so far is durable.
    pub fn sync(&self) -> Result<()> {
        let mut durable = self.durable.lock();
        self.check_health()?;
        let head = *self.head.lock();
        let target = Mark { packs: self.blobs.packs.end(), ..head };
        if target == *durable {
            return Ok(());
        }
        let packs = if target.packs == durable.packs { Ok(()) } else { self.blobs.packs.sync() };
        if let Err(error) = packs.and_then(|()| self.journal.log.sync()) {
            let error = error.about("the store could not be synced and takes no more changes");
            return Err(self
                .failure
                .get_or_init(|| error.hint("check the disk, then unmount and mount again"))
                .clone());
        }
        *durable = target;
        self.journal.set_durable(target).or_else(|error| {
            log::warn!("{error}");
            Ok(())
        })
    }

    /// As `sync`, and makes the mark durable too, so that even after a power cut it tells damage from a torn end.
    pub fn sync_with_mark(&self) -> Result<()> {
        self.sync()?;
        let mut marked = self.marked.lock();
        let durable = *self.durable.lock();
        if *marked != durable {
            self.journal.sync_mark()?;
            *marked = durable;
        }
        Ok(())
    }

    /// Background work on the index and the reserve. `idle` says that no tool is waiting.
    pub fn tidy(&self, idle: bool) -> Result<()> {
        self.disk.check_tenure()?;
        // sled stops answering after a failed write, so on a full disk the rows stay in memory.
        if (idle || self.index.wants_flush()) && self.space.available()? > 0 {
            self.index.flush()?;
            self.space.keep_reserve()?;
        }
        Ok(())
    }

    /// Syncs, and vouches for the index so that the next start need not rebuild it. Nothing may use the store after.
    pub fn close(&self) -> Result<()> {
        let _no_more_records = self.writer();
        self.sync()?;
        self.failure.get_or_init(|| Error::new(Kind::Io, "the store is closed"));
        let vouch = || {
            self.journal.sync_mark()?;
            recovery::vouch(&self.disk, &self.dir, &self.index, *self.durable.lock())
        };
        vouch().unwrap_or_else(|error| log::warn!("{error}; the index will be rebuilt at the next mount"));
        self.claim.sign_off();
        Ok(())
    }

    /// Puts a small file at the top of the store, whole or not at all.
    pub fn publish(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.disk.publish(&self.dir.join(name), bytes)
    }

    /// The bytes that one of the store's directories takes.
    pub fn usage(&self, part: &str) -> u64 {
        fn size(path: &Path) -> u64 {
            match std::fs::read_dir(path) {
                Ok(items) => items.flatten().map(|item| size(&item.path())).sum(),
                Err(_) => path.metadata().map_or(0, |meta| meta.len()),
            }
        }
        size(&self.dir.join(part))
    }
}
