//! Following a file's references to their ends: through the files that it includes, its macros and its tables of
//! libraries.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::definers::{best, definers, rival};
use super::finding::{Finder, Found};
use super::reading::reading_at;
use crate::error::Result;
use crate::formats::{Format, Means, Reading, Reference, is_file_name};
use crate::model::{ObjectPath, stem_and_extension};
use crate::text::excerpt;

/// Of the files that one includes, however indirectly.
const MOST_SOURCES: usize = 10_000;
const MOST_DOUBTS: usize = 20;

pub(super) struct Resolved {
    /// As the file writes it. For what it needs without naming it, `/` and the path.
    pub name: Vec<u8>,
    pub count: u64,
    pub found: Found,
}

#[derive(Default)]
pub(super) struct Unfolded {
    pub resolved: Vec<Resolved>,
    pub doubts: BTreeSet<String>,
    /// The names of the files and definitions that could change all this by being saved.
    pub wanted: BTreeSet<Vec<u8>>,
    /// The files whose text has been read for it.
    pub sources: Vec<(ObjectPath, Arc<Reading>)>,
}

/// What a macro may stand for.
type Meaning = (Means, Vec<u8>);

struct Unfolding<'a, 'f> {
    finder: &'f Finder<'a>,
    reading: &'f Reading,
    unfolded: Unfolded,
    /// The definitions that are still to be found.
    sought: Vec<Reference>,
    /// Those that its lists name, in which an include is sought last.
    directories: Vec<Vec<u8>>,
    included: Vec<ObjectPath>,
    includes_outside: bool,
}

/// The name under which a file waits for another.
fn last_name(name: &[u8]) -> Vec<u8> {
    name.rsplit(|byte| b"/\\".contains(byte)).next().unwrap_or_default().into()
}

fn reference(name: &[u8], means: Means, count: u64) -> Reference {
    Reference { name: name.into(), means, count, placements: Vec::new(), is_alternative: false }
}

impl Unfolding<'_, '_> {
    fn doubt(&mut self, doubt: String) {
        self.unfolded.doubts.extend((self.unfolded.doubts.len() < MOST_DOUBTS).then_some(doubt));
    }

    /// `is_own` says that the file itself writes the name.
    fn keep(&mut self, Reference { name, means, count, .. }: &Reference, found: Found, is_own: bool) {
        let path = found.path();
        self.unfolded.wanted.extend(path.is_none().then(|| last_name(name)));
        // A schematic may show its own symbol.
        if means.is_required() || path.is_some_and(|path| *path != self.finder.path) {
            let name = path.filter(|_| !is_own).map_or_else(|| name.clone(), |path| [b"/", path.as_bytes()].concat());
            self.unfolded.resolved.push(Resolved { name, count: *count, found });
        }
    }

    /// As the file itself would find it, or else in the directories of its lists.
    fn find(&self, name: &[u8]) -> Result<Found> {
        let found = self.finder.file(name)?;
        for dir in self.directories.iter().filter(|_| matches!(found, Found::Nothing)) {
            if let listed @ Found::Object { .. } = self.finder.file(&[dir, name].join(&b'/'))? {
                return Ok(listed);
            }
        }
        Ok(found)
    }

    fn note_include(&mut self, found: &Found) {
        self.includes_outside |= matches!(found, Found::Outside(_));
        self.included.extend(found.path().filter(|_| self.included.len() < 10 * MOST_SOURCES).cloned());
    }

    fn file(&mut self, reference: &Reference, is_own: bool) -> Result<()> {
        let found = self.find(&reference.name)?;
        if reference.means == Means::Include {
            self.note_include(&found);
        }
        self.keep(reference, found, is_own);
        Ok(())
    }

    /// The file with another ending, and what a KiCad project names in turn.
    fn companion(&mut self, ending: &[u8]) -> Result<()> {
        let name = [stem_and_extension(self.finder.path.name()).0, ending].concat();
        self.file(&reference(&name, Means::FileIfAny, 0), false)?;
        let found = self.find(&name)?;
        let Some(project) = found.path().filter(|_| ending == b".kicad_pro") else { return Ok(()) };
        self.unfolded.wanted.insert(name);
        let named = reading_at(self.finder.tx, self.finder.view, project, Format::Startup)?.unwrap_or_default();
        named.references.iter().try_for_each(|sheet| self.file(sheet, false))
    }

    /// A library that is not in the mount is no loss, since KiCad keeps a copy of each item where it is used.
    fn library_item(&mut self, reference: &Reference) -> Result<()> {
        let mut parts = reference.name.splitn(2, |byte| *byte == b':');
        let (library, item) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        let is_board = self.finder.path.name().to_ascii_lowercase().ends_with(b"_pcb");
        let name = if is_board { "fp-lib-table" } else { "sym-lib-table" };
        self.unfolded.wanted.insert(name.into());
        let Some(table) = self.finder.nearest(name)? else { return Ok(()) };
        let places = reading_at(self.finder.tx, self.finder.view, &table, Format::Kicad)?.unwrap_or_default();
        for (_, place) in places.meanings.get(library).into_iter().flatten() {
            let name = if is_board { [place, &b"/"[..], item, b".kicad_mod"].concat() } else { place.clone() };
            let found = self.finder.within(&table, Format::Kicad).file(&name)?.by_way_of(Some(&table));
            self.keep(&self::reference(&name, Means::FileIfAny, reference.count), found, false);
        }
        Ok(())
    }

    /// Reads what it includes from the `next` on. A file that has a reader has its own components; one that has none is
    /// read in this file's language, and what it needs this one needs.
    fn read_includes(&mut self, next: &mut usize, seen: &mut HashSet<ObjectPath>) -> Result<()> {
        let Some(language) = self.finder.format.map(Format::of_includes) else { return Ok(()) };
        let needs_all = |reference: &Reference| match language {
            Format::Verilog => matches!(reference.means, Means::Macro | Means::FileOfMacro),
            Format::Spice => reference.means == Means::Definition,
            _ => true,
        };
        let needs_all = self.reading.references.iter().any(needs_all);
        while let Some(path) = self.included.get(*next).cloned() {
            *next += 1;
            let own = Format::of(path.name());
            if (own.is_some() && !needs_all) || !seen.insert(path.clone()) {
                continue;
            }
            if seen.len() > MOST_SOURCES {
                self.doubt(format!("it includes more than {MOST_SOURCES} files, and the rest were not read for it"));
                break;
            }
            let format = own.unwrap_or(language);
            let Some(reading) = reading_at(self.finder.tx, self.finder.view, &path, format)? else { continue };
            self.unfolded.wanted.insert(path.name().into());
            let troubles = reading.fault.iter().chain(&reading.doubts).filter(|_| own.is_none());
            troubles.for_each(|trouble| self.doubt(format!("in {path}, {trouble}")));
            self.directories.extend(reading.directories.iter().cloned());
            self.take_references(&self.finder.within(&path, format), &reading, own.is_none())?;
            self.unfolded.sources.push((path, reading));
        }
        Ok(())
    }

    fn take_references(&mut self, inner: &Finder, reading: &Reading, takes_all: bool) -> Result<()> {
        for reference in reading.references.iter().filter(|reference| takes_all || reference.means == Means::Include) {
            if !matches!(reference.means, Means::Include | Means::File | Means::FileIfAny) {
                let means = if reference.means == Means::Definition { Means::DefinitionIfAny } else { reference.means };
                self.sought.push(self::reference(&reference.name, means, 0));
                continue;
            }
            let (found, is_theirs) = match inner.file(&reference.name)? {
                Found::Nothing => (self.find(&reference.name)?, false),
                found => (found, true),
            };
            if reference.means == Means::Include {
                self.note_include(&found);
            }
            if takes_all || (!is_theirs && found.path().is_some()) {
                self.keep(reference, found, false);
            }
        }
        Ok(())
    }

    /// All that a macro may stand for. One that no include defines may come from a file that is compiled earlier.
    fn meanings(&mut self, name: &[u8]) -> Result<Option<Vec<Meaning>>> {
        let readings = [self.reading].into_iter().chain(self.unfolded.sources.iter().map(|(_, reading)| &**reading));
        let known = Vec::from_iter(readings.filter_map(|reading| reading.meanings.get(name)));
        if !known.is_empty() {
            return Ok(Some(known.into_iter().flatten().cloned().collect()));
        }
        // A header has its macros from whoever includes it.
        if self.includes_outside || self.is_header() {
            return Ok(None);
        }
        let Some(path) = self.definition(&reference(name, Means::DefinitionIfAny, 0), false)? else { return Ok(None) };
        let reading = reading_at(self.finder.tx, self.finder.view, &path, Format::Verilog)?.unwrap_or_default();
        self.unfolded.sources.push((path, reading.clone()));
        Ok(reading.meanings.get(name).map(|meanings| meanings.iter().cloned().collect()))
    }

    fn expand(&mut self, used: &Reference, seen: &mut HashSet<(Vec<u8>, Means, bool)>) -> Result<()> {
        let mut pending = vec![used.name.clone()];
        let mut is_answered = false;
        let names_file = used.means == Means::FileOfMacro;
        let mut is_known = false;
        while let Some(name) = pending.pop() {
            if !seen.insert((name.clone(), used.means, used.count > 0)) {
                is_answered = true;
                continue;
            }
            let meanings = self.meanings(&name)?;
            is_known |= meanings.is_some();
            for (means, value) in meanings.into_iter().flatten() {
                is_answered |= means == if names_file { Means::File } else { Means::Definition };
                match means {
                    Means::Macro => pending.push(value),
                    Means::File if names_file => self.file(&reference(&value, Means::Include, 0), false)?,
                    Means::File | Means::FileIfAny if is_file_name(&value) => {
                        self.file(&reference(&value, Means::FileIfAny, 0), false)?
                    }
                    Means::Definition if used.count > 0 => self.sought.push(reference(&value, means, used.count)),
                    _ if means.is_definition() => self.sought.push(reference(&value, Means::DefinitionIfAny, 0)),
                    _ => {}
                }
            }
        }
        if !is_answered && (names_file || (used.count > 0 && !is_known)) {
            let what = if names_file { "file" } else { "module" };
            self.doubt(format!("there is no telling which {what} {} stands for", excerpt(&used.name)));
        }
        Ok(())
    }

    /// Whether this is a header that the other file includes, as a package does its classes.
    fn is_part_of(&self, other: &ObjectPath) -> Result<bool> {
        if self.finder.format != Some(Format::Verilog) || !self.is_header() {
            return Ok(false);
        }
        let reading = reading_at(self.finder.tx, self.finder.view, other, Format::Verilog)?.unwrap_or_default();
        Ok(reading
            .references
            .iter()
            .any(|own| own.means == Means::Include && last_name(&own.name) == self.finder.path.name()))
    }

    fn is_header(&self) -> bool {
        self.reading.definitions.iter().all(|name| name.starts_with(b"`"))
    }

    /// Takes a definition from what the file includes, or else from the best file in the mount, and returns that.
    fn definition(&mut self, sought: &Reference, is_own: bool) -> Result<Option<ObjectPath>> {
        let Reference { name, means, .. } = sought;
        self.unfolded.wanted.insert(name.clone());
        if self.reading.definitions.contains(name) && *means != Means::AllDefinitions {
            return Ok(None);
        }
        let mut all = definers(self.finder, name)?;
        if *means == Means::AllDefinitions {
            // A file that has a unit of that name has its own body, which goes with no other.
            let whole = definers(self.finder, name.strip_suffix(b" body").unwrap_or(name))?;
            all.retain(|body| whole.iter().all(|unit| unit.path != body.path));
            let is_own = self.reading.definitions.contains(name);
            best(&all)
                .iter()
                .filter(|_| !is_own)
                .for_each(|definer| self.keep(sought, Found::at(definer.path.clone()), false));
            return Ok(None);
        }
        let mut foreign = self.unfolded.sources.iter().filter(|(path, _)| Format::of(path.name()).is_none());
        let included = all.iter().map(|definer| &definer.path).find(|path| self.included.contains(path));
        let included =
            included.or_else(|| foreign.find(|(_, reading)| reading.definitions.contains(name)).map(|(path, _)| path));
        // A deck has only what it includes, so a library outside the mount comes before a file that is merely in it.
        let is_outside = self.includes_outside && (all.is_empty() || self.finder.format == Some(Format::Spice));
        let found = match (included.cloned(), all.first()) {
            (Some(path), _) => Found::at(path),
            _ if is_outside => Found::Outside(None),
            (None, Some(first)) => {
                if let Some(other) = rival(&all) {
                    self.doubt(format!("{} is taken from {}, and {other} defines it too", excerpt(name), first.path));
                }
                Found::at(first.path.clone())
            }
            (None, None) => Found::Nothing,
        };
        let path = found.path().cloned();
        if !path.as_ref().map_or(Ok(false), |path| self.is_part_of(path))? {
            self.keep(sought, found, is_own);
        }
        Ok(path)
    }

    fn unfold(&mut self) -> Result<()> {
        for reference in &self.reading.references {
            match reference.means {
                Means::Include | Means::File | Means::FileIfAny => self.file(reference, true)?,
                Means::Companion => self.companion(&reference.name)?,
                Means::Library => self.library_item(reference)?,
                Means::Missing => self.keep(reference, Found::Nothing, true),
                _ => {}
            }
        }
        let (mut next, mut read, mut expanded) = (0, HashSet::from([self.finder.path.clone()]), HashSet::new());
        self.read_includes(&mut next, &mut read)?;
        let is_macro = |reference: &Reference| matches!(reference.means, Means::Macro | Means::FileOfMacro);
        let mut macros = Vec::from_iter(self.reading.references.iter().filter(|used| is_macro(used)).cloned());
        macros.extend(self.sought.extract_if(.., |used| is_macro(used)));
        for used in &macros {
            self.expand(used, &mut expanded)?;
            self.read_includes(&mut next, &mut read)?;
        }
        let own = self.reading.references.iter().filter(|reference| reference.means.is_definition());
        let mut asked = HashSet::new();
        for (sought, is_own) in own
            .map(|own| (own.clone(), true))
            .chain(std::mem::take(&mut self.sought).into_iter().map(|other| (other, false)))
        {
            if (asked.insert(sought.name.clone()) || sought.count > 0) && sought.means.is_definition() {
                self.definition(&sought, is_own)?;
            }
        }
        Ok(())
    }
}

pub(super) fn unfold(finder: &Finder, reading: &Reading) -> Result<Unfolded> {
    let mut unfolding = Unfolding {
        finder,
        reading,
        unfolded: Unfolded { doubts: reading.doubts.clone(), ..Unfolded::default() },
        sought: Vec::new(),
        directories: reading.directories.clone(),
        included: Vec::new(),
        includes_outside: false,
    };
    unfolding.unfold()?;
    let Unfolded { resolved, wanted, .. } = &mut unfolding.unfolded;
    let mut ways = BTreeSet::new();
    for Resolved { found, .. } in resolved.iter() {
        match found {
            Found::Object { way, .. } => ways.extend(way.iter().cloned()),
            _ => wanted.extend(finder.startup_name().map(Vec::from)),
        }
    }
    for path in ways {
        wanted.insert(path.name().into());
        resolved.push(Resolved { name: [b"/", path.as_bytes()].concat(), count: 0, found: Found::at(path) });
    }
    Ok(unfolding.unfolded)
}
