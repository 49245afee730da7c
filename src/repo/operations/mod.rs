//! Operations: the records that a person sees in `ops` and can undo, with their authors and times.
//!
//! The steps within a save, and what cadfs does in the background, are records and no operations.

mod list;
mod series;
mod tables;
mod times;

pub use list::back_from;
pub use series::Series;
pub use times::backdate;

// Only for other subjects.
pub(super) use list::{find, is_operation, put, remove};
pub(super) use series::{add_step, containing, retract_step, steps_of};
pub(super) use times::{find_setbacks, forget_last_time, record, seq_at};
