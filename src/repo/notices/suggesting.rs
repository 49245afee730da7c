//! The directories that would resolve references if they were on the search path.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::error::Result;
use crate::formats::Format;
use crate::model::{ObjectPath, View};
use crate::repo::transaction::Tx;
use crate::repo::tree;

/// So many names are looked through, the shallowest first.
const MOST_NAMES: usize = 20_000;

/// For files with their unresolved names: each key under `[search]`, with the directories to add to it.
pub fn search_suggestions(
    tx: &Tx,
    view: &View,
    unresolved: &[(ObjectPath, Vec<String>)],
) -> Result<BTreeMap<&'static str, BTreeSet<ObjectPath>>> {
    let mut sought = BTreeMap::<_, BTreeSet<_>>::new();
    for (user, names) in unresolved {
        let Some(format) = Format::of(user.name()) else { continue };
        for name in names.iter().filter(|name| name.contains('.')) {
            let last = name.rsplit('/').next().unwrap_or(name);
            let name = if format == Format::Magic { last } else { name };
            sought.entry(last.as_bytes()).or_default().insert((name, format.name()));
        }
    }
    let mut suggestions = BTreeMap::<_, BTreeSet<_>>::new();
    let mut pending = VecDeque::from([ObjectPath::root()]);
    let mut room = MOST_NAMES;
    while let Some(dir) = pending.pop_front().filter(|_| room > 0 && !sought.is_empty()) {
        for (path, entry) in tree::children(tx, view, &dir)?.take(room).filter(|(path, _)| !path.is_in_git()) {
            room -= 1;
            if let Some(names) = sought.get_mut(path.name()).filter(|_| entry.is_shared() && !entry.is_dir()) {
                names.retain(|(name, key)| {
                    let place = path.ancestors().find(|dir| path.below(dir) == Some(name.as_bytes()));
                    place.map(|place| suggestions.entry(*key).or_default().insert(place)).is_none()
                });
            }
            pending.extend(entry.is_dir().then_some(path));
        }
        sought.retain(|_, names| !names.is_empty());
    }
    Ok(suggestions)
}
