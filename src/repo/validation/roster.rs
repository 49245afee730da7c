//! Which declared checks apply to which files.
//!
//! Every `.checks.toml` above a file applies. What the one under no context asks for holds in every view that does not
//! have a check of that name for the file, so an older label or context is no way round it.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use crate::error::Result;
use crate::model::{
    CHECKS_FILE, Check, Checks, Entry, FileKind, Hash, Library, Named, ObjectPath, View, fill_in, is_policy_file,
};
use crate::repo::transaction::Tx;
use crate::repo::{databases, hierarchy, tree};
use crate::text;

/// One `.checks.toml`.
pub struct Declared {
    pub file: Named,
    pub dir: ObjectPath,
    pub checks: Arc<Checks>,
    /// It is the one under no context, and the view has another or none.
    is_borrowed: bool,
}

/// One check, on one file.
#[derive(Clone)]
pub struct Duty {
    pub declared: Arc<Declared>,
    index: usize,
    pub file: ObjectPath,
    pub partner: Option<ObjectPath>,
    pub makes: Vec<ObjectPath>,
    /// Why it cannot be run on this file.
    pub obstacle: Option<String>,
}

impl Duty {
    pub fn check(&self) -> &Check {
        &self.declared.checks.checks[self.index]
    }

    /// What tells it from every other.
    pub fn key(&self) -> (ObjectPath, ObjectPath, String) {
        (self.file.clone(), self.declared.dir.clone(), self.check().name.clone())
    }

    /// As `Check::definition`, for the file as the command is given it.
    pub fn definition(&self) -> Hash {
        Hash::of(&[&self.check().definition().0, self.file.below(&self.declared.dir).unwrap_or_default()].concat())
    }

    fn new(declared: &Arc<Declared>, index: usize, file: &ObjectPath) -> Self {
        let check = &declared.checks.checks[index];
        let mut obstacle = None;
        let mut path = |template: &String| {
            let filled = fill_in(template, &declared.dir, file);
            filled.map_err(|cause| obstacle = Some(format!("`{template}`: {cause}"))).ok()
        };
        let partner = check.with.as_ref().and_then(&mut path);
        let makes: Vec<_> = check.makes.iter().filter_map(path).collect();
        let is_source = |made: &&ObjectPath| {
            *made == file || Some(*made) == partner.as_ref() || is_policy_file(made.name()) || !made.can_be_shared()
        };
        let clash = makes.iter().find(is_source).map(|made| format!("`makes` names {made}, which cannot be an output"));
        Self { declared: declared.clone(), index, file: file.clone(), obstacle: obstacle.or(clash), partner, makes }
    }
}

/// The view's files of checks, and then those under no context that differ. A library's are its own project's affair.
pub(super) fn declarations(tx: &Tx, view: &View) -> Result<Vec<Arc<Declared>>> {
    let top = ObjectPath::root().join(CHECKS_FILE.as_bytes())?;
    let known = tree::policy_paths(tx)?.into_iter().filter(|path| path.name() == CHECKS_FILE.as_bytes());
    let paths: BTreeSet<_> = known.chain([top]).collect();
    let mut found = Vec::new();
    let mut seen = HashSet::new();
    for (view, is_borrowed) in [(view, false), (&View::base(), true)] {
        for path in &paths {
            if let Some(Entry { version: Some(id), kind, content, .. }) = tree::visible(tx, view, path)?
                && seen.insert((path, content))
                && databases::library_at(tx, path)?.is_none()
            {
                let checks = tree::checks_in(tx, kind, content);
                let dir = path.parent().unwrap_or_default();
                found.push(Arc::new(Declared { file: Named::new(path, &id), dir, checks, is_borrowed }));
            }
        }
    }
    Ok(found)
}

#[derive(Default)]
pub struct Roster {
    pub declared: Vec<Arc<Declared>>,
    libraries: Vec<Library>,
    /// For the files that the view has.
    duties: BTreeMap<ObjectPath, Vec<Duty>>,
    /// The duties of other files in which a path is the partner or an output.
    others: HashMap<ObjectPath, Vec<Duty>>,
}

/// The files beneath `dir`, and the symlinks that lead to one.
fn files_in(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let mut files = Vec::new();
    let is_there = tree::visible(tx, view, dir)?.is_some_and(|entry| entry.is_dir());
    for (path, entry) in if is_there { tree::walk(tx, view, dir)? } else { Vec::new() } {
        let is_file = match entry.kind {
            FileKind::Symlink => hierarchy::file_reached(tx, view, path.as_bytes())?.is_some(),
            kind => kind == FileKind::File,
        };
        files.extend(is_file.then_some(path));
    }
    Ok(files)
}

impl Roster {
    pub fn of(tx: &Tx, view: &View) -> Result<Self> {
        let mut roster = Self { declared: declarations(tx, view)?, ..Self::default() };
        if roster.declared.is_empty() {
            return Ok(roster);
        }
        roster.libraries = databases::libraries(tx)?;
        let mut haunts = BTreeSet::new();
        for declared in &roster.declared {
            let dir =
                |names: Vec<String>| names.iter().try_fold(declared.dir.clone(), |dir, name| dir.join(name.as_bytes()));
            haunts.extend(declared.checks.checks.iter().flat_map(Check::haunts).flat_map(dir));
        }
        let mut duties = Vec::new();
        for dir in haunts.iter().filter(|dir| !dir.ancestors().any(|above| haunts.contains(&above))) {
            duties.extend(files_in(tx, view, dir)?.iter().flat_map(|file| roster.matching(file)));
        }
        let mut makers = HashMap::<_, Vec<_>>::new();
        for duty in &duties {
            duty.makes.iter().for_each(|made| makers.entry(made.clone()).or_default().push(duty.key()));
        }
        for mut duty in duties {
            // A check's own output is not for it to check, or there would be no end.
            let (_, dir, name) = duty.key();
            let is_maker = |(file, of, check): &(ObjectPath, _, _)| (of, check) == (&dir, &name) && *file != duty.file;
            if makers.get(&duty.file).is_some_and(|makers| makers.iter().any(is_maker)) {
                continue;
            }
            let shared = duty.makes.iter().find(|made| makers[*made].len() > 1);
            let clash = shared.map(|made| {
                format!("more than one run makes {made}; tell them apart in `makes`, as {{dir}}/{{stem}} does")
            });
            duty.obstacle = duty.obstacle.or(clash);
            for other in duty.partner.iter().chain(&duty.makes).filter(|other| **other != duty.file) {
                roster.others.entry(other.clone()).or_default().push(duty.clone());
            }
            roster.duties.entry(duty.file.clone()).or_default().push(duty);
        }
        Ok(roster)
    }

    fn matching(&self, file: &ObjectPath) -> Vec<Duty> {
        let mut found = Vec::<Duty>::new();
        if is_policy_file(file.name()) || self.libraries.iter().any(|library| library.covers(file)) {
            return found;
        }
        for declared in self.above(file).filter(|declared| declared.checks.faults.is_empty()) {
            for (index, check) in declared.checks.checks.iter().enumerate() {
                let is_known = declared.is_borrowed && found.iter().any(|known| known.check().name == check.name);
                if !is_known && check.applies_to(file.below(&declared.dir).unwrap_or_default()) {
                    found.push(Duty::new(declared, index, file));
                }
            }
        }
        found
    }

    /// The files of checks that apply to a path.
    pub fn above(&self, path: &ObjectPath) -> impl Iterator<Item = &Arc<Declared>> {
        self.declared.iter().filter(move |declared| path.is_within(&declared.dir))
    }

    /// The checks of a file, whether or not the view has it, and then those in which it is the partner or an output.
    pub fn concerning(&self, path: &ObjectPath, kind: FileKind) -> Vec<Duty> {
        let others = self.others.get(path).map_or(&[][..], Vec::as_slice);
        let mut own = match self.duties.get(path) {
            Some(known) => known.clone(),
            None if kind == FileKind::File => self.matching(path),
            None => Vec::new(),
        };
        own.retain(|duty| {
            let is_maker = |other: &Duty| std::ptr::eq(other.check(), duty.check()) && other.makes.contains(path);
            !others.iter().any(is_maker)
        });
        own.extend_from_slice(others);
        own
    }

    /// As `concerning`, for a file that the view has.
    pub fn involving(&self, path: &ObjectPath) -> impl Iterator<Item = &Duty> {
        self.duties.get(path).into_iter().chain(self.others.get(path)).flatten()
    }

    /// Those of the files that the view has.
    pub fn all(&self) -> impl Iterator<Item = &Duty> + Clone {
        self.duties.values().flatten()
    }

    /// What is wrong with the files of checks, each with its file.
    pub fn faults(&self) -> impl Iterator<Item = (&Arc<Declared>, &String)> {
        self.declared.iter().flat_map(|declared| declared.checks.faults.iter().map(move |fault| (declared, fault)))
    }

    /// The patterns that match nothing, and the files that declare nothing, each with its file.
    pub fn idle(&self) -> Vec<(ObjectPath, String)> {
        let mut found = Vec::new();
        for Declared { file, dir, checks, .. } in
            self.declared.iter().map(|declared| &**declared).filter(|declared| !declared.is_borrowed)
        {
            let is_blank = checks.checks.is_empty() && checks.outside.is_empty() && checks.faults.is_empty();
            found.extend(is_blank.then(|| (file.path.clone(), "it declares no check".to_owned())));
            for check in checks.checks.iter().filter(|_| checks.faults.is_empty()) {
                let own = self.all().filter(|duty| std::ptr::eq(duty.check(), check));
                for pattern in check.idle_patterns(own.filter_map(|duty| duty.file.below(dir))) {
                    let pattern = text::excerpt(pattern.as_bytes());
                    let warning =
                        format!("line {}: `{}`: no versioned file matches `{pattern}`", check.line, check.name);
                    found.push((file.path.clone(), warning));
                }
            }
        }
        found
    }
}
