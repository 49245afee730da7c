//! `backup`.

use super::answers::BackedUp;
use super::export::cannot_make;
use super::syntax;
use crate::command::action::Action;
use crate::command::scope::Scope;
use crate::error::{Kind, Result, fail};
use crate::repo::{sharing, upkeep};

impl Action for syntax::Backup {
    type Answer = BackedUp;

    fn run(&self, scope: &Scope) -> Result<BackedUp> {
        let repo = scope.repo();
        let dir = scope.outside()?;
        std::fs::create_dir_all(dir).map_err(cannot_make(dir))?;
        let _packs = upkeep::hold_off_gc(repo);
        if crate::store::format_of(dir).is_err_and(|error| error.kind == Kind::Invalid) {
            let shown = dir.display();
            fail!(NotEmpty, "{shown} is not empty, and is not a backup"; "name a new directory, or an earlier backup");
        }
        let copied_bytes = repo.store.back_up(dir, scope.progress)?;
        scope.require_saves_recorded()?;
        Ok(BackedUp {
            store: dir.to_string_lossy().into(),
            copied_bytes,
            has_servers: !sharing::servers(repo).is_empty(),
        })
    }
}
