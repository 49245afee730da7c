//! One of the two files that `diff` compares.

use std::os::unix::ffi::OsStrExt;

use crate::command::scope::Scope;
use crate::model::{Content, Entry, ObjectPath};

/// A file with the name to show for it. No entry stands for a file that is not there.
pub struct Side {
    pub path: ObjectPath,
    pub name: String,
    pub entry: Option<Entry>,
}

impl Side {
    pub fn new(path: &ObjectPath, entry: Option<Entry>) -> Self {
        let name = match entry.as_ref().map(|entry| &entry.version) {
            Some(Some(id)) => format!("{path}@{id}"),
            Some(None) => path.to_string(),
            None => "/dev/null".into(),
        };
        Self { path: path.clone(), name, entry }
    }

    pub fn content(&self) -> Content {
        self.entry.as_ref().map(|entry| entry.content).unwrap_or_default()
    }

    /// Where another program finds it, under a name that ends as the file's does.
    pub fn file(&self, scope: &Scope) -> Vec<u8> {
        let Some(entry) = &self.entry else { return b"/dev/null".into() };
        let path = self.path.as_bytes();
        let name = self.path.name();
        let (stem, end) = path.split_at(
            path.len() - name.iter().skip(1).position(|&byte| byte == b'.').map_or(0, |dot| name.len() - dot - 1),
        );
        let selector = entry.version.as_ref().map(|id| format!("@{id}")).unwrap_or_default();
        [scope.host.mount_point().as_os_str().as_bytes(), b"/", stem, selector.as_bytes(), end].concat()
    }
}
