//! The design hierarchy: which versions are made of which, and carrying changes upward.
//!
//! None of it is on the path of a save.

mod configurations;
mod configuring;
mod definers;
mod doubts;
mod editing;
mod finding;
mod limits;
mod linking;
mod moves;
mod propagate;
mod reading;
mod resolve;
mod staleness;
mod tables;
mod trees;
mod unfolding;

pub use configurations::configuration;
pub use definers::bodies_apart;
pub use doubts::{misgivings, unread};
pub use editing::{
    add_component, approve, configure_checkout, constrain, fork, made_own, rebind_component, remove_component,
};
pub use propagate::{Limits, Made, Propagation, Stop, propagate};
pub use reading::{reading, set_trust};
pub use resolve::{
    Assembly, Frame, Link, Part, Top, User, assembly, assembly_in, bottom_up, frame_for, frame_within, used_by, users,
};
pub use staleness::{Change, Reason};
pub use trees::{create_context_of, tree_of};

// Only for other subjects.
pub(super) use configurations::{
    configured, has_configurations, possible_users, put_configuration, rename_configured, stored_configuration,
};
pub(super) use configuring::{Read, read_version};
pub(super) use doubts::{doubts, may_be_doubted, note_doubts, note_unread, uncertain_parts};
pub(super) use editing::{check_reference, is_borrowed, require_interface, respawn};
pub(super) use finding::file_reached;
pub(super) use moves::{follow_moves, shared_user};
pub(super) use reading::{is_trusted, trusted_commands};
pub(super) use resolve::{configured_versions, possible_ancestors, resolve};
pub(super) use staleness::changes_since_approval;
