//! A version's configuration: its components, and how each is bound.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Content, ObjectPath, Seq, Time, Version, VersionId, View};

/// A version with the bytes that it had, which a transient one does not keep.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seen {
    pub id: VersionId,
    pub content: Content,
}

impl Seen {
    pub fn of(version: &Version) -> Self {
        Self { id: version.id.clone(), content: version.content }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Binding {
    /// To whichever version the context or the search order gives.
    Dynamic,
    /// Dynamic, but set by a propagation, so that the composite's snapshot does not show it.
    Propagated,
    Static,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Location {
    Object(ObjectPath),
    Outside,
    /// Nothing in the mount answers to the name.
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Component {
    /// As the file writes it. Empty for a component that was added by hand.
    pub name: Vec<u8>,
    pub location: Location,
    pub binding: Binding,
    pub count: u64,
    /// The version that a static binding names, or that a dynamic one resolved to at the end of the burst of saves.
    pub recorded: Option<VersionId>,
    /// What the composite's designer last accepted.
    pub approved: Option<Seen>,
}

impl Component {
    pub fn path(&self) -> Option<&ObjectPath> {
        if let Location::Object(path) = &self.location { Some(path) } else { None }
    }

    pub fn point_at(&mut self, version: &Version, binding: Binding) {
        (self.recorded, self.approved, self.binding) = (Some(version.id.clone()), Some(Seen::of(version)), binding);
    }
}

/// A condition for a change to propagate into a composite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Constraint {
    /// The change comes into this composite, and goes no higher.
    Independent,
    Timestamps,
    Interface,
    Containment,
    Partitioning,
}

impl Constraint {
    pub const NAMES: [(&str, Self); 5] = [
        ("independent", Self::Independent),
        ("timestamps", Self::Timestamps),
        ("interface", Self::Interface),
        ("containment", Self::Containment),
        ("partitioning", Self::Partitioning),
    ];
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMES.iter().find(|(_, constraint)| constraint == self).map_or("", |(name, _)| name))
    }
}

/// A version with no components, and nothing else to record, has none stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Configuration {
    /// The operation that made the version, and the bytes that were read. A row that disagrees is an earlier one's.
    pub of: (Seq, Content),
    /// When those bytes were saved. A version that only shares its parent's keeps its parent's time.
    pub written: Time,
    /// The tree at the end of the burst of saves.
    pub snapshot: View,
    pub components: Vec<Component>,
    /// Components that the file names and the designer has removed.
    pub removed: Vec<ObjectPath>,
    /// The modules or subcircuits that other files can name.
    pub definitions: Vec<Vec<u8>>,
    /// Why the file could not be read to its end.
    pub fault: Option<String>,
    pub constraints: Vec<Constraint>,
    /// The composites, from the top down, along which it was checked out.
    pub checkout_path: Vec<ObjectPath>,
    /// Made by propagation along chosen paths, so its dynamic components stay as recorded.
    pub is_held: bool,
}

impl Configuration {
    pub fn empty(version: &Version, snapshot: View) -> Self {
        Self {
            of: (version.seq, version.content),
            written: version.time,
            snapshot,
            components: Vec::new(),
            removed: Vec::new(),
            definitions: Vec::new(),
            fault: None,
            constraints: Vec::new(),
            checkout_path: Vec::new(),
            is_held: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        let lists = [
            self.components.len(),
            self.removed.len(),
            self.definitions.len(),
            self.constraints.len(),
            self.checkout_path.len(),
        ];
        lists == [0; 5] && self.fault.is_none()
    }

    /// For a composite that has gone from `from` to `to`: if its directory moved, so did the components in there.
    pub fn follow_move(&mut self, from: &ObjectPath, to: &ObjectPath) {
        let mut pairs = std::iter::once((from.clone(), to.clone())).chain(from.ancestors().zip(to.ancestors()));
        let Some((from, to)) = pairs.find(|(from, to)| from.name() != to.name() || from.parent() == to.parent()) else {
            return;
        };
        let located = self.components.iter_mut().filter_map(|component| match &mut component.location {
            Location::Object(path) => Some(path),
            _ => None,
        });
        for path in located.chain(&mut self.removed).filter(|_| from != to && !from.is_root()) {
            *path = path.moved(&from, &to).unwrap_or(path.clone());
        }
    }

    pub fn component(&mut self, path: &ObjectPath) -> Option<&mut Component> {
        self.components.iter_mut().find(|component| component.path() == Some(path))
    }
}
