//! `path`: where a tool finds a version with all that goes with it.
//!
//! It is always a path through a whole tree. From `DIR@LABEL/`, `..` leads back to the present.

use std::os::unix::ffi::OsStrExt;

use serde_json::{Value, json};

use super::Ref;
use super::scope::{Answer, Scope, extended, path_json, version_json};
use super::target::{Target, tree_of};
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

pub fn path(scope: &Scope, typed: &Ref) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let target = scope.target(&tx, &view, typed)?;
    let is_directory = target.is_directory(&tx)?;
    let facts = match is_directory {
        true => extended(path_json(&target.path), json!({"database": Value::Null, "version": Value::Null})),
        false => version_json(&target.path, &target.version_to_read(&tx)?.id),
    };
    let relative = if is_directory || (target.version.is_none() && !target.tree.is_empty()) {
        target.require_present(&tx)?;
        [target.tree.as_slice(), target.source.as_bytes()].concat()
    } else {
        in_own_tree(&tx, &view, &target)?
    };
    let whole = [scope.host.mount_point().as_os_str().as_bytes(), b"/", &relative].concat();
    let json = extended(facts, json!({"file": String::from_utf8_lossy(&whole)}));
    Ok(Answer { text: [whole, b"\n".to_vec()].concat(), json })
}
