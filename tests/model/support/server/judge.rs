//! Whether an operation may be appended, as `append` in `append.sql` decides it.

use super::tree::{Tree, carried};
use std::collections::BTreeMap;

use crate::error::{Error, Kind, Result};
use crate::model::Change;

const LAST_NUMBER: u64 = 1_000_000_000;
const ABOUT_A_VERSION: [&str; 7] =
    ["parents", "delete", "configuration", "description", "constraint", "evidence", "waiver"];

const KEPT: &str = "a version that is shared in a tree, a label, a context or a configuration stays in the history";
const OF_FORMAT_2: [&str; 9] = ["purge", "shred", "draft", "move", "remove", "directory", "bind", "hold", "checkin"];

pub fn refusal(cause: &str) -> Error {
    Error::new(Kind::Refused, format!("the server refused: {cause}")).hint("ask the database's administrator")
}

pub struct Request<'a> {
    pub role: &'a str,
    pub is_administrator: bool,
    pub is_public: bool,
    pub format: u32,
    pub is_upgrade: bool,
    pub is_purge: bool,
    pub seen: u64,
    /// Where the operation would go.
    pub place: u64,
}

/// Who made a version or took a lock, and in which operation.
#[derive(Clone)]
struct Deed {
    role: String,
    seq: u64,
}

#[derive(Clone, Default)]
struct Object {
    changed: u64,
    versions: BTreeMap<u64, Deed>,
}

/// The little that a server knows of what its journal says.
#[derive(Clone, Default)]
pub struct Ledger {
    files: BTreeMap<Vec<u8>, Object>,
    contexts: BTreeMap<Vec<u8>, Object>,
    locks: BTreeMap<Vec<u8>, Deed>,
    tree: Tree,
}

fn covers(above: &[u8], beneath: &[u8]) -> bool {
    above.is_empty() || beneath.strip_prefix(above).is_some_and(|rest| rest.first().is_none_or(|next| *next == b'/'))
}

fn is_of_context(change: &Change) -> bool {
    ["context", "label"].contains(&change.kind.as_str())
}

impl Object {
    /// `is_bound` says that the tree has a file by its name.
    fn objection(&self, request: &Request, change: &Change, is_bound: bool) -> Option<String> {
        let kind = change.kind.as_str();
        let last = *self.versions.keys().last().unwrap_or(&0);
        let is_next = change.number <= LAST_NUMBER && change.number > last;
        let is_removal = ["parents", "delete"].contains(&kind);
        let is_new = self.versions.values().any(|made| made.seq == request.place);
        let is_choice = request.format == 1 || (is_bound && !is_new);
        let cause = match (kind, self.versions.get(&change.number)) {
            _ if request.format == 1 && OF_FORMAT_2.contains(&kind) => "there is no such kind of change",
            ("draft", _) if request.is_public => "a public database holds only releases",
            ("version" | "draft", _) if !is_next => "that number is taken",
            ("move", _)
                if carried(change).is_some_and(|numbers| *numbers.start() <= last || *numbers.end() > LAST_NUMBER) =>
            {
                "that number is taken"
            }
            ("context" | "label", _) if !self.versions.is_empty() => "a shared label is never changed",
            ("default" | "bind", _) if request.is_public && !request.is_administrator && is_choice => {
                "only an administrator chooses a public default"
            }
            ("version" | "lock" | "unlock" | "object" | "context" | "label" | "default", _) => return None,
            ("purge" | "draft" | "move" | "remove" | "directory" | "bind", _) => return None,
            _ if !ABOUT_A_VERSION.contains(&kind) => "there is no such kind of change",
            (_, None) => "there is no such version",
            (_, Some(made)) if request.is_public && (made.seq < request.place || is_removal) => {
                "a release is never changed or removed"
            }
            ("waiver", _) if !request.is_administrator => "only an administrator waives a constraint",
            (_, Some(Deed { role, .. })) if is_removal && role != request.role && !request.is_administrator => {
                return Some(format!("only {role}, who checked it in, or an administrator may delete or split it"));
            }
            _ => return None,
        };
        Some(cause.into())
    }
}

impl Ledger {
    fn lock_against(&self, request: &Request, change: &Change) -> Option<Deed> {
        let made = self.files.get(&change.path).and_then(|object| object.versions.get(&change.number));
        let is_in_the_way = |path: &[u8]| match change.kind.as_str() {
            "lock" => covers(path, &change.path) || covers(&change.path, path),
            "unlock" => path == change.path && !request.is_administrator,
            "draft" => false,
            "configuration" | "description" if made.is_some_and(|made| made.seq == request.place) => false,
            _ => !is_of_context(change) && !request.is_upgrade && covers(path, &change.path),
        };
        let others = self.locks.iter().filter(|(_, lock)| lock.role != request.role);
        others.filter(|(path, _)| is_in_the_way(path)).map(|(_, lock)| lock.clone()).next()
    }

    /// The ledger with these changes made. `None` if the caller has to see something first.
    pub fn after(&self, request: &Request, changes: &[Change]) -> Result<Option<Self>> {
        let mut ledger = self.clone();
        let is_judged = |change: &&Change| match change.kind.as_str() {
            "checkout" | "event" => false,
            "checkin" | "shred" => request.format == 1,
            kind => kind != "upgrade" || !request.is_upgrade,
        };
        let misfit = self.tree.misfit(changes).filter(|_| request.format > 1);
        for change in changes.iter().filter(is_judged).filter(|_| misfit.is_none()) {
            if change.kind == "hold" && request.format > 1 {
                ledger.tree.take(change);
                continue;
            }
            let is_bound = ledger.tree.binds(&change.path);
            let lock = ledger.lock_against(request, change).filter(|_| !request.is_purge);
            let objects = if is_of_context(change) { &mut ledger.contexts } else { &mut ledger.files };
            let object = objects.entry(change.path.clone()).or_default();
            let is_unseen = |seq: u64| seq > request.seen && seq < request.place;
            if is_unseen(object.changed) || lock.as_ref().is_some_and(|lock| is_unseen(lock.seq)) {
                return Ok(None);
            }
            let locked =
                lock.map(|lock| format!("it is locked by {}, and only an administrator can break that", lock.role));
            if let Some(cause) = locked.or_else(|| object.objection(request, change, is_bound)) {
                return Err(refusal(&format!("{}: {cause}", String::from_utf8_lossy(&change.path))));
            }
            object.changed = request.place;
            let deed = Deed { role: request.role.into(), seq: request.place };
            match change.kind.as_str() {
                "version" | "draft" | "label" => drop(object.versions.insert(change.number, deed)),
                "lock" => drop(ledger.locks.insert(change.path.clone(), deed)),
                "unlock" => drop(ledger.locks.remove(&change.path)),
                "move" if let Some(numbers) = carried(change) => {
                    let source = ledger.files.get(&change.body).cloned().unwrap_or_default().versions;
                    let target = ledger.files.entry(change.path.clone()).or_default();
                    target.versions.extend(source.into_iter().filter(|(number, _)| numbers.contains(number)));
                }
                _ => {}
            }
            ledger.tree.take(change);
        }
        match misfit.or_else(|| ledger.tree.fault(&self.tree, changes)).filter(|_| request.format > 1) {
            Some(_) if request.seen + 1 < request.place => Ok(None),
            Some(cause) => Err(refusal(&cause).hint(KEPT)),
            None => Ok(Some(ledger)),
        }
    }
}
