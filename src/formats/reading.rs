//! What a reader finds in a file.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::{Placement, Rect};
use crate::error::{Result, fail};

/// Of one file's distinct references, and of its ports, definitions and cells.
const MOST_ITEMS: usize = 1_000_000;
const MOST_DOUBTS: usize = 20;
const MOST_DIRECTORIES: usize = 1000;

/// How a reference finds its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Means {
    /// A file whose text is part of this one's, whatever its extension.
    Include,
    File,
    /// A file that need not exist, such as a symbol's schematic.
    FileIfAny,
    /// As `FileIfAny`, for the file's own name with this in place of its extension.
    Companion,
    /// KiCad's `LIBRARY:ITEM`, by way of the project's tables.
    Library,
    /// Whichever file a macro names.
    FileOfMacro,
    /// Whatever a macro needs. With a count, it names a module.
    Macro,
    /// Whichever file defines the name.
    Definition,
    /// Likewise, for a name that may well be something else, such as a type.
    DefinitionIfAny,
    /// Every file that defines the name, if any does.
    AllDefinitions,
    /// A structure that should have been in the same file.
    Missing,
}

impl Means {
    pub fn is_definition(self) -> bool {
        matches!(self, Self::Definition | Self::DefinitionIfAny | Self::AllDefinitions)
    }

    /// Whether it is amiss if nothing answers to the name.
    pub fn is_required(self) -> bool {
        matches!(self, Self::Include | Self::File | Self::Definition | Self::Missing)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Reference {
    pub name: Vec<u8>,
    pub means: Means,
    /// Instances. Zero for a file that is only included.
    pub count: u64,
    pub placements: Vec<Placement>,
    /// It is under a condition or in a corner, so a tool may never ask for it.
    pub is_alternative: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub references: Vec<Reference>,
    /// The modules, packages, subcircuits or cells that other files can name.
    pub definitions: Vec<Vec<u8>>,
    /// In order where the format gives that a meaning, and otherwise sorted.
    pub ports: Vec<String>,
    pub extent: Option<Rect>,
    /// For a file that holds a whole hierarchy: each cell with the count of each that it uses.
    pub cells: BTreeMap<String, BTreeMap<String, u64>>,
    /// What each macro may stand for, or where each library of a table is.
    pub meanings: BTreeMap<Vec<u8>, BTreeSet<(Means, Vec<u8>)>>,
    /// Those that it tells its tool to look in.
    pub directories: Vec<Vec<u8>>,
    /// Why it may need files that are not among its references.
    pub doubts: BTreeSet<String>,
    pub fault: Option<String>,
    /// Whether the references that come now are alternatives.
    pub(super) in_alternative: bool,
    known: HashMap<(Vec<u8>, Means), usize>,
    /// Bytes of names and placements held so far.
    weight: usize,
}

impl Reading {
    /// Counts something of `bytes` against the limits.
    pub(super) fn hold(&mut self, bytes: usize) -> Result<()> {
        self.weight += bytes + 64;
        if self.weight > 128 * MOST_ITEMS {
            fail!(TooLarge, "it has more than about a million references, ports or cells, and the rest were not read");
        }
        Ok(())
    }

    pub(super) fn refer(&mut self, name: &[u8], means: Means, count: u64, placement: Option<Placement>) -> Result<()> {
        if name.is_empty() {
            return Ok(());
        }
        let index = *self.known.entry((name.to_vec(), means)).or_insert(self.references.len());
        if index == self.references.len() {
            self.references.push(Reference {
                name: name.into(),
                means,
                count: 0,
                placements: Vec::new(),
                is_alternative: true,
            });
            self.hold(2 * name.len())?;
        }
        let reference = &mut self.references[index];
        reference.is_alternative &= self.in_alternative;
        reference.count = reference.count.saturating_add(count);
        reference.placements.extend(placement);
        placement.map_or(Ok(()), |_| self.hold(0))
    }

    pub(super) fn define(&mut self, name: Vec<u8>) -> Result<()> {
        self.hold(name.len()).map(|()| self.definitions.push(name))
    }

    pub(super) fn mean(&mut self, name: &[u8], meanings: impl IntoIterator<Item = (Means, Vec<u8>)>) -> Result<()> {
        let meanings = Vec::from_iter(meanings);
        self.hold(name.len() + meanings.iter().map(|(_, value)| value.len() + 32).sum::<usize>())?;
        self.meanings.entry(name.into()).or_default().extend(meanings);
        Ok(())
    }

    pub(super) fn look_in(&mut self, dir: &[u8]) -> Result<()> {
        let is_wanted = !dir.is_empty() && self.directories.len() < MOST_DIRECTORIES;
        self.directories.extend(is_wanted.then(|| dir.to_vec()));
        self.hold(dir.len())
    }

    pub(super) fn doubt(&mut self, doubt: String) {
        self.doubts.extend((self.doubts.len() < MOST_DOUBTS).then_some(doubt));
    }

    pub(super) fn port(&mut self, name: &[u8]) -> Result<()> {
        self.hold(name.len()).map(|()| self.ports.push(crate::text::printable(name)))
    }

    pub(super) fn sort_ports(&mut self) {
        self.ports.sort();
        self.ports.dedup();
    }

    pub(super) fn cover(&mut self, rect: Rect) {
        self.extent = Some(self.extent.map_or(rect, |extent| extent.union(rect)));
    }

    /// Takes in, as alternatives, what only another reading of the same file has found.
    pub(super) fn add_alternatives(&mut self, other: Self) -> Result<()> {
        self.in_alternative = true;
        for Reference { name, means, count, .. } in other.references {
            if !self.known.contains_key(&(name.clone(), means)) {
                self.refer(&name, means, count, None)?;
            }
        }
        let own: HashSet<_> = self.definitions.iter().cloned().collect();
        BTreeSet::from_iter(other.definitions)
            .into_iter()
            .filter(|name| !own.contains(name))
            .try_for_each(|name| self.define(name))?;
        other.doubts.into_iter().for_each(|doubt| self.doubt(doubt));
        other.meanings.into_iter().try_for_each(|(name, meanings)| self.mean(&name, meanings))
    }

    pub(super) fn finish(mut self, result: Result<()>) -> Self {
        let own: HashSet<_> = self.definitions.iter().collect();
        self.references.retain(|Reference { name, means, .. }| match means {
            Means::Definition => !own.contains(name),
            Means::DefinitionIfAny => {
                !own.contains(name) && !self.known.contains_key(&(name.clone(), Means::Definition))
            }
            Means::FileIfAny => !self.known.contains_key(&(name.clone(), Means::File)),
            _ => true,
        });
        Self { fault: result.err().map(|error| error.cause().to_owned()), known: HashMap::new(), ..self }
    }

    pub fn weight(&self) -> usize {
        self.weight
    }
}
