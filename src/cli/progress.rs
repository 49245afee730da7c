//! A line of progress on a terminal. Anything else gets none.

use std::fmt::Write;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressState, ProgressStyle};

/// It is cleared when it is dropped.
fn bar(style: ProgressStyle) -> ProgressBar {
    ProgressBar::new_spinner().with_style(style).with_finish(ProgressFinish::AndClear)
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner())
}

#[derive(Default)]
pub struct Line(Option<ProgressBar>);

impl Line {
    /// Empty text clears it.
    pub fn show(&mut self, text: &str) {
        match text {
            "" => self.0 = None,
            _ => self.0.get_or_insert_with(|| bar(style("{wide_msg}"))).set_message(text.to_owned()),
        }
    }
}

/// Counts the seconds of work that cannot say how far it is, once there is one to count.
pub fn while_waiting<T>(what: &'static str, work: impl FnOnce() -> T) -> T {
    let waited = move |state: &ProgressState, line: &mut dyn Write| {
        if let seconds @ 1.. = state.elapsed().as_secs() {
            write!(line, "{what}: {seconds} s").ok();
        }
    };
    let bar = bar(style("{waited}").with_key("waited", waited));
    bar.enable_steady_tick(Duration::from_millis(250));
    work()
}
