//! Giving work to others: checking in whole assemblies, and databases that live on servers.
//!
//! Each store keeps its own rows for such a database, so the model is written once and a read never waits for the
//! network. An operation that changes those rows is first rehearsed, then sent, and recorded here only once the server
//! has taken it. No lock of the store is held while a server is waited for.

mod attach;
mod checkouts;
mod content;
mod contexts;
mod delivery;
mod evidence;
mod exchange;
mod incoming;
mod outgoing;
mod renumber;
mod servers;
mod tables;

pub use attach::{attach, detach};
pub use checkouts::checkouts;
pub use content::{fetch, reclaim};
pub use contexts::share_context;
pub use delivery::{Delivery, deliver};
pub use exchange::{pull, pull_all, report_checkouts, share};
pub use servers::{Observer, Server, servers};

// Only for other subjects.
pub(super) use attach::open_servers;
pub(super) use incoming::was_received;
