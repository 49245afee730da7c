//! What the commands on shared databases say.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfCopy, OfVersion, Spelled, Stamp, bracketed, joined};
use crate::command::hierarchy::Propagated;
use crate::model::{Db, Named, ObjectPath};
use crate::remote::{Member, Rank};
use crate::repo::databases::Copied;
use crate::repo::sharing::Delivery;
use crate::text;

#[derive(Serialize)]
struct Arrival {
    #[serde(flatten)]
    copy: OfCopy,
    /// The references that lead to nothing in the mount.
    left_out: Vec<String>,
}

/// What a check-in or a release has done.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Delivered {
    arrivals: Vec<Arrival>,
    #[serde(skip)]
    to: Db,
    #[serde(skip)]
    has_late_evidence: bool,
    #[serde(skip)]
    waived: BTreeSet<String>,
}

impl Delivered {
    pub fn new(delivery: Delivery, to: &Db) -> Self {
        let mut left_out = BTreeMap::<_, Vec<_>>::new();
        for (path, name) in delivery.left_outside {
            left_out.entry(path).or_default().push(name);
        }
        let arrivals = delivery.copied.iter().map(|Copied { path, source, copy }| Arrival {
            copy: OfCopy::new(path, copy, source),
            left_out: left_out.get(path).cloned().unwrap_or_default(),
        });
        Self {
            arrivals: arrivals.collect(),
            to: to.clone(),
            has_late_evidence: delivery.late_evidence > 0,
            waived: delivery.waived,
        }
    }
}

impl Answer for Delivered {
    fn write(&self, text: &mut Text) {
        let to = &self.to;
        let verb = if *to == Db::PUBLIC { "Released" } else { "Checked in" };
        for Arrival { copy: OfCopy { copy, origin }, left_out } in &self.arrivals {
            text.line(format_args!("{verb} {}@{origin} as {}", copy.path, joined(&copy.id, "")));
            if !left_out.is_empty() {
                text.line(format_args!("  not in the mount, and left out: {}", left_out.join(", ")));
            }
        }
        if self.has_late_evidence {
            text.line(format_args!("Sent {to} the equivalences and events that it lacked."));
        } else if self.arrivals.is_empty() {
            text.line(format_args!("Nothing to check in: {to} has it all."));
        }
        text.lines(&self.waived);
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct CheckedIn {
    pub delivered: Delivered,
    #[serde(skip)]
    pub generated: Vec<ObjectPath>,
    #[serde(skip)]
    pub propagated: Propagated,
    #[serde(skip)]
    pub is_dry_run: bool,
}

impl Answer for CheckedIn {
    fn write(&self, text: &mut Text) {
        let verb = if self.is_dry_run { "Would generate" } else { "Generated" };
        text.lines(self.generated.iter().map(|path| format!("{verb} {path}")));
        self.propagated.write_steps(text);
        self.delivered.write(text);
    }
}

#[derive(Serialize)]
pub struct ListedDatabase {
    pub name: Spelled<Db>,
    pub kind: Spelled<Db>,
    pub url: Option<String>,
    pub trouble: Option<String>,
}

impl Display for ListedDatabase {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{:16}  {} database", self.name.0.as_str(), self.kind)?;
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
}

impl Display for Fetched {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "Fetched about {}; it can all be read offline.", text::size(self.bytes))
    }
}
