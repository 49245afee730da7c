//! Events, equivalences and declared checks, and proving the last two from the first.
//!
//! No proof is stored before a release. Each is worked out when asked for, from the events on the versions concerned,
//! so one lapses by itself. To an event a version is its path and its bytes, which its copies in other databases share.

mod active;
mod aftermath;
mod composition;
mod declared;
mod equivalences;
mod events;
mod evidence;
mod facts;
mod findings;
mod footing;
mod ledger;
mod objections;
mod outside;
mod overview;
mod proof;
mod releases;
mod roster;
mod rules;
mod sandbox;
mod tables;
mod verdicts;

pub use active::{Generation, commands, generators, next_generation};
pub use composition::composition;
pub use equivalences::{add_equivalence, equivalences_within, remove_equivalence, revisions};
pub use events::{
    LONGEST_LOG, event, event_files, events, events_on, has_log, keep_log, log, record, record_event, remove_event,
};
pub use findings::{Finding, Outcome, Task, describe_event};
pub use outside::{Sighting, Survey, Vantage, Variables, unchanged};
pub use overview::{overview, tops_in};
pub use releases::{Assurance, require_sound_checks};
pub use roster::{Duty, Roster};
pub use sandbox::{Sandbox, Setup, put_output};
pub use verdicts::{Earlier, Inquiry, Outlook, Report, moved_on, validate};

// Only for other subjects.
pub(super) use aftermath::aftermath;
pub(super) use equivalences::{
    carry_equivalences, constraints, equivalents, has_equivalences, inherit_equivalences, member, open_equivalence,
    put_revision, rename_members, revisions_with, withdraw_revisions,
};
pub(super) use events::{Record, find_event, has_events, put_event, witness, writers};
pub(super) use evidence::{copy_evidence, evidence, grounds, keep_evidence, move_evidence};
pub(super) use overview::outputs_of;
pub(super) use releases::Gate;
pub(super) use rules::rules_for;
