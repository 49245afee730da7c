//! A line of progress on a terminal. Anything else gets none.

use std::io::{IsTerminal, Write};
use std::sync::mpsc;
use std::time::Duration;

#[derive(Default)]
pub struct Line {
    is_showing: bool,
}

impl Line {
    /// Empty text clears it.
    pub fn show(&mut self, text: &str) {
        let mut terminal = std::io::stderr();
        if terminal.is_terminal() && (self.is_showing || !text.is_empty()) {
            self.is_showing = write!(terminal, "\r\x1b[K{text}").is_ok();
        }
    }
}

/// Counts the seconds of work that cannot say how far it is.
pub fn while_waiting<T>(what: &str, work: impl FnOnce() -> T) -> T {
    let (done, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut line = Line::default();
            let is_running =
                |_: &u64| finished.recv_timeout(Duration::from_secs(1)) == Err(mpsc::RecvTimeoutError::Timeout);
            (1..).take_while(is_running).for_each(|seconds| line.show(&format!("{what}: {seconds} s")));
            line.show("");
        });
        let _done = done;
        work()
    })
}
