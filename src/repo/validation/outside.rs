//! What the names in `[outside]` stand for: files, directories and programs that are not in the mount, by content.
//!
//! They are looked at before a transaction begins, since that can take long.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::{self, File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::roster::{Declared, Roster, declarations};
use crate::error::Result;
use crate::model::{Hash, ObjectPath, OutsideName, View};
use crate::repo::{Repo, Tx, tree};

const MOST_FILES: usize = 1_000_000;
/// A file that was changed so few seconds ago could change again with no new time to show for it.
const SETTLING_SECONDS: i64 = 3;

/// The environment of whoever gave the command.
pub type Variables = BTreeMap<String, String>;

/// What one name stood for at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sighting {
    pub name: String,
    /// None if it is in the mount, where what a run reads is recorded anyway.
    place: Option<PathBuf>,
    pub digest: Hash,
}

/// By the directory of the file that names it, and as it is written there. One that cannot be read has the cause.
#[derive(Default)]
pub struct Survey(BTreeMap<(ObjectPath, String), Result<Sighting, String>>);

/// The hashes of files, by all that `stat` says of their bytes.
#[derive(Default)]
struct Cache(Mutex<HashMap<[i64; 7], Hash>>);

fn hash_file(repo: &Repo, path: &Path, found: &Metadata) -> std::io::Result<Hash> {
    let [device, inode, size] = [found.dev(), found.ino(), found.size()].map(|number| number as i64);
    let key = [device, inode, size, found.mtime(), found.mtime_nsec(), found.ctime(), found.ctime_nsec()];
    let cache = &repo.memory::<Cache>().0;
    if let Some(known) = cache.lock().get(&key) {
        return Ok(*known);
    }
    let is_settled = found.ctime() + SETTLING_SECONDS < crate::sys::now().seconds();
    let hash = Hash(blake3::Hasher::new().update_reader(File::open(path)?)?.finalize().into());
    let mut cache = cache.lock();
    if cache.len() >= MOST_FILES {
        cache.clear();
    }
    cache.extend(is_settled.then_some((key, hash)));
    Ok(hash)
}

/// Of the names and bytes at and beneath `place`, through symlinks, and without what git or Python keep there.
fn digest(repo: &Repo, place: &Path) -> Result<Hash, String> {
    let about = |path: &Path, error: &dyn std::fmt::Display| format!("{} cannot be read: {error}", path.display());
    fs::metadata(place).map_err(|error| about(place, &error))?;
    let walk = walkdir::WalkDir::new(place).follow_links(true).sort_by_file_name().into_iter();
    let walk = walk.filter_entry(|entry| {
        entry.depth() == 0 || ![".git", "__pycache__"].iter().any(|name| entry.file_name() == *name)
    });
    let mut hasher = blake3::Hasher::new();
    for (count, entry) in walk.enumerate() {
        let entry = match entry {
            _ if count >= MOST_FILES => return Err(format!("{} has more than {MOST_FILES} files", place.display())),
            Ok(entry) => entry,
            // A symlink that leads nowhere, or back up, has nothing to read.
            Err(error) if error.io_error().is_none_or(|cause| cause.kind() == std::io::ErrorKind::NotFound) => continue,
            Err(error) => return Err(about(place, &error)),
        };
        if entry.file_type().is_file() {
            let found = entry.metadata().map_err(|error| about(entry.path(), &error))?;
            let hash = hash_file(repo, entry.path(), &found).map_err(|error| about(entry.path(), &error))?;
            let name = entry.path().strip_prefix(place).unwrap_or(entry.path());
            hasher.update(name.as_os_str().as_bytes()).update(&[0]).update(&hash.0);
        }
    }
    Ok(Hash(hasher.finalize().into()))
}

/// With `~`, `$NAME` and `${NAME}` replaced.
fn expand(text: &str, variables: &Variables) -> Result<String, String> {
    let text = text.strip_prefix("~/").map_or(text.to_owned(), |rest| format!("$HOME/{rest}"));
    let mut pieces = text.split('$');
    let mut expanded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let bare =
            || piece.split_at(piece.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(piece.len()));
        let (name, rest) = piece.strip_prefix('{').and_then(|inner| inner.split_once('}')).unwrap_or_else(bare);
        match variables.get(name).filter(|value| !value.is_empty()) {
            Some(value) => expanded.extend([value, rest]),
            None if variables.is_empty() => {
                return Err(format!("${name} is not known to .cadfs/ctl; use the `cadfs` command"));
            }
            None => return Err(format!("${name} is not set")),
        }
    }
    Ok(expanded)
}

/// Where a command's surroundings are.
#[derive(Clone, Copy)]
pub struct Vantage<'a> {
    pub variables: &'a Variables,
    /// The mount that the command was given in.
    pub point: &'a Path,
}

fn sight(tx: &Tx, view: &View, dir: &ObjectPath, named: &OutsideName, vantage: Vantage) -> Result<Sighting, String> {
    let text = expand(&named.place, vantage.variables)?;
    let programs =
        vantage.variables.get("PATH").filter(|_| !text.contains('/')).into_iter().flat_map(|dirs| dirs.split(':'));
    let program = programs.map(|dir| Path::new(dir).join(&text)).find(|file| file.is_absolute() && file.is_file());
    let mut place = vantage.point.join(std::ffi::OsStr::from_bytes(dir.as_bytes()));
    // A `..` leaves the mount as it would from where that is mounted, and after that is the system's to follow.
    for component in program.as_deref().unwrap_or(Path::new(&text)).components() {
        match component {
            Component::ParentDir if place.starts_with(vantage.point) => drop(place.pop()),
            Component::CurDir => {}
            other => place.push(other),
        }
    }
    let name = named.name.clone();
    if let Ok(inside) = place.strip_prefix(vantage.point) {
        let path = ObjectPath::checked(inside.as_os_str().as_bytes()).map_err(|error| error.cause().to_owned())?;
        let mut way = path.ancestors().chain([path.clone()]).filter_map(|step| tree::entry(tx, view, &step).ok()?);
        // Only a symlink leads out again.
        if !way.any(|entry| entry.kind == crate::model::FileKind::Symlink) {
            return match tree::visible(tx, view, &path) {
                Ok(Some(_)) => Ok(Sighting { name, place: None, digest: Hash::default() }),
                _ => Err(format!("there is no {path} in the mount, and no such program on the PATH")),
            };
        }
    }
    Ok(Sighting { name, digest: digest(tx.repo, &place)?, place: Some(place) })
}

impl Survey {
    /// Looks at all that the checks of these views name. The caller holds no lock.
    pub fn of<'a>(tx: &Tx, views: impl IntoIterator<Item = &'a View>, vantage: Vantage) -> Result<Self> {
        let mut survey = BTreeMap::new();
        for view in views {
            for declared in declarations(tx, view)? {
                for named in &declared.checks.outside {
                    let key = (declared.dir.clone(), named.place.clone());
                    survey.entry(key).or_insert_with(|| sight(tx, view, &declared.dir, named, vantage));
                }
            }
        }
        Ok(Self(survey))
    }

    /// What a name in one file of checks stands for, or why that cannot be told.
    fn sighting(&self, declared: &Declared, named: &OutsideName) -> Result<Sighting, String> {
        let found = self.0.get(&(declared.dir.clone(), named.place.clone())).cloned();
        let found = found.unwrap_or_else(|| Err("it has only just been named; try again".into()));
        let about = |cause| format!("{}: line {}: `{}`: {cause}", declared.file.path, named.line, named.name);
        found.map(|sighting| Sighting { name: named.name.clone(), ..sighting }).map_err(about)
    }

    /// What `[outside]` names for a path. Where the view's own file has a name, that one counts.
    pub(super) fn for_path(&self, roster: &Roster, path: &ObjectPath) -> Vec<Result<Sighting, String>> {
        let mut seen = BTreeSet::new();
        let named =
            roster.above(path).flat_map(|declared| declared.checks.outside.iter().map(move |named| (declared, named)));
        let named = named.filter(|(declared, named)| seen.insert((&declared.dir, &named.name)));
        named.map(|(declared, named)| self.sighting(declared, named)).collect()
    }

    /// All that a run in `view` may come to rest on.
    pub fn sightings(&self, tx: &Tx, view: &View) -> Result<Vec<Sighting>> {
        let all = declarations(tx, view)?;
        let named = all.iter().flat_map(|declared| declared.checks.outside.iter().map(move |named| (declared, named)));
        Ok(named.filter_map(|(declared, named)| self.sighting(declared, named).ok()).collect())
    }
}

/// Those that are still as they were seen, as a trace has them.
pub fn unchanged(repo: &Repo, sightings: &[Sighting]) -> Vec<(String, Hash)> {
    let stands = |seen: &&Sighting| seen.place.as_ref().is_none_or(|place| digest(repo, place) == Ok(seen.digest));
    sightings.iter().filter(stands).map(|seen| (seen.name.clone(), seen.digest)).collect()
}
