//! Subscriptions and the inbox.

mod actions;
mod answers;
pub mod syntax;
