//! The events as the facts that rules are matched against, leaving out those that have lapsed.

use std::collections::{BTreeMap, HashMap};

use super::events::{event_files, events, events_on};
use super::tables;
use crate::error::{Result, fail};
use crate::logic::{Facts, Term};
use crate::model::{Content, Named, ObjectPath, Run, Seen, Selector, Used, View};
use crate::repo::attributes::{self, Via};
use crate::repo::contexts::{self, Selected};
use crate::repo::transaction::Tx;
use crate::repo::{hierarchy, tree, versions};

/// How many of a file's newest versions are searched for a proof that has lapsed.
const EARLIER_VERSIONS: usize = 50;

/// How files are bound for the versions whose equivalence is in question.
#[derive(Clone, Default)]
pub struct World {
    /// Those versions and their components, however deep.
    pub parts: BTreeMap<ObjectPath, Vec<Seen>>,
    /// What binds every other file, if the versions are in use.
    pub view: Option<View>,
}

/// All but the first serve to say why a proof fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Leniency {
    None,
    /// Every run is taken to have succeeded.
    AnyOutcome,
    /// Every version of a file is taken for the same one.
    AnyVersion,
}

pub struct Log<'a> {
    tx: &'a Tx<'a>,
    view: &'a View,
    world: &'a World,
    leniency: Leniency,
    atoms: HashMap<(ObjectPath, Option<Content>), Term>,
    versions: HashMap<Term, (ObjectPath, Seen)>,
    admitted: HashMap<u64, Option<Run>>,
}

/// Says of each file that the event read and that is now bound differently, what has become of it.
pub(super) fn lapses(tx: &Tx, number: u64, world: &World) -> Result<impl Iterator<Item = Result<String>>> {
    let files = event_files(tx, number)?;
    let wrote: HashMap<_, _> = files.wrote.into_iter().map(|used| (used.path, used.seen.content)).collect();
    let lapse = move |used: Used| {
        let path = &used.path;
        let then = used.named();
        let now = match (world.parts.get(path), world.view.as_ref().filter(|_| !used.is_fixed)) {
            (Some(parts), _) => parts.clone(),
            (None, Some(view)) => Vec::from_iter(
                tree::entry(tx, view, path)?
                    .and_then(|entry| Some(Seen { id: entry.version?, content: entry.content })),
            ),
            (None, None) => return Ok(None),
        };
        // What a run rewrites, such as its own last output, is no input that has moved on.
        let is_same = |now: &Seen| now.content == used.seen.content || wrote.get(path) == Some(&now.content);
        Ok(match now.first().filter(|_| !now.iter().any(is_same)) {
            Some(Seen { id, .. }) => Some(format!("read {then}, and {path} is now version {id}")),
            // A colleague's run may have read files that were never shared.
            None => (now.is_empty() && versions::object(tx, path)?.is_some())
                .then(|| format!("read {then}, which has been removed")),
        })
    };
    Ok(files.read.into_iter().map(lapse).filter_map(Result::transpose))
}

fn event_term(number: u64) -> Term {
    Term::Integer(number as i64)
}

impl<'a> Log<'a> {
    pub fn new(tx: &'a Tx<'a>, view: &'a View, world: &'a World, leniency: Leniency) -> Self {
        Self { tx, view, world, leniency, atoms: HashMap::new(), versions: HashMap::new(), admitted: HashMap::new() }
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

    fn admit(&mut self, number: u64) -> Result<Option<Run>> {
        if !self.admitted.contains_key(&number) {
            let is_standing = self.leniency == Leniency::AnyVersion
                || lapses(self.tx, number, self.world)?.next().transpose()?.is_none();
            self.admitted.insert(number, self.tx.get(&tables::event(number))?.filter(|_| is_standing));
        }
        Ok(self.admitted[&number].clone())
    }

    fn events(&mut self, event: &Term) -> Result<Vec<(u64, Run)>> {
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
            for (number, _) in self.events(event)? {
                let files = event_files(self.tx, number)?;
                let files = if wrote { files.wrote } else { files.read };
                found.extend(files.iter().map(|used| vec![event_term(number), self.atom(&used.path, &used.seen)]));
            }
            return Ok(found);
        }
        let Some((path, seen)) = self.version(version)? else { return Ok(found) };
        let mut contents = vec![seen.content];
        if self.leniency == Leniency::AnyVersion {
            let earlier = versions::all_in(self.tx, &path, &crate::model::Db::PRIVATE)?.take(EARLIER_VERSIONS);
            contents.extend(earlier.map(|version| Ok(version?.content)).collect::<Result<Vec<_>>>()?);
        }
        let mut numbers = std::collections::BTreeSet::new();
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
                let assembly =
                    hierarchy::assembly(tx, &path, &version, hierarchy::frame_for(tx, view, &path, &version)?, false)?;
                assembly.parts[1..].iter().map(|part| vec![self.atom(&part.path, &Seen::of(&part.version))]).collect()
            }
            (_, Some(version)) => {
                let attributes = attributes::of_version(tx, view, &path, &version, &Via::Recent)?;
                attributes
                    .iter()
                    .map(|(name, attribute)| vec![Term::atom(name), Term::from_text(&attribute.value)])
                    .collect()
            }
        };
        Ok(rest.into_iter().map(|rest| [vec![atom.clone()], rest].concat()).collect())
    }
}

impl Facts for Log<'_> {
    fn look_up(&mut self, name: &str, arguments: &[Term]) -> Result<Vec<Vec<Term>>> {
        let any_outcome = self.leniency == Leniency::AnyOutcome;
        let of_event = |(number, run): (u64, Run)| {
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
