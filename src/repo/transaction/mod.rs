//! Transactions over typed tables. Nothing here knows what any row means.
//!
//! Writing a row takes its `Key`, which only the subject that owns the table can make. Anyone may ask which rows of a
//! table an operation changed, and the answer has no key in it.

mod changes;
mod commit;
mod key;
mod state;
mod surroundings;
pub mod table;
mod tx;

pub use changes::{RecordedRow, Row, Undoing, rows_in};
pub use commit::Changed;
pub use key::Key;
pub use state::{Listeners, Repo, Tx};
pub use surroundings::Surroundings;
pub(super) use table::own;
pub use tx::{Past, Renaming};
