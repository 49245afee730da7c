//! A journal in PostgreSQL, with content there or in an object store.
//!
//! This is the only module that imports `tokio_postgres`, `openssl` or `object_store`.

mod calls;
mod client;
mod connection;
mod content;
mod handshake;
mod journal;
mod login;
mod objects;
mod tls;

use std::collections::HashMap;
use std::sync::OnceLock;

use client::Postgres;
use objects::Objects;
use parking_lot::Mutex;

use super::address::Address;
use super::interface::{About, Landing, Member, Network, News, Packed, Remote};
use crate::error::{Error, Result};
use crate::model::{Change, Hash, Place, SharedOperation};
use crate::remote::Credentials;

pub struct RealNetwork;

impl Network for RealNetwork {
    fn reach(&self, address: Address, credentials: Credentials) -> Box<dyn Remote> {
        Box::new(Postgres {
            address,
            credentials,
            place: OnceLock::new(),
            encoding: OnceLock::new(),
            takes_deltas: OnceLock::new(),
            idle: Mutex::default(),
            objects: Mutex::default(),
            outage: Mutex::default(),
        })
    }
}

impl Remote for Postgres {
    fn initialise(&self, is_public: bool, content: Option<&str>) -> Result<()> {
        self.require_encoding()?;
        content.map(|place| Objects::open(place, &self.credentials, None)?.set_up()).transpose()?;
        self.create_schema(is_public, content)
    }

    fn about(&self) -> Result<About> {
        self.settings()
    }

    fn set_releases(&self, reference: &str) -> Result<()> {
        self.query("select cadfs.set_releases($1)", &[&reference], 0).map(drop)
    }

    fn members(&self) -> Result<Vec<Member>> {
        self.list_members()
    }

    fn set_member(&self, member: &Member) -> Result<()> {
        self.put_member(member)
    }

    fn read(&self, seen: &Place) -> Result<(Vec<SharedOperation>, bool)> {
        self.read_journal(seen)
    }

    fn append(&self, token: Vec<u8>, seen: &Place, summary: &str, changes: &[Change]) -> Result<Option<Place>> {
        self.append_to_journal(token, seen, summary, changes)
    }

    fn land(
        &self,
        blobs: Vec<Packed>,
        token: Vec<u8>,
        seen: &Place,
        summary: &str,
        changes: &[Change],
    ) -> Result<Option<Landing>> {
        self.land_in_journal(blobs, token, seen, summary, changes)
    }

    fn upgrade(&self, token: Vec<u8>, seen: &Place, changes: &[Change]) -> Result<Option<Place>> {
        self.upgrade_schema(token, seen, changes)
    }

    fn listen(&self) -> Result<Box<dyn News>> {
        Ok(Box::new(self.listener()?))
    }

    fn lacking(&self, hashes: &[Hash]) -> Result<Vec<Hash>> {
        self.lacking_blobs(hashes)
    }

    fn put(&self, blobs: Vec<Packed>) -> Result<()> {
        self.store_blobs(blobs, false)
    }

    fn weights(&self, hashes: &[Hash]) -> Result<HashMap<Hash, u32>> {
        self.weigh_blobs(hashes)
    }

    fn resting_on(&self, hashes: &[Hash]) -> Result<Vec<Hash>> {
        self.blobs_resting_on(hashes)
    }

    fn make_whole(&self, blob: Packed) -> Result<()> {
        self.store_blobs(vec![blob], true)
    }

    fn get(&self, hashes: &[Hash], bytes: usize) -> Result<Vec<Packed>> {
        self.get_blobs(hashes, bytes)
    }

    fn reclaim(&self, seen: u64, live: &[Hash], is_quiet: bool) -> Result<usize> {
        self.reclaim_blobs(seen, live, is_quiet)
    }

    fn finish_purges(&self) -> Result<()> {
        self.remove_purged_objects()
    }

    fn outage(&self) -> Option<Error> {
        self.outage.lock().clone()
    }
}
