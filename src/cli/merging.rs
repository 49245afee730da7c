//! The parts of `merge` that are the client's: its picture, and the program that settles a conflict.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use clap::ArgMatches;

use super::client;
use crate::command::{self, Merge, Merged, MergedFile, plain_file};
use crate::error::{Error, Kind, Result, fail};
use crate::formats::design::{self, Viewport};
use crate::formats::merge;

fn draw(picture: &Path, [ours, theirs]: [&Path; 2], merged: &MergedFile) -> Result<()> {
    let cell =
        merged.conflicts.iter().find(|conflict| conflict.extent.is_some()).and_then(|first| first.cell.as_deref());
    let marks =
        Vec::from_iter(merged.conflicts.iter().filter(|it| it.cell.as_deref() == cell).filter_map(|it| it.extent));
    let title = format!("{}: ours in red, theirs in green", merged.path);
    let svg = design::overlay(
        [&[plain_file(ours)?.0], &[plain_file(theirs)?.0]],
        &title,
        &Viewport { cell, window: None, marks: &marks },
    );
    client::write_picture(
        picture,
        svg.map_err(|error| error.about(format!("{} cannot be drawn", merged.path)))?.as_bytes(),
    )
}

/// Hands copies of the three to the tool, and returns the file in `scratch` that has its result.
fn run_tool(tool: &str, sides: [&Path; 3], name: &Path, scratch: &Path) -> Result<PathBuf> {
    let name = name.file_name().unwrap_or_default();
    let copies = ["base", "ours", "theirs", "merged"]
        .map(|side| scratch.join(OsString::from_iter([side.as_ref(), ".".as_ref(), name])));
    for (side, copy) in sides.into_iter().chain([sides[1]]).zip(&copies) {
        std::io::copy(&mut std::fs::File::open(side)?, &mut std::fs::File::create(copy)?)?;
    }
    let before = copies.each_ref().map(|copy| copy.metadata().and_then(|found| found.modified()).ok());
    let names = ["BASE", "OURS", "THEIRS", "MERGED"];
    let has_names =
        names.iter().any(|name| tool.contains(&format!("${name}")) || tool.contains(&format!("${{{name}}}")));
    let script = if has_names { tool.to_owned() } else { format!("{tool} \"$@\"") };
    let status = Command::new("/bin/sh")
        .args(["-c", &script, "sh"])
        .args(&copies)
        .envs(names.into_iter().zip(&copies))
        .status()?;
    if !status.success() {
        fail!(Refused, "`{tool}` ended with {status}, so nothing was merged"; "it is given the base, ours, theirs and the file for its result");
    }
    let ours = plain_file(sides[1])?.0;
    // Some programs write their result over ours.
    for index in [3, 1] {
        let result = plain_file(&copies[index])?.0;
        if !result.has_bytes_of(&ours)? || copies[index].metadata()?.modified().ok() != before[index] {
            return merge::require_loadable(&ours, &result).map(|()| copies[index].clone());
        }
    }
    fail!(Refused, "`{tool}` saved no result, so nothing was merged"; "have it write the fourth file, $MERGED; --ours keeps our side")
}

pub fn merge_files(request: &Merge, as_json: bool) -> Result<()> {
    let sides = request.plain_paths()?;
    if let Some(picture) = &request.svg {
        let trial = Merge { dry_run: true, ..request.clone() }.merge_files(|_| Err(Kind::Usage.into()))?;
        draw(picture, [sides[1], sides[2]], &trial.files[0])?;
    }
    let settle = |tool: &str| {
        let scratch = tempfile::tempdir()?;
        Ok(std::fs::File::open(run_tool(tool, sides, sides[1], scratch.path())?)?)
    };
    super::answer(&request.merge_files(settle)?, as_json)
}

fn again() -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("merge");
    Ok(command)
}

/// What the merge would give. None if it fails outright, which it is left to say for itself.
fn rehearse(request: &Merge) -> Result<Option<Merged>> {
    let base = request.base.iter().map(|base| OsString::from_iter(["--base=".as_ref(), base.0.as_os_str()]));
    let targets = request.targets.iter().map(|typed| &typed.0);
    let trial =
        again()?.args(["--dry-run", "--json"]).args(base).arg("--").args(targets).stderr(Stdio::null()).output()?;
    Ok(serde_json::from_slice(&trial.stdout).ok())
}

/// For a merge in a mount that has `--svg` or `--tool`.
pub fn merge_with_help(request: &Merge, command: &command::Command, matches: &ArgMatches, as_json: bool) -> Result<()> {
    let typed = &request.targets[0].0;
    let trial = rehearse(request)?.unwrap_or_default();
    let file = match &trial.files[..] {
        [] => return client::send(command, matches),
        [file] if Path::new(typed).is_file() && (request.targets.len() == 1 || trial.left.is_empty()) => file,
        _ => fail!(Usage, "--svg and --tool are for one file at a time"; "name the file, and not its directory"),
    };
    let version = |id: &str| PathBuf::from(OsString::from_iter([typed.as_os_str(), "@".as_ref(), id.as_ref()]));
    let [ours, theirs] = [&file.ours, &file.theirs].map(|id| version(id));
    request.svg.iter().try_for_each(|picture| draw(picture, [&ours, &theirs], file))?;
    let Some(tool) = request.tool.as_ref().filter(|_| !file.is_settled) else { return client::send(command, matches) };
    let base = file.base.as_deref().map(version);
    let scratch = tempfile::Builder::new().prefix("cadfs-merge-").tempdir()?;
    let result = run_tool(
        tool,
        [base.as_deref().unwrap_or("/dev/null".as_ref()), &ours, &theirs],
        Path::new(typed),
        scratch.path(),
    )?;
    let base = base.iter().map(|base| OsString::from_iter(["--base=".as_ref(), base.as_os_str()]));
    let status = again()?
        .arg("--result")
        .arg(&result)
        .args(base)
        .args(as_json.then_some("--json"))
        .arg("--")
        .args([ours, theirs])
        .status()?;
    if status.success() {
        return Ok(());
    }
    let _kept = scratch.keep();
    Err(Error::new(Kind::Refused, "the tool's result was not recorded").hint(format!("it is in {}", result.display())))
}
