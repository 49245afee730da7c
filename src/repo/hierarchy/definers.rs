//! Which file a module, a subcircuit or a cell is taken from.

use std::cmp::Reverse;

use super::configurations::configuration;
use super::finding::Finder;
use super::tables;
use crate::error::Result;
use crate::formats::Format;
use crate::model::{Content, ObjectPath, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::tree;

/// A directory of one of these names, or a file with one as a word of its name, has what a flow has made of a source.
const DERIVED: [&str; 10] = ["gl", "gate", "gates", "netlist", "netlists", "nl", "pnl", "stub", "bb", "blackbox"];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_in_same_language: bool,
    /// How many of the directories above it are above the user too.
    nearness: usize,
    is_source: bool,
    is_named_after_it: bool,
}

pub(super) struct Definer {
    pub path: ObjectPath,
    content: Content,
    rank: Rank,
}

fn is_derived(path: &ObjectPath) -> bool {
    let is_known = |word: &[u8]| DERIVED.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(word));
    path.ancestors().any(|dir| is_known(dir.name()))
        || path.name().split(|byte| b"._".contains(byte)).skip(1).any(is_known)
}

/// The other files that define the name for this one, the best first.
pub(super) fn definers(finder: &Finder, name: &[u8]) -> Result<Vec<Definer>> {
    let Finder { tx, view, format, .. } = *finder;
    let mut found = Vec::new();
    for path in tx.paths_under(&tables::definers(name))?.into_iter().filter(|path| *path != finder.path) {
        let theirs = Format::of(path.name());
        let is_usable =
            theirs == format || format.zip(theirs).is_some_and(|(own, theirs)| own.takes_definitions_of(theirs));
        let Some(version) = tree::bound_version(tx, view, &path)?.filter(|_| is_usable) else { continue };
        if configuration(tx, &path, &version)?.definitions.iter().any(|defined| defined == name) {
            let rank = Rank {
                is_in_same_language: theirs == format,
                nearness: path.ancestors().filter(|dir| finder.path.is_within(dir)).count(),
                is_source: !is_derived(&path),
                is_named_after_it: path.name().strip_prefix(name).is_some_and(|rest| rest.starts_with(b".")),
            };
            found.push(Definer { path, content: version.content, rank });
        }
    }
    found.sort_by_key(|definer| (Reverse(definer.rank), definer.path.clone()));
    Ok(found)
}

/// Those that are as good as the best.
pub(super) fn best(definers: &[Definer]) -> &[Definer] {
    &definers[..definers.iter().take_while(|definer| definer.rank == definers[0].rank).count()]
}

/// One that is as good as the best, and has other bytes. No tool looks for a VHDL unit by the name of its file.
pub(super) fn rival(definers: &[Definer]) -> Option<&ObjectPath> {
    let merit = |definer: &Definer| {
        let is_vhdl = Format::of(definer.path.name()) == Some(Format::Vhdl);
        Rank { is_named_after_it: definer.rank.is_named_after_it && !is_vhdl, ..definer.rank }
    };
    let (first, others) = definers.split_first()?;
    others.iter().find(|other| merit(other) == merit(first) && other.content != first.content).map(|other| &other.path)
}

/// The other files with the architectures or bodies of the VHDL units that this one declares. They use it, so they are
/// not its components, and yet it is nothing without them.
pub fn bodies_apart(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Vec<ObjectPath>> {
    if Format::of(path.name()) != Some(Format::Vhdl) {
        return Ok(Vec::new());
    }
    let finder = Finder::new(tx, view, &[], path)?;
    let units = configuration(tx, path, version)?.definitions;
    let mut found = Vec::new();
    for body in units.iter().map(|unit| [unit, &b" body"[..]].concat()).filter(|body| !units.contains(body)) {
        found.extend(best(&definers(&finder, &body)?).iter().map(|definer| definer.path.clone()));
    }
    Ok(found)
}
