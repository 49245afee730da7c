//! `checkout`, `discard` and `fetch`.

use super::answers::Fetched;
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, Either, List};
use crate::command::fields::{OfCopy, OfPath, OfVersion};
use crate::command::scope::Scope;
use crate::command::target::{Target, distinct};
use crate::error::{Result, fail};
use crate::model::{ObjectPath, Version};
use crate::repo::hierarchy::{self, Limits, Made};
use crate::repo::{Tx, databases, sharing, tree, upkeep, versions};

pub fn require_one(count: usize, parent: Option<u32>) -> Result<()> {
    if parent.is_some() && count > 1 {
        fail!(Invalid, "--as-child-of names the parent of one version, and more are going"; "give one file at a time");
    }
    Ok(())
}

/// The versions that were named, or for a plain path the first that the shared databases have.
fn shared_versions(tx: &Tx, target: &Target) -> Result<Vec<(ObjectPath, Version)>> {
    if target.selector.is_some() {
        return target.whole_versions(tx);
    }
    target.require_history(tx)?;
    let path = &target.path;
    let mut found = Vec::new();
    for object in versions::objects_within(tx, &tree::whole(tx, &target.view, path)?)? {
        found.extend(databases::first_shared(tx, &object, object == *path)?.map(|version| (object, version)));
    }
    if found.is_empty() {
        fail!(NotFound, "no shared database has {path}"; "`cadfs checkin {path:#} --to project` puts it in one");
    }
    Ok(found)
}

impl Action for syntax::Checkout {
    type Answer = List<Done<OfCopy>>;
    const READINGS: Readings = Readings::Required;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let repo = scope.repo();
        let (tx, view) = scope.read()?;
        // A private version does not depend on a server.
        for typed in self.targets.iter().filter(|_| !sharing::servers(repo).is_empty()) {
            let sources = shared_versions(&tx, &scope.target(&tx, &view, typed)?)?;
            sharing::fetch(repo, &Vec::from_iter(sources.iter().map(|(_, source)| source.content)), scope.progress)?;
        }
        scope.change(|tx, view| {
            let sources = self.targets.iter().map(|typed| shared_versions(tx, &scope.target(tx, view, typed)?));
            let sources = distinct(sources.collect::<Result<_>>()?)?;
            require_one(sources.len(), self.as_child_of)?;
            let mut along =
                self.along.iter().map(|typed| scope.plain_path(tx, view, typed)).collect::<Result<Vec<_>>>()?;
            along.pop_if(|last| sources.iter().any(|(path, _)| path == last));
            let mut done = Vec::new();
            let mut group = Vec::new();
            for (path, source) in sources {
                let copy = databases::check_out(tx, view, &path, &source, self.as_child_of)?;
                hierarchy::configure_checkout(tx, &path, &source, &copy, &along)?;
                let sentence = format!("Checked out {path}@{} as {}", source.id, copy.id);
                done.push(Done::saying(sentence, OfCopy::new(&path, &copy.id, &source.id)));
                group.push((path, copy));
            }
            let between = hierarchy::propagate(tx, view, &group, &Limits { only_between: true, ..Limits::default() })?;
            for Made { path, version, from } in between.made.iter().filter(|made| made.version.id != made.from) {
                let sentence = format!("Made {path}@{} from {from}, between them", version.id);
                done.push(Done::saying(sentence, OfCopy::new(path, &version.id, from)));
            }
            Ok(List::of(done))
        })
    }
}

impl Action for syntax::Discard {
    type Answer = List<Either<Done<OfVersion>, Done<OfPath>>>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let paths = self.paths.iter().map(|typed| scope.plain_path(tx, view, typed)).collect::<Result<Vec<_>>>()?;
            let mut changed = Vec::<ObjectPath>::new();
            for path in paths {
                let whole = tree::whole(tx, view, &path)?;
                changed.extend(sharing::discard(tx, view, &whole)?);
                // It may have gone with an earlier one, as the other end of a rename does.
                if !changed.iter().any(|other| other.is_within(&whole) || whole.is_within(other)) {
                    fail!(NotFound, "{path} has no private change that hides another version"; "`cadfs restore {path:#}@-1` goes back one version");
                }
            }
            let told = |path: ObjectPath| {
                Ok(match tree::visible(tx, view, &path)?.map(|entry| entry.version) {
                    Some(Some(id)) => Either::Left(Done::saying(format!("{path} follows {id} again"), OfVersion::new(&path, &id))),
                    Some(None) => Either::Right(Done::saying(format!("{path}/ is as it was"), OfPath::new(&path))),
                    None => Either::Right(Done::saying(format!("{path} is no longer in `{}`", view.name), OfPath::new(&path))),
                })
            };
            Ok(List::of(changed.into_iter().map(told).collect::<Result<Vec<_>>>()?))
        })
    }
}

impl Action for syntax::Fetch {
    type Answer = Fetched;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Fetched> {
        let (tx, view) = scope.read()?;
        let mut contents = Vec::new();
        for (path, version) in scope.group(&tx, &view, &self.targets)? {
            let assembly = hierarchy::assembly_in(&tx, &view, &path, &version)?;
            contents.extend(assembly.parts.iter().map(|part| part.version.content));
            if self.history {
                contents.extend(versions::all(&tx, &path)?.iter().map(|version| version.content));
            }
        }
        let bytes = sharing::fetch(scope.repo(), &contents, scope.progress)?;
        let limit = upkeep::cache_limit(&tx)?;
        let fits =
            sharing::servers(scope.repo()).is_empty() || tx.blobs().stored_size(&contents)? <= limit - limit / 10;
        Ok(Fetched { bytes, over_limit: (!fits).then_some(limit) })
    }
}
