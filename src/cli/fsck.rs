//! `fsck`, which works on the store directly, with no daemon.

use std::path::Path;

use serde_json::json;

use super::unmounted::open;
use crate::error::{Result, fail};
use crate::repo::upkeep;
use crate::text;

pub fn run(store: &Path, repair: bool, json: bool) -> Result<()> {
    let shown = store.display();
    let claim = super::unmounted::claim(store, "`cadfs unmount DIR` first")?;
    let report = super::progress::while_waiting("Reading every version", || upkeep::fsck(claim, repair, open))?;
    let mut out = String::new();
    for (heading, items) in [("Damage", &report.faults), ("Repaired", &report.repairs), ("Affected", &report.affected)]
    {
        out.extend((!items.is_empty()).then(|| format!("{heading}:\n")));
        out.extend(items.iter().map(|item| format!("  {item}\n")));
    }
    if report.sound {
        out += &format!(
            "The store is sound: {} read back whole.\n",
            text::count(report.versions - report.unfetched, "version")
        );
        out.extend(
            (report.unfetched > 0)
                .then(|| format!("Only a server has {}.\n", text::count(report.unfetched, "more version"))),
        );
    }
    out.extend(
        report.is_harmless.then_some("No version needs the damaged bytes; `cadfs gc` in the mount clears them.\n"),
    );
    if json {
        let upkeep::Report { versions, unfetched, faults, affected, repairs, sound, .. } = &report;
        out = format!(
            "{:#}\n",
            json!({"sound": sound, "versions": versions, "unfetched": unfetched, "faults": faults, "affected": affected, "repairs": repairs})
        );
    }
    super::print(out.as_bytes())?;
    match (report.sound, repair) {
        (true, _) => Ok(()),
        (false, _) if report.is_harmless => {
            fail!(Damaged, "a pack is damaged"; "mount the store and run `cadfs gc`; check the disk too")
        }
        (false, false) => {
            fail!(Damaged, "the store is damaged"; "copy it aside, then run `cadfs fsck --store {shown} --repair`")
        }
        (false, true) => fail!(
            Damaged, "the versions above are lost, and the rest of the store can be mounted";
            "saving the same bytes again, from a backup or any other copy, mends a version that cannot be read"
        ),
    }
}
