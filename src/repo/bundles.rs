//! Bundles: directories that are one design object, such as an OpenAccess cell view.

use super::Tx;
use crate::error::Result;
use crate::model::{ObjectPath, View};

impl Tx<'_> {
    pub fn is_bundle(&self, view: &View, dir: &ObjectPath) -> Result<bool> {
        let tagged = dir.join(b"master.tag").map_or(Ok(None), |tag| self.last_entry(view, &tag))?.is_some();
        Ok(!dir.is_root() && (tagged || self.settings(view)?.bundles.names(dir.as_bytes(), true)))
    }

    /// The bundle that `path` is in, or else `path`: what is promoted, locked and checked in as one.
    pub fn whole(&self, view: &View, path: &ObjectPath) -> Result<ObjectPath> {
        let mut whole = path.clone();
        for dir in path.ancestors() {
            if self.is_bundle(view, &dir)? {
                whole = dir;
            }
        }
        Ok(whole)
    }
}
