//! The one set of commands, shared by the command line and the control file.
//!
//! Each subject has a folder with its syntax, its actions and its answers. A command that changes anything is one
//! operation: it happens whole or not at all, shows in `ops`, and has reached every mount's caches when it returns.

mod action;
mod all;
mod answer;
mod attributes;
mod comparing;
mod contexts;
mod databases;
mod fields;
mod figure7;
mod hierarchy;
mod host;
mod invocation;
mod merging;
mod notices;
mod scope;
mod target;
mod transfer;
mod tree;
mod upkeep;
mod validation;
mod values;
mod versions;
mod words;

pub use all::Command;
pub use answer::{Answer, Output, Text};
pub use comparing::plain_file;
pub use databases::DbCommand;
pub use host::{Host, Job, Launcher};
pub use invocation::{Invocation, Statement, execute, malformed};
pub use merging::syntax::Merge;
pub use merging::{Merged, MergedFile};
pub use values::{Ref, atom};
pub use words::split_words;
