//! Events, equivalences, and proving one from the other.
//!
//! No proof is stored before a release. Each is worked out when asked for, from the events on the versions concerned,
//! so one lapses by itself. To an event a version is its path and its bytes, which its copies in other databases share.

mod active;
mod equivalences;
mod events;
mod facts;
mod proof;
mod releases;
mod rules;
mod tables;
mod verdicts;

pub use active::{Generation, commands, generators, next_generation};
pub use equivalences::{add_equivalence, equivalences_within, remove_equivalence, revisions};
pub use events::{event, event_files, events, events_on, record_event, remove_event};
pub use proof::describe_event;
pub use verdicts::{composition, moved_on, validate};

// Only for other subjects.
pub(super) use equivalences::{
    carry_equivalences, constraints, equivalents, has_equivalences, inherit_equivalences, member, open_equivalence,
    put_revision, rename_members, revisions_with, withdraw_revisions,
};
pub(super) use events::{find_event, has_events, put_event, witness};
pub(super) use releases::{evidence, evidence_for, keep_evidence, move_evidence};
pub(super) use rules::rules_for;
