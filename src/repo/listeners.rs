//! Who is told, and who is asked, when a subject needs one that comes after it. This is the whole list.

use super::transaction::{Listeners, Repo, Tx};
use super::{
    agreement, attributes, builds, contexts, databases, hierarchy, notices, operations, tree, validation, versions,
};
use crate::error::Result;
use crate::model::{Entry, Named, ObjectPath, Seq, Values, Version, VersionId, View};

pub struct Subjects;

impl Listeners for Subjects {
    fn version_made(&self, tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<()> {
        if versions::is_described(tx)? {
            attributes::describe_new(tx, view, path, version)?;
            validation::inherit_equivalences(tx, path, version)?;
        }
        Ok(())
    }

    fn version_refilled(&self, tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<()> {
        if versions::is_described(tx)? {
            attributes::describe_anew(tx, view, path, version)?;
        }
        Ok(())
    }

    fn attributes_given(
        &self,
        tx: &mut Tx,
        view: &View,
        path: &ObjectPath,
        version: &Version,
        given: Values,
    ) -> Result<()> {
        attributes::adopt_given(tx, view, path, version, given)
    }

    fn version_moved(&self, tx: &mut Tx, from: &Named, to: &Named) -> Result<()> {
        validation::carry_equivalences(tx, from, to)
    }

    fn version_removed(&self, tx: &mut Tx, path: &ObjectPath, id: &VersionId) -> Result<()> {
        databases::forget_checkout(tx, path, id)
    }

    fn history_carried(&self, tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
        attributes::carry_generic(tx, from, to)
    }

    fn object_erased(&self, tx: &mut Tx, path: &ObjectPath) -> Result<()> {
        agreement::forget_rename(tx, path)?;
        attributes::erase_generic(tx, path)
    }

    fn object_unerased(&self, tx: &mut Tx, then: &Tx, path: &ObjectPath) -> Result<()> {
        attributes::unerase_generic(tx, then, path)
    }

    fn name_given(&self, tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, entry: &Entry) -> Result<()> {
        builds::carry_inputs(tx, from, to, entry)
    }

    fn renaming(&self, tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, paths: &[(&ObjectPath, bool)]) -> Result<()> {
        notices::extend_subscriptions(tx, from, to)?;
        agreement::note_renames(tx, from, to, paths)
    }

    fn rebound(&self, tx: &mut Tx, path: &ObjectPath) -> Result<()> {
        databases::reflag(tx, path)
    }

    fn finishing(&self, tx: &mut Tx) -> Result<()> {
        if !tx.is_held_back {
            contexts::follow_pin_rules(tx)?;
            attributes::follow_queries(tx)?;
        }
        agreement::note_differences(tx)?;
        builds::order_rebound(tx)?;
        tree::note_patterns(tx)
    }

    fn recording(&self, tx: &mut Tx) -> Result<()> {
        operations::record(tx)
    }

    fn abandoned(&self, repo: &Repo) {
        operations::forget_last_time(repo);
    }

    fn referrer(&self, tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Option<String>> {
        let named = Named::new(path, id);
        if !id.db.is_private()
            && let Some(user) = hierarchy::shared_user(tx, path, id)?
        {
            return Ok(Some(format!("{user} is bound to it")));
        }
        match attributes::dependant(tx, &named)? {
            Some(other) => Ok(Some(format!("{other} is linked to it"))),
            None => validation::witness(tx, &named),
        }
    }

    fn is_constrained(&self, tx: &Tx, path: &ObjectPath, version: &Version) -> Result<bool> {
        Ok(!validation::constraints(tx, path, version)?.is_empty())
    }

    fn take_back_move(&self, tx: &mut Tx, moved: &Named, seq: Seq) -> Result<bool> {
        let is_withdrawn = validation::withdraw_revisions(tx, moved, seq)?;
        if is_withdrawn {
            notices::withdraw_subscriptions(tx, &moved.path, seq)?;
        }
        Ok(is_withdrawn)
    }

    fn pack_attributes(&self, tx: &Tx, path: &ObjectPath, entry: &mut Entry) -> Result<()> {
        attributes::give_back(tx, path, entry)
    }

    fn port_change(&self, tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<String>> {
        attributes::port_change(tx, path, version)
    }

    fn equivalents(&self, tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Vec<(ObjectPath, Version)>> {
        validation::equivalents(tx, path, version)
    }
}
