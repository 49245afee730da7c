//! `diff`: what changed between two versions, directories or configurations.

mod answers;
mod files;
mod pairing;
mod pending;
mod side;
pub mod syntax;
