//! `db add --at`, `db detach` and `db join`, and what `status` says of libraries.

use serde::Serialize;

use super::answers::{AttachedDatabase, AttachedLibrary};
use super::servers::{attach, require_client};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Answer, Done, Text};
use crate::command::fields::{OfName, PathName, Spelled};
use crate::command::scope::Scope;
use crate::command::values::Ref;
use crate::error::{Error, Kind, Result};
use crate::model::{Db, LIBRARIES_FILE, Name, View, Wish, libraries_file};
use crate::remote::Address;
use crate::repo::sharing::{self, Companions, Newer};
use crate::repo::{Tx, agreement, databases};
use crate::text;

fn is_file_pending(tx: &Tx) -> Result<bool> {
    Ok(!agreement::pending(tx, &View::base(), &libraries_file(), 1)?.changes.is_empty())
}

impl syntax::DbAdd {
    pub(super) fn as_library(&self, scope: &Scope, address: Address, typed: &Ref) -> Result<AttachedLibrary> {
        let (tx, view) = scope.read()?;
        let url = address.to_string();
        let dir = scope.plain_path(&tx, &view, typed)?;
        let wish = Wish { db: self.name.clone(), reference: String::new(), dir, pin: self.pin.clone() };
        let Wish { db, dir, pin, .. } =
            scope.observing(|observer| sharing::add_library(scope.repo(), scope.author, wish, address, observer))?;
        let is_pending = is_file_pending(&scope.repo().read())?;
        Ok(AttachedLibrary { name: Spelled(db), url, at: PathName(dir), pin: pin.map(Spelled), is_pending })
    }
}

impl Action for syntax::DbDetach {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let name = &self.name;
        let dir = scope.observing(|observer| sharing::detach_library(scope.repo(), scope.author, name, observer))?;
        let next = if is_file_pending(&scope.repo().read())? {
            " `cadfs checkin . --to project` does that for colleagues."
        } else {
            ""
        };
        Ok(Done::saying(format!("Took the library `{name}` away from {dir}.{next}"), OfName::new(name)))
    }
}

#[derive(Serialize)]
pub struct Joined {
    project: AttachedDatabase,
    public: Option<String>,
    libraries: Vec<LibraryState>,
    /// What goes with the project, and could not be attached.
    failures: Vec<String>,
}

impl Answer for Joined {
    fn write(&self, text: &mut Text) {
        self.project.write(text);
        match &self.public {
            Some(url) => text.line(format_args!("Attached {url} as `public`.")),
            None if self.failures.iter().any(|failure| failure.starts_with("public: ")) => {}
            None => text.line("It names no public database. If it has one, `cadfs db add public URL` attaches that."),
        }
        let attached = self.libraries.iter().filter(|library| library.trouble.is_none());
        text.lines(attached.map(|LibraryState { name, at, .. }| format!("Attached the library `{name}` at {at}.")));
        text.lines(self.failures.iter().map(|failure| format!("Not attached: {failure}")));
    }

    fn failure(&self) -> Option<Error> {
        let partial = Error::new(Kind::Offline, "the project is attached, without all that goes with it");
        (!self.failures.is_empty()).then(|| partial.hint("mend that, and run the same command again"))
    }
}

impl Action for syntax::DbJoin {
    type Answer = Joined;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Joined> {
        require_client(scope)?;
        let project = attach(scope, &Db::PROJECT, Address::parse(&self.url, scope.environment)?)?;
        let Companions { public, failures } =
            scope.observing(|observer| sharing::attach_companions(scope.repo(), scope.author, observer))?;
        let libraries = LibraryState::all(&scope.repo().read())?;
        Ok(Joined { project, public, libraries, failures: failures.iter().map(Error::to_string).collect() })
    }
}

#[derive(Serialize)]
pub struct LibraryState {
    name: Spelled<Db>,
    at: PathName,
    pin: Option<Spelled<Name>>,
    /// The newest label, if that has come since the pinned one.
    newer: Option<Spelled<Name>>,
    /// How many check-ins it has had since the pinned label.
    behind: u64,
    /// The project's files in its directory, which do not show.
    hidden: Vec<PathName>,
    /// Why it is not as the file asks.
    trouble: Option<String>,
}

impl LibraryState {
    pub fn all(tx: &Tx) -> Result<Vec<Self>> {
        let blank = |db, dir, pin: Option<Name>| Self {
            name: Spelled(db),
            at: PathName(dir),
            pin: pin.map(Spelled),
            newer: None,
            behind: 0,
            hidden: Vec::new(),
            trouble: None,
        };
        let mut all = Vec::new();
        for (Wish { db, dir, pin, .. }, error) in sharing::ungranted(tx)? {
            let trouble = Some(error.map_or("it is being attached".into(), |error| error.to_string()));
            all.push(Self { trouble, ..blank(db, dir, pin) });
        }
        for library in databases::libraries(tx)?.into_iter().filter(|library| library.shown.is_some()) {
            if all.iter().all(|other| other.name.0 != library.db) {
                let Newer { label, checkins } = sharing::newer_than_pin(tx, &library)?;
                let hidden = databases::hidden_by(tx, &library.dir)?.into_iter().map(PathName).collect();
                let pin = library.pin().cloned();
                all.push(Self {
                    newer: label.map(Spelled),
                    behind: checkins,
                    hidden,
                    ..blank(library.db, library.dir, pin)
                });
            }
        }
        Ok(all)
    }

    /// What there is to say of it. For most, nothing.
    pub fn news(&self) -> Vec<String> {
        let Self { name, at, .. } = self;
        let mut news = Vec::from_iter(
            self.trouble
                .iter()
                .map(|trouble| format!("not as {LIBRARIES_FILE} asks: {}", trouble.replace('\n', "\n    "))),
        );
        match (&self.pin, &self.newer) {
            (Some(pin), Some(newer)) => news.push(format!(
                "pinned at `{pin}`, and the newer `{newer}` is out; change `pin` in {LIBRARIES_FILE} to take it"
            )),
            (Some(pin), None) if self.behind > 0 => news.push(format!(
                "pinned at `{pin}`, and has had {} since",
                text::count(self.behind as usize, "newer check-in")
            )),
            _ => {}
        }
        news.extend(self.hidden.first().map(|first| {
            format!("hides {} of the project's, such as {first}", text::count(self.hidden.len(), "file"))
        }));
        news.into_iter().map(|line| format!("{name}, at {at}: {line}")).collect()
    }
}
