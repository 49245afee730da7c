//! Shared databases: check-out, check-in, locks and servers.

mod answers;
mod assurance;
mod checkin;
mod checkout;
mod delivered;
mod history;
mod libraries;
mod locks;
mod purge;
mod revert;
mod servers;
pub mod syntax;
mod update;

pub use delivered::Delivered;
pub use libraries::LibraryState;
pub use update::Held;

use super::action::commands;

commands! {
    pub enum DbCommand {
        List(syntax::DbList),
        Create(syntax::DbCreate),
        Init(syntax::DbInit),
        Add(syntax::DbAdd),
        Join(syntax::DbJoin),
        Detach(syntax::DbDetach),
        Upgrade(syntax::DbUpgrade),
        Remove(syntax::DbRemove),
        Member(syntax::DbMember),
        Gc(syntax::DbGc),
        Checkouts(syntax::DbCheckouts),
    }
}
