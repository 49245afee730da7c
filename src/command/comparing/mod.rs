//! `diff`: what changed between two versions, directories or configurations.

mod answers;
mod files;
mod outside;
mod pairing;
mod pending;
mod side;
pub mod syntax;

pub use outside::plain_file;
