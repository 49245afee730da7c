//! What the commands on shared databases say.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfCopy, OfVersion, PathName, Spelled, Stamp, bracketed, joined};
use crate::model::{Db, LIBRARIES_FILE, Name, Named};
use crate::remote::{Member, Rank};
use crate::text;

#[derive(Serialize)]
pub struct ListedDatabase {
    pub name: Spelled<Db>,
    pub kind: Spelled<Db>,
    pub url: Option<String>,
    pub trouble: Option<String>,
    /// Where a library is shown, and at which label.
    pub at: Option<PathName>,
    pub pin: Option<Spelled<Name>>,
    #[serde(rename = "library")]
    pub is_library: bool,
}

impl Display for ListedDatabase {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{:16}  ", self.name.0.as_str())?;
        match &self.at {
            Some(dir) => write!(f, "library at {dir}")?,
            None if self.is_library => f.write_str("library, detached")?,
            None => write!(f, "{} database", self.kind)?,
        }
        self.pin.iter().try_for_each(|pin| write!(f, ", pinned at `{pin}`"))?;
        self.url.iter().try_for_each(|url| write!(f, "  {url}"))?;
        f.write_str(&bracketed(&self.trouble))
    }
}

#[derive(Serialize)]
pub struct Initialised {
    pub kind: &'static str,
    pub url: String,
}

impl Display for Initialised {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { kind, url } = self;
        write!(f, "Set up a {kind} database. `cadfs db add {kind} '{url}'` attaches it.")
    }
}

#[derive(Serialize)]
pub struct AttachedDatabase {
    pub name: Spelled<Db>,
    pub url: String,
    pub carried: usize,
    #[serde(skip)]
    pub former_checkins: u64,
    pub renumbered: Vec<OfCopy>,
    #[serde(skip)]
    pub lost: Vec<Named>,
}

impl Answer for AttachedDatabase {
    fn write(&self, text: &mut Text) {
        text.line(format_args!("Attached {} as `{}`.", self.url, self.name));
        if self.carried > 0 {
            text.line(format_args!("Carried over {}, with their numbers.", text::count(self.carried, "version")));
        }
        if self.former_checkins > 1 {
            let count = self.former_checkins;
            text.line(format_args!("Its {count} check-ins do not go along: on the server they are one."));
        }
        for OfCopy { copy, origin } in &self.renumbered {
            text.line(format_args!("  {}@{origin} is now {}", copy.path, joined(&copy.id, "")));
        }
        for lost in &self.lost {
            text.line(format_args!(
                "  {lost} is not on the server, and this store never read it; its author can put it back"
            ));
        }
    }
}

#[derive(Serialize)]
pub struct ListedMember {
    role: String,
    rank: &'static str,
}

impl ListedMember {
    pub fn new(Member { role, rank }: Member) -> Self {
        let rank = match rank {
            Rank::NoMember => "no member",
            Rank::Reader => "reader",
            Rank::Member => "member",
            Rank::Administrator => "administrator",
        };
        Self { role, rank }
    }
}

impl Display for ListedMember {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{:16}  {}", text::printable(self.role.as_bytes()), self.rank)
    }
}

#[derive(Serialize)]
pub struct Reclaimed {
    pub pieces: usize,
    #[serde(skip)]
    pub db: Db,
}

impl Display for Reclaimed {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "Removed {} of content from `{}`.", text::count(self.pieces, "piece"), self.db)
    }
}

#[derive(Serialize)]
pub struct ListedCheckout {
    #[serde(flatten)]
    pub version: OfVersion,
    pub copy: u32,
    pub user: String,
    pub time: Stamp,
}

impl Display for ListedCheckout {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { version, copy, user, time } = self;
        write!(f, "{version}  as {copy}  {user}  {time}")
    }
}

#[derive(Serialize)]
pub struct Fetched {
    pub bytes: u64,
    /// The limit on what is kept, if this is too much for it.
    pub over_limit: Option<u64>,
}

impl Display for Fetched {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let fetched = text::size(self.bytes);
        match self.over_limit.map(text::size) {
            None => write!(f, "Fetched about {fetched}; it can all be read offline."),
            Some(limit) => write!(
                f,
                "Fetched about {fetched}, but only {limit} is kept, so some may be dropped again.\nHint: `cadfs gc --cache-limit SIZE` raises that; then fetch once more"
            ),
        }
    }
}

#[derive(Serialize)]
pub struct Upgraded {
    format: u32,
    /// How many check-ins its earlier operations have become, unless it had this format already.
    checkins: Option<u64>,
}

impl Upgraded {
    pub fn new(checkins: Option<u64>) -> Self {
        Self { format: crate::remote::FORMAT, checkins }
    }
}

impl Display for Upgraded {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let format = self.format;
        match self.checkins.map(|count| text::count(count as usize, "check-in")) {
            Some(checkins) => write!(f, "Upgraded it to format {format}. Its history so far is {checkins}."),
            None => write!(f, "It has format {format} already."),
        }
    }
}

#[derive(Serialize)]
pub struct AttachedLibrary {
    pub name: Spelled<Db>,
    pub url: String,
    pub at: PathName,
    pub pin: Option<Spelled<Name>>,
    #[serde(skip)]
    pub is_pending: bool,
}

impl Answer for AttachedLibrary {
    fn write(&self, text: &mut Text) {
        let Self { name, url, at, .. } = self;
        let how = self.pin.as_ref().map_or("following it".into(), |pin| format!("pinned at `{pin}`"));
        text.line(format_args!("Attached {url} as the library `{name}` at {at}, {how}."));
        text.lines(
            self.is_pending
                .then(|| format!("`cadfs checkin {LIBRARIES_FILE} --to project` gives colleagues the same.")),
        );
    }
}
