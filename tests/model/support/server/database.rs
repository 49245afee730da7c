//! One shared database in memory: its members, its journal and its blobs.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::judge::{Ledger, Request, refusal};
use crate::error::{Kind, Result, fail};
use crate::model::{Hash, Place, SharedOperation, Time};
use crate::remote::{About, FORMAT, Member, Packed, Rank};

const OPERATIONS_PER_READ: usize = 1000;
const LONGEST_SUMMARY: usize = 4000;

struct Blob {
    packed: Packed,
    weight: u32,
    needed: Time,
}

pub struct Database {
    owner: String,
    pub format: u32,
    upgraded: u64,
    pub releases: Option<String>,
    is_public: bool,
    content: Option<String>,
    members: BTreeMap<String, Rank>,
    journal: Vec<SharedOperation>,
    ledger: Ledger,
    blobs: HashMap<Hash, Blob>,
    refused: HashSet<Hash>,
}

impl Database {
    pub fn new(founder: &str, is_public: bool, content: Option<&str>) -> Self {
        Self {
            owner: founder.into(),
            format: FORMAT,
            upgraded: 0,
            releases: None,
            is_public,
            content: content.map(String::from),
            members: [(founder.into(), Rank::Administrator)].into(),
            journal: Vec::new(),
            ledger: Ledger::default(),
            blobs: HashMap::new(),
            refused: HashSet::new(),
        }
    }

    fn rank(&self, role: &str) -> Rank {
        self.members.get(role).copied().unwrap_or(Rank::NoMember)
    }

    pub fn require(&self, role: &str, least: Rank) -> Result<()> {
        let wanted = match least {
            _ if self.rank(role) >= least => return Ok(()),
            Rank::Administrator => "an administrator",
            Rank::Member => "a member",
            _ => "a reader",
        };
        Err(refusal(&format!("{role} is not {wanted} of this database"))
            .hint("an administrator can change that with `cadfs db member`"))
    }

    pub fn head(&self) -> u64 {
        self.journal.len() as u64
    }

    pub fn about(&self, role: &str) -> About {
        About {
            is_public: self.is_public,
            content: self.content.clone(),
            role: role.into(),
            head: self.head(),
            format: self.format,
            upgraded: self.upgraded,
            releases: self.releases.clone(),
        }
    }

    pub fn members(&self) -> Vec<Member> {
        self.members.iter().map(|(role, rank)| Member { role: role.clone(), rank: *rank }).collect()
    }

    pub fn set_member(&mut self, Member { role, rank }: &Member, is_role: bool) -> Result<()> {
        if *rank != Rank::NoMember && !is_role {
            return Err(
                refusal(&format!("the server has no role named {role}")).hint("make it first, with `createuser`")
            );
        }
        let mut members = self.members.clone();
        members.insert(role.clone(), *rank);
        members.retain(|_, rank| *rank != Rank::NoMember);
        if !members.values().any(|rank| *rank == Rank::Administrator) {
            return Err(refusal("that is the last administrator").hint("appoint another first"));
        }
        self.members = members;
        Ok(())
    }

    fn check_history(&self, seen: &Place) -> Result<()> {
        if seen.seq != 0 && self.journal.get(seen.seq as usize - 1).is_none_or(|operation| operation.place != *seen) {
            fail!(Diverged, "its history is not the one that this store has followed"; "run `cadfs db add` again");
        }
        Ok(())
    }

    pub fn read(&self, seen: &Place) -> Result<(Vec<SharedOperation>, bool)> {
        self.check_history(seen)?;
        let page: Vec<_> = self.journal[seen.seq as usize..].iter().take(OPERATIONS_PER_READ).cloned().collect();
        let is_full = page.len() == OPERATIONS_PER_READ;
        Ok((page, is_full))
    }

    /// `operation` has all but its number.
    pub fn append(&mut self, seen: &Place, operation: SharedOperation) -> Result<Option<Place>> {
        self.judge(seen, operation, false)
    }

    pub fn upgrade(&mut self, seen: &Place, operation: SharedOperation) -> Result<Option<Place>> {
        if operation.author != self.owner {
            return Err(refusal("permission denied for table settings"));
        }
        self.judge(seen, operation, true)
    }

    fn judge(&mut self, seen: &Place, mut operation: SharedOperation, is_upgrade: bool) -> Result<Option<Place>> {
        if let Some(landed) = self.journal.iter().find(|landed| landed.place.token == operation.place.token) {
            return Ok(Some(landed.place.clone()));
        }
        self.check_history(seen)?;
        let has = |operation: &SharedOperation, kind: &str| operation.changes.iter().any(|change| change.kind == kind);
        let is_purge = self.format > 1 && (has(&operation, "purge") || has(&operation, "shred"));
        if is_purge && self.rank(&operation.author) < Rank::Administrator {
            return Err(refusal("only an administrator purges"));
        }
        if self.journal[seen.seq as usize..].iter().any(|unseen| is_purge || has(unseen, "purge")) {
            return Ok(None);
        }
        let has_missed_rename = self.journal[seen.seq as usize..].iter().any(|unseen| has(unseen, "move"));
        if (has(&operation, "context") && has_missed_rename)
            || seen.seq < self.upgraded
            || (is_upgrade && seen.seq < self.head())
        {
            return Ok(None);
        }
        let request = Request {
            role: &operation.author,
            is_administrator: self.rank(&operation.author) == Rank::Administrator,
            is_public: self.is_public,
            format: if is_upgrade { FORMAT } else { self.format },
            is_purge,
            is_upgrade,
            seen: seen.seq,
            place: self.head() + 1,
        };
        let Some(ledger) = self.ledger.after(&request, &operation.changes)? else { return Ok(None) };
        let shreds = Vec::from_iter(operation.changes.iter().filter(|change| change.kind == "shred"));
        let doomed =
            Vec::from_iter(shreds.iter().map(|shred| Hash(shred.body.as_slice().try_into().unwrap_or_default())));
        if self.resting_on(&doomed).iter().any(|delta| !doomed.contains(delta)) {
            return Err(Kind::Busy.into());
        }
        self.ledger = ledger;
        for (shred, hash) in shreds.into_iter().zip(doomed) {
            self.blobs.remove(&hash);
            self.refused.extend((shred.number == 1).then_some(hash));
        }
        self.format = request.format;
        self.upgraded = if is_upgrade { request.place } else { self.upgraded };
        operation.place.seq = request.place;
        operation.summary.truncate(operation.summary.floor_char_boundary(LONGEST_SUMMARY));
        self.journal.push(operation);
        Ok(self.journal.last().map(|operation| operation.place.clone()))
    }

    pub fn refuse_purged<'a>(&self, mut hashes: impl Iterator<Item = &'a Hash>) -> Result<()> {
        if hashes.any(|hash| self.refused.contains(hash)) {
            Err(refusal("those bytes have been purged, and are never taken again"))
        } else {
            Ok(())
        }
    }

    /// Asking keeps the others from being reclaimed before the operation that names them arrives.
    pub fn lacking(&mut self, hashes: &[Hash], now: Time) -> Vec<Hash> {
        hashes.iter().filter(|hash| self.blobs.get_mut(hash).map(|blob| blob.needed = now).is_none()).copied().collect()
    }

    pub fn put(&mut self, blobs: Vec<Packed>, now: Time) -> Result<()> {
        for packed in blobs {
            let bases = packed.bases.iter().map(|base| self.blobs.get(base).map(|base| base.weight));
            let weight = 1 + bases.sum::<Option<u32>>().ok_or(Kind::Busy)?;
            self.blobs.entry(packed.hash).or_insert(Blob { packed, weight, needed: now });
        }
        Ok(())
    }

    pub fn weights(&self, hashes: &[Hash]) -> HashMap<Hash, u32> {
        let weight = |hash: &Hash| Some((*hash, self.blobs.get(hash)?.weight));
        hashes.iter().filter(|_| self.format > 1).filter_map(weight).collect()
    }

    pub fn resting_on(&self, hashes: &[Hash]) -> Vec<Hash> {
        let resting = self.blobs.values().filter(|blob| blob.packed.bases.iter().any(|base| hashes.contains(base)));
        resting.map(|blob| blob.packed.hash).collect()
    }

    pub fn make_whole(&mut self, packed: Packed) {
        self.blobs.entry(packed.hash).and_modify(|blob| (blob.packed, blob.weight) = (packed, 1));
    }

    pub fn time_of(&self, place: &Place) -> Time {
        self.journal[place.seq as usize - 1].time
    }

    pub fn get(&self, hashes: &[Hash]) -> Vec<Packed> {
        let found = hashes.iter().filter_map(|hash| self.blobs.get(hash));
        found.map(|blob| Packed { bases: Vec::new(), ..blob.packed.clone() }).collect()
    }

    pub fn reclaim(&mut self, seen: u64, live: &[Hash], spared_after: Time) -> Result<usize> {
        if self.head() > seen {
            return Err(refusal("something was checked in meanwhile").hint("try again"));
        }
        let recent = self.blobs.iter().filter(|(_, blob)| blob.needed > spared_after).map(|(hash, _)| hash);
        let mut kept = Vec::from_iter(recent.chain(live).copied());
        let mut done = 0;
        while let Some(hash) = kept.get(done) {
            kept.extend(self.blobs.get(hash).into_iter().flat_map(|blob| &blob.packed.bases));
            done += 1;
        }
        Ok(self.blobs.extract_if(|hash, _| !kept.contains(hash)).count())
    }
}
