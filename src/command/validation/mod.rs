//! Equivalences, events and proofs.

mod answers;
mod equivalences;
mod events;
pub mod syntax;

pub use equivalences::generate;

use super::action::commands;

commands! {
    pub enum EquivCommand {
        Add(syntax::EquivAdd),
        List(syntax::EquivList),
        Remove(syntax::EquivRemove),
    }
}

commands! {
    pub enum EventCommand {
        Add(syntax::EventAdd),
        List(syntax::EventList),
        Show(syntax::EventShow),
        Remove(syntax::EventRemove),
    }
}
