//! Attributes, interfaces, schemas, and the links between the levels of a design.
//!
//! A version is described when it is made: it takes a copy of its parent's values, and links to the nodes and the
//! schema that are bound above it. Everything else is worked out when it is read.

mod checks;
mod descriptions;
mod editing;
mod following;
mod interface;
mod levels;
mod objects;
mod queries;
mod tables;
mod values;

pub use checks::faults;
pub use descriptions::{description, is_node};
pub use editing::{Aim, Assigned, set, set_on_node};
pub use following::{Via, levels};
pub use interface::{accept_interface, port_change};
pub use levels::{descendants, make_current, relink};
pub use queries::{bind_by_query, find};
pub use values::{Attribute, Attributes, add_found, of_directory, of_object, of_version};

// Only for other subjects.
pub(super) use descriptions::{
    copy_description, describe_anew, describe_new, is_described_since, outlived, own_description, put_description,
    rename_described,
};
pub(super) use editing::{adopt_given, give_back};
pub(super) use interface::{has_ports, note_ports, shared_object, take_object};
pub(super) use levels::dependant;
pub(super) use objects::{carry_generic, carry_generic_if_none, erase_generic, unerase_generic};
pub(super) use queries::follow_queries;
pub(super) use queries::review_queries;
pub(super) use values::implied_notification;
