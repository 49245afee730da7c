//! `purge`.

use std::collections::BTreeSet;

use serde::Serialize;

use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Answer, Rehearsable, Text};
use crate::command::fields::{OfVersion, Spelled, joined};
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::{Db, ObjectPath, Version, View};
use crate::repo::sharing::{self, Doomed};
use crate::repo::{Tx, upkeep, versions};

#[derive(Serialize)]
pub struct Purged {
    versions: Vec<OfVersion>,
    /// They were made from those, and stay.
    derived: Vec<OfVersion>,
    /// The libraries that still have the same bytes.
    libraries: Vec<Spelled<Db>>,
    #[serde(skip)]
    has_server: bool,
    #[serde(skip)]
    is_dry_run: bool,
}

impl Answer for Purged {
    fn write(&self, text: &mut Text) {
        text.section(if self.is_dry_run { "Would purge" } else { "Purged" }, &self.versions);
        text.section(
            "These were made from that, and stay; purge them too if they have some of the same",
            &self.derived,
        );
        text.lines(
            self.libraries.iter().map(|name| format!("The library `{name}` has the same bytes, and keeps them.")),
        );
        if !self.is_dry_run {
            text.lines(self.has_server.then_some("Each colleague's store loses them as it syncs."));
            text.line("Backups and exports still have them, so change any password or key that was among them.");
        }
    }
}

impl syntax::Purge {
    fn named(&self, scope: &Scope, tx: &Tx, view: &View) -> Result<Vec<(ObjectPath, Version)>> {
        let mut named = Vec::new();
        for typed in &self.targets {
            let target = scope.target(tx, view, typed)?;
            let path = &target.path;
            target.require_history(tx)?;
            let is_dir = target.is_directory(tx)?;
            if is_dir && !self.recursive {
                fail!(IsDirectory, "{path} is a directory"; "add --recursive, and --dry-run first to see what would go");
            }
            match (&target.selector, is_dir) {
                (Some(_), true) => named.extend(target.versions(tx)?),
                (Some(_), false) => named.push((target.source.clone(), target.version_to_read(tx)?)),
                (None, _) => {
                    for object in
                        versions::objects_within(tx, path)?.into_iter().filter(|object| is_dir || object == path)
                    {
                        let kept = versions::with_earlier_names(tx, &object)?;
                        for name in BTreeSet::from_iter(kept.iter().map(|(name, _)| name).chain([&object])) {
                            let last = kept.iter().filter(|(of, _)| of == name).map(|(_, version)| version.seq).max();
                            let gone = versions::deleted(tx, name)?.into_iter();
                            // An earlier name may have gone to another file since.
                            let gone = gone.filter(|version| *name == object || Some(version.seq) <= last);
                            named.extend(gone.map(|version| (name.clone(), version)));
                        }
                        named.extend(kept);
                    }
                }
            }
        }
        Ok(named)
    }

    fn purge_from(&self, scope: &Scope, db: &Db, doomed: &Doomed) -> Result<()> {
        sharing::prepare_purge(scope.repo(), db)?;
        scope.change(|tx, _| {
            tx.describe(format!("purge from {db}"));
            sharing::purge(tx, db, doomed, &self.message)
        })?;
        let finish = sharing::servers(scope.repo()).get(db).ok().map_or(Ok(()), |server| server.remote.finish_purges());
        finish.map_err(|error| error.about("the purge is recorded, and the content store still has the bytes"))
    }
}

impl Action for syntax::Purge {
    type Answer = Rehearsable<Purged>;
    const READINGS: Readings = Readings::IfRoom;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let doomed = Doomed::find(&tx, &self.named(scope, &tx, &view)?)?;
        if doomed.versions.is_empty() {
            fail!(Invalid, "that has no bytes to purge"; "an empty file, or one of zeros, is simply removed");
        }
        let databases = doomed.databases();
        for (done, db) in databases.iter().enumerate().filter(|_| !self.dry_run) {
            let so_far = format!("purged from {}, and not from {db}", joined(&databases[..done], " and "));
            self.purge_from(scope, db, &doomed).map_err(|error| if done > 0 { error.about(so_far) } else { error })?;
        }
        upkeep::scrub(scope.repo(), true)?;
        let answer = Purged {
            versions: doomed.versions.iter().map(|(path, version)| OfVersion::new(path, &version.id)).collect(),
            derived: doomed.derived.iter().map(OfVersion::named).collect(),
            libraries: doomed.spared.into_iter().map(Spelled).collect(),
            has_server: databases.iter().any(|db| sharing::servers(scope.repo()).get(db).is_ok()),
            is_dry_run: self.dry_run,
        };
        Ok(Rehearsable { answer, was_dry_run: self.dry_run })
    }
}
