//! Attaching a project with all that goes with it, from its URL alone.

use super::attach::attach;
use super::libraries::follow_libraries;
use super::servers::{Observer, servers};
use crate::error::{Error, Kind, Result};
use crate::model::Db;
use crate::remote::FORMAT;
use crate::repo::transaction::Repo;

/// Tells the project's server which public database goes with it, if this store's owner administers it.
pub fn name_releases(repo: &Repo) -> Result<()> {
    let [Ok(project), Ok(public)] = [Db::PROJECT, Db::PUBLIC].map(|db| servers(repo).get(&db)) else { return Ok(()) };
    let reference = public.address.reference(Some(&project.address));
    let about = project.remote.about()?;
    if about.format < FORMAT || about.releases.as_ref() == Some(&reference) {
        return Ok(());
    }
    project
        .remote
        .set_releases(&reference)
        .or_else(|error| if error.kind == Kind::Refused { Ok(()) } else { Err(error) })
}

/// What has come along with a project.
#[derive(Default)]
pub struct Companions {
    /// The URL of the public database. `None` if the project names none, or it could not be attached.
    pub public: Option<String>,
    pub failures: Vec<Error>,
}

/// Attaches the public database that the project names, and the libraries that its tree asks for.
pub fn attach_companions(repo: &Repo, author: &str, observer: Observer) -> Result<Companions> {
    let project = servers(repo).get(&Db::PROJECT)?;
    let mut companions = Companions::default();
    if let Some(reference) = project.remote.about()?.releases {
        let address = project.address.follow(&reference)?;
        let url = address.to_string();
        match attach(repo, author, &Db::PUBLIC, address, observer) {
            Ok(_) => companions.public = Some(url),
            Err(error) => companions.failures.push(error.about(Db::PUBLIC)),
        }
    }
    companions.failures.extend(follow_libraries(repo, true, observer));
    Ok(companions)
}
