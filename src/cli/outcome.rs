//! Passing a run's output on while looking in it for the patterns that decide its outcome.

use std::io::{Read, Write};
use std::process::Child;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use regex::bytes::Regex;

/// A longer line is matched in parts.
const LONGEST_LINE: usize = 1 << 20;
/// How long silent output is waited for after the command has ended, since something it left running may hold the pipe.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Matches {
    success: Option<Regex>,
    failure: Option<Regex>,
    has_succeeded: bool,
    failed_at: Option<String>,
    /// Copies that are in the middle of passing something on, and how much all have read.
    busy: usize,
    bytes: usize,
}

pub struct Watch {
    matches: Arc<Mutex<Matches>>,
    ended: mpsc::Receiver<()>,
}

fn copy(mut from: impl Read, mut to: impl Write, matches: &Mutex<Matches>) {
    let mut piece = vec![0; 64 << 10];
    let mut pending = Vec::new();
    loop {
        let len = from.read(&mut piece).unwrap_or(0);
        pending.extend(&piece[..len]);
        let complete = pending.iter().rposition(|byte| b"\r\n".contains(byte)).map_or(0, |at| at + 1);
        let lines: Vec<u8> =
            pending.drain(..if len == 0 || pending.len() > LONGEST_LINE { pending.len() } else { complete }).collect();
        let mut found = matches.lock();
        for line in crate::text::lines(&lines).filter(|line| !line.is_empty()) {
            found.has_succeeded |= found.success.as_ref().is_some_and(|pattern| pattern.is_match(line));
            if found.failed_at.is_none() && found.failure.as_ref().is_some_and(|pattern| pattern.is_match(line)) {
                found.failed_at = Some(crate::text::excerpt(line));
            }
        }
        (found.busy, found.bytes) = (found.busy + 1, found.bytes + len);
        // The outcome does not depend on anyone reading.
        parking_lot::MutexGuard::unlocked(&mut found, || to.write_all(&piece[..len]).and_then(|()| to.flush()).ok());
        found.busy -= 1;
        if len == 0 {
            return;
        }
    }
}

impl Watch {
    pub fn start(child: &mut Child, success: Option<Regex>, failure: Option<Regex>) -> Self {
        let matches = Arc::new(Mutex::new(Matches { success, failure, ..Matches::default() }));
        let (running, ended) = mpsc::channel();
        let outputs = child
            .stdout
            .take()
            .map(|out| (Box::new(out) as Box<dyn Read + Send>, Box::new(std::io::stdout()) as Box<dyn Write + Send>));
        for (from, to) in outputs
            .into_iter()
            .chain(child.stderr.take().map(|errors| (Box::new(errors) as _, Box::new(std::io::stderr()) as _)))
        {
            let matches = matches.clone();
            let running = running.clone();
            std::thread::spawn(move || {
                let _running: mpsc::Sender<()> = running;
                copy(from, to, &matches);
            });
        }
        Self { matches, ended }
    }

    /// Why the output says that the run failed, if it does.
    pub fn failure(self) -> Option<String> {
        let mut last = None;
        while self.ended.recv_timeout(PATIENCE) == Err(mpsc::RecvTimeoutError::Timeout) {
            let found = self.matches.lock();
            if found.busy == 0 && last.replace(found.bytes) == Some(found.bytes) {
                break;
            }
        }
        let found = self.matches.lock();
        let missing = found
            .success
            .as_ref()
            .filter(|_| !found.has_succeeded)
            .map(|pattern| format!("no line of its output matched `{pattern}`"));
        found.failed_at.as_ref().map(|line| format!("it printed `{line}`")).or(missing)
    }
}
