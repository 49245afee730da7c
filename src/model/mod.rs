//! Objects, versions, contexts and their rules. No I/O.
//!
//! The types that derive `Serialize` are the stored format: their fields and variants may not be reordered or
//! removed, and a variant is added only at the end and with a new format version. New facts go in new tables.

mod attribute;
mod checkin;
mod checks;
mod configuration;
mod context;
mod declaration;
mod departure;
mod earlier;
mod entry;
mod hold;
mod ids;
mod imported;
mod library;
mod litter;
pub mod naming;
mod notification;
mod path;
mod query;
mod reconcile;
mod records;
mod schema;
mod selector;
mod settings;
mod shape;
mod sharing;
mod time;
mod toml_file;
mod trace;
mod usage;
mod validation;
mod version;
mod wiring;

pub use attribute::{Description, Generic, NODE_FILE, Named, Node, TYPE, Values, XATTR_PREFIX, assign, check_name};
pub use checkin::{
    Agreed, BRANCH_FORM, BranchItem, BranchRow, Checkin, Move, Original, Remarks, SharedBranch, SharedCheckin,
    SharedName, SharedTree, Taken,
};
pub use checks::{CHECKS_FILE, Check, Checks, Covers, OutsideName, fill_in, seconds, stem_and_extension};
pub use configuration::{Binding, Component, Configuration, Constraint, Location, Seen};
pub use context::{Context, Name, Overrides, View};
pub use declaration::{Class, Declaration, Role, Source, Word};
pub use departure::{Departure, MountRecord};
pub use earlier::{DIRECTORY_MODE, Deed, EarlierOperation, EarlierTree, Placed};
pub use entry::{Content, Entry, FileKind, Meta, Presence};
pub use hold::{HeldTree, Hold, Postponed};
pub use ids::{Db, FileId, Hash, LayerId, Seq, VersionId};
pub use imported::{ImportedCommit, ImportedRef, Signed};
pub use library::{LIBRARIES_FILE, LabelArrival, Library, LibraryUsed, Showing, Wish, Wishes, libraries_file};
pub use litter::{EARLIER_GIT, Litter, SIDE_SUFFIXES, database_of};
pub use notification::{Event, Message, Subscription};
pub use path::{CONTROL_DIR, GIT_DIR, MAX_NAME, ObjectPath};
pub use query::{Condition, Query};
pub use reconcile::{Fate, Plan, Trees, reconcile};
pub use records::{Checkout, Closed, Database, DraftRecord, Kept, Lock, Operation, Purge, Scrubbing, Step};
pub use schema::{Mapping, Notification, SCHEMA_FILE, Schema, Type};
pub use selector::{Selector, TREE_SUFFIX, readings};
pub use settings::{
    GITIGNORE_FILE, IGNORE_FILE, Patterns, RULES_FILE, SETTINGS_FILE, Settings, is_policy_file, is_read_by_cadfs,
};
pub use shape::{How, Moves, Shape, Shapes, TreeChange, differences, has_like, renames_among};
pub use sharing::{
    Attachment, Change, EventAnnex, Place, Refers, SharedConfiguration, SharedConstraint, SharedEvent, SharedObject,
    SharedOperation, SharedVersion,
};
pub use time::{MOMENTS, Period, Time};
pub use toml_file::with_field;
pub use trace::{Built, Bytes, Grounds, Listed, Trace, Trial};
pub use usage::{Met, Usage, listed_extension};
pub use validation::{Equivalence, Run, RunFiles, Standing, Used, Verdict};
pub use version::{Action, DefaultRule, Object, State, Version};
pub use wiring::{Pins, check_wiring};
