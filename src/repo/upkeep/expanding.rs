//! Choosing the versions of compressed files that are stored by what is inside them.
//!
//! Reading one means compressing it again, so a large file is left as it is for as long as it is in use.

use std::collections::HashSet;

use crate::error::{Kind, Result};
use crate::model::{Hash, ObjectPath, View};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, tree, versions};

const ENDINGS: [&str; 12] = ["gz", "tgz", "zip", "fcstd", "3mf", "f3d", "stpz", "odt", "ods", "docx", "xlsx", "pptx"];
/// A file no longer than this is made again in a fraction of a second.
const QUICK_TO_RECREATE: u64 = 512 << 10;

pub(super) fn may_be_zipped(name: &[u8]) -> bool {
    let ending = name.rsplit(|&byte| byte == b'.').next().unwrap_or_default();
    ENDINGS.iter().any(|known| ending.eq_ignore_ascii_case(known.as_bytes()))
}

/// Returns the size of the originals that are no longer needed. No collection may be going on.
pub(super) fn expand_history(tx: &Tx, path: &ObjectPath, hopeless: &mut HashSet<Hash>) -> Result<u64> {
    let store = &tx.repo.store;
    let history = Vec::from_iter(versions::all(tx, path)?.into_iter().map(|version| version.content));
    if history.iter().all(|content| Some(content) == history.first()) {
        return Ok(0);
    }
    let mut in_use = Vec::from_iter(history.last().copied());
    let contexts = contexts::all(tx)?.into_iter().filter(|context| context.frozen.is_none());
    for view in contexts.map(|context| context.view()).chain([View::base()]) {
        in_use.extend(tree::visible(tx, &view, path)?.map(|entry| entry.content));
    }
    in_use.retain(|content| content.size > QUICK_TO_RECREATE);
    let mut replaced = 0;
    let mut like = None;
    for content in history.into_iter().filter(|content| !in_use.contains(content)) {
        let attempt = || match store.is_expanded(content)? {
            true => Ok(Some(0)),
            false if hopeless.contains(&content.hash) || !store.blobs.is_here(content)? => Ok(None),
            false => Ok(store.expand(content, like)?.then_some(content.size)),
        };
        match attempt() {
            Ok(Some(bytes)) => (replaced, like) = (replaced + bytes, Some(content)),
            Ok(None) => hopeless.extend(store.blobs.is_here(content)?.then_some(content.hash)),
            Err(crate::error::Error { kind: Kind::Damaged | Kind::NoSpace, .. }) => {}
            Err(error) => return Err(error),
        }
    }
    in_use.into_iter().filter(|_| replaced > 0).try_for_each(|content| store.keep_quick(content))?;
    Ok(replaced)
}
