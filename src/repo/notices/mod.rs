//! Following the journal to read what was saved, flag what is stale or amiss, and post messages.
//!
//! It runs behind the saves. Whoever needs its results has it catch up first.

mod flags;
mod inbox;
mod indexer;
mod tables;

pub use flags::{Clash, findings};
pub use inbox::{clear_message, messages, subscribe, subscriptions, tell, unsubscribe};
pub use indexer::{catch_up, end_burst, index_burst};

// Only for other subjects.
pub(super) use inbox::move_subscriptions;
