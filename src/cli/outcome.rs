//! Passing a run's output on while looking in it for the patterns that decide its outcome, and keeping it.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;

use parking_lot::Mutex;
use regex::bytes::Regex;

use crate::repo::validation::LONGEST_LOG;

/// A longer line is matched in parts.
const LONGEST_LINE: usize = 1 << 20;
/// How long silent output is waited for after the command has ended, since something it left running may hold the pipe.
const PATIENCE: Duration = Duration::from_secs(2);

/// What a terminal would not show of a line.
static COLOURS: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"\x1b\[[0-9;?]*[A-Za-z]").ok());

#[derive(Default)]
struct Matches {
    success: Option<Regex>,
    failure: Option<Regex>,
    has_succeeded: bool,
    failed_at: Option<String>,
    /// Copies that are in the middle of passing something on, and how much all have read.
    busy: usize,
    bytes: usize,
    /// The start of the output, and its end.
    head: Vec<u8>,
    tail: VecDeque<u8>,
}

impl Matches {
    fn keep(&mut self, piece: &[u8]) {
        let (first, rest) = piece.split_at(piece.len().min(LONGEST_LOG / 4 - self.head.len()));
        self.head.extend(first);
        self.tail.extend(rest);
        self.tail.drain(..self.tail.len().saturating_sub(LONGEST_LOG / 4 * 3));
    }

    fn log(&self) -> Vec<u8> {
        let lost = self.bytes - self.head.len() - self.tail.len();
        let gap = if lost > 0 { format!("\n[{lost} bytes are left out here.]\n") } else { String::new() };
        self.head.iter().chain(gap.as_bytes()).chain(&self.tail).copied().collect()
    }
}

/// One of a program's outputs, and where it is passed on to.
pub type Conduit = (Box<dyn Read + Send>, Box<dyn Write + Send>);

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
            let plain = COLOURS.as_ref().map_or(line.into(), |colours| colours.replace_all(line, b""));
            let is_in = |pattern: &Regex| pattern.is_match(line) || pattern.is_match(&plain);
            found.has_succeeded |= found.success.as_ref().is_some_and(is_in);
            if found.failed_at.is_none() && found.failure.as_ref().is_some_and(is_in) {
                found.failed_at = Some(crate::text::excerpt(&plain));
            }
        }
        found.keep(&piece[..len]);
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
    pub fn start(conduits: Vec<Conduit>, success: Option<Regex>, failure: Option<Regex>) -> Self {
        let matches = Arc::new(Mutex::new(Matches { success, failure, ..Matches::default() }));
        let (running, ended) = mpsc::channel();
        for (from, to) in conduits {
            let matches = matches.clone();
            let running = running.clone();
            std::thread::spawn(move || {
                let _running: mpsc::Sender<()> = running;
                copy(from, to, &matches);
            });
        }
        Self { matches, ended }
    }

    /// Why the output says that the run failed, if it does, and the output.
    pub fn finish(self) -> (Option<String>, Vec<u8>) {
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
        (found.failed_at.as_ref().map(|line| format!("it printed `{line}`")).or(missing), found.log())
    }
}
