//! How a composite's components have changed since it was last saved or approved.

use super::resolve::{Frame, resolve};
use crate::error::Result;
use crate::model::{Configuration, ObjectPath, Seen, State, Version, VersionId};
use crate::repo::transaction::Tx;
use crate::repo::versions;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Updated,
    Deleted,
    Rebound,
}

pub struct Change {
    pub component: ObjectPath,
    pub reason: Reason,
    pub approved: VersionId,
    pub now: Option<VersionId>,
}

/// The direct components that were updated, deleted or rebound since the version's last approval.
pub fn changes_since_approval(
    tx: &Tx,
    frame: &Frame,
    version: &Version,
    configuration: &Configuration,
) -> Result<Vec<Change>> {
    let mut changes = Vec::new();
    for component in configuration.components.iter().filter(|_| version.state != State::Released) {
        let Some((path, Seen { id, content })) = component.path().zip(component.approved.as_ref()) else {
            continue;
        };
        let now = resolve(tx, frame, version, component)?;
        let reason = match &now {
            Some(now) if now.content == *content => continue,
            None => Reason::Deleted,
            Some(now) if now.id == *id => Reason::Updated,
            Some(now) => match versions::find(tx, path, id)? {
                None => Reason::Deleted,
                Some(approved) if now.seq > approved.seq => Reason::Updated,
                Some(_) => Reason::Rebound,
            },
        };
        changes.push(Change { component: path.clone(), reason, approved: id.clone(), now: now.map(|now| now.id) });
    }
    Ok(changes)
}
