//! The levels of a design: `link`, `ascendants`, `descendants`, `select` and `show --complete`.

use super::answers::{Valued, Whole};
use super::syntax::{self, Relatives};
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, List};
use crate::command::fields::OfVersion;
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::error::{Result, fail};
use crate::model::{NODE_FILE, Named, ObjectPath, Version, View};
use crate::repo::attributes::{self, Via, is_node};
use crate::repo::{Tx, tree};

/// The version that was named, or for a directory its node's.
fn version_of(tx: &Tx, target: &Target) -> Result<(ObjectPath, Version)> {
    if !target.is_directory(tx)? {
        return Ok((target.source.clone(), target.version(tx)?));
    }
    let dir = &target.path;
    let path = target.source.join(NODE_FILE.as_bytes())?;
    match tree::bound_version(tx, &target.view, &path)? {
        Some(version) => Ok((path, version)),
        None => {
            fail!(NotFound, "{dir} has no {NODE_FILE} there, so it is not a node"; "`cadfs attr set {dir:#} KEY VALUE` makes it one")
        }
    }
}

impl Action for syntax::Link {
    type Answer = Done<OfVersion>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let (path, own) = version_of(tx, &scope.target(tx, view, &self.target)?)?;
            let (node, theirs) = version_of(tx, &scope.target(tx, view, &self.above)?)?;
            let named = Named::new(&path, &own.id);
            let above = Named::new(&node, &theirs.id);
            let description = attributes::description(tx, view, &path, &own)?;
            if self.remove && !description.links.iter().chain(&description.schema).any(|link| *link == above) {
                fail!(NotFound, "{named} is not linked to {above}"; "`cadfs ascendants --all {named:#}` lists its links");
            }
            attributes::relink(tx, view, (&path, &own), &above, |links| {
                links.retain(|link| *link != above && !self.only);
                links.extend((!self.remove).then(|| above.clone()));
            })?;
            let state = if self.remove { "no longer linked" } else { "linked" };
            Ok(Done::saying(format!("{named} is {state} to {above}"), OfVersion::named(&named)))
        })
    }
}

impl Relatives {
    /// Those of the linked versions that were asked for.
    fn choose(&self, scope: &Scope, tx: &Tx, view: &View, mut linked: Vec<Named>) -> Result<Vec<Named>> {
        if let Some(level) = self.level.as_ref().map(|typed| scope.plain_path(tx, view, typed)).transpose()? {
            let is_its_node = |path: &ObjectPath| is_node(path) && path.parent().as_ref() == Some(&level);
            linked.retain(|link| link.path == level || is_its_node(&link.path));
        }
        attributes::levels(tx, view, &linked, &self.via())
    }
}

impl Action for syntax::Ascendants {
    type Answer = List<OfVersion>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let (path, version) = version_of(&tx, &scope.target(&tx, &view, &self.relatives.target)?)?;
        let above = attributes::description(&tx, &view, &path, &version)?.links;
        Ok(List::of(self.relatives.choose(scope, &tx, &view, above)?.iter().map(OfVersion::named)))
    }
}

impl Action for syntax::Descendants {
    type Answer = List<OfVersion>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let (path, version) = version_of(&tx, &scope.target(&tx, &view, &self.relatives.target)?)?;
        let beneath = match is_node(&path) {
            true => attributes::descendants(&tx, &view, &Named::new(&path, &version.id))?,
            false => Vec::new(),
        };
        let mut chosen = self.relatives.choose(scope, &tx, &view, beneath)?;
        chosen.sort_by_key(|link| (link.path.parent(), !is_node(&link.path), link.path.clone()));
        Ok(List::of(chosen.iter().map(OfVersion::named)))
    }
}

/// One version for each level above.
fn levels_above(tx: &Tx, view: &View, path: &ObjectPath, version: &Version, via: Via) -> Result<Vec<Named>> {
    attributes::levels(tx, view, &attributes::description(tx, view, path, version)?.links, &via)
}

impl Action for syntax::Select {
    type Answer = List<Done<OfVersion>>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let (path, version) = version_of(tx, &scope.target(tx, view, &self.target)?)?;
            let mut chosen = vec![Named::new(&path, &version.id)];
            if self.total {
                chosen.extend(levels_above(tx, view, &path, &version, self.via.via)?);
            }
            let selected = chosen.iter().map(|named| attributes::make_current(tx, view, named));
            let selected = selected.collect::<Result<Vec<_>>>()?;
            Ok(List::of(selected.iter().map(|named| Done::verb("Selected", OfVersion::named(named)))))
        })
    }
}

/// What `show --complete` adds.
pub fn whole_of(tx: &Tx, view: &View, target: &Target, via: Via) -> Result<Whole> {
    let (path, version) = version_of(tx, target)?;
    let ascendants = levels_above(tx, view, &path, &version, via)?.iter().map(OfVersion::named).collect();
    let mut all = attributes::of_version(tx, view, &path, &version, &via)?;
    attributes::add_found(tx, view, &path, &version, &mut all)?;
    Ok(Whole { ascendants, attributes: Valued::all(all) })
}
