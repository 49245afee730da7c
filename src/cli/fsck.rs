//! `fsck`, which works on the store directly, with no daemon.

use std::path::Path;

use serde::Serialize;

use super::unmounted::open;
use crate::command::{Answer, Text};
use crate::error::{Error, Kind, Result};
use crate::repo::upkeep::{self, Report};
use crate::text;

#[derive(Serialize)]
struct Checked<'a> {
    sound: bool,
    versions: usize,
    unfetched: usize,
    faults: Vec<String>,
    affected: Vec<String>,
    repairs: Vec<String>,
    #[serde(skip)]
    is_harmless: bool,
    #[serde(skip)]
    was_repair: bool,
    #[serde(skip)]
    store: &'a Path,
}

impl Answer for Checked<'_> {
    fn write(&self, text: &mut Text) {
        text.section("Damage", &self.faults);
        text.section("Repaired", &self.repairs);
        text.section("Affected", &self.affected);
        if self.sound {
            let read = text::count(self.versions - self.unfetched, "version");
            text.line(format_args!("The store is sound: {read} read back whole."));
        }
        if self.sound && self.unfetched > 0 {
            text.line(format_args!("Only a server has {}.", text::count(self.unfetched, "more version")));
        }
        text.lines(
            self.is_harmless.then_some("No version needs the damaged bytes; `cadfs gc` in the mount clears them."),
        );
    }

    fn failure(&self) -> Option<Error> {
        let damaged = |cause| Error::new(Kind::Damaged, cause);
        let store = self.store.display();
        if self.sound {
            None
        } else if self.is_harmless {
            Some(damaged("a pack is damaged").hint("mount the store and run `cadfs gc`; check the disk too"))
        } else if self.was_repair {
            let hint =
                "saving the same bytes again, from a backup or any other copy, mends a version that cannot be read";
            Some(damaged("the versions above are lost, and the rest of the store can be mounted").hint(hint))
        } else {
            Some(
                damaged("the store is damaged")
                    .hint(format!("copy it aside, then run `cadfs fsck --store {store} --repair`")),
            )
        }
    }
}

pub fn run(store: &Path, repair: bool, json: bool) -> Result<()> {
    let claim = super::unmounted::claim(store, "`cadfs unmount DIR` first")?;
    let Report { versions, unfetched, faults, affected, repairs, is_harmless, sound } =
        super::progress::while_waiting("Reading every version", || upkeep::fsck(claim, repair, open))?;
    let checked =
        Checked { sound, versions, unfetched, faults, affected, repairs, is_harmless, was_repair: repair, store };
    super::answer(&checked, json)
}
