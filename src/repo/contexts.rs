//! Contexts, labels, pins and named layers.

use super::{Tx, tables};
use crate::error::{Result, fail};
use crate::model::{
    Context, Entry, GIT_DIR, LayerId, MountRecord, Name, ObjectPath, Period, Presence, Seq, Version, View,
};

/// What went with a context.
pub struct Deleted {
    /// How many files had versions that were not merged. Those stay in the history.
    pub unmerged: usize,
    /// The unversioned files that only it had.
    pub destroyed: Vec<ObjectPath>,
}

impl Tx<'_> {
    pub fn contexts(&self) -> Result<Vec<Context>> {
        self.values(&tables::contexts())
    }

    pub fn context(&self, name: &Name) -> Result<Context> {
        match self.get(&tables::context(name))? {
            Some(context) => Ok(context),
            None if name.is_default() => fail!(
                Refused, "`default` is the name for no context, and has no pins, layers or state of its own";
                "`cadfs context create NAME` makes a context; `cadfs default REF` chooses a version without one"
            ),
            None => fail!(
                NotFound, "there is no context or label named `{name}`";
                "`cadfs context list` shows those there are; `cadfs context create {name}` makes it"
            ),
        }
    }

    fn unfrozen_context(&self, name: &Name) -> Result<Context> {
        self.context(name).and_then(|context| context.view().writable().map(|_| context))
    }

    pub(super) fn find_view(&self, name: &Name) -> Result<Option<View>> {
        Ok(if name.is_default() { Some(View::base()) } else { self.get(&tables::context(name))?.map(|c| c.view()) })
    }

    pub fn view(&self, name: &Name) -> Result<View> {
        if name.is_default() { Ok(View::base()) } else { Ok(self.context(name)?.view()) }
    }

    pub(super) fn blank_context(&self, name: &Name) -> Result<Context> {
        if self.find_view(name)?.is_some() {
            fail!(Exists, "the name `{name}` is taken: contexts and labels share one set of names"; "choose another");
        }
        Ok(Context {
            name: name.clone(),
            created: self.now,
            is_label: false,
            pins: LayerId::pins(self.seq),
            own: LayerId::own(self.seq),
            layers: Vec::new(),
            beneath: View::base().stack,
            frozen: None,
        })
    }

    /// A context that starts as `from` is now, or as `from` was at a time.
    pub fn create_context(&mut self, name: &Name, from: &Name, at: Option<&Period>) -> Result<()> {
        let (mut context, source) = (self.blank_context(name)?, self.view(from)?);
        if at.is_some() || source.own.is_none() {
            let seq = at.map_or(Ok(Seq::LIVE), |time| self.seq_at(time))?;
            // The first operation makes the root, which even the earliest view needs.
            let fixed = source.at(seq.max(Seq(1)));
            self.freeze_bound(&fixed, &ObjectPath::root())?;
            context.beneath = fixed.stack;
        } else if !from.is_default() {
            let original = self.context(from)?;
            for (from, to) in [(original.pins, context.pins), (original.own, context.own)] {
                for (path, entry) in self.layer_entries(from)?.into_iter().filter(|(_, entry)| entry.is_shared()) {
                    let entry = self.last_entry(&View::of_layer(from).at(self.seq), &path)?.unwrap_or(entry);
                    self.write_entry(to, &path, &entry)?;
                }
            }
            (context.layers, context.beneath) = (original.layers, original.beneath);
        }
        self.put(tables::context(name), &context)
    }

    /// Promotes the transient versions that `view` binds beneath `dir`. Returns how many files it binds.
    pub(super) fn freeze_bound(&mut self, view: &View, dir: &ObjectPath) -> Result<usize> {
        let files: Vec<_> =
            self.walk(view, dir)?.into_iter().filter_map(|(path, e)| Some((path, e.version?))).collect();
        files.iter().try_for_each(|(path, id)| self.freeze_version(path, id))?;
        Ok(files.len())
    }

    /// Returns how many files the label binds.
    pub fn create_label(&mut self, name: &Name, view: &View) -> Result<usize> {
        let beneath = view.at(self.seq).stack;
        let label = Context { is_label: true, frozen: Some(self.seq), beneath, ..self.blank_context(name)? };
        self.put(tables::context(name), &label)?;
        self.freeze_bound(view, &ObjectPath::root())
    }

    pub fn freeze_context(&mut self, name: &Name) -> Result<()> {
        let context = self.unfrozen_context(name)?;
        self.freeze_bound(&context.view(), &ObjectPath::root())?;
        self.put(tables::context(name), &Context { frozen: Some(self.seq), ..context })
    }

    pub fn delete_context(&mut self, name: &Name) -> Result<Deleted> {
        let context = self.context(name)?;
        let unmerged = self.own_changes(&context)?.iter().filter(|(_, entry)| entry.is_present()).count();
        let own = self.layer_entries(context.own)?;
        let unversioned = own.iter().filter(|(_, entry)| entry.presence == Presence::Unversioned && !entry.is_dir());
        let mut destroyed: Vec<_> = unversioned.map(|(path, _)| path.clone()).collect();
        for layer in [context.pins, context.own] {
            self.layer_entries(layer)?.iter().try_for_each(|(path, _)| self.remove(tables::entry(layer, path)))?;
        }
        self.remove(tables::context(name))?;
        // Its query goes with it, unless another context has taken that layer too.
        if context
            .layers
            .iter()
            .any(|(own, layer)| own == name && matches!(self.get(&tables::query(*layer)), Ok(Some(_))))
        {
            self.delete_layer(name)
                .or_else(|error| if error.kind == crate::error::Kind::Busy { Ok(()) } else { Err(error) })?;
        }
        for (dir, _) in own.iter().filter(|(_, entry)| entry.is_dir()) {
            destroyed.extend(self.drop_stranded_git(dir)?);
        }
        Ok(Deleted { unmerged, destroyed })
    }

    /// Removes the `.git` in a directory that no context has any longer, and returns its path.
    fn drop_stranded_git(&mut self, dir: &ObjectPath) -> Result<Option<ObjectPath>> {
        let (Ok(git), base) = (dir.join(GIT_DIR), View::base()) else { return Ok(None) };
        if self.entry(&base, &git)?.is_none() {
            return Ok(None);
        }
        for view in self.contexts()?.iter().map(Context::view).chain([base.clone()]) {
            if self.visible(&view, dir)?.is_some() {
                return Ok(None);
            }
        }
        let beneath = self.walk_where(&base, &git, |_| true)?;
        beneath
            .iter()
            .map(|(path, _)| path)
            .chain([&git])
            .try_for_each(|path| self.remove(tables::entry(LayerId::GIT, path)))?;
        Ok(Some(git))
    }

    /// Each directory comes before its contents.
    pub fn layer_entries(&self, layer: LayerId) -> Result<Vec<(ObjectPath, Entry)>> {
        self.by_path(&tables::entries(layer), Seq::LIVE).collect()
    }

    /// The files that were saved or removed under the context and are not merged.
    pub fn own_changes(&self, context: &Context) -> Result<Vec<(ObjectPath, Entry)>> {
        let mut changes = self.layer_entries(context.own)?;
        changes.retain(|(_, entry)| !entry.is_dir() && entry.is_shared() && entry.bound() != entry.base.as_ref());
        self.take_ignored(&context.view(), &mut changes)?;
        Ok(changes)
    }

    fn put_choice(&mut self, layer: LayerId, seen_through: &View, path: &ObjectPath, version: &Version) -> Result<()> {
        if self.version(path, &version.id)?.is_none_or(|own| own.seq != version.seq) {
            let id = &version.id;
            fail!(Refused, "version {id} of {path} belongs to its name before a rename"; "name it so, or `cadfs restore` it first");
        }
        let entry = self.entry_replacing(self.entry(seen_through, path)?, version);
        self.write_entry(layer, path, &Entry { base: None, ..entry })
    }

    pub fn pin(&mut self, name: &Name, path: &ObjectPath, version: &Version) -> Result<()> {
        let context = self.unfrozen_context(name)?;
        let view = context.view();
        self.make_way(&view, path)?;
        self.provide_directories(&view, path, true)?;
        self.remove(tables::pin_rule(path, context.pins))?;
        self.rebinding(&view, path, |tx| tx.put_choice(context.pins, &view, path, version))
    }

    /// Runs a change to the pins, and drops side files that would then be paired with another version.
    fn rebinding(
        &mut self,
        view: &View,
        path: &ObjectPath,
        change: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let content = |tx: &Self| Ok::<_, crate::error::Error>(tx.entry(view, path)?.map(|entry| entry.content));
        let before = content(self)?;
        change(self)?;
        if content(self)? == before { Ok(()) } else { self.drop_side_files(view, path) }
    }

    /// The files that `layer` binds at or beneath `path`.
    fn choices_within(&self, layer: LayerId, path: &ObjectPath) -> Result<Vec<ObjectPath>> {
        let chosen = self.layer_entries(layer)?.into_iter().filter(|(p, entry)| p.is_within(path) && !entry.is_dir());
        Ok(chosen.map(|(path, _)| path).collect())
    }

    /// Returns how many pins there were at or beneath `path`.
    pub fn unpin(&mut self, name: &Name, path: &ObjectPath) -> Result<usize> {
        let context = self.unfrozen_context(name)?;
        let pinned = self.choices_within(context.pins, path)?;
        if pinned.is_empty() {
            fail!(NotFound, "`{name}` has no pin on {path}"; "`cadfs context show {name}` lists its pins");
        }
        for path in &pinned {
            self.rebinding(&context.view(), path, |tx| tx.remove(tables::entry(context.pins, path)))?;
        }
        Ok(pinned.len())
    }

    pub fn layers(&self) -> Result<Vec<(Name, LayerId)>> {
        self.values(&tables::layers())
    }

    pub fn layer(&self, name: &Name) -> Result<LayerId> {
        match self.get(&tables::layer(name))? {
            Some((_, layer)) => Ok(layer),
            None => fail!(NotFound, "there is no layer named `{name}`"; "`cadfs layer add {name} REF` makes it"),
        }
    }

    /// Makes the layer if it is new.
    pub(super) fn provide_layer(&mut self, name: &Name) -> Result<LayerId> {
        if let Some((_, layer)) = self.get(&tables::layer(name))? {
            return Ok(layer);
        }
        let layer = LayerId::named(self.seq);
        self.put(tables::layer(name), &(name.clone(), layer)).map(|()| layer)
    }

    pub fn add_to_layer(&mut self, name: &Name, path: &ObjectPath, version: &Version) -> Result<()> {
        let layer = self.provide_layer(name)?;
        self.provide_directories(&View::of_layer(layer), path, true)?;
        self.put_choice(layer, &View::base(), path, version)
    }

    pub fn remove_from_layer(&mut self, name: &Name, path: &ObjectPath) -> Result<usize> {
        let layer = self.layer(name)?;
        let chosen = self.choices_within(layer, path)?;
        if chosen.is_empty() {
            fail!(NotFound, "layer `{name}` does not bind {path}"; "`cadfs layer show {name}` lists what it binds");
        }
        chosen.iter().try_for_each(|path| self.remove(tables::entry(layer, path)))?;
        Ok(chosen.len())
    }

    pub fn delete_layer(&mut self, name: &Name) -> Result<()> {
        let layer = self.layer(name)?;
        let uses_it = |context: &Context| context.frozen.is_none() && context.layers.iter().any(|(_, l)| *l == layer);
        if let Some(Context { name: user, .. }) = self.contexts()?.into_iter().find(uses_it) {
            fail!(Busy, "context `{user}` uses layer `{name}`"; "`cadfs context layers {user} …` sets its layers anew");
        }
        self.layer_entries(layer)?.iter().try_for_each(|(path, _)| self.remove(tables::entry(layer, path)))?;
        self.remove(tables::query(layer))?;
        self.remove(tables::layer(name))
    }

    pub fn set_layers(&mut self, name: &Name, layers: &[Name]) -> Result<()> {
        let layers = layers.iter().map(|name| Ok((name.clone(), self.layer(name)?))).collect::<Result<_>>()?;
        self.put(tables::context(name), &Context { layers, ..self.unfrozen_context(name)? })
    }

    /// Empties a context of pins and layers, making it first if it is new.
    pub fn reset_context(&mut self, name: &Name) -> Result<()> {
        if self.find_view(name)?.is_none() {
            return self.create_context(name, &Name::default_context(), None);
        }
        if !self.layer_entries(self.unfrozen_context(name)?.pins)?.is_empty() {
            self.unpin(name, &ObjectPath::root())?;
        }
        self.set_layers(name, &[])
    }

    pub fn mount_record(&self, point: &[u8]) -> Result<Option<MountRecord>> {
        self.get(&tables::mount(point))
    }

    pub fn set_mount_record(&mut self, point: &[u8], record: &MountRecord) -> Result<()> {
        self.put(tables::mount(point), record)
    }
}
