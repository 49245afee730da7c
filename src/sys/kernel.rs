//! What newer kernels have and older ones lack. Each has a fallback, which `CADFS_WITHOUT` forces so that it can be tested.

use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    /// Dropping every cached name at once, from Linux 6.16.
    Epoch,
    /// The inode's number in `/proc/PID/fdinfo`, from 5.14.
    FdinfoInode,
    /// `CLOSE_RANGE_CLOEXEC`, from 5.11.
    CloseRange,
    /// Being told when a write has to clear set-user-ID bits, from 5.11.
    KillPrivileges,
}

const NAMES: [(&str, Feature); 4] = [
    ("epoch", Feature::Epoch),
    ("fdinfo-ino", Feature::FdinfoInode),
    ("close-range", Feature::CloseRange),
    ("killpriv", Feature::KillPrivileges),
];

static WITHHELD: OnceLock<Vec<Feature>> = OnceLock::new();

/// Makes this process do without the features in a list with commas. An error is the name that is none.
pub fn withhold(list: &str) -> Result<(), &str> {
    let named = |name| NAMES.iter().find(|(known, _)| *known == name).map(|(_, feature)| *feature).ok_or(name);
    let features =
        list.split(',').map(str::trim).filter(|name| !name.is_empty()).map(named).collect::<Result<_, _>>()?;
    WITHHELD.get_or_init(|| features);
    Ok(())
}

impl Feature {
    /// Whether it is to be tried. The kernel may still lack it.
    pub fn is_allowed(self) -> bool {
        WITHHELD.get().is_none_or(|withheld| !withheld.contains(&self))
    }
}
