//! `log` and `show`.

use std::collections::HashMap;

use super::answers::{DirectoryVersion, FileLog, Logged, PurgedBy, Shown, ShownDirectory, ShownFile};
use super::checkins::{self, LoggedCheckin};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Either, List};
use crate::command::attributes::whole_of;
use crate::command::fields::{OfLibrary, OfVersion, Spelled, Stamp};
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::error::{Result, fail};
use crate::model::{Db, Name, ObjectPath, Purge, State, Version, VersionId, View};
use crate::repo::{Tx, attributes, contexts, databases, hierarchy, tree, versions};

/// An object's versions, with what is known about each from the others.
struct Family {
    path: ObjectPath,
    versions: Vec<Version>,
    children: HashMap<VersionId, Vec<VersionId>>,
    bound: Option<VersionId>,
    labels: HashMap<VersionId, Vec<Spelled<Name>>>,
    purges: HashMap<VersionId, Purge>,
}

impl Family {
    fn of(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Self> {
        let versions = versions::all(tx, path)?;
        let bound = tree::bound_version(tx, view, path)?.map(|version| version.id);
        let mut children = HashMap::<_, Vec<_>>::new();
        for version in &versions {
            for parent in &version.parents {
                children.entry(parent.clone()).or_default().push(version.id.clone());
            }
        }
        let mut labels = HashMap::<_, Vec<_>>::new();
        for label in contexts::all(tx)?.into_iter().filter(|context| context.is_label) {
            let then = tree::bound_version(tx, &label.view(), &tree::name_in(tx, &label.view(), path)?)?;
            if let Some(then) = then.filter(|then| versions.iter().any(|own| own.id == then.id && own.seq == then.seq))
            {
                labels.entry(then.id).or_default().push(Spelled(label.name));
            }
        }
        let has_purges = !databases::purges(tx)?.is_empty();
        let mut purges = HashMap::new();
        for version in versions.iter().filter(|_| has_purges) {
            purges.extend(databases::purge_of(tx, version)?.map(|purge| (version.id.clone(), purge)));
        }
        Ok(Self { path: path.clone(), versions, children, bound, labels, purges })
    }

    fn logged(&self, version: &Version) -> Logged {
        let numbers = |ids: &[VersionId]| ids.iter().map(|id| id.number).collect();
        let names = |ids: &[VersionId]| ids.iter().cloned().map(Spelled).collect();
        let children = self.children.get(&version.id).map_or(&[][..], Vec::as_slice);
        Logged {
            version: OfVersion::new(&self.path, &version.id),
            name: Spelled(version.id.clone()),
            state: Spelled(version.state),
            parents: numbers(&version.parents),
            parent_names: names(&version.parents),
            children: numbers(children),
            child_names: names(children),
            time: Stamp(version.time),
            author: version.author.clone(),
            message: version.message.clone(),
            size: version.content.size,
            mode: version.meta.mode,
            context: version.context.as_ref().map(|(name, _)| Spelled(name.clone())),
            bound: self.bound.as_ref() == Some(&version.id),
            labels: self.labels.get(&version.id).cloned().unwrap_or_default(),
            origin: version.origin.clone().map(Spelled),
            copies: names(&version.copies),
            alternative_to: version.alternative_to.clone().map(Spelled),
            purged: self
                .purges
                .get(&version.id)
                .map(|purge| PurgedBy { author: purge.author.clone(), time: Stamp(purge.time) }),
        }
    }
}

fn directory_versions(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<Vec<DirectoryVersion>> {
    let changes = contexts::directory_changes(tx, view, dir)?;
    let width = changes.len().to_string().len();
    let numbered = changes.iter().zip(1u32..).map(|(change, number)| DirectoryVersion {
        version: OfVersion::new(dir, &VersionId::private(number)),
        state: Spelled(State::Working),
        parents: Vec::from_iter((number > 1).then(|| number - 1)),
        time: Stamp(change.operation.time),
        author: change.operation.author.clone(),
        message: change.operation.summary.clone(),
        context: (!change.context.is_default()).then(|| Spelled(change.context.clone())),
        number: format!("{number:<width$}"),
    });
    Ok(numbered.collect())
}

impl Action for syntax::Log {
    type Answer = Either<FileLog, Either<List<DirectoryVersion>, List<LoggedCheckin>>>;

    fn wants_news(&self) -> bool {
        self.db.is_some()
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let target =
            Target::resolve(&tx, &view, &self.target.as_ref().map_or(Ok(Vec::new()), |typed| scope.names(typed))?)?;
        target.require_history(&tx)?;
        if let Some(db) = self.db.clone().or(target.checkin(&tx)?.map(|(db, _)| db)) {
            return Ok(Either::Right(Either::Right(checkins::log(&tx, &db, &target.path)?)));
        }
        if target.is_directory(&tx)? {
            let versions = List::of(directory_versions(&tx, &view, &target.path)?);
            return Ok(Either::Right(Either::Left(versions.or_say(format!("{} has no versions.", target.path)))));
        }
        let family = Family::of(&tx, &view, &target.path)?;
        let versions = family.versions.iter().map(|version| family.logged(version)).collect();
        Ok(Either::Left(FileLog { versions, path: target.path, draws_graph: self.graph }))
    }
}

fn show_directory(tx: &Tx, view: &View, target: &Target) -> Result<ShownDirectory> {
    let path = &target.path;
    let changes = contexts::directory_changes(tx, view, path)?;
    let Some(index) = changes.iter().rposition(|change| change.is_in(&target.view)) else {
        fail!(NotFound, "no file beneath {path} has been saved, so it has no version")
    };
    Ok(ShownDirectory {
        version: directory_versions(tx, view, path)?.swap_remove(index),
        files: target.versions(tx)?.iter().map(|(path, version)| OfVersion::new(path, &version.id)).collect(),
    })
}

fn libraries_of(tx: &Tx, version: &Version) -> Result<Vec<OfLibrary>> {
    let is_numbered = version.id.db == Db::PUBLIC
        && databases::is_numbered(tx, &Db::PUBLIC)?
        && !databases::is_being_read(tx, &Db::PUBLIC)?;
    let releases = if is_numbered { databases::checkins(tx, &Db::PUBLIC)? } else { Vec::new() };
    let release = releases.into_iter().find(|release| release.tree.1 == version.seq);
    Ok(release.iter().flat_map(|release| &release.remarks.libraries).map(OfLibrary::new).collect())
}

fn show_file(tx: &Tx, view: &View, target: &Target) -> Result<ShownFile> {
    let version = target.version_to_read(tx)?;
    let path = target.owner(tx, &version)?;
    let family = Family::of(tx, view, path)?;
    let object = versions::object(tx, path)?.unwrap_or_default();
    let in_database = || family.versions.iter().map(|other| &other.id).filter(|id| id.db == version.id.db);
    let reading =
        if tx.blobs().is_purged(version.content) { None } else { hierarchy::reading(tx, view, path, &version)? }
            .unwrap_or_default();
    let configuration = hierarchy::configuration(tx, path, &version)?;
    Ok(ShownFile {
        logged: family.logged(&version),
        ports: reading.ports.clone(),
        interface_change: attributes::port_change(tx, path, &version)?,
        schema: attributes::description(tx, view, path, &version)?.schema.map(Spelled),
        faults: configuration.fault.into_iter().chain(attributes::faults(tx, view, path, &version)?).collect(),
        extent: reading.extent.map(|extent| extent.edges.map(|edge| (edge * 1e6).round() / 1e6)),
        constraints: configuration.constraints.into_iter().map(Spelled).collect(),
        first: in_database().next().unwrap_or(&version.id).clone(),
        last: in_database().next_back().unwrap_or(&version.id).clone(),
        default: Spelled(object.default_in(&version.id.db)),
        currency: object.currency.map(Spelled),
        lock: databases::lock_on(tx, path)?,
        libraries: libraries_of(tx, &version)?,
    })
}

impl Action for syntax::Show {
    type Answer = Either<Shown, LoggedCheckin>;
    const READINGS: Readings = Readings::IfRoom;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.target)?;
        if let Some((db, number)) = target.checkin(&tx)? {
            return checkins::show(&tx, &db, number, &target.source).map(Either::Right);
        }
        let own = match target.is_directory(&tx)? {
            true => Either::Right(show_directory(&tx, &view, &target)?),
            false => Either::Left(show_file(&tx, &view, &target)?),
        };
        let whole = self.complete.then(|| whole_of(&tx, &view, &target, self.via.via)).transpose()?;
        Ok(Either::Left(Shown { own, whole }))
    }
}
