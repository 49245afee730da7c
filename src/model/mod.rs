//! Objects, versions, contexts and their rules. No I/O.
//!
//! The types that derive `Serialize` are the stored format: their fields and variants may not be reordered, added
//! or removed without a new format version. New facts go in new tables instead.

mod configuration;
mod context;
mod entry;
mod ids;
mod notification;
mod path;
mod records;
mod selector;
mod settings;
mod time;
mod version;

pub use configuration::{Binding, Component, Configuration, Constraint, Location, Seen};
pub use context::{Context, Departure, MountRecord, Name, Overrides, View};
pub use entry::{Content, Entry, FileKind, Meta, Presence};
pub use ids::{Db, FileId, Hash, LayerId, Seq, VersionId};
pub use notification::{Event, Message, Subscription};
pub use path::{MAX_NAME, ObjectPath};
pub use records::{Checkout, Closed, Database, DraftRecord, Kept, Lock, Operation};
pub use selector::{Selector, TREE_SUFFIX, readings};
pub use settings::{IGNORE_FILE, Patterns, SETTINGS_FILE, Settings};
pub use time::{MOMENTS, Time};
pub use version::{Action, DefaultRule, Object, State, Version};
