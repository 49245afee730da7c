//! The order of mtimes among files that are rebound together, which is all that `make` goes by.
//!
//! A file must be newer than another only if it was written with that one in view. Each layer's own times give such
//! an order. Between layers, the context's own files have seen those beneath them or never met them, so they come last.

use std::collections::{BTreeSet, HashMap};

use crate::error::Result;
use crate::model::{Departure, Entry, LayerId, ObjectPath, Seq, Time, View};
use crate::repo::transaction::{Tx, table};
use crate::repo::tree::{self, LayerRow};
use crate::repo::{contexts, operations, versions};

/// The files from beneath take the first half of a departure's interval, and the context's own the second.
const HALF: u64 = Departure::SPREAD_NANOS / 2;

/// Where in a departure's interval each file that changed belongs.
pub struct Order {
    departure: Departure,
    places: HashMap<ObjectPath, u64>,
}

impl Order {
    pub fn mtime(&self, path: &ObjectPath, entry: &Entry) -> Time {
        // With a label on either side any file may have changed, so those from beneath go by their versions' ages.
        let by_age = || match self.departure.seq.0.saturating_sub(entry.saved.0) {
            age if age < HALF / 2 => HALF - 1 - age,
            age => (HALF / 2) * (HALF / 2 - 1) / age,
        };
        self.departure.time.plus_nanos(self.places.get(path).copied().unwrap_or_else(by_age))
    }
}

/// One of a context's own files.
struct Own {
    path: ObjectPath,
    /// When it came into the context.
    arrived: Time,
    /// For a version that a pin or a layer chose, when that was written.
    chosen: Option<Time>,
}

fn paths_above_base(tx: &Tx, view: &View) -> Result<Vec<ObjectPath>> {
    let layers = view.stack.iter().filter(|(layer, _)| *layer != LayerId::BASE);
    layers.flat_map(|&(layer, at)| tree::rows(tx, layer, at)).map(|row| Ok(row?.0)).collect()
}

/// The layer that binds `path`, with its entry.
fn binder(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Option<(LayerId, Entry)>> {
    for &(layer, at) in &view.stack {
        if let Some(entry) = tree::row_at(tx, layer, path, at)?.filter(Entry::is_shared) {
            return Ok(entry.bound().is_some().then_some((layer, entry)));
        }
    }
    Ok(None)
}

/// `entered` is the view that followed the departure.
pub fn order_after(tx: &Tx, departure: &Departure, entered: &View) -> Result<Order> {
    let entered = entered.at(departure.seq);
    let base = entered.stack.iter().find(|(layer, _)| *layer == LayerId::BASE).map_or(Seq(0), |(_, at)| *at);
    let follows_base =
        |view: &View| view.stack.iter().any(|&(layer, at)| layer == LayerId::BASE && at >= departure.seq.before());
    let is_base_same = follows_base(&entered) && follows_base(&departure.view);
    let mut paths = BTreeSet::from_iter(paths_above_base(tx, &entered)?);
    paths.extend(if is_base_same { paths_above_base(tx, &departure.view)? } else { Vec::new() });
    let reshaped = contexts::last_defined(tx, &entered.name, departure.seq)?;
    let reshaped = reshaped.map_or(Ok(None), |seq| operations::find(tx, seq))?.map(|operation| operation.time);

    let mut beneath = Vec::new();
    let mut own = Vec::new();
    for path in paths {
        let Some((layer, mut entry)) = binder(tx, &entered, &path)? else { continue };
        let is_choice = layer != LayerId::BASE && !layer.takes_saves();
        let in_base = if is_choice { tree::row_at(tx, LayerId::BASE, &path, base)? } else { None };
        if let Some(same) = in_base.filter(|in_base| in_base.binds_same(&entry)) {
            entry = same;
        } else if layer != LayerId::BASE {
            let version = versions::find_if(tx, &path, entry.version.as_ref().filter(|_| is_choice))?;
            let taken_on = reshaped.filter(|_| layer.is_named()).unwrap_or_default();
            own.push(Own {
                path,
                arrived: entry.meta.mtime.max(taken_on),
                chosen: version.map(|version| version.meta.mtime),
            });
            continue;
        }
        beneath.extend(is_base_same.then_some((entry.meta.mtime, entry.saved, path)));
    }
    beneath.sort();
    own.sort_by_key(|file| file.arrived);
    // Choices with no save between them saw nothing of one another but what their versions did.
    own.chunk_by_mut(|a, b| a.chosen.is_some() && b.chosen.is_some())
        .for_each(|run| run.sort_by_key(|file| file.chosen));
    let beneath = beneath.into_iter().map(|(.., path)| path).zip((0..).map(|place: u64| place.min(HALF - 1)));
    let own = own.into_iter().map(|file| file.path).zip((HALF..).map(|place| place.min(2 * HALF - 1)));
    Ok(Order { departure: departure.clone(), places: beneath.chain(own).collect() })
}

/// Gives the files that this operation has rebound, all with its time, the order in which they were written.
pub fn order_rebound(tx: &mut Tx) -> Result<()> {
    if tx.changed_rows(table::Entries).nth(1).is_none() {
        return Ok(());
    }
    let mut rebound = Vec::new();
    for row in tx.changed_rows(table::Entries) {
        if let Some(entry) = row.after()?.filter(|entry| entry.meta.mtime == tx.now)
            && let Some(version) = versions::find_if(tx, &row.path(), entry.bound())?
        {
            rebound.push((version.meta.mtime, LayerRow { layer: row.layer(), path: row.path(), entry }));
        }
    }
    rebound.sort_by_key(|(written, _)| *written);
    for (same_age, place) in rebound.chunk_by(|a, b| a.0 == b.0).zip(0..).skip(1) {
        for (_, row) in same_age {
            let mut entry = row.entry.clone();
            entry.meta.touch(tx.now.plus_nanos(place));
            tree::write_entry(tx, row.layer, &row.path, &entry)?;
        }
    }
    Ok(())
}
