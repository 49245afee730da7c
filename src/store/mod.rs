//! The store: a journal of row writes, an index over it, packed content, and work files.
//!
//! A record is written to the journal at once, which survives the death of the daemon. `sync` makes the packs and
//! then the journal durable, which survives a power cut. `docs/storage.md` has the formats and the argument.

mod appending;
mod aside;
mod backup;
mod blobs;
mod checkpoint;
mod claim;
mod codec;
mod collect;
mod content;
mod disk;
mod draft;
mod expanding;
mod filter;
mod holder;
mod index;
mod journal;
mod layout;
mod likeness;
mod log_file;
mod packs;
mod ranges;
mod recipe;
mod record;
mod recovery;
mod repair;
mod rows;
mod run;
mod shredding;
mod space;
mod trail;
mod travelling;
mod work;
mod zipped;

use std::path::{Path, PathBuf};

use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, MutexGuard, RwLockReadGuard};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_bytes::ByteBuf;

pub use blobs::Blobs;
pub use claim::Claim;
pub use content::{SEGMENT, check_size};
pub use disk::Disk;
pub use draft::Draft;
pub use layout::{FORMAT, format_of, initialise};
pub use record::Record;
pub use repair::{check_files, repair_files};
pub use rows::{Rows, keeps_past};
pub use trail::within_budget;
pub use travelling::{Likeness, Parcel};
pub use work::WorkFile;

use crate::error::{Error, Kind, Result, damaged};
use crate::model::Seq;
use aside::Written;
use index::{Index, RUN_ROWS};
use journal::{Journal, Mark};
use layout::Edition;
use record::Chain;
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
    writer: Mutex<Chain>,
    /// Held while an operation is worked out aside.
    aside: Mutex<()>,
    /// The keys that have been written meanwhile.
    overtaking: Mutex<Option<Vec<Written>>>,
    head: Mutex<Mark>,
    /// Held while syncing, so that those who wait share the next sync.
    durable: Mutex<Mark>,
    marked: Mutex<Mark>,
    /// Once a sync has failed, the kernel may have dropped the data, and no later sync can vouch for it.
    failure: OnceLock<Error>,
    edition: Arc<Edition>,
    claim: Claim,
}

/// The right to append records. Only whoever opens a store has it.
pub struct Pen(());

/// The turn to append the next record.
pub struct Writer<'a> {
    store: &'a Store,
    chain: MutexGuard<'a, Chain>,
}

impl Writer<'_> {
    pub fn seq(&self) -> Seq {
        Seq(self.store.head().0 + 1)
    }

    /// `is_note` says that it tells only of saves that are under way, so the next record may rest on it. `is_slight` is
    /// given a key and its values before and after, and says whether an operation that has read the one would come out
    /// as well with the other.
    pub fn append(
        &mut self,
        _: &Pen,
        rows: Vec<(ByteBuf, Option<ByteBuf>)>,
        is_note: bool,
        is_slight: impl Fn(&[u8], &[u8], &[u8]) -> bool,
    ) -> Result<()> {
        let record = Record { seq: self.seq(), packs: self.store.blobs.packs.end(), rows };
        let (body, chain) = self.chain.encode(&record, self.store.head.lock().journal)?;
        let mut written = Vec::new();
        if self.store.overtaking.lock().is_some() {
            for (key, new) in record.row_refs() {
                let old = self.store.rows().get(key, Seq::LIVE)?;
                let values = old.as_ref().and_then(|old| old.value()).zip(new);
                written.push(Written {
                    key: key.into(),
                    is_slight: values.is_some_and(|(old, new)| is_slight(key, old, new)),
                });
            }
        }
        self.append_frame(&record, &log_file::frame(&[&body])?, &mut None)?;
        // Only now, or the old value could still be read after its key had been looked at.
        self.store.overtaking.lock().iter_mut().for_each(|keys| keys.append(&mut written));
        if is_note {
            *self.chain = chain;
        }
        Ok(())
    }

    /// The frame holds the record, and the rows of `run` if there is one. That is taken unless this fails.
    fn append_frame(&mut self, record: &Record, frame: &[u8], run: &mut Option<run::Run>) -> Result<()> {
        let store = self.store;
        store.check_health()?;
        store.edition.raise()?;
        let mut end = store.head.lock().journal;
        let writes = store.rows().applying(record, end..end + frame.len() as u64)?;
        match log_file::append(&store.journal.log, &mut end, frame) {
            Err(error) if error.kind == Kind::NoSpace => {
                store.space.give_up_reserve()?;
                log_file::append(&store.journal.log, &mut end, frame)?
            }
            other => other?,
        };
        *self.chain = Chain::default();
        // A checkpoint syncs as far as the head, and must not find the index ahead of that.
        let mut head = store.head.lock();
        store.index.write_above(run.take(), writes, |reach| (reach.seq, reach.journal) = (record.seq, end));
        *head = Mark { seq: record.seq, journal: end, packs: record.packs };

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
        let edition = Arc::new(Edition::new(&disk, &dir, format));
        let store = Self {
            blobs: Blobs::new(packs, index.clone(), edition.clone()),
            work: Work::open(&disk, &dir)?,
            space,
            dir,
            disk,
            index,
            journal,
            writer: Mutex::default(),
            aside: Mutex::default(),
            overtaking: Mutex::default(),
            head: Mutex::new(head),
            durable: Mutex::new(head),
            marked: Mutex::default(),
            failure: OnceLock::new(),
            edition,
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
        Writer { store: self, chain: self.writer.lock() }
    }

    /// Keeps `gc` from taking content between its being stored and its being named in the journal.
    /// Take it before any other lock.
    pub fn hold_content(&self) -> RwLockReadGuard<'_, ()> {
        self.blobs.collecting.read_recursive()
    }

    /// Fails once another host has taken the store over.
    pub fn check_tenure(&self) -> Result<()> {
        self.disk.check_tenure()
    }

    pub fn check_health(&self) -> Result<()> {
        self.failure.get().cloned().map_or_else(|| self.disk.check_tenure(), Err)
    }

    /// Roughly how much of the journal the records from `first` on take.
    pub fn bytes_from(&self, first: Seq) -> Result<u64> {
        let start = self.rows().offset_near(first)?.unwrap_or(log_file::START);
        Ok(self.head.lock().journal.saturating_sub(start))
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
        // What room a full disk has left is for the journal, so the rows stay in memory.
        if self.space.available()? == 0 {
            return Ok(());
        }
        if self.index.backlog() >= if idle { RUN_ROWS / 8 } else { RUN_ROWS } {
            self.checkpoint()?;
        }
        if idle { self.space.keep_reserve() } else { Ok(()) }
    }

    /// Background work that may take minutes in a large store, and so goes on beside `tidy`.
    pub fn merge_index(&self) -> Result<()> {
        self.check_health()?;
        while self.space.available()? > 0 && self.index.merge()? {
            self.publish_checkpoint()?;
        }
        Ok(())
    }

    /// Syncs, and leaves a checkpoint from which the next start has nothing to read. Nothing may use the store after.
    pub fn close(&self) -> Result<()> {
        let _no_more_records = self.writer();
        self.sync()?;
        self.checkpoint().unwrap_or_else(|error| log::warn!("{error}; the next mount has more to read"));
        self.failure.get_or_init(|| Error::new(Kind::Io, "the store is closed"));
        self.index.close();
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
