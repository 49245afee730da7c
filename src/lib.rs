//! cadfs is a file system that versions CAD designs underneath unmodified tools.
//!
//! Its interfaces are the mount, the control files and the `cadfs` command; see the README. This library exists to
//! hold that program, and offers only its entry point.

mod checksum;
mod cli;
mod command;
mod daemon;
mod error;
mod formats;
mod fuse;
mod git;
mod logic;
mod model;
mod remote;
mod repo;
mod store;
mod sys;
mod text;
mod vfs;
mod web;

pub use cli::main;

// These reach into the library, so they are compiled with it. Neither is part of the program.
#[cfg(any(test, fuzzing))]
#[path = "../tests/fuzz/targets.rs"]
pub mod fuzz;
#[cfg(test)]
#[path = "../tests/model/mod.rs"]
mod tests;
