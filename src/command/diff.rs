//! `diff`: what changed between two versions or two directories.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};

use super::Ref;
use super::scope::{Answer, Scope};
use super::target::Target;
use crate::error::{Result, fail};
use crate::model::{Entry, FileKind, ObjectPath};
use crate::repo::Tx;
use crate::text;

/// Comparing lines needs both files in memory.
const LARGEST_TEXT: u64 = 32 << 20;

/// A file with the name to show for it. No entry stands for a file that is not there.
struct Side {
    name: String,
    entry: Option<Entry>,
}

impl Side {
    fn new(path: &ObjectPath, entry: Option<Entry>) -> Self {
        let name = match entry.as_ref().map(|entry| &entry.version) {
            Some(Some(id)) => format!("{path}@{id}"),
            Some(None) => path.to_string(),
            None => "/dev/null".into(),
        };
        Self { name, entry }
    }

    /// `None` if it is not text, or too large to compare.
    fn text(&self, tx: &Tx) -> Result<Option<Vec<u8>>> {
        let content = self.entry.as_ref().map(|entry| entry.content).unwrap_or_default();
        if content.size > LARGEST_TEXT {
            return Ok(None);
        }
        let bytes = tx.blobs().read(content, 0, content.size as usize)?;
        let bytes = if text::utf16_order(&bytes).is_some() { text::decode(&bytes).into_owned() } else { bytes };
        Ok((!bytes.contains(&0)).then_some(bytes))
    }
}

/// `None` if the two are the same.
fn compare(tx: &Tx, path: &ObjectPath, old: &Side, new: &Side) -> Result<Option<(Vec<u8>, Value)>> {
    let facts = |side: &Side| side.entry.as_ref().map(|entry| (entry.kind, entry.content, entry.meta.mode));
    let (mut out, names) = (Vec::new(), format!("{} and {}", old.name, new.name));
    let change = match (facts(old), facts(new)) {
        (before, after) if before == after => return Ok(None),
        (None, _) => "added",
        (_, None) => "removed",
        (Some((old_kind, _, old_mode)), Some((new_kind, _, new_mode))) => {
            if old_kind != new_kind {
                out.extend(format!("{names} are different kinds of file\n").bytes());
            } else if old_mode != new_mode {
                out.extend(format!("{names} have modes {old_mode:04o} and {new_mode:04o}\n").bytes());
            }
            "changed"
        }
    };
    let content = |side: &Side| side.entry.as_ref().map(|entry| entry.content);
    match (old.text(tx)?, new.text(tx)?) {
        _ if content(old) == content(new) => {}
        (Some(before), Some(after)) if before == after && change == "changed" => {
            out.extend(format!("{names} have the same text in different encodings\n").bytes());
        }
        (Some(before), Some(after)) if before == after => {
            out.extend(format!("--- {}\n+++ {}\n", old.name, new.name).bytes())
        }
        (Some(before), Some(after)) => {
            let lines = similar::TextDiff::configure().timeout(Duration::from_secs(10)).diff_lines(&before, &after);
            lines.unified_diff().header(&old.name, &new.name).to_writer(&mut out)?;
        }
        _ => {
            let [before, after] = [old, new].map(|side| text::size(content(side).unwrap_or_default().size));
            out.extend(
                format!("{names} differ ({before} and {after}); only text of up to 32 MiB is compared by line\n")
                    .bytes(),
            );
        }
    }
    let json = json!({"path": path.to_text(), "change": change, "old": old.name, "new": new.name, "diff": String::from_utf8_lossy(&out)});
    Ok(Some((out, json)))
}

/// The files of two directories, paired by their paths within them.
fn pair_files(tx: &Tx, old: &Target, new: &Target) -> Result<Vec<(ObjectPath, Side, Side)>> {
    let mut pairs = BTreeMap::<ObjectPath, [Option<Entry>; 2]>::new();
    for (index, target) in [old, new].into_iter().enumerate() {
        target.require_present(tx)?;
        for (path, entry) in tx.walk(&target.view, &target.source)?.into_iter().filter(|(_, entry)| !entry.is_dir()) {
            pairs.entry(path.moved(&target.source, &new.path)?).or_default()[index] = Some(entry);
        }
    }
    let sides = |(path, [before, after]): (ObjectPath, [_; 2])| {
        Ok((path.clone(), Side::new(&path.moved(&new.path, &old.path)?, before), Side::new(&path, after)))
    };
    pairs.into_iter().map(sides).collect()
}

pub fn diff(scope: &Scope, first: &Ref, second: Option<&Ref>) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let first = scope.target(&tx, &view, first)?;
    let plain = |suffix: &[u8]| {
        let path = [first.path.as_bytes(), suffix].concat();
        Target::resolve(
            &tx,
            &view,
            &path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).collect::<Vec<_>>(),
        )
    };
    let (old, new) = match second {
        Some(second) => (first, scope.target(&tx, &view, second)?),
        None if first.selector.is_some() => plain(b"").map(|bound| (first, bound))?,
        None => (first.require_history(&tx).and_then(|()| plain(b"@-1"))?, first),
    };
    let pairs = match (old.entry(&tx)?, new.entry(&tx)?) {
        (before, after) if before.is_dir() && after.is_dir() => pair_files(&tx, &old, &new)?,
        (before, after) if before.kind == FileKind::Directory || after.is_dir() => {
            fail!(Invalid, "a file cannot be compared with a directory"; "name two files, or two directories")
        }
        (before, after) => {
            vec![(new.path.clone(), Side::new(&old.path, Some(before)), Side::new(&new.path, Some(after)))]
        }
    };
    let changes = pairs.iter().filter_map(|(path, old, new)| compare(&tx, path, old, new).transpose());
    let (texts, values): (Vec<_>, Vec<_>) = changes.collect::<Result<Vec<_>>>()?.into_iter().unzip();
    Ok(Answer { text: texts.concat(), json: values.into() })
}
