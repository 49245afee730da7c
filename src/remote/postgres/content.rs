//! A shared database's blobs. PostgreSQL lists them all, and holds their bytes unless an object store does.
//!
//! An object is listed only once it is whole, and has a name that no other upload has, so none is ever overwritten.

use std::collections::{HashMap, HashSet};

use tokio_postgres::types::ToSql;

use super::client::Postgres;
use super::journal::field;
use super::objects::Objects;
use crate::error::Result;
use crate::model::Hash;
use crate::remote::interface::Packed;

const HASHES_PER_CALL: usize = 20_000;

fn as_slices(hashes: &[Hash]) -> Vec<&[u8]> {
    hashes.iter().map(|hash| hash.0.as_slice()).collect()
}

fn as_hash(bytes: &[u8]) -> Hash {
    Hash(bytes.try_into().unwrap_or_default())
}

/// How the name of each of a blob's objects starts.
fn stem(hash: &Hash) -> String {
    let hex = blake3::Hash::from(hash.0).to_hex();
    format!("{}/{}-", &hex[..2], &hex[2..])
}

impl Postgres {
    /// The object store, if the content is in one.
    pub fn content_place(&self) -> Result<Option<&str>> {
        if self.place.get().is_none() {
            self.place.set(self.settings()?.content).ok();
        }
        Ok(self.place.get().and_then(Option::as_deref))
    }

    /// Such a database also has `land`.
    pub fn takes_deltas(&self) -> Result<bool> {
        const ASK: &str = "select to_regclass('cadfs.rests') is not null as found";
        if self.takes_deltas.get().is_none() && field(self.query(ASK, &[], 0)?.first(), "found")? {
            self.takes_deltas.set(()).ok();
        }
        Ok(self.takes_deltas.get().is_some())
    }

    /// Runs a query about deltas, which has no rows where there can be none.
    fn about_deltas(&self, sql: &'static str, hashes: &[Hash]) -> Result<Vec<tokio_postgres::Row>> {
        if self.takes_deltas()? { self.query(sql, &[&as_slices(hashes)], 100 * hashes.len()) } else { Ok(Vec::new()) }
    }

    pub fn weigh_blobs(&self, hashes: &[Hash]) -> Result<HashMap<Hash, u32>> {
        let rows = self.about_deltas("select * from cadfs.weights($1)", hashes)?;
        rows.iter()
            .map(Some)
            .map(|row| Ok((as_hash(field(row, "hash")?), field::<i32>(row, "weight")? as u32)))
            .collect()
    }

    pub fn blobs_resting_on(&self, hashes: &[Hash]) -> Result<Vec<Hash>> {
        let rows = self.about_deltas("select cadfs.resting_on($1) as hash", hashes)?;
        rows.iter().map(|row| field(Some(row), "hash").map(as_hash)).collect()
    }

    /// Does something with the object store, if the content is in one. After a failure it is opened anew.
    fn with_objects<T>(&self, work: impl FnOnce(&Objects) -> Result<T>) -> Result<Option<T>> {
        let Some(place) = self.content_place()? else { return Ok(None) };
        let known = self.objects.lock().clone();
        let objects = Objects::open(place, &self.credentials, known)?;
        let result = work(&objects);
        *self.objects.lock() = result.is_ok().then_some(objects);
        result.map(Some)
    }

    pub fn lacking_blobs(&self, hashes: &[Hash]) -> Result<Vec<Hash>> {
        let mut lacking = Vec::new();
        for some in hashes.chunks(HASHES_PER_CALL) {
            for row in self.query("select cadfs.lacking($1) as hash", &[&as_slices(some)], 64 * some.len())? {
                lacking.push(as_hash(field(Some(&row), "hash")?));
            }
        }
        Ok(lacking)
    }

    /// If it `replaces`, they take the place of deltas.
    pub fn store_blobs(&self, mut blobs: Vec<Packed>, replaces: bool) -> Result<()> {
        let rests = blobs.iter().flat_map(|blob| blob.bases.iter().map(|base| (blob.hash, *base)));
        let (resting, bases): (Vec<_>, Vec<_>) = rests.unzip();
        let (hashes, sizes): (Vec<_>, Vec<_>) = blobs.iter().map(|blob| (blob.hash, blob.size as i32)).unzip();
        let bytes = blobs.iter().map(|blob| blob.bytes.len() + 5000).sum();
        let named = self.with_objects(|objects| {
            let names: Vec<_> = hashes.iter().map(|hash| format!("{}{:x}", stem(hash), crate::sys::random())).collect();
            objects
                .put(names.iter().cloned().zip(blobs.drain(..).map(|blob| blob.bytes)).collect(), bytes)
                .map(|()| names)
        })?;
        // The server fills the empty one of these with nulls.
        let names = named.unwrap_or_default();
        let packs: Vec<_> = blobs.into_iter().map(|blob| blob.bytes).collect();
        let [hashes, resting, bases] = [&hashes, &resting, &bases].map(|hashes| as_slices(hashes));
        let values: [&(dyn ToSql + Sync); 6] = [&hashes, &sizes, &packs, &names, &resting, &bases];
        match (replaces, bases.is_empty()) {
            (true, _) => self.query("select cadfs.make_whole($1, $2, $3, $4)", &values[..4], bytes),
            (false, true) => self.query("select cadfs.put_blobs($1, $2, $3, $4)", &values[..4], bytes),
            (false, false) => self.query("select cadfs.put_deltas($1, $2, $3, $4, $5, $6)", &values, bytes),
        }
        .map(drop)
    }

    pub fn get_blobs(&self, hashes: &[Hash], bytes: usize) -> Result<Vec<Packed>> {
        let mut blobs = Vec::new();
        let mut named = Vec::new();
        for row in self.query("select * from cadfs.get_blobs($1)", &[&as_slices(hashes)], bytes)?.iter().map(Some) {
            named.extend(field::<Option<String>>(row, "name")?.map(|name| (blobs.len(), name)));
            let size = field::<i32>(row, "size")? as usize;
            let bytes = field::<Option<Vec<u8>>>(row, "packed")?.unwrap_or_default();
            blobs.push(Packed { hash: as_hash(field(row, "hash")?), size, bytes, bases: Vec::new() });
        }
        if !named.is_empty() {
            let (places, names): (Vec<_>, Vec<_>) = named.into_iter().unzip();
            let fetched = self.with_objects(|objects| objects.get(names, bytes))?.unwrap_or_default();
            places.into_iter().zip(fetched).for_each(|(place, bytes)| blobs[place].bytes = bytes);
        }
        Ok(blobs)
    }

    /// An upload that was cut off, or came second, has left an object that no row names. So they are looked for.
    pub fn remove_purged_objects(&self) -> Result<()> {
        const DUE: &str = "select * from cadfs.due_purges($1)";
        let rows = self.query(DUE, &[&as_slices(&[])], 0)?;
        let hashes = rows.iter().map(|row| field(Some(row), "hash").map(as_hash)).collect::<Result<Vec<_>>>()?;
        let kept = rows.iter().map(|row| field::<Option<String>>(Some(row), "name")).collect::<Result<HashSet<_>>>()?;
        self.with_objects(|objects| {
            let mut names = objects.starting_with(hashes.iter().map(stem).collect())?;
            names.retain(|name| !kept.contains(&Some(name.clone())));
            objects.remove(names)
        })?;
        self.query(DUE, &[&as_slices(&hashes)], 64 * hashes.len()).map(drop)
    }

    pub fn reclaim_blobs(&self, seen: u64, live: &[Hash], is_quiet: bool) -> Result<usize> {
        let grace = if is_quiet { "0" } else { "1 day" };
        let rows = self.query(
            "select * from cadfs.reclaim($1, $2, $3)",
            &[&(seen as i64), &as_slices(live), &grace],
            60_000_000 + 64 * live.len(),
        )?;
        let names = rows
            .iter()
            .filter_map(|row| field::<Option<String>>(Some(row), "name").transpose())
            .collect::<Result<Vec<_>>>()?;
        self.with_objects(|objects| objects.remove(names))?;
        Ok(rows.len())
    }
}
