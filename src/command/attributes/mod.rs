//! Attributes, interfaces and the levels of a design.

mod answers;
mod levels;
pub mod syntax;
mod values;

pub use answers::Whole;
pub use levels::whole_of;
pub use values::query_of;

use super::action::commands;

commands! {
    pub enum AttrCommand {
        Set(syntax::AttrSet),
        Unset(syntax::AttrUnset),
        Get(syntax::AttrGet),
        List(syntax::AttrList),
    }
}
