//! A user's own reader, for a closed format: a shell command that takes the file on its input and prints lines of
//! `component PATH [COUNT]`, `port NAME` and `box LEFT BOTTOM RIGHT TOP`.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::mpsc;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::scanner::{Scanner, TIME_LIMIT, words};
use super::{Means, Reading, Rect, number, numbers};
use crate::error::{Result, fail};
use crate::text;

pub fn read(command: &str, file: impl Read + Send) -> Reading {
    let mut reading = Reading::default();
    let result = run(command, file, &mut reading).map_err(|error| error.about(format!("its reader `{command}`")));
    reading.finish(result)
}

fn parse(output: impl Read, reading: &mut Reading) -> Result<()> {
    let mut scanner = Scanner::text(output)?;
    while let Some(line) = scanner.next_line()? {
        match words(&line)[..] {
            [b"component", path] => reading.refer(path, Means::File, 1, None)?,
            [b"component", path, count] if let Some(count) = number(count) => {
                reading.refer(path, Means::File, count as u64, None)?
            }
            [b"port", ref name @ ..] => reading.port(&name.join(&b' '))?,
            [b"box", ref corners @ ..] => reading.cover(Rect::new(numbers(corners)?)),
            _ => {
                let line = text::excerpt(&line);
                fail!(Invalid, "it printed `{line}`, which is not a component, a port or a box")
            }
        }
    }
    Ok(())
}

fn run(command: &str, mut file: impl Read + Send, reading: &mut Reading) -> Result<()> {
    // It starts outside the mount, so that no file of the design can stand in for the program that was trusted.
    let mut shell = Command::new("/bin/sh");
    shell.arg("-c").arg(format!("ulimit -d 4194304 2>/dev/null\n{command}")).current_dir("/").process_group(0);
    let mut child = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let (Some(mut input), Some(output), Some(mut errors)) =
        (child.stdin.take(), child.stdout.take(), child.stderr.take())
    else {
        fail!(Io, "it has no pipes")
    };
    let group = Pid::from_raw(child.id() as i32);
    let (done, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        // A reader may stop reading once it has what it needs.
        scope.spawn(move || io::copy(&mut file, &mut input).ok());
        let watchdog = scope.spawn(move || {
            let is_late = finished.recv_timeout(TIME_LIMIT) == Err(mpsc::RecvTimeoutError::Timeout);
            killpg(group, Signal::SIGKILL).ok();
            is_late
        });
        let complaint = scope.spawn(move || {
            let mut start = Vec::new();
            errors.by_ref().take(300).read_to_end(&mut start).and_then(|_| io::copy(&mut errors, &mut io::sink())).ok();
            text::printable(start.trim_ascii())
        });
        let parsed = parse(output, reading);
        if parsed.is_err() {
            killpg(group, Signal::SIGKILL).ok();
        }
        let status = child.wait()?;
        drop(done);
        match (watchdog.join().unwrap_or(false), complaint.join().unwrap_or_default()) {
            (true, _) => fail!(TooLarge, "it ran for more than two minutes, and was stopped"),
            (_, complaint) if parsed.is_ok() && !status.success() => {
                fail!(Invalid, "it ended with {status}: {complaint}")
            }
            _ => parsed,
        }
    })
}
