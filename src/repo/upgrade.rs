//! Bringing the rows of an earlier format up to date, when a store is mounted.
//!
//! The steps are one record that also says they have been taken, so a kill leaves them done or not begun.
//! The store's `format` file moves on before the first record, so no earlier release ever reads one.

use super::{Repo, Tx, tables};
use crate::error::Result;

type Step = fn(&mut Tx) -> Result<()>;

/// In order. A step's name is stored, and never changes.
const STEPS: &[(&str, Step)] = &[("setbacks of the clock", |tx| tx.find_setbacks())];

impl Repo {
    pub fn upgrade(&self) -> Result<()> {
        self.change("", |tx| {
            for (name, step) in STEPS {
                if tx.get(&tables::upgrade(name))?.is_none() {
                    step(tx)?;
                    tx.mark(tables::upgrade(name), true)?;
                }
            }
            Ok(())
        })?;
        self.store.sync()
    }
}
