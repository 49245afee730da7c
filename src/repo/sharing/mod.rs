//! Giving work to others: checking in whole assemblies, and databases that live on servers.
//!
//! Each store keeps its own rows for such a database, so the model is written once and a read never waits for the
//! network. An operation that changes those rows is first rehearsed, then sent, and recorded here only once the server
//! has taken it. No lock of the store is held while a server is waited for.

mod arrival;
mod attach;
mod branches;
mod catching_up;
mod checkouts;
mod concluding;
mod content;
mod contexts;
mod delivery;
mod earlier;
mod editions;
mod evidence;
mod exchange;
mod following;
mod gathering;
mod holds;
mod incoming;
mod joining;
mod labels;
mod libraries;
mod names;
mod outgoing;
mod placements;
mod postponing;
mod publishing;
mod purging;
mod renumber;
mod reverting;
mod sending;
mod servers;
mod submission;
mod tables;
mod translating;
mod updating;

pub use attach::{attach, detach};
pub use catching_up::pull_all;
pub use checkouts::checkouts;
pub use concluding::settle;
pub use content::{fetch, reclaim};
pub use contexts::share_context;
pub use earlier::upgrade_server;
pub use editions::{Newer, newer_than_pin};
pub use exchange::{Outcome, pull, report_checkouts, share};
pub use joining::{Companions, attach_companions, name_releases};
pub use libraries::{add_library, detach_library, follow_libraries, ungranted, wishes};
pub use names::{Misnomer, misnomers};
pub use postponing::waiting_contexts;
pub use publishing::{is_branch, unshared_in};
pub use purging::{Doomed, prepare_purge, purge};
pub use reverting::revert;
pub use servers::{Observer, Server, servers};
pub use submission::{Submission, Submitted, check_in, discard};
pub use updating::{Destination, Updated, update};

// Only for other subjects.
pub(super) use attach::open_servers;
pub(super) use delivery::{Consignment, deliver};
pub(super) use earlier::rebuild_tree;
pub(super) use incoming::was_received;
pub(super) use names::find_earlier_names;
