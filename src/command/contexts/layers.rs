//! Named layers, and stacking them in a context.

use super::answers::bindings;
use super::syntax;
use crate::command::action::Action;
use crate::command::answer::{Done, List};
use crate::command::fields::{OfName, OfVersion};
use crate::command::scope::Scope;
use crate::error::Result;
use crate::model::View;
use crate::repo::{Tx, contexts, tree};
use crate::text;

impl Action for syntax::ContextLayers {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let Self { name, layers } = self;
        scope.change(|tx, _| contexts::set_layers(tx, name, layers))?;
        Ok(Done::saying(format!("Context `{name}` has {}.", text::count(layers.len(), "layer")), OfName::new(name)))
    }
}

impl Action for syntax::LayerAdd {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let Self { layer, targets } = self;
        scope.change(|tx, view| {
            let named = targets.iter().map(|typed| scope.target(tx, view, typed)?.versions(tx));
            let named = named.collect::<Result<Vec<_>>>()?.concat();
            named.iter().try_for_each(|(path, version)| contexts::add_to_layer(tx, layer, path, version))?;
            let count = text::count(named.len(), "version");
            Ok(Done::saying(format!("Put {count} in layer `{layer}`."), OfName::new(layer)))
        })
    }
}

impl Action for syntax::LayerRemove {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let Self { layer, paths } = self;
        let remove = |tx: &mut Tx, view: &View, typed| {
            contexts::remove_from_layer(tx, layer, &scope.target(tx, view, typed)?.path)
        };
        let removed = scope.change(|tx, view| paths.iter().map(|typed| remove(tx, view, typed)).sum())?;
        let count = text::count(removed, "version");
        Ok(Done::saying(format!("Took {count} out of layer `{layer}`."), OfName::new(layer)))
    }
}

impl Action for syntax::LayerList {
    type Answer = List<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let layers = contexts::layers(&scope.repo().read())?;
        Ok(List::of(layers.iter().map(|(name, _)| OfName::new(name))).or_say("No layers."))
    }
}

impl Action for syntax::LayerShow {
    type Answer = List<OfVersion>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let tx = scope.repo().read();
        let rows = tree::layer_entries(&tx, contexts::layer(&tx, &self.layer)?)?;
        Ok(List::of(bindings(rows)).or_say("The layer is empty."))
    }
}

impl Action for syntax::LayerDelete {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let layer = &self.layer;
        scope.change(|tx, _| contexts::delete_layer(tx, layer))?;
        Ok(Done::saying(format!("Deleted layer `{layer}`."), OfName::new(layer)))
    }
}
