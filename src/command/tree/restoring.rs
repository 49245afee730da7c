//! `restore`.

use super::answers::{Restoration, Restorations};
use super::syntax;
use crate::command::action::Action;
use crate::command::fields::OfPath;
use crate::command::scope::Scope;
use crate::error::Result;
use crate::repo::editing::{self, Restored};

impl Action for syntax::Restore {
    type Answer = Restorations;

    fn run(&self, scope: &Scope) -> Result<Restorations> {
        scope.change(|tx, view| {
            view.writable()?;
            let mut done = Restorations::default();
            for typed in &self.targets {
                let target = scope.target(tx, view, typed)?;
                let path = target.path.clone();
                target.require_history(tx)?;
                if target.selector.is_none() {
                    let Restored { files, staying } = editing::restore_removed(tx, view, &path, self.all)?;
                    done.files.extend(files.iter().map(OfPath::new));
                    done.steps.push(Restoration::Removed { path, files: files.len(), staying });
                } else if target.is_directory(tx)? {
                    target.require_present(tx)?;
                    let files = editing::restore_tree(tx, view, &path, &target.view, &target.source)?;
                    done.files.extend(files.iter().map(OfPath::new));
                    done.steps.push(Restoration::Directory { path, files: files.len() });
                } else {
                    let old = target.version_to_read(tx)?;
                    let now = editing::restore_version(tx, view, &path, &old)?.id;
                    done.files.push(OfPath::new(&path));
                    done.steps.push(Restoration::Version { path, now, from: old.id });
                }
            }
            Ok(done)
        })
    }
}
