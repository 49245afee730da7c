//! `lock` and `unlock`. A file in a bundle stands for the bundle.

use serde::Serialize;

use super::syntax;
use crate::command::action::Action;
use crate::command::answer::{Answer, Done, List, Text};
use crate::command::fields::{OfPath, OfVersion, PathName};
use crate::command::scope::Scope;
use crate::command::values::Ref;
use crate::error::Result;
use crate::model::{Event, ObjectPath, Version, View};
use crate::repo::{Tx, databases, notices, tree};

/// So many files that are behind are printed for each lock.
const PRINTED: usize = 10;

fn whole_of(scope: &Scope, tx: &Tx, view: &View, typed: &Ref) -> Result<ObjectPath> {
    let target = scope.target(tx, view, typed)?;
    target.require_history(tx)?;
    tree::whole(tx, view, &target.path)
}

#[derive(Serialize)]
struct Outdated {
    /// Its version is null if the file has been removed or renamed.
    #[serde(flatten)]
    newer: OfVersion,
    author: Option<String>,
}

#[derive(Serialize)]
pub struct Locked {
    path: PathName,
    /// The files in it of which this mount lacks the latest.
    behind: Vec<Outdated>,
}

impl Answer for Locked {
    fn write(&self, text: &mut Text) {
        text.line(format_args!("Locked {}", self.path));
        for Outdated { newer: OfVersion { path, id }, author } in self.behind.iter().take(PRINTED) {
            let news = id.as_ref().zip(author.as_ref()).map(|(id, author)| format!("{author} has checked in {id}"));
            text.line(format_args!(
                "Warning: your {path} is behind: {}",
                news.unwrap_or("it has been removed or renamed".into())
            ));
        }
        let more = self.behind.len().saturating_sub(PRINTED);
        text.lines((more > 0).then(|| format!("… and so are {more} more.")));
        text.lines((!self.behind.is_empty()).then_some("Take that in before you edit; `cadfs status` says how."));
    }
}

impl Action for syntax::Lock {
    type Answer = List<Locked>;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let paths = scope.change(|tx, view| {
            let paths = self.paths.iter().map(|typed| whole_of(scope, tx, view, typed)).collect::<Result<Vec<_>>>()?;
            paths.iter().try_for_each(|path| databases::lock(tx, path, &self.message)).map(|()| paths)
        })?;
        // Only now has all that came before the lock arrived.
        let (tx, view) = scope.read()?;
        let outdated = |(path, newer): (ObjectPath, Option<Version>)| Outdated {
            newer: OfVersion::perhaps(&path, newer.as_ref().map(|newer| &newer.id)),
            author: newer.map(|newer| newer.author),
        };
        let locked = |path| {
            Ok(Locked {
                behind: databases::outdated(&tx, &view, &path)?.into_iter().map(outdated).collect(),
                path: PathName(path),
            })
        };
        Ok(List::of(paths.into_iter().map(locked).collect::<Result<Vec<_>>>()?))
    }
}

impl Action for syntax::Unlock {
    type Answer = List<Done<OfPath>>;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let mut done = Vec::new();
            for typed in &self.paths {
                let whole = whole_of(scope, tx, view, typed)?;
                let broken = databases::unlock(tx, &whole, self.force)?;
                // With a server, the holder's own store tells them.
                if databases::lock_keeper(tx, &whole)?.is_none() {
                    notices::tell(tx, Event::BrokenLock, broken.into_iter().map(|path| (path, None)))?;
                }
                done.push(Done::verb("Unlocked", OfPath::new(&whole)));
            }
            Ok(List::of(done))
        })
    }
}
