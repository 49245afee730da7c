//! The design hierarchy: which versions are made of which, and carrying changes upward.
//!
//! None of it is on the path of a save.

mod configurations;
mod configuring;
mod editing;
mod limits;
mod linking;
mod moves;
mod propagate;
mod reading;
mod resolve;
mod staleness;
mod tables;
mod trees;

pub use configurations::configuration;
pub use editing::{add_component, approve, configure_checkout, constrain, fork, rebind_component, remove_component};
pub use propagate::{Limits, Made, Propagation, Stop, propagate};
pub use reading::{reading, set_trust};
pub use resolve::{
    Assembly, Frame, Link, User, assembly, assembly_in, bottom_up, frame_for, frame_within, used_by, users,
};
pub use staleness::{Change, Reason};
pub use trees::{create_context_of, tree_of};

// Only for other subjects.
pub(super) use configurations::{
    configured, has_configurations, possible_users, put_configuration, rename_configured, stored_configuration,
};
pub(super) use configuring::{Read, read_version};
pub(super) use editing::{check_reference, require_interface, respawn};
pub(super) use linking::file_reached;
pub(super) use moves::{follow_moves, shared_user};
pub(super) use reading::{is_trusted, trusted_commands};
pub(super) use resolve::{configured_versions, possible_ancestors, resolve};
pub(super) use staleness::changes_since_approval;
