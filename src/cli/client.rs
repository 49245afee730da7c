//! Sending a command to the daemon of the mount that it names.

use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use clap::ArgMatches;
use serde_bytes::Bytes;

use super::checks::Pool;
use super::locate;
use super::progress::Line;
use crate::command::{Command, Output, Ref};
use crate::daemon::mounts;
use crate::daemon::protocol::{Channel, Reply, Request};
use crate::error::{Error, Result, fail};

fn paths_in(matches: &ArgMatches) -> Vec<&Ref> {
    let own = matches.ids().filter_map(|id| matches.try_get_many::<Ref>(id.as_str()).ok().flatten()).flatten();
    own.chain(matches.subcommand().into_iter().flat_map(|(_, inner)| paths_in(inner))).collect()
}

/// Whether all that the command gives is a file, an archive or a program's output, which JSON would only spoil.
fn has_no_answer(command: &Command) -> bool {
    match command {
        Command::Diff(diff) => diff.tool.is_some() || diff.svg.as_ref().is_some_and(|file| file.as_os_str() != "-"),
        Command::Export(export) => export.destination.as_os_str() == "-",
        _ => false,
    }
}

pub fn send(command: &Command, matches: &ArgMatches) -> Result<()> {
    let table = mounts::table()?;
    let mut chosen = None;
    let mut paths = Vec::new();
    for Ref(typed) in paths_in(matches) {
        let shown = crate::text::excerpt(typed.as_bytes());
        if typed.is_empty() {
            fail!(Usage, "a path is empty"; "write . for the current directory");
        }
        let Some((mounted, relative)) = locate::split(&table, Path::new(typed))? else {
            let flag = if matches!(command, Command::Import(_)) { " with --into" } else { "" };
            fail!(NotFound, "{shown} is not in a cadfs mount"; "`cd` into the mount, or name a path in it{flag}")
        };
        if chosen.get_or_insert(mounted).point != mounted.point {
            fail!(Invalid, "{shown} is in another mount than the path before it"; "give paths in one mount");
        }
        paths.push((typed.as_bytes().to_vec(), relative.into_os_string().into_vec()));
    }
    let upload = match command {
        Command::Replace(request) => Some(&request.file),
        Command::Merge(request) => request.result.as_ref(),
        _ => None,
    };
    let upload = upload
        .map(|file| File::open(file).map(|open| (open, file)).map_err(|error| Error::from(error).about(file.display())))
        .transpose()?;
    let outside = match command {
        Command::Import(request) => Some(locate::real_path(&request.source)?),
        Command::Export(request) => Some(locate::real_path(&request.destination)?),
        Command::Backup(request) => request.dir.as_deref().map(locate::real_path).transpose()?,
        _ => None,
    };
    let mounted = chosen.map_or_else(|| locate::default_mount(&table), Ok)?;
    let (channel, mount) = locate::connect(mounted)?;
    let mut words: Vec<_> = std::env::args_os().skip(1).map(OsStringExt::into_vec).collect();
    if has_no_answer(command) {
        let flags = words.iter().take_while(|word| *word != b"--").count();
        words.extract_if(..flags, |word| word == b"--json").for_each(drop);
    }
    channel.send(&Request::Command {
        mount,
        words,
        paths,
        outside: outside.map(|path| path.into_os_string().into_vec()),
        environment: super::environment(),
        variables: super::variables(),
        upload: upload.is_some(),
    })?;
    if let Some((file, name)) = upload {
        send_file(&channel, file).map_err(|error| error.about(name.display()))?;
    }
    if matches!(command, Command::Wait(_)) {
        // It must not be what keeps the mount busy.
        std::env::set_current_dir("/")?;
    }
    let Some(Output { text, failure }) = await_answer(&channel, mounted)? else { return Ok(()) };
    match command {
        Command::Diff(diff) if let Some(tool) = &diff.tool => hand_over(tool, &text),
        Command::Diff(diff) if let Some(file) = diff.svg.as_ref().filter(|file| file.as_os_str() != "-") => {
            write_picture(file, &text)
        }
        _ => super::print(&text).and(failure.map_or(Ok(()), Err)),
    }
}

/// For a command that names no path.
pub fn send_words(mounted: &mounts::Mounted, words: Vec<Vec<u8>>) -> Result<()> {
    let (channel, mount) = locate::connect(mounted)?;
    let environment = super::environment();
    channel.send(&Request::Command {
        mount,
        words,
        paths: Vec::new(),
        outside: None,
        environment,
        variables: super::variables(),
        upload: false,
    })?;
    let Some(Output { text, failure }) = await_answer(&channel, mounted)? else { return Ok(()) };
    super::print(&text).and(failure.map_or(Ok(()), Err))
}

/// `--svg A B` is an easy slip, so only an earlier picture is overwritten.
pub fn write_picture(file: &Path, svg: &[u8]) -> Result<()> {
    let shown = file.display();
    let is_svg = file.extension().is_some_and(|end| end.eq_ignore_ascii_case("svg"));
    if !is_svg && file.metadata().is_ok_and(|found| found.is_file() && found.len() > 0) {
        fail!(Exists, "{shown} is not an .svg file, so it has not been overwritten"; "--svg takes the picture's name: --svg overlay.svg");
    }
    std::fs::write(file, svg).map_err(|error| Error::from(error).about(shown))
}

/// `files` are pairs of paths with zeros between them. Status 1 is how most such programs say that two differ.
fn hand_over(tool: &str, files: &[u8]) -> Result<()> {
    for pair in files.split(|&byte| byte == 0).map(std::ffi::OsStr::from_bytes).collect::<Vec<_>>().chunks_exact(2) {
        let status =
            std::process::Command::new("/bin/sh").args(["-c", &format!("{tool} \"$@\""), "sh"]).args(pair).status()?;
        if !matches!(status.code(), Some(0 | 1)) {
            fail!(Io, "`{tool}` ended with {status}"; "it is given the old file and the new one");
        }
    }
    Ok(())
}

fn send_file(channel: &Channel, mut file: File) -> Result<()> {
    let mut piece = vec![0; 1 << 20];
    loop {
        let len = file.read(&mut piece)?;
        // A daemon that stops reading has refused the command, and its reply says why.
        if channel.send(&Bytes::new(&piece[..len])).is_err() || len == 0 {
            return Ok(());
        }
    }
}

/// `None` if nobody reads the output any longer.
fn await_answer(channel: &Channel, mounted: &mounts::Mounted) -> Result<Option<Output>> {
    let mut line = Line::default();
    let mut pool = None;
    loop {
        let reply = channel.reply();
        match &reply {
            Ok(Reply::Progress(text)) => line.show(text),
            Ok(Reply::Partial(output)) if output.text.is_empty() => {}
            Ok(Reply::Launch(_)) => {}
            _ => line.show(""),
        }
        match reply? {
            Reply::Output(output) => return Ok(Some(output)),
            Reply::Generate { tool, command } => channel.send(&super::run::generate(mounted, tool, command))?,
            Reply::Launch(job) => match &pool {
                Some(pool) => Pool::start(pool, *job)?,
                None => pool.insert(Pool::new(channel, mounted)?).start(*job)?,
            },
            // With its reader gone, a command that never ends must be ended.
            Reply::Partial(output) if !super::try_print(&output.text)? => return Ok(None),
            _ => {}
        }
    }
}
