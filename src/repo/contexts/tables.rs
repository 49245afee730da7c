//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Context, Db, DefaultRule, LayerId, MountRecord, Name, ObjectPath, Query};
use crate::repo::transaction::{Key, own, table};

own! {
    Contexts: Context,
    Layers: (Name, LayerId),
    PinRules: (Name, Db, DefaultRule),
    Queries: (Name, Query),
    Mounts: MountRecord,
}

pub fn contexts() -> Key<Context> {
    key(table::Contexts)
}

pub fn context(name: &Name) -> Key<Context> {
    contexts().word(name.as_str().as_bytes())
}

pub fn layers() -> Key<(Name, LayerId)> {
    key(table::Layers)
}

pub fn layer(name: &Name) -> Key<(Name, LayerId)> {
    layers().word(name.as_str().as_bytes())
}

/// Each with its context and the database that it looks in.
pub fn pin_rules() -> Key<(Name, Db, DefaultRule)> {
    key(table::PinRules)
}

pub fn pin_rule(path: &ObjectPath, pins: LayerId) -> Key<(Name, Db, DefaultRule)> {
    pin_rules().path(path).number(pins.0)
}

/// Each with the name of the layer that follows it.
pub fn queries() -> Key<(Name, Query)> {
    key(table::Queries)
}

pub fn query(layer: LayerId) -> Key<(Name, Query)> {
    queries().number(layer.0)
}

pub fn mount(point: &[u8]) -> Key<MountRecord> {
    key(table::Mounts).word(point)
}
