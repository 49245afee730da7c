//! Recorded runs, equivalences, and the evidence that a release keeps.

use serde::{Deserialize, Serialize};

use super::{Name, Named, ObjectPath, Seen, Seq, Time};

/// One event: a tool that was run, or is said to have been.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub tool: String,
    /// The whole command line.
    pub arguments: Vec<String>,
    /// Where it started, from the top of the mount.
    pub directory: String,
    pub context: Name,
    pub author: String,
    pub time: Time,
    pub succeeded: bool,
    /// What decided the outcome, or for an event that was added by hand, its note.
    pub reason: String,
    pub by_hand: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Used {
    pub path: ObjectPath,
    pub seen: Seen,
    /// It was named by a selector, so it did not depend on how its path was bound.
    pub is_fixed: bool,
}

impl Used {
    pub fn named(&self) -> Named {
        Named::new(&self.path, &self.seen.id)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunFiles {
    pub read: Vec<Used>,
    pub wrote: Vec<Used>,
}

/// One revision of an equivalence. A new version of any member makes the next. With one member it is a constraint on
/// that alone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Equivalence {
    pub number: u64,
    pub revision: u64,
    pub parent: Option<u64>,
    pub seq: Seq,
    pub time: Time,
    pub author: String,
    pub members: Vec<Named>,
    pub rule: String,
    /// For an active equivalence, what makes the last member from the others.
    pub command: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Standing {
    Proved,
    Unproven,
    Waived { by: String, reason: String },
}

impl std::fmt::Display for Standing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Proved => f.write_str("proved"),
            Self::Unproven => f.write_str("not proved"),
            Self::Waived { by, reason } => write!(f, "waived by {by}: {}", crate::text::printable(reason.as_bytes())),
        }
    }
}

/// Whether an equivalence holds over some versions, and why.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdict {
    /// The equivalence's, or 0 for a declared check.
    pub number: u64,
    pub rule: String,
    pub members: Vec<Named>,
    pub standing: Standing,
    /// The steps of the proof, or what stands in its way.
    pub steps: Vec<String>,
    /// The events that the proof rests on.
    pub events: Vec<u64>,
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let members: Vec<_> = self.members.iter().map(Named::to_string).collect();
        write!(f, "{}({}): {}", self.rule, members.join(", "), self.standing)?;
        self.steps.iter().try_for_each(|step| write!(f, "\n  {}", crate::text::printable(step.as_bytes())))
    }
}
