//! What is kept in memory between requests. Nothing here takes a lock or records an operation.

mod all;
mod control_file;
mod courier;
mod edit;
mod inodes;
mod listings;
mod misses;
mod mount;
mod processes;
mod recipes;
mod stranded;
mod vacancies;

pub use all::{Audit, NodeKey, State};
pub use control_file::{ControlFile, ControlKind, Input};
pub use courier::{Courier, Kernel, Notice};
pub use edit::{Edit, Note};
pub use inodes::{Body, Door, File, Inodes, Node, Route, Writer};
pub use listings::Caching;
pub use misses::Misses;
pub use mount::{Hold, Mount, Mtimes, News, Nudge};
pub use stranded::Stranded;
