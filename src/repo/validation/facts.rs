//! The events as the facts that rules are matched against, leaving out those that have lapsed.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::events::{Record, events, events_on};
use super::footing::Examiner;
use super::ledger::Ledger;
use super::tables;
use crate::error::{Result, fail};
use crate::logic::{Facts, Term};
use crate::model::{Bytes, Content, Named, ObjectPath, Seen, Selector, VersionId, View};
use crate::repo::attributes::{self, Via};
use crate::repo::contexts::{self, Selected};
use crate::repo::hierarchy::{self, Part, Top};
use crate::repo::transaction::Tx;
use crate::repo::versions;

/// How many of a file's newest versions are searched for a proof that has lapsed.
const EARLIER_VERSIONS: usize = 50;

/// All but the first serve to say why a proof fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Leniency {
    None,
    /// Every run is taken to have succeeded.
    AnyOutcome,
    /// Every version of a file is taken for the same one.
    AnyVersion,
}

/// What may not be in a proof, although it is so.
#[derive(Default)]
pub struct Barred {
    pub events: BTreeSet<u64>,
    /// The attributes that were set on other bytes.
    pub outlived: bool,
}

pub struct Log<'e, 'l, 'a> {
    examiner: &'e mut Examiner<'l, 'a>,
    tx: &'a Tx<'a>,
    view: &'a View,
    barred: &'e Barred,
    leniency: Leniency,
    atoms: HashMap<(ObjectPath, Option<Content>), Term>,
    versions: HashMap<Term, (ObjectPath, Seen)>,
}

fn event_term(number: u64) -> Term {
    Term::Integer(number as i64)
}

impl<'e, 'l, 'a> Log<'e, 'l, 'a> {
    pub fn new(examiner: &'e mut Examiner<'l, 'a>, barred: &'e Barred, leniency: Leniency) -> Self {
        let Ledger { tx, view, .. } = *examiner.ledger;
        Self { examiner, tx, view, barred, leniency, atoms: HashMap::new(), versions: HashMap::new() }
    }

    /// The file and the name, if the fact is about an attribute.
    pub fn attribute_in(&self, fact: &Term) -> Option<(ObjectPath, String)> {
        let ("attribute", [atom, name, _]) = fact.parts() else { return None };
        Some((self.versions.get(atom)?.0.clone(), name.parts().0.to_owned()))
    }

    /// Says so if the fact is about an attribute that was set on other bytes than its version has.
    pub fn outlived(&self, fact: &Term) -> Result<Option<String>> {
        let ("attribute", [atom, name, _]) = fact.parts() else { return Ok(None) };
        let Some((path, seen)) = self.version(atom)? else { return Ok(None) };
        let Some(version) = versions::find(self.tx, &path, &seen.id)? else { return Ok(None) };
        let name = name.parts().0;
        Ok(attributes::outlived(self.tx, self.view, &path, &version)?.contains(name).then(|| {
            format!(
                "`{name}` was set on other bytes than {path}@{} has; set it again, or with --object for every version",
                seen.id
            )
        }))
    }

    /// Versions of one file that have the same bytes are one atom, named after the first that is met.
    pub fn atom(&mut self, path: &ObjectPath, seen: &Seen) -> Term {
        let key = (path.clone(), Some(seen.content).filter(|_| self.leniency != Leniency::AnyVersion));
        let mut name = Named::new(path, &seen.id).to_string();
        // A transient version keeps its number when its bytes are replaced.
        while !self.atoms.contains_key(&key) && self.versions.contains_key(&Term::atom(&name)) {
            name += " (earlier)";
        }
        let atom = self.atoms.entry(key).or_insert_with(|| Term::atom(&name)).clone();
        self.versions.entry(atom.clone()).or_insert((path.clone(), seen.clone()));
        atom
    }

    /// The version that an atom stands for. A rule may also write one out, as `'setup.tcl'` or `'top.mag@3'`.
    fn version(&self, atom: &Term) -> Result<Option<(ObjectPath, Seen)>> {
        if let Some(known) = self.versions.get(atom) {
            return Ok(Some(known.clone()));
        }
        let text = atom.parts().0;
        let whole = (text, Some(Selector::Current));
        for (name, selector) in [whole]
            .into_iter()
            .chain(text.rsplit_once('@').map(|(name, rest)| (name, Selector::parse(rest.as_bytes()))))
        {
            let path = name.split('/').try_fold(ObjectPath::root(), |path, name| path.join(name.as_bytes()));
            if let Some((path, selector)) = path.ok().zip(selector)
                && let Some(Selected::Version { path, version }) =
                    contexts::select(self.tx, self.view, &path, &selector)?
            {
                return Ok(Some((path, Seen::of(&version))));
            }
        }
        Ok(None)
    }

    fn admit(&mut self, number: u64) -> Result<Option<Arc<Record>>> {
        if self.tx.get(&tables::event(number))?.is_none() || self.barred.events.contains(&number) {
            return Ok(None);
        }
        let is_admitted = match self.leniency {
            Leniency::AnyVersion => true,
            Leniency::AnyOutcome => self.examiner.footing(number)?.stands(),
            Leniency::None => {
                // A flaw takes nothing from a failure.
                let is_sound =
                    self.examiner.flaw(number)?.is_none() || !self.examiner.ledger.record(number)?.run.succeeded;
                is_sound && self.examiner.footing(number)?.stands()
            }
        };
        is_admitted.then(|| self.examiner.ledger.record(number)).transpose()
    }

    fn events(&mut self, event: &Term) -> Result<Vec<(u64, Arc<Record>)>> {
        let numbers = match event {
            Term::Integer(number) => vec![*number as u64],
            Term::Variable(_) => events(self.tx).map(|row| Ok(row?.0)).collect::<Result<_>>()?,
            _ => Vec::new(),
        };
        numbers
            .into_iter()
            .filter_map(|number| self.admit(number).map(|run| Some((number, run?))).transpose())
            .collect()
    }

    fn uses(&mut self, event: &Term, version: &Term, wrote: bool) -> Result<Vec<Vec<Term>>> {
        let mut found = Vec::new();
        if let Term::Variable(_) = version {
            for (number, record) in self.events(event)? {
                let versions = if wrote { &record.files.wrote } else { &record.files.read };
                found.extend(versions.iter().map(|used| vec![event_term(number), self.atom(&used.path, &used.seen)]));
                let others =
                    record.trace.iter().flat_map(|trace| if wrote { &trace.side_writes } else { &trace.side_reads });
                for Bytes { path, content } in others {
                    let seen = Seen { id: VersionId::private(0), content: *content };
                    found.push(vec![event_term(number), self.atom(path, &seen)]);
                }
            }
            return Ok(found);
        }
        let Some((path, seen)) = self.version(version)? else { return Ok(found) };
        let mut contents = vec![seen.content];
        if self.leniency == Leniency::AnyVersion {
            let earlier = versions::all_in(self.tx, &path, &crate::model::Db::PRIVATE)?.take(EARLIER_VERSIONS);
            contents.extend(earlier.map(|version| Ok(version?.content)).collect::<Result<Vec<_>>>()?);
        }
        let mut numbers = BTreeSet::new();
        for content in contents {
            match event {
                Term::Integer(number) => {
                    let key = tables::uses(&path, content, wrote).number(!*number as u64);
                    numbers.extend(self.tx.get(&key)?.map(|_| *number as u64));
                }
                _ => numbers.extend(events_on(self.tx, &path, content, wrote)?),
            }
        }
        for number in numbers.into_iter().rev() {
            found.extend(self.admit(number)?.map(|_| vec![event_term(number), version.clone()]));
        }
        Ok(found)
    }

    fn about_version(&mut self, name: &str, atom: &Term) -> Result<Vec<Vec<Term>>> {
        if let Term::Variable(_) = atom {
            fail!(Invalid, "a rule asks `{name}` of a variable that nothing has bound to a version");
        }
        let Some((path, seen)) = self.version(atom)? else { return Ok(Vec::new()) };
        let tx = self.tx;
        let view = self.view;
        let version = versions::find(self.tx, &path, &seen.id)?;
        let rest: Vec<Vec<Term>> = match (name, version) {
            ("file", _) => vec![vec![Term::atom(&path.to_text())]],
            (_, None) => Vec::new(),
            ("uses", Some(version)) => {
                let frame = Top::within(tx, view, &path, &version)?.frame;
                let assembly = hierarchy::assembly(tx, &path, &version, frame, false)?;
                let parts = &self.examiner.world.parts;
                let seen = |part: &Part| {
                    parts.get(&part.path).map_or_else(|| Seen::of(&part.version), |known| known[0].clone())
                };
                assembly.parts[1..].iter().map(|part| vec![self.atom(&part.path, &seen(part))]).collect()
            }
            (_, Some(version)) => {
                let mut attributes = attributes::of_version(tx, view, &path, &version, &Via::Recent)?;
                if self.barred.outlived {
                    let outlived = attributes::outlived(tx, view, &path, &version)?;
                    attributes.retain(|name, _| !outlived.contains(name));
                }
                attributes
                    .iter()
                    .map(|(name, attribute)| vec![Term::atom(name), Term::from_text(&attribute.value)])
                    .collect()
            }
        };
        Ok(rest.into_iter().map(|rest| [vec![atom.clone()], rest].concat()).collect())
    }
}

impl Facts for Log<'_, '_, '_> {
    fn look_up(&mut self, name: &str, arguments: &[Term]) -> Result<Vec<Vec<Term>>> {
        let any_outcome = self.leniency == Leniency::AnyOutcome;
        let of_event = |(number, record): (u64, Arc<Record>)| {
            let run = &record.run;
            let outcome =
                |succeeded| vec![Term::atom(&run.tool), Term::atom(if succeeded { "succeed" } else { "fail" })];
            let rest = match name {
                "event" => vec![outcome(run.succeeded || any_outcome)],
                "argument" => run.arguments.iter().map(|word| vec![Term::atom(word)]).collect(),
                _ => Vec::from_iter(run.by_hand.then(Vec::new)),
            };
            rest.into_iter().map(move |rest| [vec![event_term(number)], rest].concat())
        };
        match (name, arguments) {
            ("read" | "wrote", [event, version]) => self.uses(event, version, name == "wrote"),
            ("event" | "argument" | "by_hand", [event, ..]) => {
                Ok(self.events(event)?.into_iter().flat_map(of_event).collect())
            }
            (_, [version, ..]) => self.about_version(name, version),
            _ => Ok(Vec::new()),
        }
    }
}
