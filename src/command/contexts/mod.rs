//! Contexts, labels and layers.

mod answers;
mod layers;
mod lifecycle;
mod merging;
mod pins;
pub mod syntax;

use super::action::commands;

commands! {
    pub enum ContextCommand {
        Create(syntax::ContextCreate),
        Define(syntax::ContextDefine),
        Bind(syntax::ContextBind),
        Use(syntax::ContextUse),
        Pin(syntax::ContextPin),
        Unpin(syntax::ContextUnpin),
        Layers(syntax::ContextLayers),
        List(syntax::ContextList),
        Show(syntax::ContextShow),
        Share(syntax::ContextShare),
        Freeze(syntax::ContextFreeze),
        Merge(syntax::ContextMerge),
        Delete(syntax::ContextDelete),
    }
}

commands! {
    pub enum LayerCommand {
        Add(syntax::LayerAdd),
        Remove(syntax::LayerRemove),
        List(syntax::LayerList),
        Show(syntax::LayerShow),
        Delete(syntax::LayerDelete),
    }
}
