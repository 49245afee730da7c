//! `path`: where a tool finds a version with all that goes with it.
//!
//! It is always a path through a whole tree. From `DIR@LABEL/`, `..` leads back to the present.

use std::os::unix::ffi::OsStrExt;

use super::answers::Whereabouts;
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::fields::{PathName, Spelled};
use crate::command::scope::Scope;
use crate::command::target::{Target, tree_of};
use crate::error::{Result, fail};
use crate::model::View;
use crate::repo::{Tx, hierarchy, tree};

/// A version that is named on its own is shown among the components that it recorded.
fn in_own_tree(tx: &Tx, view: &View, target: &Target) -> Result<Vec<u8>> {
    let version = target.version_to_read(tx)?;
    let path = target.owner(tx, &version)?;
    if let Some(dir) = path.parent().filter(|dir| !matches!(tree::visible(tx, view, dir), Ok(Some(_)))) {
        let id = &version.id;
        fail!(
            NotFound, "{dir} is not in the active context, so no path leads there";
            "`cadfs context create NAME --of {path:#}@{id}` shows the tree as @NAME"
        );
    }
    let (_, name) = hierarchy::tree_of(tx, path, &version)?;
    Ok([&tree_of(path, &version.id), name.as_bytes()].concat())
}

impl Action for syntax::PathOf {
    type Answer = Whereabouts;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Whereabouts> {
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.target)?;
        let id = if target.is_directory(&tx)? { None } else { Some(target.version_to_read(&tx)?.id) };
        let relative = if id.is_none() || (target.version.is_none() && !target.tree.is_empty()) {
            target.require_present(&tx)?;
            [target.tree.as_slice(), target.source.as_bytes()].concat()
        } else {
            in_own_tree(&tx, &view, &target)?
        };
        Ok(Whereabouts {
            path: PathName(target.path),
            version: id.as_ref().map(|id| id.number),
            database: id.map(|id| Spelled(id.db)),
            file: [scope.host.mount_point().as_os_str().as_bytes(), b"/", &relative].concat(),
        })
    }
}
