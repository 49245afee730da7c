//! Bundles: directories that are one design object, such as an OpenAccess cell view.

use super::policy::settings;
use super::reading::last_entry;
use crate::error::Result;
use crate::model::{ObjectPath, View};
use crate::repo::transaction::Tx;

/// Whether the files in a directory make one design, by the settings or by its `master.tag`.
pub fn is_bundle(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<bool> {
    let tagged = dir.join(b"master.tag").map_or(Ok(None), |tag| last_entry(tx, view, &tag))?.is_some();
    Ok(!dir.is_root() && (tagged || settings(tx, view)?.bundles.names(dir.as_bytes(), true)))
}

/// The bundle that `path` is in, or else `path`: what is promoted, locked and checked in as one.
pub fn whole(tx: &Tx, view: &View, path: &ObjectPath) -> Result<ObjectPath> {
    let mut whole = path.clone();
    for dir in path.ancestors() {
        if is_bundle(tx, view, &dir)? {
            whole = dir;
        }
    }
    Ok(whole)
}
