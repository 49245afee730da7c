//! What every command has to hand, and what it gives back.

use std::collections::HashMap;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::{Value, json};

use super::Host;
use crate::error::{Result, fail};
use crate::model::{Name, ObjectPath, VersionId, View};
use crate::remote::Environment;
use crate::repo::sharing::{self, Observer};
use crate::repo::{Changed, Tx, contexts};
use crate::text;

pub struct Scope<'a> {
    pub host: &'a dyn Host,
    pub author: &'a str,
    pub paths: &'a HashMap<Vec<u8>, Vec<u8>>,
    pub outside: Option<&'a [u8]>,
    pub environment: &'a Environment,
    pub words: &'a [Vec<u8>],
    /// The mount's context when the command began.
    pub context: Name,
    pub progress: &'a (dyn Fn(&str) + Sync),
    pub stream: Option<super::Stream<'a>>,
    pub runner: Option<super::Runner<'a>>,
}

impl Scope<'_> {
    pub fn read(&self) -> Result<(Tx<'_>, View)> {
        let tx = self.host.repo().read();
        let view = contexts::view(&tx, &self.context)?;
        Ok((tx, view))
    }

    /// The place outside the mount that the command reads or writes.
    pub fn outside(&self) -> Result<&Path> {
        let Some(path) = self.outside.map(|path| Path::new(std::ffi::OsStr::from_bytes(path))) else {
            fail!(Usage, "that reaches outside the mount, so .cadfs/ctl does not take it"; "run the `cadfs` command yourself")
        };
        let mut own = self.host.mount_points().into_iter().chain([self.host.repo().store.dir().into()]);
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

    pub fn observing<T>(&self, work: impl FnOnce(Observer) -> T) -> T {
        let clock = &self.host.repo().surroundings.clock;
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

    /// Runs `action` as one operation, and more than once if a server is involved. It must not call the host, whose
    /// lock comes before the store's.
    pub fn change<T>(&self, mut action: impl FnMut(&mut Tx, &View) -> Result<T>) -> Result<T> {
        self.observing(|observer| {
            sharing::share(self.host.repo(), self.author, observer, |tx| {
                tx.describe(self.summary());
                let view = contexts::view(tx, &self.context)?;
                action(tx, &view)
            })
        })
    }

    /// As `change`, but a dry run keeps nothing, and says so.
    pub fn change_unless(
        &self,
        dry_run: bool,
        mut action: impl FnMut(&mut Tx, &View) -> Result<Answer>,
    ) -> Result<Answer> {
        if !dry_run {
            return self.change(action);
        }
        let mut tx = self.host.repo().rehearse(self.author);
        let view = contexts::view(&tx, &self.context)?;
        let answer = action(&mut tx, &view)?;
        Ok(Answer { text: [answer.text.as_slice(), b"That was a dry run: nothing has changed.\n"].concat(), ..answer })
    }

    /// The command with its paths from the top of the mount, short enough for a line of `ops`.
    fn summary(&self) -> String {
        let words = self.words.iter().filter(|word| *word != b"--json").take(12);
        let words = words.map(|word| match self.paths.get(word) {
            Some(path) if path.is_empty() => ".".into(),
            path => text::excerpt(path.unwrap_or(word)),
        });
        words.chain((self.words.len() > 12).then(|| "…".into())).collect::<Vec<_>>().join(" ")
    }
}

/// A result, for people and for programs.
pub struct Answer {
    pub text: Vec<u8>,
    pub json: Value,
}

impl Answer {
    pub fn new(lines: impl IntoIterator<Item = String>, json: Value) -> Self {
        Self { text: lines.into_iter().flat_map(|line| (line + "\n").into_bytes()).collect(), json }
    }

    pub fn line(line: String, json: Value) -> Self {
        Self::new([line], json)
    }

    /// One line and one object for each item.
    pub fn list(items: impl IntoIterator<Item = (String, Value)>) -> Self {
        let (lines, values): (Vec<_>, Vec<_>) = items.into_iter().unzip();
        Self::new(lines, values.into())
    }

    /// Says so if there is nothing else to say.
    #[must_use]
    pub fn or_say(self, line: &str) -> Self {
        if self.text.is_empty() { Self::line(line.into(), self.json) } else { self }
    }
}

pub fn version_json(path: &ObjectPath, id: &VersionId) -> Value {
    json!({"path": path.to_text(), "database": id.db.as_str(), "version": id.number})
}

pub fn path_json(path: &ObjectPath) -> Value {
    json!({"path": path.to_text()})
}

/// `base` with the fields of `more`.
pub fn extended(mut base: Value, more: Value) -> Value {
    if let (Some(base), Value::Object(more)) = (base.as_object_mut(), more) {
        base.extend(more);
    }
    base
}
