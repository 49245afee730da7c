//! What cadfs knows about the insides of files.

pub mod sqlite;
