//! `checkin`: the group, what is generated and propagated for it, and its delivery.

use std::collections::{BTreeMap, BTreeSet};

use super::checkout::require_one;
use super::delivered::{CheckedIn, Delivered};
use super::history::WithHistory;
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Either, Rehearsable};
use crate::command::hierarchy::{Propagated, limits_of};
use crate::command::scope::Scope;
use crate::command::validation::generate;
use crate::error::{Result, fail};
use crate::model::{Db, Named, ObjectPath, Version, View, libraries_file};
use crate::repo::databases::{self, CheckIn, Placement};
use crate::repo::sharing::{self, Outcome, Submission, Submitted};
use crate::repo::validation::{self, Outlook, Survey};
use crate::repo::{Tx, contexts, hierarchy, notices, tree};

/// What the arguments name.
struct Asked {
    versions: Vec<(ObjectPath, Version)>,
    /// The same, by the views that they were named in.
    outlooks: Vec<Outlook>,
    /// The paths beneath which every pending change goes, by the view that has them.
    areas: Vec<(View, Vec<ObjectPath>)>,
}

/// The files that active equivalences derive from what is going.
#[derive(Default)]
struct Derived {
    all: Vec<ObjectPath>,
    /// Those of them that were out of date.
    generated: Vec<ObjectPath>,
}

impl syntax::Checkin {
    fn asked(&self, scope: &Scope, tx: &Tx, view: &View) -> Result<Asked> {
        let mut present = Vec::new();
        let mut areas = Vec::<(View, Vec<_>)>::new();
        for typed in &self.targets {
            let target = scope.target(tx, view, typed)?;
            let is_live = target.version.is_none() && target.view.own.is_some();
            if !is_live || tree::visible(tx, &target.view, &target.path)?.is_some() {
                present.push(typed.clone());
            }
            if is_live {
                target.require_history(tx)?;
                let whole = tree::whole(tx, &target.view, &target.path)?;
                match areas.iter_mut().find(|(known, _)| *known == target.view) {
                    Some((_, paths)) => paths.push(whole),
                    None => areas.push((target.view, vec![whole])),
                }
            }
        }
        let mut versions = scope.group(tx, view, &present)?;
        // To name a library's directory is to check in its being there.
        let file = libraries_file();
        let libraries = databases::libraries(tx)?;
        for (view, paths) in
            areas.iter_mut().filter(|_| self.to != Db::PUBLIC && libraries.iter().all(|library| library.db != self.to))
        {
            if libraries.iter().any(|library| paths.iter().any(|path| library.dir.is_within(path)))
                && tree::has_history(tx, view, &file)?
            {
                paths.push(file.clone());
                versions.extend(tree::bound_version(tx, view, &file)?.map(|version| (file.clone(), version)));
            }
        }
        Ok(Asked { versions, outlooks: scope.tops(tx, view, &present)?, areas })
    }

    /// Checks in what was named, the derived files, and the composites that a propagation makes of them.
    fn submit(
        &self,
        scope: &Scope,
        tx: &mut Tx,
        view: &View,
        derived: &[ObjectPath],
        request: &CheckIn,
        survey: &Survey,
    ) -> Result<(Submitted, Propagated)> {
        let Asked { versions, outlooks, areas } = self.asked(scope, tx, view)?;
        let mut group = BTreeMap::from_iter(versions);
        for path in derived {
            group.extend(tree::bound_version(tx, view, path)?.map(|version| (path.clone(), version)));
        }
        require_one(group.len(), self.as_child_of)?;
        let members = Vec::from_iter(group.clone());
        let limits = limits_of(scope, tx, view, &members, &self.limits)?;
        let mut propagated = Propagated::default();
        if self.propagate {
            require_one(2, self.as_child_of)?;
            let propagation = hierarchy::propagate(tx, view, &members, &limits)?;
            propagated = Propagated::new(&propagation);
            group.extend(propagation.made.into_iter().map(|made| (made.path, made.version)));
        } else if !limits.steps.is_empty() || limits.levels.is_some() || !limits.constraints.is_empty() {
            fail!(Usage, "those limits are on propagation"; "add --propagate");
        }
        let group = &Vec::from_iter(group);
        let submission = Submission {
            group,
            areas: &areas,
            only: self.only,
            overrules: self.ours,
            takes_private: self.formerly_private,
            outlooks: &outlooks,
            survey: Some(survey),
        };
        Ok((sharing::check_in(tx, view, &submission, request)?, propagated))
    }

    /// Fetches and reads those files of a release whose components cannot be known without bytes from a server.
    /// Whatever goes wrong here, the release itself meets again and tells.
    fn read_waiting(&self, scope: &Scope, request: &CheckIn, survey: &Survey) -> Result<()> {
        let repo = scope.repo();
        let mut tried = BTreeSet::new();
        loop {
            // The survey, or the last round, may have fetched something.
            notices::catch_up(repo, &scope.host.mount_points(), scope.progress)?;
            let unread = BTreeSet::from_iter(hierarchy::unread(&repo.read())?);
            if unread.is_subset(&tried) {
                return Ok(());
            }
            let (tx, view) = scope.read()?;
            let waived = CheckIn { waiver: Some(""), ..*request };
            let rehearsed = self.submit(scope, &mut repo.rehearse(scope.author), &view, &[], &waived, survey);
            let doubted = rehearsed.into_iter().flat_map(|(submitted, _)| submitted.delivery.doubts);
            let mut needed = Vec::new();
            for (path, _) in doubted.filter(|(path, _)| unread.contains(path) && tried.insert(path.clone())) {
                if let Some(version) = tree::bound_version(&tx, &view, &path)? {
                    let parts = hierarchy::assembly_in(&tx, &view, &path, &version)?.parts;
                    needed.extend(parts.iter().map(|part| part.version.content));
                }
            }
            if needed.is_empty() || sharing::fetch(repo, &needed, scope.progress).is_err() {
                return Ok(());
            }
        }
    }

    /// Brings the derived files up to date. Each round rehearses the check-in, so no command runs for one that would
    /// be refused anyway.
    fn regenerate(&self, scope: &Scope, request: &CheckIn, survey: &Survey) -> Result<Derived> {
        let repo = scope.repo();
        let mut derived = Derived::default();
        let mut done = BTreeSet::new();
        while !validation::generators(&repo.read())?.is_empty() {
            let mut tx = repo.rehearse(scope.author);
            let view = contexts::view(&tx, &scope.context)?;
            let named = self.asked(scope, &tx, &view)?.versions;
            let waived = CheckIn { waiver: Some(""), ..*request };
            let copied = self.submit(scope, &mut tx, &view, &derived.all, &waived, survey)?.0.delivery.copied;
            let going: Vec<_> = copied.iter().map(|copied| Named::new(&copied.path, &copied.source)).collect();
            let Some(next) = validation::next_generation(&tx, &view, &named, &going, &done, survey)? else { break };
            if let Some(command) = &next.command {
                if !self.dry_run {
                    generate(scope, &next, command)?;
                }
                derived.generated.push(next.derived.clone());
            }
            done.insert(next.number);
            derived.all.push(next.derived);
        }
        Ok(derived)
    }
}

impl Action for syntax::Checkin {
    type Answer = Either<Rehearsable<CheckedIn>, Rehearsable<WithHistory<CheckedIn>>>;
    const READINGS: Readings = Readings::Required;

    fn wants_news(&self) -> bool {
        self.history || self.propagate || self.to == Db::PUBLIC
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        if !self.history {
            return self.send(scope).map(Either::Left);
        }
        let history = self.send_history(scope)?;
        let rest = (!self.dry_run).then(|| self.send(scope)).transpose();
        let rest = rest.map_err(|error| error.about("the commits are in, and what has been done since is not"))?;
        Ok(Either::Right(Rehearsable {
            answer: WithHistory { history, rest: rest.map(|rest| rest.answer) },
            was_dry_run: self.dry_run,
        }))
    }
}

impl syntax::Checkin {
    fn send(&self, scope: &Scope) -> Result<Rehearsable<CheckedIn>> {
        let placement = match self.as_child_of {
            Some(number) => Placement::ChildOf(number),
            None if self.alternative => Placement::Alternative,
            None => Placement::Successor,
        };
        if self.waive.is_some() && self.to != Db::PUBLIC {
            fail!(Usage, "only a release needs its constraints proved, so there is nothing to waive"; "leave out --waive");
        }
        let request =
            CheckIn { message: &self.message, waiver: self.waive.as_deref(), ..CheckIn::plain(&self.to, placement) };
        let is_judged = self.to == Db::PUBLIC || !validation::generators(&scope.repo().read())?.is_empty();
        let survey = if is_judged { scope.survey(&self.targets)? } else { Survey::default() };
        if self.to == Db::PUBLIC {
            self.read_waiting(scope, &request, &survey)?;
        }
        let derived = self.regenerate(scope, &request, &survey)?;
        let check_in = |tx: &mut Tx, view: &View| {
            let (submitted, propagated) = self.submit(scope, tx, view, &derived.all, &request, &survey)?;
            let delivered = Delivered::new(submitted, &self.to, databases::is_numbered(tx, &self.to)?);
            Ok(CheckedIn { delivered, generated: derived.generated.clone(), propagated, is_dry_run: self.dry_run })
        };
        if self.dry_run {
            return scope.change_unless(true, check_in);
        }
        let Outcome { value: mut answer, checkin } = scope.share(check_in)?;
        answer.delivered.number(checkin);
        Ok(Rehearsable { answer, was_dry_run: false })
    }
}
