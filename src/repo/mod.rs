//! The design-data model: each request becomes one atomic operation on the store.
//!
//! Each subject is a folder that owns its tables, and whose `mod.rs` lists all that it offers. A subject calls only
//! those before it in the list below. Whatever has to go the other way is in `listeners`.

// Blank lines keep these in their order.
mod transaction;

pub mod operations;

pub mod versions;

pub mod tree;

pub mod databases;

pub mod contexts;

pub mod saves;

pub mod editing;

pub mod hierarchy;

pub mod builds;

pub mod attributes;

pub mod validation;

pub mod notices;

pub mod agreement;

pub mod sharing;

pub mod transfer;

pub mod upkeep;

mod listeners;

#[cfg(trespass)]
#[path = "../../tests/model/trespass.rs"]
mod trespass;

pub use transaction::{Changed, Repo, Surroundings, Tx};

use crate::error::Result;
use crate::store::{Claim, Disk};

/// Opens the store and finishes what a crash interrupted.
pub fn open(claim: Claim, disk: Disk, surroundings: Surroundings) -> Result<Repo> {
    let repo = Repo::new(claim, disk, surroundings, &listeners::Subjects)?;
    tree::provide_root(&repo)?;
    sharing::open_servers(&repo)?;
    saves::recover_drafts(&repo)?;
    repo.change("", tree::close_scratches)?;
    Ok(repo)
}
