//! A shared database on a server: a journal of operations, and the content that they name.
//!
//! This module moves changes and blobs without reading them. Every call blocks, and ends within a stated time.

mod address;
mod aws;
mod credentials;
mod ini;
mod interface;
mod postgres;

pub use address::Address;
pub use credentials::{Credentials, Environment};
#[cfg(test)]
pub use interface::News;
pub use interface::{About, FORMAT, Landing, Member, Network, Packed, Rank, Remote};
pub use postgres::RealNetwork;
