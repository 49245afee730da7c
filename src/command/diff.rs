//! `diff`: what changed between two versions, directories or configurations.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};

use super::Ref;
use super::design_diff;
use super::diff_side::Side;
use super::scope::{Answer, Scope};
use super::target::Target;
use crate::error::{Kind, Result, fail};
use crate::formats::Format;
use crate::formats::design::Viewport;
use crate::model::{Entry, FileKind, ObjectPath};
use crate::repo::{Tx, tree};
use crate::text;

fn window(text: &str) -> Result<[f64; 4], &'static str> {
    let edges = text
        .split(',')
        .map(|edge| edge.trim().parse().ok().filter(|edge: &f64| edge.is_finite()))
        .collect::<Option<Vec<_>>>();
    edges.and_then(|edges| edges.try_into().ok()).ok_or("write LEFT,BOTTOM,RIGHT,TOP")
}

#[derive(clap::Args)]
pub struct Diff {
    /// Given alone, a version is compared with the bound one, and a plain path with its parent
    #[arg(value_name = "REF")]
    old: Ref,
    #[arg(value_name = "REF")]
    new: Option<Ref>,
    /// Compare their components too, however deep
    #[arg(short, long)]
    recursive: bool,
    /// Compare line by line, whatever the format
    #[arg(long)]
    text: bool,
    /// Write an overlay of two layouts or boards to this file, or with - print it
    #[arg(long, value_name = "FILE", conflicts_with_all = ["text", "tool"])]
    pub svg: Option<PathBuf>,
    /// The cell to draw; by default the largest at the top that differs
    #[arg(long, value_name = "NAME", requires = "svg")]
    cell: Option<String>,
    /// The part to draw, in the design's units
    #[arg(long, value_name = "LEFT,BOTTOM,RIGHT,TOP", requires = "svg", value_parser = window, allow_hyphen_values = true)]
    window: Option<[f64; 4]>,
    /// Hand each pair of files that differ to this shell command, such as meld
    #[arg(long, value_name = "COMMAND", conflicts_with_all = ["text", "json"])]
    pub tool: Option<String>,
}

/// `None` if the two are the same.
fn compare(tx: &Tx, path: &ObjectPath, old: &Side, new: &Side, as_text: bool) -> Result<Option<(Vec<u8>, Value)>> {
    let facts = |side: &Side| side.entry.as_ref().map(|entry| (entry.kind, entry.content, entry.meta.mode));
    let mut out = Vec::new();
    let names = format!("{} and {}", old.name, new.name);
    let change = match (facts(old), facts(new)) {
        (before, after) if before == after => return Ok(None),
        (None, _) => "added",
        (_, None) => "removed",
        (Some((old_kind, _, old_mode)), Some((new_kind, _, new_mode))) => {
            if old_kind != new_kind {
                out.extend(format!("{names} are different kinds of file\n").bytes());
            } else if old_mode != new_mode {
                out.extend(format!("{names} have modes {old_mode:04o} and {new_mode:04o}\n").bytes());
            }
            "changed"
        }
    };
    let content = |side: &Side| side.entry.as_ref().map(|entry| entry.content);
    let mut design = Value::Null;
    let mut wants_text = content(old) != content(new);
    if let Some(format) = design_diff::format([old, new]).filter(|_| wants_text && !as_text) {
        match design_diff::differences(tx, [old, new]) {
            Ok((lines, json)) => {
                // People read these formats as text too.
                (design, wants_text) = (json, !lines.is_empty() && matches!(format, Format::Verilog | Format::Spice));
                let heading = format!("{names}{}", if lines.is_empty() { ": same design" } else { " differ:" });
                out.extend(Answer::new([heading].into_iter().chain(lines), Value::Null).text);
            }
            Err(error) if matches!(error.kind, Kind::Invalid | Kind::TooLarge) => {
                out.extend(format!("{names} cannot be compared as designs: {}\n", error.cause()).bytes())
            }
            Err(error) => return Err(error),
        }
    }
    match if wants_text { (old.text(tx)?, new.text(tx)?) } else { (None, None) } {
        _ if !wants_text => {}
        (Some(before), Some(after)) if before == after && change == "changed" => {
            out.extend(format!("{names} have the same text in different encodings\n").bytes());
        }
        (Some(before), Some(after)) if before == after => {
            out.extend(format!("--- {}\n+++ {}\n", old.name, new.name).bytes())
        }
        (Some(before), Some(after)) => {
            let lines = similar::TextDiff::configure().timeout(Duration::from_secs(10)).diff_lines(&before, &after);
            lines.unified_diff().header(&old.name, &new.name).to_writer(&mut out)?;
        }
        _ => {
            let [before, after] = [old, new].map(|side| text::size(content(side).unwrap_or_default().size));
            out.extend(
                format!("{names} differ ({before} and {after}); they are not text, or are over 32 MiB; --tool hands them to a program\n")
                    .bytes(),
            );
        }
    }
    let json = json!({"path": path.to_text(), "change": change, "old": old.name, "new": new.name, "design": design, "diff": String::from_utf8_lossy(&out)});
    Ok(Some((out, json)))
}

/// The files of two directories, paired by their paths within them.
fn pair_files(tx: &Tx, old: &Target, new: &Target) -> Result<Vec<(ObjectPath, Side, Side)>> {
    let mut pairs = BTreeMap::<ObjectPath, [Option<Entry>; 2]>::new();
    for (index, target) in [old, new].into_iter().enumerate() {
        target.require_present(tx)?;
        for (path, entry) in
            tree::walk(tx, &target.view, &target.source)?.into_iter().filter(|(_, entry)| !entry.is_dir())
        {
            pairs.entry(path.moved(&target.source, &new.path)?).or_default()[index] = Some(entry);
        }
    }
    let sides = |(path, [before, after]): (ObjectPath, [_; 2])| {
        Ok((path.clone(), Side::new(&path.moved(&new.path, &old.path)?, before), Side::new(&path, after)))
    };
    pairs.into_iter().map(sides).collect()
}

/// A version's components, however deep.
fn components(tx: &Tx, target: &Target) -> Result<Vec<Side>> {
    let assembly = target.assembly(tx)?;
    let parts: BTreeMap<_, _> = assembly.parts[1..].iter().rev().map(|part| (&part.path, &part.version)).collect();
    Ok(parts.into_iter().map(|(path, version)| Side::new(path, Some(Entry::of(version)))).collect())
}

fn pair_components(sides: [Vec<Side>; 2]) -> impl Iterator<Item = (ObjectPath, Side, Side)> {
    let mut pairs = BTreeMap::<ObjectPath, [Option<Entry>; 2]>::new();
    for (index, parts) in sides.into_iter().enumerate() {
        parts.into_iter().for_each(|part| pairs.entry(part.path).or_default()[index] = part.entry);
    }
    pairs.into_iter().map(|(path, [old, new])| (path.clone(), Side::new(&path, old), Side::new(&path, new)))
}

pub fn diff(scope: &Scope, request: &Diff) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let first = scope.target(&tx, &view, &request.old)?;
    if scope.stream.is_none()
        && (request.tool.is_some() || request.svg.as_ref().is_some_and(|file| file.as_os_str() != "-"))
    {
        fail!(Usage, "that reaches outside the mount, so .cadfs/ctl does not take it"; "run `cadfs diff` yourself");
    }
    let plain = |suffix: &[u8]| {
        let path = [first.path.as_bytes(), suffix].concat();
        Target::resolve(
            &tx,
            &view,
            &path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).collect::<Vec<_>>(),
        )
    };
    let (old, new) = match &request.new {
        Some(second) => (first, scope.target(&tx, &view, second)?),
        None if first.selector.is_some() => plain(b"").map(|bound| (first, bound))?,
        None => {
            let is_first = !first.is_directory(&tx)? && first.version_to_read(&tx)?.parents.is_empty();
            if is_first {
                let path = &first.path;
                fail!(NotFound, "{path} has no earlier version to compare with"; "name two versions, or two files");
            }
            (first.require_history(&tx).and_then(|()| plain(b"@-1"))?, first)
        }
    };
    let mut pairs = match (old.entry(&tx)?, new.entry(&tx)?) {
        (before, after) if before.is_dir() && after.is_dir() => pair_files(&tx, &old, &new)?,
        (before, after) if before.kind == FileKind::Directory || after.is_dir() => {
            fail!(Invalid, "a file cannot be compared with a directory"; "name two files, or two directories")
        }
        (before, after) => {
            vec![(new.path.clone(), Side::new(&old.path, Some(before)), Side::new(&new.path, Some(after)))]
        }
    };
    if request.svg.is_some() {
        let parts = [components(&tx, &old)?, components(&tx, &new)?];
        let sides = [&pairs[0].1, &pairs[0].2];
        let svg = design_diff::overlay(
            &tx,
            sides,
            parts,
            &Viewport { cell: request.cell.as_deref(), window: request.window },
        )?;
        return Ok(Answer { json: json!({"svg": svg}), text: svg.into() });
    }
    if request.recursive && !old.is_directory(&tx)? {
        pairs.extend(pair_components([components(&tx, &old)?, components(&tx, &new)?]));
    }
    if request.tool.is_some() {
        // The client starts the program.
        let files = pairs
            .iter()
            .filter(|(_, old, new)| old.content() != new.content())
            .flat_map(|(_, old, new)| [old.file(scope), new.file(scope)]);
        return Ok(Answer { text: files.collect::<Vec<_>>().join(&0), json: Value::Null });
    }
    let changes = pairs.iter().filter_map(|(path, old, new)| compare(&tx, path, old, new, request.text).transpose());
    let (texts, values): (Vec<_>, Vec<_>) = changes.collect::<Result<Vec<_>>>()?.into_iter().unzip();
    Ok(Answer { text: texts.concat(), json: values.into() })
}
