//! `db`: the databases, and those of them that live on servers.

use super::answers::AttachedLibrary;
use super::answers::{
    AttachedDatabase, Initialised, ListedCheckout, ListedDatabase, ListedMember, Reclaimed, Upgraded,
};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, Either, List};
use crate::command::fields::{OfCopy, OfName, OfVersion, PathName, Spelled, Stamp};
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::{Db, Library};
use crate::remote::{Address, Credentials, Environment, Member, Network, Rank};
use crate::repo::databases::{self, Copied};
use crate::repo::{Surroundings, sharing};

pub(super) fn require_client(scope: &Scope) -> Result<()> {
    if scope.stream.is_none() {
        fail!(Usage, "that reaches outside the mount, so .cadfs/ctl does not take it"; "run `cadfs db` yourself");
    }
    Ok(())
}

impl Action for syntax::DbList {
    type Answer = List<ListedDatabase>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let tx = scope.repo().read();
        let mut listed = Vec::new();
        for db in databases::search_order(&tx)? {
            let trouble = sharing::servers(scope.repo()).get(&db).ok().and_then(|server| server.trouble());
            let library = databases::library(&tx, &db)?;
            listed.push(ListedDatabase {
                at: library
                    .as_ref()
                    .filter(|library| library.shown.is_some())
                    .map(|library| PathName(library.dir.clone())),
                pin: library.as_ref().and_then(Library::pin).cloned().map(Spelled),
                is_library: library.is_some(),
                kind: Spelled([Db::PRIVATE, Db::PUBLIC].into_iter().find(|kind| *kind == db).unwrap_or(Db::PROJECT)),
                url: databases::attachment(&tx, &db)?.map(|attachment| attachment.url),
                trouble: trouble.map(|error| error.cause().to_owned()),
                name: Spelled(db),
            });
        }
        Ok(List::of(listed))
    }
}

impl Action for syntax::DbCreate {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let name = &self.name;
        scope.change(|tx, _| databases::add(tx, name))?;
        Ok(Done::saying(format!("Created project database `{name}`."), OfName::new(name)))
    }
}

impl syntax::DbInit {
    /// It needs no mount.
    pub fn set_up(&self, network: &dyn Network, environment: Environment) -> Result<Initialised> {
        let address = Address::parse(&self.url, &environment)?;
        let url = address.to_string();
        network.reach(address, Credentials::of(environment)).initialise(self.public, self.content.as_deref())?;
        Ok(Initialised { kind: if self.public { "public" } else { "project" }, url })
    }
}

impl Action for syntax::DbInit {
    type Answer = Initialised;

    fn run(&self, scope: &Scope) -> Result<Initialised> {
        require_client(scope)?;
        self.set_up(&*scope.repo().surroundings.network, scope.environment.clone())
    }
}

impl Action for syntax::DbAdd {
    type Answer = Either<AttachedDatabase, AttachedLibrary>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        require_client(scope)?;
        let address = Address::parse(&self.url, scope.environment)?;
        match &self.at {
            Some(dir) => self.as_library(scope, address, dir).map(Either::Right),
            None => attach(scope, &self.name, address).map(Either::Left),
        }
    }
}

pub(super) fn attach(scope: &Scope, db: &Db, address: Address) -> Result<AttachedDatabase> {
    let url = address.to_string();
    let done = scope.observing(|observer| sharing::attach(scope.repo(), scope.author, db, address, observer))?;
    sharing::name_releases(scope.repo()).unwrap_or_else(|error| log::warn!("{error}"));
    let renumbered = done.renumbered.iter().map(|Copied { path, source, copy }| OfCopy::new(path, copy, source));
    let name = Spelled(db.clone());
    Ok(AttachedDatabase {
        name,
        url,
        carried: done.carried,
        former_checkins: done.former_checkins,
        renumbered: renumbered.collect(),
        lost: done.lost,
    })
}

impl syntax::DbUpgrade {
    /// A URL needs no mount.
    pub fn is_by_url(&self) -> bool {
        Db::parse(&self.database).is_none()
    }

    pub fn by_url(&self, surroundings: &Surroundings, environment: Environment) -> Result<Upgraded> {
        let address = Address::parse(&self.database, &environment)?;
        let remote = surroundings.network.reach(address, Credentials::of(environment));
        sharing::upgrade_server(&*remote, &*surroundings.random).map(Upgraded::new)
    }
}

impl Action for syntax::DbUpgrade {
    type Answer = Upgraded;

    fn run(&self, scope: &Scope) -> Result<Upgraded> {
        require_client(scope)?;
        let repo = scope.repo();
        let Some(db) = Db::parse(&self.database) else {
            return self.by_url(&repo.surroundings, scope.environment.clone());
        };
        let server = sharing::servers(repo).get(&db)?;
        let checkins =
            sharing::upgrade_server(&*server.remote, &*repo.surroundings.random).map_err(|error| error.about(&db))?;
        scope.observing(|observer| sharing::pull(repo, &db, observer))?;
        sharing::name_releases(repo).unwrap_or_else(|error| log::warn!("{error}"));
        Ok(Upgraded::new(checkins))
    }
}

impl Action for syntax::DbRemove {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let name = &self.name;
        scope.observing(|observer| sharing::detach(scope.repo(), scope.author, name, observer))?;
        let sentence = format!("`{name}` is now held in this store alone. The server is as it was.");
        Ok(Done::saying(sentence, OfName::new(name)))
    }
}

impl Action for syntax::DbMember {
    type Answer = List<ListedMember>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let server = sharing::servers(scope.repo()).get(&self.name)?;
        let Some(role) = self.role.clone() else {
            return Ok(List::of(server.remote.members()?.into_iter().map(ListedMember::new)));
        };
        let flags = [(self.remove, Rank::NoMember), (self.reader, Rank::Reader), (self.admin, Rank::Administrator)];
        let rank = flags.into_iter().find(|(is_given, _)| *is_given).map_or(Rank::Member, |(_, rank)| rank);
        let member = Member { role, rank };
        server.remote.set_member(&member)?;
        Ok(List::of([ListedMember::new(member)]))
    }
}

impl Action for syntax::DbGc {
    type Answer = Reclaimed;

    fn run(&self, scope: &Scope) -> Result<Reclaimed> {
        scope.observing(|observer| sharing::pull(scope.repo(), &self.name, observer))?;
        Ok(Reclaimed { pieces: sharing::reclaim(scope.repo(), &self.name, self.now)?, db: self.name.clone() })
    }
}

impl Action for syntax::DbCheckouts {
    type Answer = List<ListedCheckout>;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let listed = sharing::checkouts(&scope.repo().read())?.into_iter().map(|checkout| ListedCheckout {
            version: OfVersion::new(&checkout.path, &checkout.version),
            copy: checkout.copy.number,
            user: checkout.user,
            time: Stamp(checkout.time),
        });
        Ok(List::of(listed).or_say("Nothing is checked out."))
    }
}
