//! Equivalences, declared checks, events and proofs.

mod answers;
mod checking;
mod equivalences;
mod events;
mod recipes;
pub mod syntax;
mod verdicts;

pub use equivalences::generate;
pub use verdicts::outcome_word;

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
        Show(syntax::EventShow), Log(syntax::EventLog),
        Remove(syntax::EventRemove),
    }
}
