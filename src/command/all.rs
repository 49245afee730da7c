//! Every command, in the order of the help.

use super::action::commands;
use super::{
    attributes, comparing, contexts, databases, hierarchy, merging, notices, transfer, tree, upkeep, validation,
    versions,
};

commands! {
    pub enum Command {
        Sync(upkeep::syntax::SyncAll),
        Status(upkeep::syntax::Status),
        Log(versions::syntax::Log),
        Show(versions::syntax::Show),
        Diff(comparing::syntax::Diff),
        Merge(merging::syntax::Merge),
        Ls(tree::syntax::Ls),
        Wait(tree::syntax::Wait),
        Restore(tree::syntax::Restore),
        Label(contexts::syntax::Label),
        Ops(upkeep::syntax::Ops),
        Undo(upkeep::syntax::Undo),
        /// Make, switch, pin and merge contexts
        #[command(subcommand)]
        Context(contexts::ContextCommand),
        /// Keep named sets of versions, to stack in contexts
        #[command(subcommand)]
        Layer(contexts::LayerCommand),
        Create(versions::syntax::Create),
        Derive(versions::syntax::Derive),
        Replace(versions::syntax::Replace),
        Promote(versions::syntax::Promote),
        Delete(versions::syntax::Delete),
        Split(versions::syntax::Split),
        Default(versions::syntax::SetDefault),
        Currency(versions::syntax::Currency),
        Convert(tree::syntax::Convert),
        Ignore(tree::syntax::Ignore),
        Checkout(databases::syntax::Checkout),
        Checkin(databases::syntax::Checkin),
        Discard(databases::syntax::Discard),
        Update(databases::syntax::Update),
        Revert(databases::syntax::Revert),
        Purge(databases::syntax::Purge),
        Lock(databases::syntax::Lock),
        Unlock(databases::syntax::Unlock),
        /// List databases, and set up and attach those on servers
        #[command(subcommand)]
        Db(databases::DbCommand),
        Fetch(databases::syntax::Fetch),
        Components(hierarchy::syntax::Components),
        WhereUsed(hierarchy::syntax::WhereUsed),
        /// Add, remove and rebind components by hand
        #[command(subcommand)]
        Component(hierarchy::ComponentCommand),
        Path(hierarchy::syntax::PathOf),
        Fork(hierarchy::syntax::Fork),
        Approve(hierarchy::syntax::Approve),
        Propagate(hierarchy::syntax::Propagate),
        Constrain(hierarchy::syntax::Constrain),
        Notify(notices::syntax::Notify),
        Inbox(notices::syntax::Inbox),
        Trust(hierarchy::syntax::Trust),
        /// Set and read attributes of versions, objects and directories
        #[command(subcommand)]
        Attr(attributes::AttrCommand),
        Find(attributes::syntax::Find),
        Accept(attributes::syntax::Accept),
        Link(attributes::syntax::Link),
        Ascendants(attributes::syntax::Ascendants),
        Descendants(attributes::syntax::Descendants),
        Select(attributes::syntax::Select),
        /// Add, list and remove equivalences and other constraints
        #[command(subcommand)]
        Equiv(validation::EquivCommand),
        /// List the recorded runs, and add or remove events by hand
        #[command(subcommand)]
        Event(validation::EventCommand),
        Check(validation::syntax::Check), Validate(validation::syntax::Validate),
        Provenance(validation::syntax::Provenance),
        Import(transfer::syntax::Import),
        Export(transfer::syntax::Export),
        Backup(transfer::syntax::Backup),
        Gc(upkeep::syntax::Gc),
        Prune(upkeep::syntax::Prune),
        Stats(upkeep::syntax::Stats),
    }
}
