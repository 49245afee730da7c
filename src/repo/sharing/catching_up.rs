//! Catching up with every server, and with the libraries that the tree then asks for.

use super::exchange::pull;
use super::libraries::follow_libraries;
use super::servers::{Observer, servers};
use crate::error::Error;
use crate::repo::transaction::Repo;

/// Pulls from every server, and returns what went wrong. Unless `insist`, one that is known to be down is not tried.
pub fn pull_all(repo: &Repo, insist: bool, observer: Observer) -> Vec<Error> {
    let worth_trying = servers(repo).all().into_iter().filter(|(_, server)| insist || server.remote.outage().is_none());
    // A library may be detached meanwhile.
    let failure = |db| pull(repo, &db, observer).err().filter(|_| servers(repo).get(&db).is_ok());
    let failures: Vec<_> = worth_trying.filter_map(|(db, _)| failure(db)).collect();
    [failures, follow_libraries(repo, insist, observer)].concat()
}
