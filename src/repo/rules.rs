//! Pins that follow a rule, such as "the most recent working version in `project`".
//!
//! The pin is an ordinary entry, so lookups know nothing of rules. It is moved by the operation that changes the
//! rule's answer. A save, an `unpin` or another pin ends the rule.

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Db, DefaultRule, Name, ObjectPath};

impl Tx<'_> {
    pub fn pin_rule(&mut self, context: &Name, path: &ObjectPath, db: &Db, rule: DefaultRule) -> Result<()> {
        let version = self.chosen_by(path, db, rule)?;
        self.pin(context, path, &version)?;
        self.put(tables::pin_rule(path, self.context(context)?.pins), &(context.clone(), db.clone(), rule))
    }

    /// Moves the pins on objects whose versions this operation has changed.
    pub(super) fn follow_pin_rules(&mut self) -> Result<()> {
        for path in self.written_paths(tables::VERSIONS) {
            for row in self.scan(&tables::pin_rules().path(&path), crate::model::Seq::LIVE) {
                let (key, (name, db, rule)) = row?;
                let context = self
                    .get(&tables::context(&name))?
                    .filter(|context| tables::pin_rule(&path, context.pins).bytes == key);
                let Some(context) = context.filter(|context| context.frozen.is_none()) else { continue };
                let Some(pinned) = self.get(&tables::entry(context.pins, &path))? else { continue };
                let chosen = self.newest_in(&path, &db, |version| rule.admits(version))?;
                if chosen.is_some_and(|chosen| Some(chosen.id) != pinned.version)
                    && self.make_way(&context.view(), &path).is_ok()
                {
                    self.pin_rule(&name, &path, &db, rule)?;
                }
            }
        }
        Ok(())
    }
}
