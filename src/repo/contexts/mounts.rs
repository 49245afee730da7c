//! What each mount point had active, for its next mount.

use super::tables;
use crate::error::Result;
use crate::model::MountRecord;
use crate::repo::transaction::Tx;

pub fn mount_record(tx: &Tx, point: &[u8]) -> Result<Option<MountRecord>> {
    tx.get(&tables::mount(point))
}

pub fn set_mount_record(tx: &mut Tx, point: &[u8], record: &MountRecord) -> Result<()> {
    tx.put(tables::mount(point), record)
}
