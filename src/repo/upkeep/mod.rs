//! What looks across all the other subjects: status, undo, pruning, collecting, checking and upgrading.

mod backups;
mod earlier_trees;
mod expanding;
mod fsck;
mod gc;
mod housekeeping;
mod prune;
mod scrub;
mod status;
mod tables;
mod undo;
mod upgrade;

pub use backups::{Schedule, back_up, back_up_if_due, backups, long_unprotected, schedule_backup};
pub use earlier_trees::has_trees;
pub use fsck::{Report, fsck};
pub use gc::{Sweep, cache_limit, collect, hold_off_gc, set_cache_limit};
pub use housekeeping::Housekeeping;
pub use prune::{Retention, prune};
pub use scrub::scrub;
pub use status::{CutShort, status};
pub use undo::undo;
pub use upgrade::upgrade;
