//! The order of mtimes among files that are rebound together, which is all that `make` goes by.
//!
//! A file must be newer than another only if it was written with that one in view. Each layer's own times give such
//! an order. Between layers, the context's own files have seen those beneath them or never met them, so they come last.

use std::collections::{BTreeSet, HashMap};

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Departure, Entry, LayerId, ObjectPath, Seq, Time, View};
use crate::store::decode;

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

impl Tx<'_> {
    fn paths_above_base(&self, view: &View) -> Result<Vec<ObjectPath>> {
        let layers = view.stack.iter().filter(|(layer, _)| *layer != LayerId::BASE);
        layers.flat_map(|&(layer, at)| self.by_path(&tables::entries(layer), at)).map(|row| Ok(row?.0)).collect()
    }

    /// The layer that binds `path`, with its entry.
    fn binder(&self, view: &View, path: &ObjectPath) -> Result<Option<(LayerId, Entry)>> {
        for &(layer, at) in &view.stack {
            if let Some(entry) = self.get_at(&tables::entry(layer, path), at)?.filter(Entry::is_shared) {
                return Ok(entry.bound().is_some().then_some((layer, entry)));
            }
        }
        Ok(None)
    }

    /// `entered` is the view that followed the departure.
    pub fn order_after(&self, departure: &Departure, entered: &View) -> Result<Order> {
        let entered = entered.at(departure.seq);
        let base = entered.stack.iter().find(|(layer, _)| *layer == LayerId::BASE).map_or(Seq(0), |(_, at)| *at);
        let follows_base =
            |view: &View| view.stack.iter().any(|&(layer, at)| layer == LayerId::BASE && at >= departure.seq.before());
        let is_base_same = follows_base(&entered) && follows_base(&departure.view);
        let mut paths = BTreeSet::from_iter(self.paths_above_base(&entered)?);
        paths.extend(if is_base_same { self.paths_above_base(&departure.view)? } else { Vec::new() });
        let reshaped = self.written(&tables::context(&entered.name), departure.seq)?;
        let reshaped =
            reshaped.map_or(Ok(None), |seq| self.get(&tables::operation(seq)))?.map(|operation| operation.time);

        let (mut beneath, mut own) = (Vec::new(), Vec::new());
        for path in paths {
            let Some((layer, mut entry)) = self.binder(&entered, &path)? else { continue };
            let is_choice = layer != LayerId::BASE && !layer.takes_saves();
            let in_base = if is_choice { self.get_at(&tables::entry(LayerId::BASE, &path), base)? } else { None };
            if let Some(same) = in_base.filter(|in_base| in_base.binds_same(&entry)) {
                entry = same;
            } else if layer != LayerId::BASE {
                let version = self.version_if(&path, entry.version.as_ref().filter(|_| is_choice))?;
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
    pub(super) fn order_rebound(&mut self) -> Result<()> {
        let keys = self.written_keys(tables::ENTRIES);
        if keys.len() < 2 {
            return Ok(());
        }
        let mut rebound = Vec::new();
        for key in keys {
            let entry = self.raw(&key, Seq::LIVE)?.as_deref().map(decode::<Entry>).transpose()?;
            if let Some(entry) = entry.filter(|entry| entry.meta.mtime == self.now)
                && let Some(version) = self.version_if(&tables::path_of(&key), entry.bound())?
            {
                rebound.push((version.meta.mtime, key, entry));
            }
        }
        rebound.sort_by_key(|(written, ..)| *written);
        for (same_age, place) in rebound.chunk_by(|a, b| a.0 == b.0).zip(0..).skip(1) {
            for (_, key, entry) in same_age {
                let mut entry = entry.clone();
                entry.meta.touch(self.now.plus_nanos(place));
                self.put(tables::Key::raw(key.clone()), &entry)?;
            }
        }
        Ok(())
    }
}
