//! What a store keeps while it holds its view of the shared databases.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::attribute::Named;
use super::ids::{Db, LayerId};
use super::path::ObjectPath;
use super::sharing::Change;
use super::time::Time;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hold {
    pub since: Time,
    /// The databases that have been left behind, or gone back in.
    pub trees: BTreeMap<Db, HeldTree>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeldTree {
    /// It lies over the database's tree. For each path that an unseen check-in has changed, it has what was there.
    pub layer: LayerId,
    /// The check-ins up to this one have been taken in.
    pub at: u64,
    /// So have these later ones, which this store made.
    pub own: Vec<u64>,
}

/// Something that has arrived during a hold, and would change what a context shows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Postponed {
    /// The branches are to follow the check-in, and the contexts these renames: each old name with the new.
    Checkin(BTreeMap<ObjectPath, ObjectPath>),
    Context(Change),
    /// Of a version that is on show.
    Deletion(Named),
}
