//! Which files `diff` compares with which.

use std::collections::BTreeMap;

use super::answers::Comparison;
use super::files::{compare, overlay};
use super::side::Side;
use super::{pending, syntax};
use crate::command::action::{Action, Readings};
use crate::command::answer::List;
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::error::{Kind, Result, fail};
use crate::formats::design::Viewport;
use crate::model::{Entry, ObjectPath, View};
use crate::repo::{Tx, tree};

struct Pair {
    /// The new side's, even if it is not there.
    path: ObjectPath,
    old: Side,
    new: Side,
}

/// The files of two directories, paired by their paths within them.
fn pair_files(tx: &Tx, old: &Target, new: &Target) -> Result<Vec<Pair>> {
    let mut pairs = BTreeMap::<ObjectPath, [Option<Entry>; 2]>::new();
    for (index, target) in [old, new].into_iter().enumerate() {
        target.require_present(tx)?;
        for (path, entry) in
            tree::walk(tx, &target.view, &target.source)?.into_iter().filter(|(_, entry)| !entry.is_dir())
        {
            pairs.entry(path.moved(&target.source, &new.path)?).or_default()[index] = Some(entry);
        }
    }
    let pair = |(path, [before, after]): (ObjectPath, [_; 2])| {
        Ok(Pair { old: Side::new(&path.moved(&new.path, &old.path)?, before), new: Side::new(&path, after), path })
    };
    pairs.into_iter().map(pair).collect()
}

/// A version's components, however deep.
fn components(tx: &Tx, target: &Target) -> Result<Vec<Side>> {
    let assembly = target.assembly(tx)?;
    let parts: BTreeMap<_, _> = assembly.parts[1..].iter().rev().map(|part| (&part.path, &part.version)).collect();
    Ok(parts.into_iter().map(|(path, version)| Side::new(path, Some(Entry::of(version)))).collect())
}

fn pair_components(sides: [Vec<Side>; 2]) -> impl Iterator<Item = Pair> {
    let mut pairs = BTreeMap::<ObjectPath, [Option<Entry>; 2]>::new();
    for (index, parts) in sides.into_iter().enumerate() {
        parts.into_iter().for_each(|part| pairs.entry(part.path).or_default()[index] = part.entry);
    }
    pairs.into_iter().map(|(path, [old, new])| Pair { old: Side::new(&path, old), new: Side::new(&path, new), path })
}

fn for_tool(scope: &Scope, pairs: impl Iterator<Item = [Side; 2]>) -> Comparison {
    let differing = pairs.filter(|[old, new]| old.content() != new.content());
    Comparison::ForTool(differing.flatten().map(|side| side.file(scope)).collect::<Vec<_>>().join(&0))
}

impl syntax::Diff {
    fn compare_pending(&self, scope: &Scope, tx: &Tx, view: &View) -> Result<Comparison> {
        let within = scope.areas(tx, view, self.old.as_slice())?.remove(0);
        let changes = pending::changes(tx, view, &within)?;
        if self.tool.is_some() {
            return Ok(for_tool(scope, changes.iter().map(pending::sides)));
        }
        let files = changes.iter().map(|change| pending::describe(tx, change, self.text));
        Ok(Comparison::Files(List::of(files.collect::<Result<Vec<_>>>()?)))
    }

    /// The old and the new, of which only one may have been named.
    fn targets(&self, scope: &Scope, tx: &Tx, view: &View) -> Result<[Target; 2]> {
        let first = scope.target(tx, view, self.old.as_ref().ok_or(Kind::Usage)?)?;
        let plain = |suffix: &[u8]| {
            let path = [first.path.as_bytes(), suffix].concat();
            let names: Vec<_> = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).collect();
            Target::resolve(tx, view, &names)
        };
        match &self.new {
            Some(second) => Ok([first, scope.target(tx, view, second)?]),
            None if first.selector.is_some() => plain(b"").map(|bound| [first, bound]),
            None => {
                if !first.is_directory(tx)? && first.version_to_read(tx)?.parents.is_empty() {
                    let path = &first.path;
                    fail!(NotFound, "{path} has no earlier version to compare with"; "name two versions, or two files");
                }
                first.require_history(tx)?;
                Ok([plain(b"@-1")?, first])
            }
        }
    }
}

impl Action for syntax::Diff {
    type Answer = Comparison;
    const READINGS: Readings = Readings::IfRoom;

    fn run(&self, scope: &Scope) -> Result<Comparison> {
        let (tx, view) = scope.read()?;
        let writes_file = self.svg.as_ref().is_some_and(|file| file.as_os_str() != "-");
        if self.files || (scope.stream.is_none() && (self.tool.is_some() || writes_file)) {
            fail!(Usage, "that reaches outside the mount, so .cadfs/ctl does not take it"; "run `cadfs diff` yourself");
        }
        if self.pending {
            return self.compare_pending(scope, &tx, &view);
        }
        let [old, new] = self.targets(scope, &tx, &view)?;
        let mut pairs = match (old.entry(&tx)?, new.entry(&tx)?) {
            (before, after) if before.is_dir() && after.is_dir() => pair_files(&tx, &old, &new)?,
            (before, after) if before.is_dir() || after.is_dir() => {
                fail!(Invalid, "a file cannot be compared with a directory"; "name two files, or two directories")
            }
            (before, after) => vec![Pair {
                path: new.path.clone(),
                old: Side::new(&old.path, Some(before)),
                new: Side::new(&new.path, Some(after)),
            }],
        };
        let parts = || -> Result<_> { Ok([components(&tx, &old)?, components(&tx, &new)?]) };
        if self.svg.is_some() {
            // This refuses a directory, so there is one pair.
            let parts = parts()?;
            let viewport = Viewport { cell: self.cell.as_deref(), window: self.window, marks: &[] };
            return Ok(Comparison::Picture { svg: overlay(&tx, [&pairs[0].old, &pairs[0].new], parts, &viewport)? });
        }
        if self.recursive && !old.is_directory(&tx)? {
            pairs.extend(pair_components(parts()?));
        }
        if self.tool.is_some() {
            return Ok(for_tool(scope, pairs.into_iter().map(|pair| [pair.old, pair.new])));
        }
        let changes =
            pairs.iter().filter_map(|Pair { path, old, new }| compare(&tx, path, [old, new], self.text).transpose());
        Ok(Comparison::Files(List::of(changes.collect::<Result<Vec<_>>>()?)))
    }
}
