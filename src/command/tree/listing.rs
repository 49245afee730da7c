//! `ls` and `wait`, with which a program such as the browser shows the tree and follows it.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use super::answers::{Listed, Listing, Position};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::fields::{PathName, Spelled};
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::ObjectPath;
use crate::repo::{databases, notices, tree, validation};

const LONGEST_WAIT: Duration = Duration::from_secs(20);
/// A pause, so that whoever then gives a command does not cut a tool's burst of saves in two.
const QUIET: Duration = Duration::from_millis(700);

impl Action for syntax::Ls {
    type Answer = Listing;
    const READINGS: Readings = Readings::IfRoom;

    fn run(&self, scope: &Scope) -> Result<Listing> {
        let (tx, view) = scope.read()?;
        let target = self.target.as_ref().map(|typed| scope.target(&tx, &view, typed)).transpose()?;
        target.iter().try_for_each(|target| target.require_present(&tx))?;
        let (view, dir) = target.map_or((view, ObjectPath::root()), |target| (target.view, target.source));
        let file = tree::entry(&tx, &view, &dir)?.filter(|entry| !entry.is_dir());
        let mut entries = match (file, self.search.as_deref().map(str::to_lowercase)) {
            (Some(file), _) => vec![(dir.clone(), file)],
            (None, Some(words)) => {
                let beneath = tree::walk(&tx, &view, &dir)?.into_iter();
                beneath.filter(|(path, _)| path.to_text().to_lowercase().contains(&words)).collect()
            }
            (None, None) => tree::children(&tx, &view, &dir)?.collect(),
        };
        entries.sort_by_key(|(_, entry)| !entry.is_dir());
        let stale = notices::findings(&tx, &view, &dir, self.limit, false)?.stale;
        let survey = scope.survey(self.target.as_slice())?;
        let mut unproved = HashMap::<_, BTreeSet<_>>::new();
        for (named, rules) in validation::overview(&tx, &view, &dir, &survey)?.unproved {
            for place in named.path.ancestors().chain([named.path]) {
                unproved.entry(place).or_default().extend(rules.iter().map(|(rule, _)| rule.clone()));
            }
        }
        let mut listing = Listing { entries: Vec::new(), left_out: entries.len().saturating_sub(self.limit) };
        for (path, entry) in entries.into_iter().take(self.limit) {
            let version = tree::bound_version(&tx, &view, &path)?;
            listing.entries.push(Listed {
                directory: entry.is_dir(),
                state: version.as_ref().map(|version| Spelled(version.state)),
                name: version.map(|version| Spelled(version.id)),
                stale: stale.iter().any(|(composite, _)| composite.path.is_within(&path)),
                unproved: unproved.remove(&path).unwrap_or_default(),
                locked_by: databases::lock_on(&tx, &path)?.map(|lock| lock.user),
                size: entry.content.size,
                path: PathName(path),
            });
        }
        Ok(listing)
    }
}

impl Action for syntax::Wait {
    type Answer = Position;
    const READINGS: Readings = Readings::Undisturbed;

    fn run(&self, scope: &Scope) -> Result<Position> {
        let Some(stream) = scope.stream else {
            fail!(Usage, "`wait` may take long, so .cadfs/ctl does not take it"; "run `cadfs wait`")
        };
        let store = &scope.repo().store;
        let start = Instant::now();
        let mut position = store.head().0;
        let mut moved = start;
        while self.position.is_some_and(|seen| position == seen || moved.elapsed() < QUIET)
            && start.elapsed() < LONGEST_WAIT
        {
            stream(b"")?;
            std::thread::sleep(Duration::from_millis(100));
            if store.head().0 != position {
                position = store.head().0;
                moved = Instant::now();
            }
        }
        Ok(Position { position })
    }
}
