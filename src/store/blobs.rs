//! Blobs: byte strings named by their BLAKE3 hash, stored once, compressed, and verified whenever they are read.
//!
//! A blob may be made from others, by a [`Recipe`]. Few lie beneath any one, which bounds the cost of reading it.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::{Mutex, ReentrantMutex, RwLock};
use serde::{Deserialize, Serialize};

use super::index::Index;
use super::layout::Edition;
use super::likeness::Likeness;
use super::log_file::{self, Reader};
use super::packs::{Packs, Position};
use super::recipe::{Blob, Recipe};
use super::{decode, encode, zipped};
use crate::error::{Kind, Result, damaged, fail};
use crate::model::{Content, Hash};

const SPACE: u8 = b'b';
/// So many blobs may lie beneath a new one.
const MAX_CHAIN: usize = 20;
/// Only damage makes a chain so deep.
const DEEPEST: usize = 200;
/// So many files are remembered for when they were last used.
const USES: usize = 100_000;
/// The list of the segments of the longest file.
pub const LARGEST_BLOB: usize = 16 << 20;
const CACHE_BYTES: usize = 64 << 20;
const CACHE_OVERHEAD: usize = 256;
/// No encoded `Label` is longer.
const LABEL_BYTES: usize = 1100;

/// What precedes a blob's bytes in its frame, so that packs describe themselves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    pub hash: Hash,
    pub size: u32,
    pub recipe: Recipe,
    pub marks: u8,
}

impl Label {
    /// `gc` has compressed it as hard as is worthwhile.
    pub const SQUEEZED: u8 = 1;
    /// It was stored as part of the expansion of a compressed file.
    pub const EXPANSION: u8 = 2;
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    pub label: Label,
    pub at: Position,
    /// Of the whole frame.
    pub len: u32,
}

/// Puts a blob that is elsewhere into the store.
type Fetcher = Box<dyn Fn(&Blobs, Hash) -> Result<()> + Send + Sync>;

struct Cache {
    blobs: LruCache<Hash, Blob>,
    bytes: usize,
}

pub struct Blobs {
    pub(super) packs: Arc<Packs>,
    index: Arc<Index>,
    cache: Mutex<Cache>,
    /// Readers of one blob take turns, so that it is unpacked once.
    unpacking: [Mutex<()>; 32],
    fetching: [Mutex<()>; 32],
    /// How far the hashing of the blobs that were last appended to had come.
    pub(super) growing: Mutex<LruCache<Hash, blake3::Hasher>>,
    fetcher: OnceLock<Fetcher>,
    /// The files whose bytes are gone for good, and are not to be looked for.
    purged: RwLock<HashSet<Hash>>,
    fetched: AtomicU64,
    /// The files that were opened or fetched last, in a store that fetches.
    used: Mutex<LruCache<Hash, ()>>,
    /// Held for reading from when content is stored until something keeps it, and for writing while any is forgotten.
    pub(super) collecting: RwLock<()>,
    /// The compressed file that was made last, for its other segments. Only one is made at a time.
    recreated: ReentrantMutex<RefCell<Option<Recreated>>>,
    edition: Arc<Edition>,
}

struct Recreated {
    expansion: Vec<Hash>,
    file: Blob,
}

fn key(hash: Hash) -> Vec<u8> {
    [&[SPACE], hash.0.as_slice()].concat()
}

/// The blobs in one pack from an offset on, found from its frames alone.
pub fn survey(packs: &Packs, pack: u32, from: u64, mut found: impl FnMut(Location) -> Result<()>) -> Result<()> {
    let file = packs.file(pack)?;
    for span in Reader::new(&file, from)?.skimming(LABEL_BYTES) {
        let span = span?;
        if let Some(Ok((label, _))) = span.body.as_deref().map(postcard::take_from_bytes) {
            found(Location { label, at: Position { pack, offset: span.start }, len: (span.end - span.start) as u32 })?;
        }
    }
    Ok(())
}

/// As `survey`, through all the packs.
pub fn survey_from(packs: &Packs, from: Position, mut found: impl FnMut(Location) -> Result<()>) -> Result<()> {
    for pack in packs.numbers()?.into_iter().filter(|pack| *pack >= from.pack) {
        survey(packs, pack, if pack == from.pack { from.offset } else { log_file::START }, &mut found)?;
    }
    Ok(())
}

/// Blobs are entered in the order of the packs. Of two copies, the later is used.
pub fn enter(index: &Index, location: &Location) -> Result<()> {
    let end = Position { offset: location.at.offset + u64::from(location.len), ..location.at };
    index.write([(key(location.label.hash), Some(encode(location)?.into()))], |reach| reach.packs = end);
    Ok(())
}

impl Blobs {
    pub fn new(packs: Arc<Packs>, index: Arc<Index>, edition: Arc<Edition>) -> Self {
        let cache = Mutex::new(Cache { blobs: LruCache::unbounded(), bytes: 0 });
        Self {
            packs,
            index,
            cache,
            unpacking: Default::default(),
            fetching: Default::default(),
            growing: Mutex::new(LruCache::unbounded()),
            fetcher: OnceLock::new(),
            purged: RwLock::default(),
            fetched: AtomicU64::new(0),
            used: Mutex::new(LruCache::unbounded()),
            collecting: RwLock::default(),
            recreated: ReentrantMutex::default(),
            edition,
        }
    }

    pub fn fetch_with(&self, fetcher: Fetcher) {
        self.fetcher.get_or_init(|| fetcher);
    }

    pub fn note_purged(&self, hash: Hash) {
        self.purged.write().insert(hash);
    }

    /// False again if the same bytes have been saved since.
    pub fn is_purged(&self, content: Content) -> bool {
        self.purged.read().contains(&content.hash) && matches!(self.locate(content.hash), Ok(None))
    }

    /// It only goes up.
    pub fn count_purged(&self) -> usize {
        self.purged.read().len()
    }

    pub fn require_unpurged(&self, content: Content) -> Result<()> {
        if self.is_purged(content) {
            fail!(Damaged, "its bytes have been purged"; "`cadfs log` on the file says when, and by whom");
        }
        Ok(())
    }

    /// Whether a blob that is missing may be on a server.
    pub fn can_fetch(&self) -> bool {
        self.fetcher.get().is_some()
    }

    pub(super) fn note_fetched(&self, hash: Hash, bytes: Blob) {
        self.remember(hash, bytes);
        self.note_use(hash);
        self.fetched.fetch_add(1, Ordering::Release);
    }

    pub fn note_use(&self, hash: Hash) {
        if self.can_fetch() {
            let mut used = self.used.lock();
            used.put(hash, ());
            if used.len() > USES {
                used.pop_lru();
            }
        }
    }

    /// For what has been used since the store was opened, a number that is higher the later that was.
    pub fn last_uses(&self) -> HashMap<Hash, usize> {
        self.used.lock().iter().rev().map(|(hash, ())| *hash).zip(1..).collect()
    }

    /// How many blobs have come from elsewhere since the store was opened.
    pub fn count_fetched(&self) -> u64 {
        self.fetched.load(Ordering::Acquire)
    }

    pub fn locate(&self, hash: Hash) -> Result<Option<Location>> {
        self.index.get(&key(hash))?.map(|value| decode(&value)).transpose()
    }

    pub(super) fn locations(&self) -> impl Iterator<Item = Result<Location>> {
        self.index.scan(vec![SPACE], vec![SPACE]).map(|row| decode(&row?.1))
    }

    pub(super) fn forget(&self, hash: Hash) {
        self.index.write([(key(hash), None)], |_| ());
    }

    pub fn cached(&self, hash: Hash) -> Option<Blob> {
        self.cache.lock().blobs.get(&hash).cloned()
    }

    pub fn drop_cache(&self) {
        *self.cache.lock() = Cache { blobs: LruCache::unbounded(), bytes: 0 };
        self.recreated.lock().take();
        self.growing.lock().clear();
    }

    /// Takes a blob out of the cache, so that it can be changed without being copied.
    pub(super) fn take_cached(&self, hash: Hash) -> Option<Blob> {
        let mut cache = self.cache.lock();
        cache.blobs.pop(&hash).inspect(|blob| cache.bytes -= blob.len() + CACHE_OVERHEAD)
    }

    pub(super) fn remember(&self, hash: Hash, blob: Blob) {
        let mut cache = self.cache.lock();
        cache.bytes += blob.len() + CACHE_OVERHEAD;
        let mut evicted = cache.blobs.put(hash, blob);
        loop {
            cache.bytes -= evicted.map_or(0, |old| old.len() + CACHE_OVERHEAD);
            if cache.bytes <= CACHE_BYTES {
                return;
            }
            evicted = cache.blobs.pop_lru().map(|(_, old)| old);
        }
    }

    /// These blobs and all that they are made from, each after its bases. Those that `descend` refuses are left out,
    /// and with `stops_at_zipped` so are expansions.
    fn ancestry_where(
        &self,
        hashes: &[Hash],
        stops_at_zipped: bool,
        mut descend: impl FnMut(Hash) -> bool,
    ) -> Result<Vec<Location>> {
        let mut found = Vec::new();
        let mut done = HashSet::new();
        let mut trail = Vec::<(Location, usize)>::new();
        let mut tops = hashes.iter();
        loop {
            let next = match trail.last_mut() {
                Some((location, taken)) => {
                    let recipe = &location.label.recipe;
                    *taken += 1;
                    recipe.bases().get(*taken - 1).filter(|_| !(stops_at_zipped && recipe.is_zipped())).copied()
                }
                None => match tops.next() {
                    None => return Ok(found),
                    top => top.copied(),
                },
            };
            match next {
                Some(hash) if done.contains(&hash) || !descend(hash) => {}
                Some(hash) => {
                    let location = self.locate(hash)?.filter(|_| trail.len() <= DEEPEST);
                    trail.push((location.ok_or_else(|| damaged(format!("stored content {hash:?} is missing")))?, 0));
                }
                None => {
                    found.extend(trail.pop().map(|(location, _)| location));
                    done.extend(found.last().map(|location| location.label.hash));
                }
            }
        }
    }

    /// The checked frame of a blob.
    pub(super) fn frame(&self, location: &Location) -> Result<Vec<u8>> {
        let Position { pack, offset } = location.at;
        let frame = self.packs.file(pack)?.read(offset, location.len as usize)?;
        match log_file::unframe(&frame) {
            Some(_) => Ok(frame),
            None => Err(damaged(format!("pack {pack} is damaged at byte {offset}"))),
        }
    }

    pub(super) fn with_payload<T>(&self, location: &Location, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        match postcard::take_from_bytes::<Label>(&self.frame(location)?[log_file::FRAME_HEAD..]) {
            Ok((label, payload)) if label == location.label => read(payload),
            _ => Err(damaged(format!("stored content {:?} is unreadable", location.label.hash))),
        }
    }

    fn recreate(&self, expansion: &[Hash]) -> Result<Blob> {
        let last = self.recreated.lock();
        if let Some(last) = last.borrow().as_ref().filter(|last| last.expansion == expansion) {
            return Ok(last.file.clone());
        }
        let mut bytes = Vec::new();
        for hash in expansion {
            bytes.extend_from_slice(&self.unpack(*hash, true)?);
        }
        let file = Blob::new(zipped::recreate(&bytes)?);
        last.replace(Some(Recreated { expansion: expansion.to_vec(), file: file.clone() }));
        Ok(file)
    }

    /// Unless `trusts_cache`, the blob itself is read from its pack.
    fn unpack(&self, hash: Hash, trusts_cache: bool) -> Result<Blob> {
        let mut ready = HashMap::new();
        let steps = self.ancestry_where(&[hash], true, |other| {
            let cached = self.cached(other).filter(|_| trusts_cache || other != hash);
            cached.map(|blob| ready.insert(other, blob)).is_none()
        })?;
        for (done, location) in steps.iter().enumerate() {
            let Label { recipe, size, .. } = &location.label;
            let bases = match recipe {
                Recipe::Zipped(expansion) => vec![self.recreate(expansion)?],
                _ => recipe.bases().iter().filter_map(|base| ready.get(base).cloned()).collect(),
            };
            // With no other use for a base, an edit is made in place.
            ready.retain(|kept, _| steps[done + 1..].iter().any(|later| later.label.recipe.bases().contains(kept)));
            let bytes = self.with_payload(location, |payload| recipe.follow(payload, bases, *size as usize))?;
            ready.insert(location.label.hash, Blob::new(bytes));
        }
        let bytes = ready.remove(&hash).filter(|bytes| Hash::of(bytes) == hash);
        bytes.ok_or_else(|| damaged(format!("stored content {hash:?} is wrong")))
    }

    /// Fails unless the packs give the blob back.
    pub(super) fn verify(&self, hash: Hash) -> Result<()> {
        self.unpack(hash, false).map(drop)
    }

    pub fn get(&self, hash: Hash) -> Result<Blob> {
        if let Some(blob) = self.cached(hash) {
            return Ok(blob);
        }
        self.require_unpurged(Content { hash, ..Content::default() })?;
        // Not in turn, since a blob that is here must never wait for one that is not.
        if let Some(fetch) = self.fetcher.get()
            && self.locate(hash)?.is_none()
        {
            // A reader and the thread that reads ahead of it fetch once between them.
            let _turn = self.fetching[usize::from(hash.0[0]) % self.fetching.len()].lock();
            if self.locate(hash)?.is_none() {
                fetch(self, hash)?;
            }
        }
        self.get_here(hash)
    }

    /// As `get`, without going to a server.
    pub(super) fn get_here(&self, hash: Hash) -> Result<Blob> {
        let _turn = self.unpacking[usize::from(hash.0[0]) % self.unpacking.len()].lock();
        if let Some(blob) = self.cached(hash) {
            return Ok(blob);
        }
        // `gc` may move a blob between our finding it and reading it.
        let blob = self.unpack(hash, true).or_else(|_| self.unpack(hash, true))?;
        self.remember(hash, blob.clone());
        Ok(blob)
    }

    /// These blobs and all that they are made from, each after its bases, if every frame of them is sound.
    pub(super) fn sound_ancestry(&self, hashes: &[Hash]) -> Result<Option<Vec<Location>>> {
        let checked = |all: Vec<Location>| all.iter().try_for_each(|one| self.frame(one).map(drop)).map(|()| all);
        match self.ancestry_where(hashes, false, |_| true).and_then(checked) {
            Ok(ancestry) => Ok(Some(ancestry)),
            Err(error) if matches!(error.kind, Kind::Damaged | Kind::Io | Kind::NotFound) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// As `sound_ancestry`, unless a compressed file would have to be made again to read them.
    pub(super) fn quick_ancestry(&self, hashes: &[Hash]) -> Result<Option<Vec<Location>>> {
        Ok(self.sound_ancestry(hashes)?.filter(|all| all.iter().all(|one| !one.label.recipe.is_zipped())))
    }

    /// What a blob that is like these may rest on. It never comes to rest on damaged bytes, or on too many.
    pub(super) fn footing(&self, like: Vec<Hash>) -> Result<Vec<Hash>> {
        let Some(ancestry) = self.quick_ancestry(&like)? else { return Ok(Vec::new()) };
        if ancestry.len() <= MAX_CHAIN {
            return Ok(like);
        }
        // The newest deltas are done again as one, down to one that is larger than they are together. As in merging
        // runs, each change is then stored only a few times however many follow it.
        let mut above = 0;
        for (beneath, Location { label, len, .. }) in ancestry.iter().enumerate().rev().filter(|_| like.len() == 1) {
            let payload = len.saturating_sub(90);
            if above > 0 && payload > above && beneath < MAX_CHAIN {
                return Ok(vec![label.hash]);
            }
            above += payload.max(1);
            if label.recipe.bases().len() != 1 {
                break;
            }
        }
        Ok(ancestry.iter().filter(|root| root.label.recipe == Recipe::Alone).map(|root| root.label.hash).collect())
    }

    /// Stores `bytes` unless they are stored already. They are segment `index` of a file that probably resembles `like`.
    pub fn put(&self, bytes: Vec<u8>, like: &Likeness, index: usize) -> Result<Hash> {
        self.put_marked(bytes, like, index, 0)
    }

    pub(super) fn put_marked(&self, bytes: Vec<u8>, like: &Likeness, index: usize, marks: u8) -> Result<Hash> {
        let hash = Hash::of(&bytes);
        let is_stored = self.locate(hash)?.is_some();
        if is_stored && self.sound_ancestry(&[hash])?.is_some() {
            return Ok(hash);
        }
        // If this copy replaces a damaged one, on which other blobs may rest, it must not rest on them.
        let packing = like.pack(&bytes, index, |bases| if is_stored { Ok(Vec::new()) } else { self.footing(bases) })?;
        self.store(Label { hash, size: bytes.len() as u32, recipe: packing.recipe, marks }, &packing.payload)?;
        self.remember(hash, bytes.into());
        Ok(hash)
    }

    pub(super) fn store(&self, label: Label, payload: &[u8]) -> Result<()> {
        let frame = log_file::frame(&[&encode(&label)?, payload])?;
        self.store_frame(label, &frame)
    }

    pub(super) fn store_frame(&self, label: Label, frame: &[u8]) -> Result<()> {
        if !matches!(label.recipe, Recipe::Alone | Recipe::Delta(_)) || label.marks > Label::SQUEEZED {
            self.edition.raise()?;
        }
        self.packs.append(frame, |at| enter(&self.index, &Location { label, at, len: frame.len() as u32 }))
    }
}
