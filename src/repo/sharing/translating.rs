//! A library's journal has paths from its own top, and this store has them beneath a directory.
//!
//! Changes are translated as they come and go, so nothing else has to know. Whatever has no counterpart on the other
//! side is left out: a version of another database, or a path outside the directory.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::holds;
use crate::error::{Result, fail};
use crate::model::{
    BRANCH_FORM, Binding, BranchItem, Change, DIRECTORY_MODE, Db, Description, EventAnnex, Location, Named, ObjectPath,
    Shape, SharedBranch, SharedConfiguration, SharedConstraint, SharedEvent, SharedOperation, Verdict, VersionId,
};
use crate::store::{decode, decode_annexed, encode, encode_annexed};

#[derive(Clone, Copy)]
pub(super) enum Translation<'a> {
    Inward(&'a ObjectPath),
    Outward(&'a ObjectPath),
}

fn edit<T: Serialize + DeserializeOwned>(body: &mut Vec<u8>, edit: impl FnOnce(&mut T)) -> Result<()> {
    let mut value = decode(body)?;
    edit(&mut value);
    *body = encode(&value)?;
    Ok(())
}

impl Translation<'_> {
    fn of(self, path: &ObjectPath) -> Option<ObjectPath> {
        let top = ObjectPath::root();
        match self {
            Self::Inward(dir) => path.moved(&top, dir).ok(),
            Self::Outward(dir) => path.moved(dir, &top).ok().filter(|_| path.is_within(dir)),
        }
    }

    /// Returns whether it has a counterpart.
    fn apply(self, path: &mut ObjectPath) -> bool {
        self.of(path).map(|other| *path = other).is_some()
    }

    fn named(self, named: &mut Named) -> bool {
        named.id.db == Db::THIS && self.apply(&mut named.path)
    }

    fn bytes(self, bytes: &mut Vec<u8>, may_be_top: bool) -> Result<()> {
        let path = ObjectPath::checked(bytes)?;
        match self.of(&path).filter(|other| may_be_top || !(other.is_root() || path.is_root())) {
            Some(other) => *bytes = other.as_bytes().into(),
            None => fail!(Refused, "{path} is not in the library"; "name what is beneath its directory"),
        }
        Ok(())
    }

    fn configuration(self, configuration: &mut SharedConfiguration) {
        configuration.removed.retain_mut(|path| self.apply(path));
        for component in &mut configuration.components {
            if let Location::Object(path) = &mut component.location
                && !self.apply(path)
            {
                component.location = Location::Unknown;
            }
            let is_foreign = |id: &VersionId| id.db != Db::THIS || component.location == Location::Unknown;
            component.approved.take_if(|seen| is_foreign(&seen.id));
            if component.recorded.take_if(|id| is_foreign(id)).is_some() {
                component.binding = Binding::Dynamic;
            }
        }
    }

    fn label(self, label: &mut SharedBranch) {
        label.items.retain_mut(|(path, item)| {
            item.as_mut().and_then(|item| item.origin.as_mut()).is_none_or(|origin| self.apply(origin))
                && self.apply(path)
        });
        if let Self::Inward(dir) = self {
            let top = BranchItem {
                shape: Some(Shape::directory(DIRECTORY_MODE)),
                version: None,
                base: None,
                is_pin: true,
                origin: None,
            };
            label.items.extend(dir.ancestors().chain([dir.clone()]).map(|dir| (dir, Some(top.clone()))));
        }
    }

    /// `None` if it means nothing on the other side.
    fn change(self, mut change: Change) -> Result<Option<Change>> {
        let Change { kind, path, number, body } = &mut change;
        let mut is_whole = true;
        match kind.as_str() {
            // A library's branches are its own project's affair.
            "context" => return Ok(None),
            "move" => self.bytes(body, false)?,
            "hold" => holds::translate(body, |path| self.of(path)),
            "configuration" => edit(body, |configuration| self.configuration(configuration))?,
            "description" => edit(body, |description: &mut Description| {
                description.links.retain_mut(|link| self.named(link));
                description.schema.take_if(|schema| !self.named(schema));
            })?,
            "constraint" => edit(body, |shared: &mut SharedConstraint| {
                is_whole = shared.members.iter_mut().all(|(path, _)| self.apply(path))
            })?,
            "event" => {
                let (mut event, mut annex): (SharedEvent, Option<EventAnnex>) = decode_annexed(body)?;
                is_whole =
                    event.files.read.iter_mut().chain(&mut event.files.wrote).all(|used| self.apply(&mut used.path))
                        && annex.iter_mut().all(|annex| annex.trace.translate(|path| self.apply(path)));
                *body = encode_annexed(&event, annex.as_ref())?;
            }
            "evidence" | "waiver" => edit(body, |verdicts: &mut Vec<Verdict>| {
                verdicts.retain_mut(|verdict| verdict.members.iter_mut().all(|member| self.apply(&mut member.path)));
            })?,
            "label" if *number == u64::from(BRANCH_FORM) => edit(body, |label| self.label(label))?,
            "label" => edit(body, |pins: &mut Vec<Named>| {
                for pin in pins {
                    self.apply(&mut pin.path);
                    // It is counted as lacking.
                    pin.id.number *= u32::from(pin.id.db == Db::THIS);
                }
            })?,
            _ => {}
        }
        if !["event", "label", "checkin", "upgrade", "shred"].contains(&kind.as_str()) {
            self.bytes(path, ["lock", "unlock"].contains(&kind.as_str()))?;
        }
        Ok(is_whole.then_some(change))
    }

    pub fn changes(self, changes: &[Change]) -> Result<Vec<Change>> {
        changes.iter().filter_map(|change| self.change(change.clone()).transpose()).collect()
    }

    /// One that cannot be read becomes one that every store passes over.
    pub fn operation(self, operation: &SharedOperation) -> SharedOperation {
        let unreadable = |_| vec![Change { kind: "unreadable".into(), path: b"-".into(), number: 0, body: Vec::new() }];
        SharedOperation { changes: self.changes(&operation.changes).unwrap_or_else(unreadable), ..operation.clone() }
    }
}
