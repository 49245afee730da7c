//! Giving an import the bytes that a checkout of each commit would have.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

use super::Change;
use super::conversion::{Workbench, is_attributes_file};
use crate::error::Result;
use crate::text;

pub struct Checkouts {
    bench: Workbench,
    /// The repository's own settings may have any file converted.
    has_own_attributes: bool,
    converts_all: bool,
    /// Whether each commit that has been looked at has a file of attributes.
    has_attributes: HashMap<String, bool>,
    /// What has been left as its blob has it.
    pub notes: BTreeSet<String>,
}

impl Checkouts {
    pub fn new(dir: &Path) -> Result<Self> {
        let bench = Workbench::new(dir)?.without_filters();
        let converts_all = ["true", "yes", "on", "1"].contains(&&*bench.setting("core.autocrlf").to_ascii_lowercase());
        Ok(Self {
            has_own_attributes: bench.has_own_attributes(),
            converts_all,
            bench,
            has_attributes: HashMap::new(),
            notes: BTreeSet::new(),
        })
    }

    /// With `to` loaded: adds the files that have stayed as they were, and whose attributes have not.
    fn add_reattributed(&self, from: &str, to: &str, files: Vec<Change>, changes: &mut Vec<Change>) -> Result<()> {
        let changed: HashSet<_> = changes.iter().map(|change| change.path.clone()).collect();
        let files: Vec<_> = files.into_iter().filter(|file| !changed.contains(&file.path)).collect();
        let paths = || files.iter().map(|file| file.path.as_slice());
        let old = self.bench.load(from).and_then(|()| self.bench.attributes(paths()))?;
        let new = self.bench.load(to).and_then(|()| self.bench.attributes(paths()))?;
        changes.extend(files.into_iter().filter(|file| old.get(&file.path) != new.get(&file.path)));
        Ok(())
    }

    /// Completes the changes between two commits with what git makes of their files.
    pub fn convert(&mut self, from: Option<&str>, to: &str, changes: &mut Vec<Change>) -> Result<()> {
        let are_touched = changes
            .iter()
            .any(|change| change.renamed_from.iter().chain([&change.path]).any(|path| is_attributes_file(path)));
        let mut has_attributes =
            from.map_or(Some(false), |from| self.has_attributes.get(from).copied()).filter(|_| !are_touched);
        if has_attributes != Some(false) || self.has_own_attributes || self.converts_all {
            self.bench.load(to)?;
        }
        if has_attributes.is_none() {
            let files = self.bench.files()?;
            has_attributes = Some(files.iter().any(|file| is_attributes_file(&file.path)));
            from.filter(|_| are_touched).map_or(Ok(()), |from| self.add_reattributed(from, to, files, changes))?;
        }
        self.has_attributes.insert(to.into(), has_attributes == Some(true));
        if has_attributes != Some(true) && !self.has_own_attributes && !self.converts_all {
            return Ok(());
        }
        let paths = || changes.iter().filter(|change| change.is_regular()).map(|change| change.path.as_slice());
        let attributes = self.bench.attributes(paths())?;
        let filters = attributes
            .values()
            .filter_map(|all| all.get("filter"))
            .filter(|name| !["lfs", "set", "unset"].contains(&name.as_str()));
        self.notes.extend(filters.map(|name| {
            format!(
                "Files with the filter `{}` are as it had cleaned them: no filter is run",
                text::excerpt(name.as_bytes())
            )
        }));
        // A pointer of Git LFS is looked for in the blob.
        let is_converted = |path: &&[u8]| match attributes.get(*path) {
            Some(all) if all.get("filter").is_some_and(|name| name == "lfs") => false,
            found => self.converts_all || found.is_some_and(|all| all.values().any(|value| value != "unset")),
        };
        if paths().any(|path| is_converted(&path)) {
            let (mut files, complaint) = self.bench.check_out(paths().filter(is_converted))?;
            self.notes.extend(
                (!complaint.is_empty())
                    .then(|| format!("git could not convert everything, as in a checkout: {complaint}")),
            );
            changes.iter_mut().for_each(|change| change.converted = files.remove(&change.path));
        }
        Ok(())
    }
}
