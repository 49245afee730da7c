//! Libraries: other projects' trees, each shown under one directory, and the file that says which there are.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use toml_edit::{DocumentMut, Item, Table, value};

use super::context::Name;
use super::ids::{Db, LayerId};
use super::path::ObjectPath;
use crate::error::Result;
use crate::text;

/// At the top of the tree. It is checked in like any file, and so colleagues get the same libraries.
pub const LIBRARIES_FILE: &str = ".libraries.toml";
const FORMAT: i64 = 1;
const MOST_LIBRARIES: usize = 200;

/// A library as this store has it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Library {
    pub db: Db,
    pub dir: ObjectPath,
    /// With no password. It stays once the library is detached, for the old versions that are read.
    pub url: String,
    /// How the file names its database.
    pub reference: String,
    /// It is a database of releases, and so takes no check-in from here.
    pub is_public: bool,
    /// `None` while it is being attached, and once it is detached.
    pub shown: Option<Showing>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Showing {
    /// It has the directories above the library, and hides whatever other databases have beneath it.
    pub frame: LayerId,
    /// The label that is shown in place of the tree, with a copy of that.
    pub pin: Option<(Name, LayerId)>,
}

impl Library {
    pub fn pin(&self) -> Option<&Name> {
        self.shown.as_ref()?.pin.as_ref().map(|(name, _)| name)
    }

    /// Whether it shows, at or above `path`.
    pub fn covers(&self, path: &ObjectPath) -> bool {
        self.shown.is_some() && path.is_within(&self.dir)
    }
}

/// Where in its database's history a shared label came.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LabelArrival {
    pub name: Name,
    /// The operation before it in the server's journal.
    pub operation: u64,
    /// The last check-in before it.
    pub checkin: u64,
}

/// The state of a library whose cells a release has used.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LibraryUsed {
    pub db: Db,
    pub label: Option<Name>,
    /// A check-in after which it had all those cells as they were used. There may be none.
    pub checkin: Option<u64>,
}

/// A library as the file asks for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wish {
    pub db: Db,
    /// The name of a database on the project's server, or a URL.
    pub reference: String,
    pub dir: ObjectPath,
    pub pin: Option<Name>,
}

/// With a fault it says nothing, and the libraries stay as they are.
#[derive(Debug)]
pub struct Wishes(pub Result<Vec<Wish>, String>);

impl Wish {
    /// Why it cannot be had beside these.
    pub fn fault(&self, others: &[Self]) -> Option<String> {
        let Self { db, dir, .. } = self;
        let overlaps = |other: &&Self| other.db != *db && (other.dir.is_within(dir) || dir.is_within(&other.dir));
        if [Db::PRIVATE, Db::PROJECT, Db::PUBLIC].contains(db) || db.is_set_aside() {
            Some(format!("a library cannot be named `{db}`"))
        } else if !dir.can_be_shared()
            || std::str::from_utf8(dir.as_bytes()).is_err()
            || dir.as_bytes() == LIBRARIES_FILE.as_bytes()
        {
            Some(format!("a library cannot be shown at {dir}"))
        } else {
            others.iter().find(overlaps).map(|other| format!("{dir} overlaps {}, where `{}` is", other.dir, other.db))
        }
    }

    fn read(name: &str, table: &Item) -> Result<Self, String> {
        let table = table.as_table_like().ok_or("this must be a table, under the heading [library.NAME]")?;
        let mut texts = BTreeMap::new();
        for (key, item) in table.iter() {
            let known = ["database", "at", "pin"].into_iter().find(|known| known.eq_ignore_ascii_case(key));
            let key = known.ok_or(format!("{key:?} is not a setting; there are database, at and pin"))?;
            texts.insert(key, item.as_str().ok_or(format!("`{key}` must be text in quotes"))?);
        }
        let required =
            |key| texts.get(key).copied().filter(|text| !text.is_empty()).ok_or(format!("it has no `{key}`"));
        let dir = required("at")?.trim_start_matches("./").trim_end_matches('/');
        Ok(Self {
            db: Db::parse(name).ok_or("that cannot be a database's name")?,
            reference: required("database")?.into(),
            dir: ObjectPath::checked(dir.as_bytes()).map_err(|error| error.cause().to_owned())?,
            pin: texts.get("pin").map(|pin| Name::parse(pin)).transpose().map_err(|error| error.cause().to_owned())?,
        })
    }
}

fn document(file: &[u8]) -> Result<DocumentMut, String> {
    let source = text::typed(file);
    source.parse().map_err(|error: toml_edit::TomlError| {
        let line = error.span().map_or(1, |span| source.as_bytes()[..span.start].split(|&byte| byte == b'\n').count());
        format!("line {line}: {}", if source.contains('\0') { text::NOT_TEXT } else { error.message() })
    })
}

fn wishes_in(file: &[u8]) -> Result<Vec<Wish>, String> {
    let mut wishes = Vec::<Wish>::new();
    for (key, item) in document(file)?.iter() {
        match (key.to_ascii_lowercase().as_str(), item.as_table_like()) {
            ("format", _) if item.as_integer() == Some(FORMAT) => {}
            ("format", _) => return Err(format!("this cadfs reads only `format = {FORMAT}`")),
            ("library", Some(libraries)) if libraries.len() <= MOST_LIBRARIES => {
                for (name, table) in libraries.iter() {
                    let wish = Wish::read(name, table).map_err(|fault| format!("`library.{name}`: {fault}"))?;
                    let twice =
                        wishes.iter().any(|other| other.db == wish.db).then(|| format!("`{name}` is there twice"));
                    wish.fault(&wishes).or(twice).map_or(Ok(()), Err)?;
                    wishes.push(wish);
                }
            }
            ("library", Some(_)) => return Err(format!("there may be at most {MOST_LIBRARIES} libraries")),
            _ => return Err(format!("{key:?} is not a setting; each library has a heading [library.NAME]")),
        }
    }
    Ok(wishes)
}

impl Wishes {
    pub fn parse(file: &[u8]) -> Self {
        Self(wishes_in(file))
    }

    /// The file with one library as `wish` has it, or without that. `None` if no library is left.
    pub fn rewritten(file: &[u8], db: &Db, wish: Option<&Wish>) -> Result<Option<Vec<u8>>, String> {
        let mut document = document(file)?;
        let spelled = |wanted: &str, keys: Vec<String>| {
            keys.into_iter().find(|key| key.eq_ignore_ascii_case(wanted)).unwrap_or(wanted.into())
        };
        let [format, library] =
            ["format", "library"].map(|key| spelled(key, document.iter().map(|(key, _)| key.into()).collect()));
        document.entry(&format).or_insert(value(FORMAT));
        let mut heading = Table::new();
        heading.set_implicit(true);
        let libraries = document
            .entry(&library)
            .or_insert(Item::Table(heading))
            .as_table_like_mut()
            .ok_or("`library` is no table")?;
        let name = spelled(db.as_str(), libraries.iter().map(|(key, _)| key.into()).collect());
        match wish {
            None => drop(libraries.remove(&name)),
            Some(wish) => {
                let own = libraries
                    .entry(&name)
                    .or_insert(Item::Table(Table::new()))
                    .as_table_like_mut()
                    .ok_or("a library is no table")?;
                own.clear();
                own.insert("database", value(&wish.reference));
                own.insert("at", value(wish.dir.to_text()));
                wish.pin.iter().for_each(|pin| drop(own.insert("pin", value(pin.as_str()))));
            }
        }
        Ok((!libraries.is_empty()).then(|| text::saved_like(&document.to_string(), file)))
    }
}

pub fn libraries_file() -> ObjectPath {
    ObjectPath::from_stored(LIBRARIES_FILE.as_bytes())
}
