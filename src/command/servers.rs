//! `db` and `fetch`: the databases, and those of them that live on servers.

use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::Ref;
use super::scope::{Answer, Scope, extended, version_json};
use super::values::database;
use crate::error::{Result, fail};
use crate::model::{Attachment, Checkout, Db};
use crate::remote::{Address, Member, Rank};
use crate::repo::{databases, hierarchy, sharing, versions};
use crate::text;

const RANKS: [&str; 4] = ["no member", "reader", "member", "administrator"];

#[derive(Subcommand)]
pub enum DbCommand {
    /// List the databases in search order
    List,
    /// Add a project database that this store holds
    Create {
        #[arg(value_parser = database)]
        name: Db,
    },
    /// Set up a shared database in an existing PostgreSQL database; you become its administrator
    Init(Init),
    /// Attach a database on a server, under a new name or in place of `project` or `public`
    Add {
        #[arg(value_parser = database)]
        name: Db,
        /// As postgresql://ROLE@HOST:PORT/DATABASE
        url: String,
    },
    /// Fetch all of a database from its server and keep it as this store's own
    Remove {
        #[arg(value_parser = database)]
        name: Db,
    },
    /// List the members of a database on a server, or add, change or remove one
    #[command(group = clap::ArgGroup::new("rank").requires("role"))]
    Member {
        #[arg(value_parser = database)]
        name: Db,
        /// A PostgreSQL role, which may be a group
        role: Option<String>,
        /// It may only read
        #[arg(long, group = "rank")]
        reader: bool,
        /// It may also change members, break locks, waive constraints and reclaim space
        #[arg(long, group = "rank")]
        admin: bool,
        /// It is a member no longer
        #[arg(long, group = "rank")]
        remove: bool,
    },
    /// Have a server drop the content of deleted versions and abandoned check-ins
    Gc {
        #[arg(value_parser = database)]
        name: Db,
        /// Even what was sent in the last day; nobody may be checking in
        #[arg(long)]
        now: bool,
    },
    /// Show the check-out table
    Checkouts,
}

#[derive(Args)]
pub struct Init {
    /// As postgresql://ROLE@HOST:PORT/DATABASE
    url: String,
    /// For releases, not for a project
    #[arg(long)]
    public: bool,
    /// Keep content in s3://BUCKET/PREFIX or in a shared directory, not in PostgreSQL
    #[arg(long, value_name = "PLACE")]
    content: Option<String>,
}

impl Init {
    /// It needs no mount. Returns a line and its JSON.
    pub fn run(&self, environment: crate::remote::Environment) -> Result<(String, Value)> {
        let address = Address::parse(&self.url, &environment)?;
        let remote = crate::remote::Network::reach(
            &crate::remote::RealNetwork,
            address.clone(),
            std::sync::Arc::new(environment.into()),
        );
        remote.initialise(self.public, self.content.as_deref())?;
        let kind = if self.public { "public" } else { "project" };
        let url = address.to_string();
        Ok((
            format!("Set up a {kind} database. `cadfs db add {kind} '{url}'` attaches it."),
            json!({"kind": kind, "url": url}),
        ))
    }
}

/// Each database on a server, with why it is not being followed.
pub fn troubles(scope: &Scope) -> Result<Vec<(Db, String)>> {
    let repo = scope.host.repo();
    let mut found = Vec::new();
    for Attachment { db, faults, .. } in databases::attachments(&repo.read())? {
        let trouble = sharing::servers(repo).get(&db)?.trouble().map(|error| error.to_string().replace('\n', "\n    "));
        found.extend(trouble.into_iter().chain(faults).map(|trouble| (db.clone(), trouble)));
    }
    Ok(found)
}

fn list(scope: &Scope) -> Result<Answer> {
    let repo = scope.host.repo();
    let mut items = Vec::new();
    for db in databases::search_order(&repo.read())? {
        let kind = [Db::PRIVATE, Db::PUBLIC].into_iter().find(|kind| *kind == db).unwrap_or(Db::PROJECT);
        let url = databases::attachment(&repo.read(), &db)?.map(|attachment| attachment.url);
        let trouble = sharing::servers(repo)
            .get(&db)
            .ok()
            .and_then(|server| server.trouble())
            .map(|error| error.cause().to_owned());
        let notes =
            url.iter().map(|url| format!("  {url}")).chain(trouble.iter().map(|trouble| format!("  ({trouble})")));
        let json = json!({"name": db.as_str(), "kind": kind.as_str(), "url": url, "trouble": trouble});
        items.push((format!("{:16}  {kind} database{}", db.as_str(), String::from_iter(notes)), json));
    }
    Ok(Answer::list(items))
}

fn add(scope: &Scope, name: &Db, url: &str) -> Result<Answer> {
    let repo = scope.host.repo();
    let address = Address::parse(url, scope.environment)?;
    let url = address.to_string();
    let done = scope.observing(|observer| sharing::attach(repo, scope.author, name, address, observer))?;
    let mut lines = vec![format!("Attached {url} as `{name}`.")];
    lines.extend(
        (done.carried > 0)
            .then(|| format!("Carried over {}, with their numbers.", text::count(done.carried, "version"))),
    );
    lines.extend(done.renumbered.iter().map(|(path, old, new)| format!("  {path}@{old} is now {new}")));
    lines.extend(done.lost.iter().map(|lost| {
        format!("  {lost} is not on the server, and this store never read it; its author can put it back")
    }));
    let renumbered = done
        .renumbered
        .iter()
        .map(|(path, old, new)| extended(version_json(path, new), json!({"origin": old.to_string()})));
    Ok(Answer::new(
        lines,
        json!({"name": name.as_str(), "url": url, "carried": done.carried, "renumbered": Vec::from_iter(renumbered)}),
    ))
}

pub fn db(scope: &Scope, command: DbCommand) -> Result<Answer> {
    let repo = scope.host.repo();
    let named = |line: String, name: &Db| Answer::line(line, json!({"name": name.as_str()}));
    Ok(match command {
        DbCommand::Init(_) | DbCommand::Add { .. } if scope.stream.is_none() => {
            fail!(Usage, "that reaches outside the mount, so .cadfs/ctl does not take it"; "run `cadfs db` yourself")
        }
        DbCommand::Init(request) => {
            request.run(scope.environment.clone()).map(|(line, json)| Answer::line(line, json))?
        }
        DbCommand::Add { name, url } => add(scope, &name, &url)?,
        DbCommand::List => list(scope)?,
        DbCommand::Create { name } => {
            scope.change(|tx, _| databases::add(tx, &name))?;
            named(format!("Created project database `{name}`."), &name)
        }
        DbCommand::Remove { name } => {
            scope.observing(|observer| sharing::detach(repo, scope.author, &name, observer))?;
            named(format!("`{name}` is now held in this store alone. The server is as it was."), &name)
        }
        DbCommand::Member { name, role, reader, admin, remove } => {
            let server = sharing::servers(repo).get(&name)?;
            let rank = [remove, reader, false, admin].iter().position(|flag| *flag).unwrap_or(2);
            let rank = [Rank::NoMember, Rank::Reader, Rank::Member, Rank::Administrator][rank];
            role.iter().try_for_each(|role| server.remote.set_member(&Member { role: role.clone(), rank }))?;
            let members = role.map_or_else(|| server.remote.members(), |role| Ok(vec![Member { role, rank }]))?;
            Answer::list(members.iter().map(|Member { role, rank }| {
                let rank = RANKS.get(*rank as usize).unwrap_or(&"");
                (format!("{:16}  {rank}", text::printable(role.as_bytes())), json!({"role": role, "rank": rank}))
            }))
        }
        DbCommand::Gc { name, now } => {
            scope.observing(|observer| sharing::pull(repo, &name, observer))?;
            let pieces = sharing::reclaim(repo, &name, now)?;
            Answer::line(
                format!("Removed {} of content from `{name}`.", text::count(pieces, "piece")),
                json!({"pieces": pieces}),
            )
        }
        DbCommand::Checkouts => Answer::list(sharing::checkouts(&repo.read())?.iter().map(
            |Checkout { path, version, copy, user, time }| {
                let facts = json!({"copy": copy.number, "user": user, "time": time.to_rfc3339()});
                (format!("{path}@{version}  as {copy}  {user}  {time}"), extended(version_json(path, version), facts))
            },
        ))
        .or_say("Nothing is checked out."),
    })
}

pub fn fetch(scope: &Scope, targets: &[Ref], history: bool) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let mut contents = Vec::new();
    for (path, version) in scope.group(&tx, &view, targets)? {
        let parts =
            hierarchy::assembly(&tx, &path, &version, hierarchy::frame_for(&tx, &view, &path, &version)?, true)?
                .parts
                .into_iter()
                .map(|part| part.version);
        contents.extend(
            parts.chain(if history { versions::all(&tx, &path)? } else { Vec::new() }).map(|version| version.content),
        );
    }
    let bytes = sharing::fetch(scope.host.repo(), &contents, scope.progress)?;
    Ok(Answer::line(
        format!("Fetched about {}; it can all be read offline.", text::size(bytes)),
        json!({"bytes": bytes}),
    ))
}
