//! Running a command in this process and with no FUSE: on a store that is not mounted, or on one made for the purpose.

use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::progress::Line;
use crate::command::{self, Host, Invocation, Output, Ref, Statement};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Attachment, Content, Db, Name, Selector, View, readings};
use crate::remote::Address;
use crate::repo::sharing::{self, Observer};
use crate::repo::upkeep::CutShort;
use crate::repo::{self, Changed, Repo, Surroundings, Tx, contexts, databases};
use crate::store::{Claim, Disk};
use crate::{sys, text};

struct Unmounted(Repo);

impl Host for Unmounted {
    fn repo(&self) -> &Repo {
        &self.0
    }

    fn mount_point(&self) -> &Path {
        Path::new("")
    }

    fn mount_points(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    fn context(&self) -> Result<Name> {
        Ok(Name::default_context())
    }

    fn contexts_in_use(&self) -> Vec<Name> {
        Vec::new()
    }

    fn switch(&self, _: &Name) -> Result<()> {
        Err(Kind::Unsupported.into())
    }

    fn changed(&self, _: &Changed) {}

    fn stuck_saves(&self) -> Vec<CutShort> {
        Vec::new()
    }

    fn open_content(&self) -> Vec<Content> {
        Vec::new()
    }
}

/// Sole use of a store that exists. One whose format file is damaged is left to the caller.
pub fn claim(store: &Path, if_busy: &str) -> Result<Claim> {
    let store = &super::locate::real_path(store)?;
    let shown = store.display();
    super::serve::start_logging("cadfs=warn");
    match crate::store::format_of(store) {
        Ok(None) | Err(Error { kind: Kind::Invalid, .. }) => {
            fail!(NotFound, "{shown} is not a cadfs store"; "`cadfs mount` prints where a mount's store is")
        }
        Err(error) if error.kind != Kind::Damaged => return Err(error),
        _ => {}
    }
    match Claim::take(store)? {
        Some(claim) => Ok(claim),
        None => fail!(Busy, "the store {shown} is in use"; "{if_busy}"),
    }
}

pub fn open(claim: Claim) -> Result<Repo> {
    repo::open(claim, Disk::default(), Surroundings::real())
}

/// `outside` is the path that the command writes.
pub fn execute(store: &Path, outside: &Path) -> Result<()> {
    let claim = claim(store, "leave out --store, and name a path in its mount")?;
    let host = Unmounted(super::progress::while_waiting("Opening the store", || open(claim))?);
    run(&host, outside)
}

/// The label or context that an export names, if it names one.
fn view_named(tx: &Tx, typed: &Ref) -> Option<View> {
    let mut selectors = typed.0.as_bytes().split(|&byte| byte == b'/').flat_map(readings);
    selectors.find_map(
        |(_, selector)| if let Selector::Name(name) = selector { contexts::view(tx, &name).ok() } else { None },
    )
}

/// How many of a shared label's files have not come.
fn lacking_in(tx: &Tx, view: &View) -> Result<usize> {
    Ok(sharing::misnomers(tx)?.iter().filter(|odd| odd.name == view.name).map(|odd| odd.lacking).sum())
}

/// Reads a server's journal into a new store, and fails rather than leave anything out.
fn take_project(repo: &Repo, url: &str, typed: &Ref, observer: Observer) -> Result<()> {
    let environment = super::environment();
    let address = Address::parse(url, &environment)?;
    let credentials = &sharing::servers(repo).credentials;
    credentials.take(environment);
    let is_public = repo.surroundings.network.reach(address.clone(), credentials.clone()).about()?.is_public;
    sharing::attach(repo, "", if is_public { &Db::PUBLIC } else { &Db::PROJECT }, address, observer)?;
    let named = view_named(&repo.read(), typed);
    let lacking = || named.as_ref().map_or(Ok(0), |view| lacking_in(&repo.read(), view));
    // A label has copies of all that it names, so it needs no right to any other database.
    let is_self_contained = named.as_ref().is_some_and(|view| view.own.is_none()) && lacking()? == 0;
    if !is_public && !is_self_contained {
        let failure = sharing::attach_companions(repo, "", observer)?.failures.into_iter().next();
        failure.map_or(Ok(()), |failure| Err(failure.about("the project cannot be read whole")))?;
    }
    if let files @ 1.. = lacking()? {
        let files = text::count(files, "file");
        fail!(NotFound, "that names {files} whose versions the server does not have"; "export it from a mount that has its public database too");
    }
    for Attachment { db, faults, .. } in databases::attachments(&repo.read())? {
        faults.iter().for_each(|fault| eprintln!("cadfs: {db}: {fault}"));
    }
    Ok(())
}

/// Exports from a server, through a store in the temporary directory that is then removed.
pub fn export_from(url: &str, typed: &Ref, outside: &Path) -> Result<()> {
    let dir = tempfile::Builder::new()
        .prefix("cadfs-export-")
        .tempdir()
        .map_err(|error| Error::from(error).about("the temporary directory"))?;
    let host = Unmounted(open(Claim::take(dir.path())?.ok_or(Kind::Busy)?)?);
    let line = Mutex::new(Line::default());
    let taken =
        take_project(&host.0, url, typed, Observer { changed: &|_| (), progress: &|text| line.lock().show(text) });
    line.lock().show("");
    taken.inspect_err(|_| drop(host.0.store.close()))?;
    run(&host, outside)
}

fn run(host: &Unmounted, outside: &Path) -> Result<()> {
    let words = std::env::args_os().skip(1).map(OsStringExt::into_vec).collect();
    let line = Mutex::new(Line::default());
    let invocation = Invocation {
        outside: Some(super::locate::real_path(outside)?.as_os_str().as_bytes().into()),
        environment: super::environment(),
        progress: &|text| line.lock().show(text),
        stream: Some(&super::print),
        ..Invocation::within_mount(Statement::parse(words)?, sys::user_name(sys::own_uid()))
    };
    let output = command::execute(host, invocation);
    line.lock().show("");
    host.0.store.close()?;
    let Output { text, failure } = output?;
    super::print(&text).and(failure.map_or(Ok(()), Err))
}
