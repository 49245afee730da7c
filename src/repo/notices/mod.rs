//! Following the journal to read what was saved, flag what is stale or amiss, and post messages.
//!
//! It runs behind the saves. Whoever needs its results has it catch up first.

mod flags;
mod inbox;
mod indexer;
mod suggesting;
mod tables;

pub use flags::{Clash, findings};
pub use inbox::{clear_message, messages, subscribe, subscriptions, tell, unsubscribe};
pub use indexer::{catch_up, end_burst, first_unread, index_burst, is_far_behind};
pub use suggesting::search_suggestions;

// Only for other subjects.
pub(super) use inbox::{extend_subscriptions, move_subscriptions, withdraw_subscriptions};
