//! What every command has to hand.

use std::collections::HashMap;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::answer::Rehearsable;
use super::host::{Host, Launcher, Runner, Stream};
use crate::error::{Result, fail};
use crate::model::{Content, Name, View};
use crate::remote::Environment;
use crate::repo::sharing::{self, Observer, Outcome};
use crate::repo::upkeep::CutShort;
use crate::repo::validation::Variables;
use crate::repo::{Changed, Repo, Tx, contexts};
use crate::text;

pub struct Scope<'a> {
    pub host: &'a dyn Host,
    pub author: &'a str,
    pub paths: &'a HashMap<Vec<u8>, Vec<u8>>,
    pub outside: Option<&'a [u8]>,
    pub environment: &'a Environment,
    pub words: &'a [Vec<u8>],
    pub as_json: bool,
    /// The mount's context when the command began.
    pub context: Name,
    pub progress: &'a (dyn Fn(&str) + Sync),
    /// Stores the file that the client has read for the command, as a change to the given content.
    pub upload: Option<&'a dyn Fn(Content) -> Result<Content>>,
    pub stream: Option<Stream<'a>>,
    pub runner: Option<Runner<'a>>,
    pub launcher: Option<&'a dyn Launcher>,
    pub variables: &'a Variables,
    /// The command has not waited for what has been saved to be read.
    pub has_skipped_readings: std::cell::Cell<bool>,
}

impl Scope<'_> {
    pub fn repo(&self) -> &Repo {
        self.host.repo()
    }

    /// The store as it is, and the view of the mount's context.
    pub fn read(&self) -> Result<(Tx<'_>, View)> {
        let tx = self.repo().read();
        let view = contexts::view(&tx, &self.context)?;
        Ok((tx, view))
    }

    /// The place outside the mount that the command reads or writes.
    pub fn outside(&self) -> Result<&Path> {
        let Some(path) = self.outside.map(|path| Path::new(std::ffi::OsStr::from_bytes(path))) else {
            fail!(Usage, "that reaches outside the mount, so .cadfs/ctl does not take it"; "run the `cadfs` command yourself")
        };
        let mut own = self.host.mount_points().into_iter().chain([self.repo().store.dir().into()]);
        if let Some(own) = own.find(|own| path.starts_with(own)) {
            let path = path.display();
            let own = own.display();
            fail!(Invalid, "{path} is inside {own}"; "name a place outside the mount and its store");
        }
        Ok(path)
    }

    /// Shows progress, and fails once the client has gone, so that Ctrl-C stops a long command.
    pub fn go_on(&self, progress: &str) -> Result<()> {
        (self.progress)(progress);
        self.stream.map_or(Ok(()), |stream| stream(&[]))
    }

    pub fn require_saves_recorded(&self) -> Result<()> {
        if let Some(CutShort { path, cause, .. }) = self.host.stuck_saves().first() {
            fail!(Io, "the last save of {path} is not recorded: {cause}"; "`cadfs status` says where its bytes are");
        }
        Ok(())
    }

    /// Runs work that may deal with servers, and tells the host of each operation that it records.
    pub fn observing<T>(&self, work: impl FnOnce(Observer) -> T) -> T {
        let clock = &self.repo().surroundings.clock;
        let rebound = std::cell::Cell::new(None);
        let changed = |changed: &Changed| {
            self.host.changed(changed);
            if !changed.paths.is_empty() {
                rebound.set(Some(clock.now()));
            }
        };
        let value = work(Observer { changed: &changed, progress: self.progress });
        // Whatever is built next must be newer than the files that this rebound.
        rebound.take().into_iter().for_each(|time| clock.outlast(time));
        value
    }

    /// Runs `action` as one operation, and more than once if it is long or a server is involved. It must not call the host, whose
    /// lock comes before the store's.
    pub fn change<T>(&self, action: impl Fn(&mut Tx, &View) -> Result<T>) -> Result<T> {
        Ok(self.share(action)?.value)
    }

    /// As `change`, with the number of the check-in that it was.
    pub fn share<T>(&self, action: impl Fn(&mut Tx, &View) -> Result<T>) -> Result<Outcome<T>> {
        self.observing(|observer| {
            sharing::share(self.repo(), self.author, observer, |tx| {
                tx.describe(self.summary());
                let view = contexts::view(tx, &self.context)?;
                action(tx, &view)
            })
        })
    }

    /// As `change`, but a dry run keeps nothing, and says so.
    pub fn change_unless<A>(
        &self,
        dry_run: bool,
        action: impl Fn(&mut Tx, &View) -> Result<A>,
    ) -> Result<Rehearsable<A>> {
        if !dry_run {
            return Ok(Rehearsable { answer: self.change(action)?, was_dry_run: false });
        }
        let mut tx = self.repo().rehearse(self.author);
        let view = contexts::view(&tx, &self.context)?;
        Ok(Rehearsable { answer: action(&mut tx, &view)?, was_dry_run: true })
    }

    /// The command with its paths from the top of the mount, short enough for a line of `ops`.
    pub fn summary(&self) -> String {
        let words = self.words.iter().filter(|word| *word != b"--json").take(12);
        let words = words.map(|word| match self.paths.get(word) {
            Some(path) if path.is_empty() => ".".into(),
            path => text::excerpt(path.unwrap_or(word)),
        });
        words.chain((self.words.len() > 12).then(|| "…".into())).collect::<Vec<_>>().join(" ")
    }
}
