//! Making, listing, switching, merging and deleting contexts and labels.

use super::answers::{DeletedContext, ListedContext, ListedContexts, ShownContext, bindings};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, Rehearsable};
use crate::command::fields::{OfName, OfPath, Spelled};
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::ObjectPath;
use crate::repo::{contexts, hierarchy, sharing, tree};
use crate::text;

impl Action for syntax::Label {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let name = &self.name;
        let files = text::count(scope.change(|tx, view| contexts::create_label(tx, name, view))?, "file");
        Ok(Done::saying(format!("Labelled {files} as `{name}`."), OfName::new(name)))
    }
}

impl Action for syntax::ContextCreate {
    type Answer = Done<OfName>;

    fn readings(&self) -> Readings {
        if self.of.is_some() { Readings::Required } else { Readings::Unneeded }
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let name = &self.name;
        scope.change(|tx, view| match self.of.as_ref().map(|typed| scope.target(tx, view, typed)).transpose()? {
            Some(target) => hierarchy::create_context_of(tx, name, &target.source, &target.version_to_read(tx)?),
            None => contexts::create(tx, name, &self.from, self.at.as_ref()),
        })?;
        let sentence = format!("Created context `{name}`. `cadfs context use {name}` switches to it.");
        Ok(Done::saying(sentence, OfName::new(name)))
    }
}

impl Action for syntax::ContextUse {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.host.switch(&self.name)?;
        Ok(Done::verb("Context:", OfName::new(&self.name)))
    }
}

impl Action for syntax::ContextList {
    type Answer = ListedContexts;

    fn run(&self, scope: &Scope) -> Result<ListedContexts> {
        let named = contexts::all(&scope.repo().read())?;
        let all = std::iter::once(None).chain(named.iter().map(Some));
        Ok(ListedContexts(all.map(|context| ListedContext::new(context, &scope.context)).collect()))
    }
}

impl Action for syntax::ContextShow {
    type Answer = ShownContext;

    fn run(&self, scope: &Scope) -> Result<ShownContext> {
        let tx = scope.repo().read();
        let name = self.name.as_ref().unwrap_or(&scope.context);
        if name.is_default() {
            let context = ListedContext::new(None, &scope.context);
            return Ok(ShownContext { context, pins: Vec::new(), layers: Vec::new(), changes: Vec::new() });
        }
        let context = contexts::require(&tx, name)?;
        let pins = match context.is_label {
            true => tree::walk(&tx, &context.view(), &ObjectPath::root())?,
            false => tree::layer_entries(&tx, context.pins)?,
        };
        Ok(ShownContext {
            context: ListedContext::new(Some(&context), &scope.context),
            pins: bindings(pins),
            changes: bindings(contexts::own_changes(&tx, &context)?),
            layers: context.layers.into_iter().map(|(layer, _)| Spelled(layer)).collect(),
        })
    }
}

impl Action for syntax::ContextShare {
    type Answer = Done<OfName>;
    const READINGS: Readings = Readings::Required;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let Self { name, to, ours } = self;
        let published = scope.change(|tx, _| sharing::share_context(tx, name, to, *ours))?;
        let mut sentence =
            format!("Shared `{name}`, which binds {}, through {to}.", text::count(published.files, "file"));
        if published.left_out > 0 {
            let removals = text::count(published.left_out, "removal");
            sentence += &format!(
                "\nLeft {removals} private: the server has format 1. After `cadfs db upgrade {to}` it takes those too."
            );
        }
        if !published.described.is_empty() {
            let files = text::few(&published.described);
            sentence += &format!(
                "\nOnly a check-in takes the equivalences of {files}, and what `attr` or `component` has set there."
            );
        }
        Ok(Done::saying(sentence, OfName::new(name)))
    }
}

impl Action for syntax::ContextFreeze {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let name = &self.name;
        scope.change(|tx, _| contexts::freeze(tx, name))?;
        Ok(Done::saying(format!("Froze context `{name}`."), OfName::new(name)))
    }
}

impl Action for syntax::ContextDelete {
    type Answer = Rehearsable<DeletedContext>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let name = &self.name;
        if !name.is_default() && scope.host.contexts_in_use().contains(name) {
            fail!(Busy, "`{name}` is the active context of a mount"; "switch away first: `cadfs context use default`");
        }
        scope.change_unless(self.dry_run, |tx, _| {
            let deleted = contexts::delete(tx, name)?;
            Ok(DeletedContext {
                name: Spelled(name.clone()),
                destroyed: deleted.destroyed.iter().map(OfPath::new).collect(),
                unmerged: deleted.unmerged,
                is_dry_run: self.dry_run,
            })
        })
    }
}
