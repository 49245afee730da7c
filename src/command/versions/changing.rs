//! The commands that change versions within one database.
//!
//! A version inherits from its parent when it is read, so those that take a parent away wait for the readings.

use super::answers::DefaultVersion;
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, Either, List};
use crate::command::databases::Delivered;
use crate::command::fields::{OfPath, OfVersion, Spelled};
use crate::command::scope::Scope;
use crate::command::values::Ref;
use crate::error::{Result, fail};
use crate::model::{self, Db, DefaultRule, FileKind, Selector, State};
use crate::repo::databases::{self, CheckIn, Placement};
use crate::repo::sharing::{self, Submission};
use crate::repo::{editing, versions};

impl Action for syntax::Create {
    type Answer = Either<Done<OfVersion>, Done<OfPath>>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let path = scope.plain_path(tx, view, &self.path)?;
            Ok(match editing::create(tx, view, &path, !self.no_version)? {
                Some(version) => Either::Left(Done::verb("Created", OfVersion::new(&path, &version.id))),
                None => Either::Right(Done::saying(format!("Created {path}, with no version"), OfPath::new(&path))),
            })
        })
    }
}

impl Action for syntax::Derive {
    type Answer = Done<OfVersion>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let targets = scope.targets(tx, view, &self.parents)?;
            let path = &targets[0].path;
            if let Some(other) = targets.iter().map(|target| &target.path).find(|other| *other != path) {
                fail!(Invalid, "a version's parents are versions of one object, but {path} and {other} are two"; "derive each by itself");
            }
            let parents = targets.iter().map(|target| target.version(tx)).collect::<Result<Vec<_>>>()?;
            let derived = editing::derive(tx, view, path, &parents)?;
            let derived = OfVersion::new(path, &derived.id);
            let [first, second, ..] = &parents[..] else { return Ok(Done::verb("Derived", derived)) };
            let [first, second] = [&first.id, &second.id];
            let hint = format!("to combine them, `cadfs undo` and then `cadfs merge {path:#} {path:#}@{second}`");
            Ok(Done::saying(format!("Derived {derived}\nIt copies only the first parent, {first}; {hint}."), derived))
        })
    }
}

impl Action for syntax::Replace {
    type Answer = Done<OfVersion>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let store = &scope.repo().store;
        let _content = store.hold_content();
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.target)?;
        let old = target.version(&tx)?;
        let path = &target.path;
        old.allow(model::Action::Replace, path)?;
        let content = match scope.upload {
            Some(store_upload) => store.space.require(0).and_then(|()| store_upload(old.content))?,
            None => match scope.target(&tx, &view, &Ref(self.file.clone().into()))?.entry(&tx)? {
                entry if entry.kind == FileKind::File => entry.content,
                _ => fail!(Invalid, "the new bytes must come from a regular file"),
            },
        };
        scope.change(|tx, view| editing::replace(tx, view, path, versions::require(tx, path, &old.id)?, content))?;
        Ok(Done::verb("Replaced", OfVersion::new(path, &old.id)))
    }
}

impl Action for syntax::Promote {
    type Answer = Either<List<Done<OfVersion>>, Delivered>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let named = std::slice::from_ref(&self.target);
        let survey = self.release.then(|| scope.survey(named)).transpose()?;
        scope.change(|tx, view| {
            let mut group = scope.group(tx, view, named)?;
            if let [(path, only)] = &group[..] {
                only.allow(model::Action::Promote, path)?;
            }
            if self.release {
                let request = CheckIn::plain(&Db::PUBLIC, Placement::Successor);
                let submission = Submission {
                    group: &group,
                    areas: &[],
                    only: false,
                    overrules: false,
                    takes_private: false,
                    outlooks: &scope.tops(tx, view, named)?,
                    survey: survey.as_ref(),
                };
                let submitted = sharing::check_in(tx, view, &submission, &request)?;
                return Ok(Either::Right(Delivered::new(
                    submitted,
                    request.to,
                    databases::is_numbered(tx, request.to)?,
                )));
            }
            // Of several, those that are already frozen are left alone, unless all are.
            if group.iter().any(|(_, version)| version.state == State::Transient) {
                group.retain(|(_, version)| version.state == State::Transient);
            }
            group.iter().try_for_each(|(path, version)| editing::promote(tx, path, version))?;
            let promoted =
                group.iter().map(|(path, version)| Done::verb("Promoted", OfVersion::new(path, &version.id)));
            Ok(Either::Left(List::of(promoted).or_say("Nothing to promote.")))
        })
    }
}

impl Action for syntax::Delete {
    type Answer = List<Done<OfVersion>>;
    const READINGS: Readings = Readings::IfRoom;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let target = scope.target(tx, view, &self.target)?;
            let is_named_in_full = matches!(target.selector, Some(Selector::Exact(_)));
            let gone = editing::delete(tx, &target.path, &target.version(tx)?, is_named_in_full)?;
            Ok(List::of(gone.iter().map(|id| Done::verb("Deleted", OfVersion::new(&target.path, id)))))
        })
    }
}

impl Action for syntax::Split {
    type Answer = Done<OfVersion>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let target = scope.target(tx, view, &self.target)?;
            let version = target.version(tx)?;
            let root = OfVersion::new(&target.path, &version.id);
            editing::split(tx, &target.path, version)?;
            Ok(Done::verb("Made a root of", root))
        })
    }
}

impl Action for syntax::SetDefault {
    type Answer = DefaultVersion;

    fn run(&self, scope: &Scope) -> Result<DefaultVersion> {
        scope.change(|tx, view| {
            let target = scope.target(tx, view, &self.target)?;
            let path = &target.path;
            target.require_history(tx)?;
            let named = target.selector.as_ref().map(|_| target.version(tx)).transpose()?.map(|version| version.id);
            let object = versions::object(tx, path)?.unwrap_or_default();
            let first = databases::search_order(tx)?.into_iter().find(|db| object.numbers.contains_key(db));
            let db = self.db.clone().or(named.as_ref().map(|id| id.db.clone())).or(first).unwrap_or(Db::PRIVATE);
            let rule = self.rule.or(named.map(|id| DefaultRule::Number(id.number)));
            let version = match rule {
                Some(rule) => Some(databases::set_default(tx, path, &db, rule)?),
                None => databases::require(tx, &db).and_then(|()| versions::default_in(tx, path, &db))?,
            };
            let Some(version) = version else {
                fail!(NotFound, "{path} has no version in {db}"; "`cadfs log {path:#}` lists its versions")
            };
            let rule = Spelled(rule.unwrap_or(object.default_in(&db)));
            Ok(DefaultVersion { version: OfVersion::new(path, &version.id), rule, db })
        })
    }
}

impl Action for syntax::Currency {
    type Answer = Either<Done<OfVersion>, Done<OfPath>>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let target = scope.target(tx, view, &self.target)?;
            let version = target.version(tx)?;
            let path = &target.path;
            editing::set_currency(tx, view, path, Some(&version).filter(|_| !self.clear))?;
            let current = OfVersion::new(path, &version.id);
            Ok(match self.clear {
                true => Either::Right(Done::saying(
                    format!("Any version of {path} may be derived from."),
                    OfPath::new(path),
                )),
                false => Either::Left(Done::verb("Derivation is confined to the descendants of", current)),
            })
        })
    }
}
