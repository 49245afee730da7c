//! What the commands on attributes and levels say.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfVersion, Spelled, Stamp};
use crate::model::{State, Word};
use crate::repo::attributes::{Attribute, Attributes};
use crate::text;

#[derive(Serialize)]
pub struct Assignment {
    /// With no version, it is on the object.
    #[serde(flatten)]
    pub place: OfVersion,
    pub name: String,
    pub value: Option<String>,
    #[serde(skip)]
    pub is_derived: bool,
}

impl Display for Assignment {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{} {} on ", if self.value.is_some() { "Set" } else { "Unset" }, self.name)?;
        match &self.place.id {
            None => write!(f, "{}, for every version", self.place.path),
            Some(_) if self.is_derived => write!(f, "{}, a new version", self.place),
            Some(_) => self.place.fmt(f),
        }
    }
}

#[derive(Serialize)]
pub struct Valued {
    pub name: String,
    pub value: String,
    class: &'static str,
    kind: &'static str,
    source: &'static str,
    from: String,
}

impl Valued {
    pub fn all(attributes: Attributes) -> Vec<Self> {
        let valued = |(name, Attribute { value, source, holder, declaration })| Self {
            name,
            value,
            class: declaration.class().word(),
            kind: declaration.role.word(),
            source,
            from: holder,
        };
        attributes.into_iter().map(valued).collect()
    }
}

impl Display for Valued {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { name, value, class, source, from, .. } = self;
        write!(f, "{name} = {}  ({class}; {source}: {from})", text::excerpt(value.as_bytes()))
    }
}

#[derive(Serialize)]
pub struct Found {
    #[serde(flatten)]
    pub version: OfVersion,
    pub state: Spelled<State>,
    pub author: String,
    pub time: Stamp,
}

impl Display for Found {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.version.fmt(f)
    }
}

/// One version for each level above a version, and every attribute that the whole has.
#[derive(Serialize)]
pub struct Whole {
    pub ascendants: Vec<OfVersion>,
    pub attributes: Vec<Valued>,
}

impl Answer for Whole {
    fn write(&self, text: &mut Text) {
        text.indented((!self.ascendants.is_empty()).then_some("ascendants"));
        text.indented(self.ascendants.iter().map(|above| format!("  {above}")));
        text.indented((!self.attributes.is_empty()).then_some("attributes"));
        text.indented(self.attributes.iter().map(|attribute| format!("  {attribute}")));
    }
}
