//! `check --init`: a `.checks.toml` for the files in the tree and the tools on the PATH. The scripts are beside this file.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde::Serialize;

use crate::command::answer::{Answer, Rehearsable, Text};
use crate::command::fields::{PathName, joined};
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::{CHECKS_FILE, Content, Entry, FileKind, Meta, ObjectPath, stem_and_extension};
use crate::repo::validation::{self, Variables};
use crate::repo::{Tx, databases, tree};
use crate::{sys, text};

const SCRIPTS_DIR: &str = "checks";
const SCRIPTS: [(&str, &str); 6] = [
    ("kicad-drc", include_str!("kicad-drc")),
    ("klayout-drc", include_str!("klayout-drc")),
    ("magic-batch", include_str!("magic-batch")),
    ("magic-drc", include_str!("magic-drc")),
    ("magic-lvs", include_str!("magic-lvs")),
    ("verilator-lint", include_str!("verilator-lint")),
];
/// What can hold a cell's schematic, the first preferred.
const SCHEMATICS: [&str; 5] = ["sch", "spice", "cdl", "sp", "cir"];

#[derive(Default, Serialize)]
pub struct Initialised {
    checks: Vec<String>,
    files: Vec<PathName>,
    /// What has got no check, and why.
    notes: Vec<String>,
}

impl Answer for Initialised {
    fn write(&self, text: &mut Text) {
        text.line(format_args!("Wrote {}.", joined(&self.files, ", ")));
        text.lines(self.notes.iter().map(|note| format!("Note: {note}")));
        text.line(format_args!("`cadfs check` now runs {}.", self.checks.join(", ")));
    }
}

fn quoted(text: &str) -> String {
    toml_edit::Value::from(text).to_string().trim().to_owned()
}

/// A pattern that matches this path and no other.
fn literal(path: &ObjectPath) -> String {
    let escaped = |c: char| if "*?[]{}\\ ".contains(c) { format!("\\{c}") } else { c.into() };
    if path.is_root() { String::new() } else { format!("/{}", String::from_iter(path.to_text().chars().map(escaped))) }
}

fn extension(path: &ObjectPath) -> String {
    String::from_utf8_lossy(stem_and_extension(path.name()).1).to_ascii_lowercase()
}

/// The file as it is being put together.
struct Draft<'a> {
    tx: &'a Tx<'a>,
    variables: &'a Variables,
    files: BTreeMap<ObjectPath, Content>,
    text: String,
    scripts: BTreeSet<&'static str>,
    answer: Initialised,
}

impl Draft<'_> {
    fn with_extension(&self, wanted: &[&str]) -> Vec<ObjectPath> {
        self.files.keys().filter(|path| wanted.contains(&extension(path).as_str())).cloned().collect()
    }

    fn start_of(&self, path: &ObjectPath) -> String {
        self.tx.blobs().read(self.files[path], 0, 256).map(|bytes| text::typed(&bytes)).unwrap_or_default()
    }

    /// Whether a program of one of these names is on the PATH. If none is, says what goes unchecked for that.
    fn has_tool(&mut self, names: &[&str], needed_for: &str) -> bool {
        let dirs = self
            .variables
            .get("PATH")
            .map_or("", String::as_str)
            .split(':')
            .map(Path::new)
            .filter(|dir| dir.is_absolute());
        let is_program = |file: std::path::PathBuf| {
            file.metadata().is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
        };
        let is_there = dirs.flat_map(|dir| names.iter().map(|name| dir.join(name))).any(is_program);
        self.answer
            .notes
            .extend((!is_there).then(|| format!("{} is not on the PATH, so there is no {needed_for}", names[0])));
        is_there
    }

    /// `more` has the lines for its other keys.
    fn add(&mut self, name: &str, patterns: &[String], script: &'static str, arguments: &str, more: &str) {
        let same = self.answer.checks.iter().filter(|known| known.trim_end_matches(char::is_numeric) == name).count();
        let name = if same == 0 { name.to_owned() } else { format!("{name}{}", same + 1) };
        let patterns = joined(patterns.iter().map(|pattern| quoted(pattern)), ", ");
        let run = quoted(&format!("{SCRIPTS_DIR}/{script} {arguments}"));
        self.text += &format!("\n[check.{name}]\nfiles = [{patterns}]\nrun = {run}\nfailure = \"^Failed: \"\n{more}");
        self.scripts.insert(script);
        self.answer.checks.push(name);
    }

    fn magic(&mut self) {
        let cells = self.with_extension(&["mag"]);
        if cells.is_empty() || !self.has_tool(&["magic"], "DRC or LVS of the .mag files") {
            return;
        }
        let techs = cells.iter().filter_map(|cell| {
            Some(self.start_of(cell).lines().find_map(|line| line.strip_prefix("tech "))?.trim().to_owned())
        });
        let is_installed = |tech: &String| {
            let is_plain = tech.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
            is_plain
                && self
                    .variables
                    .get("PDK_ROOT")
                    .is_some_and(|root| Path::new(root).join(tech).join("libs.tech").is_dir())
        };
        for tech in BTreeSet::from_iter(techs).into_iter().filter(is_installed).collect::<Vec<_>>() {
            self.text += &format!("{tech} = \"$PDK_ROOT/{tech}\"\n");
        }
        self.scripts.insert("magic-batch");
        self.add("drc", &["*.mag".into()], "magic-drc", "\"$FILE\"", "");
        if self.has_tool(&["netgen-lvs", "netgen"], "LVS") {
            self.lvs(&cells);
        }
    }

    /// For each directory of cells, the schematics are those of the directory and extension that has the most.
    fn lvs(&mut self, cells: &[ObjectPath]) {
        let stem = |path: &ObjectPath| stem_and_extension(path.name()).0.to_vec();
        let mut schematics = BTreeMap::<_, BTreeSet<_>>::new();
        for path in self.with_extension(&SCHEMATICS) {
            // To compare a layout with what was extracted from it proves nothing.
            let is_extracted =
                self.start_of(&path).lines().next().is_some_and(|first| first.contains(" file created from "));
            let ending = String::from_utf8_lossy(stem_and_extension(path.name()).1).into_owned();
            schematics
                .entry((path.parent().unwrap_or_default(), ending))
                .or_default()
                .extend((!is_extracted).then(|| stem(&path)));
        }
        let mut unmatched = Vec::new();
        for dir in BTreeSet::from_iter(cells.iter().filter_map(ObjectPath::parent)) {
            let own: Vec<_> = cells.iter().filter(|cell| cell.parent().as_ref() == Some(&dir)).collect();
            let count = |stems: &BTreeSet<_>| own.iter().filter(|cell| stems.contains(&stem(cell))).count();
            let rank = |ending: &str| {
                std::cmp::Reverse(SCHEMATICS.iter().position(|known| known.eq_ignore_ascii_case(ending)))
            };
            let best = schematics.iter().max_by_key(|((_, ending), stems)| (count(stems), rank(ending)));
            let best = best.filter(|((_, ending), stems)| {
                count(stems) > 0
                    && (!ending.eq_ignore_ascii_case("sch") || self.has_tool(&["xschem"], "LVS against the .sch files"))
            });
            let lacking: Vec<_> =
                own.iter().copied().filter(|cell| best.is_none_or(|(_, stems)| !stems.contains(&stem(cell)))).collect();
            if let Some(((place, ending), _)) = best {
                let exceptions = lacking.iter().map(|cell| format!("!{}", literal(cell)));
                let patterns: Vec<_> = [format!("{}/*.mag", literal(&dir))].into_iter().chain(exceptions).collect();
                let place = if place.is_root() { String::new() } else { place.to_text() + "/" };
                let with = format!("with = {}\n", quoted(&format!("{place}{{stem}}.{ending}")));
                self.add("lvs", &patterns, "magic-lvs", "\"$FILE\" \"$WITH\"", &with);
            }
            unmatched.extend(lacking);
        }
        let note =
            || format!("with no schematic of the same name, these have no LVS of their own: {}", text::few(&unmatched));
        self.answer.notes.extend((!unmatched.is_empty()).then(note));
    }

    fn klayout(&mut self) {
        let layouts = self.with_extension(&["gds", "oas"]);
        let decks = self.with_extension(&["lydrc", "drc"]);
        if !layouts.is_empty() && decks.is_empty() {
            self.answer
                .notes
                .push(format!("there is no KLayout deck (.drc or .lydrc) to check {}", text::few(&layouts)));
        } else if !layouts.is_empty() && self.has_tool(&["klayout"], "check by the DRC deck") {
            let patterns =
                Vec::from_iter(BTreeSet::from_iter(layouts.iter().map(|path| format!("*.{}", extension(path)))));
            decks
                .iter()
                .for_each(|deck| self.add("deck", &patterns, "klayout-drc", &format!("{deck:#} \"$FILE\""), ""));
        }
    }

    fn verilator(&mut self) {
        let sources = self.with_extension(&["v", "sv"]);
        if !sources.is_empty() && self.has_tool(&["verilator"], "lint of the Verilog files") {
            let patterns =
                Vec::from_iter(BTreeSet::from_iter(sources.iter().map(|path| format!("*.{}", extension(path)))));
            let dirs = BTreeSet::from_iter(
                self.with_extension(&["v", "sv", "vh", "svh"]).iter().filter_map(ObjectPath::parent),
            );
            self.add(
                "lint",
                &patterns,
                "verilator-lint",
                &format!("\"$FILE\" {}", joined(dirs.iter().map(|dir| format!("{dir:#}")), " ")),
                "",
            );
        }
    }

    fn kicad(&mut self) {
        if !self.with_extension(&["kicad_pcb"]).is_empty() && self.has_tool(&["pcbnew"], "DRC of the boards") {
            self.add("board", &["*.kicad_pcb".into()], "kicad-drc", "\"$FILE\"", "covers = \"file\"\n");
        }
    }
}

pub fn initialise(scope: &Scope, is_dry_run: bool) -> Result<Rehearsable<Initialised>> {
    let _content = scope.repo().store.hold_content();
    let (tx, view) = scope.read()?;
    let top = ObjectPath::root();
    let libraries = databases::libraries(&tx)?;
    let is_own = |(path, entry): &(ObjectPath, Entry)| {
        entry.kind == FileKind::File && !libraries.iter().any(|library| library.covers(path))
    };
    let files =
        tree::walk(&tx, &view, &top)?.into_iter().filter(is_own).map(|(path, entry)| (path, entry.content)).collect();
    let text = "# `cadfs check` runs these, and a release needs them proved.\n\n\
        # A proof lapses when what is named here changes, as in pdk = \"$PDK_ROOT/sky130A\" or tool = \"magic\".\n[outside]\n";
    let mut draft = Draft {
        tx: &tx,
        variables: scope.variables,
        files,
        text: text.into(),
        scripts: BTreeSet::new(),
        answer: Initialised::default(),
    };
    [Draft::magic, Draft::klayout, Draft::verilator, Draft::kicad].into_iter().for_each(|recipe| recipe(&mut draft));
    let Draft { text, scripts, mut answer, .. } = draft;
    if answer.checks.is_empty() {
        let notes: String = answer.notes.iter().map(|note| format!("\n  {note}")).collect();
        fail!(NotFound, "there is nothing here that a recipe can check{notes}"; "there are recipes for magic, netgen, KLayout, verilator and KiCad; for others, write {CHECKS_FILE} yourself");
    }
    let mut written = vec![(top.join(CHECKS_FILE.as_bytes())?, text.as_str(), 0o644)];
    for (name, script) in SCRIPTS.into_iter().filter(|(name, _)| scripts.contains(name)) {
        written.push((top.join(SCRIPTS_DIR.as_bytes())?.join(name.as_bytes())?, script, 0o755));
    }
    answer.files = written.iter().map(|(path, ..)| PathName(path.clone())).collect();
    let done = scope.change_unless(is_dry_run, |tx, view| {
        for (path, text, mode) in &written {
            let content = tx.blobs().put_stream(text.as_bytes(), Content::default())?;
            if tree::entry(tx, view, path)?.is_some_and(|old| old.content != content) {
                fail!(Exists, "{path} exists, and --init overwrites nothing"; "edit it, or move it away first");
            }
            let meta = Meta::new(*mode, sys::own_uid(), sys::own_gid(), tx.now);
            validation::put_output(
                tx,
                view,
                path,
                &Entry { content, ..Entry::new(FileKind::File, meta, tx.new_file(path)) },
            )?;
        }
        tx.describe("check --init".into());
        Ok(())
    })?;
    Ok(Rehearsable { answer, was_dry_run: done.was_dry_run })
}
