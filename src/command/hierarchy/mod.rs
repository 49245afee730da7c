//! Configurations: looking at them, changing them and propagating.

mod answers;
mod components;
mod configuring;
mod path;
mod propagating;
pub mod syntax;

pub use answers::Propagated;
pub use propagating::limits_of;

use super::action::commands;

commands! {
    pub enum ComponentCommand {
        Add(syntax::ComponentAdd),
        Remove(syntax::ComponentRemove),
        Rebind(syntax::ComponentRebind),
    }
}
