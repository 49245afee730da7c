//! Blobs: byte strings named by their BLAKE3 hash, stored once, compressed, and verified whenever they are read.
//!
//! A blob may be a delta on another. Chains are kept short, which bounds the cost of reading any one blob.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};

use super::codec::{self, Effort};
use super::index::Index;
use super::log_file::{self, Reader};
use super::packs::{Packs, Position};
use super::{decode, encode};
use crate::error::{Kind, Result, damaged, fail};
use crate::model::{Content, Hash};

const SPACE: u8 = b'b';
const MAX_CHAIN: usize = 20;
/// The list of the segments of the longest file.
const LARGEST_BLOB: usize = 16 << 20;
const CACHE_BYTES: usize = 64 << 20;
const CACHE_OVERHEAD: usize = 256;
/// No encoded `Label` is longer.
const LABEL_BYTES: usize = 80;

/// What precedes a blob's bytes in its frame, so that packs describe themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    pub hash: Hash,
    pub size: u32,
    pub base: Option<Hash>,
    /// `gc` has compressed it as hard as is worthwhile.
    pub squeezed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    pub label: Label,
    pub at: Position,
    /// Of the whole frame.
    pub len: u32,
}

/// Puts a blob that is elsewhere into the store.
type Fetcher = Box<dyn Fn(&Blobs, Hash) -> Result<()> + Send + Sync>;
pub type Blob = Arc<Vec<u8>>;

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
    fetcher: OnceLock<Fetcher>,
    /// The files whose bytes are gone for good, and are not to be looked for.
    purged: RwLock<HashSet<Hash>>,
    fetched: AtomicU64,
}

fn key(hash: Hash) -> Vec<u8> {
    [&[SPACE], hash.0.as_slice()].concat()
}

/// The blobs in one pack, found from its frames alone.
pub fn survey(packs: &Packs, pack: u32, mut found: impl FnMut(Location) -> Result<()>) -> Result<()> {
    let file = packs.file(pack)?;
    for span in Reader::new(&file, log_file::START)?.skimming(LABEL_BYTES) {
        let span = span?;
        if let Some(Ok((label, _))) = span.body.as_deref().map(postcard::take_from_bytes) {
            found(Location { label, at: Position { pack, offset: span.start }, len: (span.end - span.start) as u32 })?;
        }
    }
    Ok(())
}

/// Of two copies of a blob, the one entered last is used.
pub fn enter(index: &Index, location: &Location) -> Result<()> {
    index.write([(key(location.label.hash), Some(encode(location)?.into()))]);
    Ok(())
}

impl Blobs {
    pub fn new(packs: Arc<Packs>, index: Arc<Index>) -> Self {
        let cache = Mutex::new(Cache { blobs: LruCache::unbounded(), bytes: 0 });
        Self {
            packs,
            index,
            cache,
            unpacking: Default::default(),
            fetcher: OnceLock::new(),
            purged: RwLock::default(),
            fetched: AtomicU64::new(0),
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

    /// A blob's size, and its bytes compressed by themselves.
    pub fn packed(&self, hash: Hash) -> Result<(usize, Vec<u8>)> {
        if let Some(location) = self.locate(hash)?.filter(|location| location.label.base.is_none())
            && let Ok((_, packed)) = postcard::take_from_bytes::<Label>(&self.frame(&location)?[log_file::FRAME_HEAD..])
        {
            return Ok((location.label.size as usize, packed.to_vec()));
        }
        let bytes = self.get(hash)?;
        Ok((bytes.len(), codec::compress(&bytes, None, Effort::Quick)?))
    }

    /// Stores what `packed` gave somewhere else, if it is what it says.
    pub fn put_packed(&self, hash: Hash, size: usize, packed: &[u8]) -> Result<()> {
        let bytes =
            codec::decompress(packed, None, size.min(LARGEST_BLOB)).ok().filter(|bytes| Hash::of(bytes) == hash);
        let bytes = bytes.ok_or_else(|| damaged(format!("the content {hash:?} that it sent is wrong")))?;
        self.store(Label { hash, size: bytes.len() as u32, base: None, squeezed: false }, packed)?;
        self.remember(hash, bytes.into());
        self.fetched.fetch_add(1, Ordering::Release);
        Ok(())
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
        self.index.write([(key(hash), None)]);
    }

    pub fn cached(&self, hash: Hash) -> Option<Blob> {
        self.cache.lock().blobs.get(&hash).cloned()
    }

    pub fn drop_cache(&self) {
        *self.cache.lock() = Cache { blobs: LruCache::unbounded(), bytes: 0 };
    }

    fn remember(&self, hash: Hash, blob: Blob) {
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

    /// The blob, its base, that one's base and so on.
    pub(super) fn chain(&self, hash: Hash) -> Result<Vec<Location>> {
        let mut chain = Vec::new();
        let mut next = Some(hash);
        while let Some(hash) = next {
            let location = self.locate(hash)?.filter(|_| chain.len() <= 4 * MAX_CHAIN);
            let location = location.ok_or_else(|| damaged(format!("stored content {hash:?} is missing")))?;
            next = location.label.base;
            chain.push(location);
        }
        Ok(chain)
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

    fn unpack(&self, hash: Hash) -> Result<Blob> {
        let mut chain = self.chain(hash)?;
        let mut bytes = None;
        if let Some((depth, blob)) = (0..chain.len()).find_map(|i| Some((i, self.cached(chain[i].label.hash)?))) {
            chain.truncate(depth);
            bytes = Some(blob);
        }
        for location in chain.iter().rev() {
            let frame = self.frame(location)?;
            let (label, packed) = postcard::take_from_bytes::<Label>(&frame[log_file::FRAME_HEAD..])
                .map_err(|_| damaged(format!("stored content {hash:?} is unreadable")))?;
            bytes = Some(codec::decompress(packed, bytes.as_deref().map(Vec::as_slice), label.size as usize)?.into());
        }
        bytes
            .filter(|bytes| Hash::of(bytes) == hash)
            .ok_or_else(|| damaged(format!("stored content {hash:?} is wrong")))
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
            fetch(self, hash)?;
        }
        let _turn = self.unpacking[usize::from(hash.0[0]) % self.unpacking.len()].lock();
        if let Some(blob) = self.cached(hash) {
            return Ok(blob);
        }
        // `gc` may move a blob between our finding it and reading it.
        let blob = self.unpack(hash).or_else(|_| self.unpack(hash))?;
        self.remember(hash, blob.clone());
        Ok(blob)
    }

    /// The blob's chain, if every frame of it is sound. A new save never comes to rest on damaged bytes.
    fn sound_chain(&self, hash: Hash) -> Result<Option<Vec<Location>>> {
        match self.chain(hash).and_then(|chain| chain.iter().try_for_each(|l| self.frame(l).map(drop)).map(|()| chain))
        {
            Ok(chain) => Ok(Some(chain)),
            Err(error) if matches!(error.kind, Kind::Damaged | Kind::Io) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Stores `bytes` unless they are stored already. `like` is a blob that they probably resemble.
    pub fn put(&self, bytes: Vec<u8>, mut like: Option<Hash>) -> Result<Hash> {
        let hash = Hash::of(&bytes);
        if self.locate(hash)?.is_some() {
            if self.sound_chain(hash)?.is_some() {
                return Ok(hash);
            }
            // This copy replaces a damaged one, on which other blobs may rest; it must not rest on them.
            like = None;
        }
        let chain = like.map(|like| self.sound_chain(like)).transpose()?.flatten().unwrap_or_default();
        // At the limit a new branch starts from the root of the chain, which is still much like the blob.
        let base = if chain.len() <= MAX_CHAIN { chain.first() } else { chain.last() };
        let mut packed = None;
        if let Some((base, root)) = base.zip(chain.last()) {
            let delta = codec::compress(&bytes, Some(&self.get(base.label.hash)?), Effort::Quick)?;
            // A delta that saves little is not worth the longer read.
            let alone = u64::from(root.len) * bytes.len() as u64 / u64::from(root.label.size.max(1));
            if (delta.len() as u64) < alone / 2 {
                packed = Some((Some(base.label.hash), delta));
            }
        }
        let (base, packed) = match packed {
            Some(delta) => delta,
            None => (None, codec::compress(&bytes, None, Effort::Quick)?),
        };
        self.store(Label { hash, size: bytes.len() as u32, base, squeezed: false }, &packed)?;
        self.remember(hash, bytes.into());
        Ok(hash)
    }

    pub(super) fn store(&self, label: Label, packed: &[u8]) -> Result<()> {
        self.store_frame(label, &log_file::frame(&[&encode(&label)?, packed])?)
    }

    pub(super) fn store_frame(&self, label: Label, frame: &[u8]) -> Result<()> {
        enter(&self.index, &Location { label, at: self.packs.append(frame)?, len: frame.len() as u32 })
    }
}
