//! Attributes: what is stored of them for a version and for an object, and what a node's file holds.
//!
//! Every value is text. A schema's domain says what text is allowed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::toml_file::{self, Shape};
use super::{ObjectPath, Seq, VersionId};
use crate::error::{Result, fail};
use crate::text;

pub const NODE_FILE: &str = ".node.toml";
/// The attribute that names a version's type in the schema.
pub const TYPE: &str = "type";
/// An attribute is also the extended attribute with this in front of its name.
pub const XATTR_PREFIX: &str = "user.cadfs.";

const LONGEST_NAME: usize = 200;
const LONGEST_VALUE: usize = 64 << 10;
const MOST_VALUES: usize = 1000;

pub type Values = BTreeMap<String, String>;

/// One version of one object.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Named {
    pub path: ObjectPath,
    pub id: VersionId,
}

impl Named {
    pub fn new(path: &ObjectPath, id: &VersionId) -> Self {
        Self { path: path.clone(), id: id.clone() }
    }
}

impl std::fmt::Display for Named {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(&self.path, f).and_then(|()| write!(f, "@{}", self.id))
    }
}

/// What is known of a version beyond its bytes. One with nothing to record has none stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Description {
    /// The operation that made the version. A row that disagrees is an earlier one's.
    pub of: Seq,
    pub values: Values,
    /// Copied from the parent when the version was made, each with the version that it was set on.
    /// A name that is in `values` too was set before the version's bytes were replaced.
    pub inherited: BTreeMap<String, (String, VersionId)>,
    /// The versions of the nodes above that it belongs with.
    pub links: Vec<Named>,
    /// The links were chosen, so the save that fills the version leaves them alone.
    pub is_linked_by_hand: bool,
    pub schema: Option<Named>,
}

impl Description {
    pub fn is_empty(&self) -> bool {
        *self == Self { of: self.of, ..Self::default() }
    }

    /// What a version that is derived from `id`, which this describes, starts with.
    pub fn for_child(mut self, id: &VersionId) -> Self {
        self.inherited.extend(self.values.into_iter().map(|(name, value)| (name, (value, id.clone()))));
        Self { inherited: self.inherited, ..Self::default() }
    }
}

/// What all of an object's versions share.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Generic {
    pub values: Values,
    /// The changes of interface that were accepted, oldest first, each with the operation that made its version.
    pub interfaces: Vec<(Seq, Vec<String>)>,
}

pub fn check_name(name: &str) -> Result<()> {
    let is_odd = |c: char| c.is_control() || "=<>!~".contains(c);
    if name.len() > LONGEST_NAME
        || name.contains(is_odd)
        || name.split('.').any(|part| part.is_empty() || part.trim() != part)
    {
        let name = text::excerpt(name.as_bytes());
        fail!(Invalid, "`{name}` cannot be an attribute's name"; "use 1 to {LONGEST_NAME} bytes, with none of = < > ! ~, and no dot or space at an end");
    }
    Ok(())
}

/// Sets a value or takes it out, within the limits.
pub fn assign(values: &mut Values, name: &str, value: Option<&str>) -> Result<()> {
    match value {
        Some(value) if value.len() > LONGEST_VALUE => {
            fail!(TooLarge, "an attribute's value may be at most 64 KiB long"; "keep it in a file")
        }
        Some(_) if values.len() >= MOST_VALUES && !values.contains_key(name) => {
            fail!(TooLarge, "at most {MOST_VALUES} attributes may be set in one place"; "keep the rest in a file")
        }
        Some(value) => values.insert(name.into(), value.into()),
        None => values.remove(name),
    };
    Ok(())
}

/// A `.node.toml`. A field in a table is named with a dot, as in `parameters.width`.
#[derive(Debug, Default)]
pub struct Node {
    pub values: Values,
    pub lines: BTreeMap<String, usize>,
    pub faults: Vec<String>,
}

impl Node {
    pub fn parse(file: &[u8]) -> Self {
        let mut node = Self::default();
        let fields = toml_file::fields(file).map_err(|fault| node.faults.push(fault)).unwrap_or_default();
        for field in fields.into_iter().filter(|field| field.shape != Shape::Table) {
            let name = field.keys.join(".");
            match check_name(&name) {
                Ok(()) => {
                    node.values.insert(name.clone(), field.text());
                    node.lines.insert(name, field.line);
                }
                Err(error) => node.faults.push(field.fault(error.cause())),
            }
        }
        node
    }
}
