//! One file in `.cadfs`, as it was looked up: its text, and what has been written to it.

use crate::error::Error;
use crate::text;
use crate::vfs::LOCATOR;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlKind {
    Context,
    Ctl,
    Error,
    Status,
    Inbox,
    Locator,
}

impl ControlKind {
    const NAMES: [(&str, Self); 6] = [
        ("context", Self::Context),
        ("ctl", Self::Ctl),
        ("error", Self::Error),
        ("status", Self::Status),
        ("inbox", Self::Inbox),
        (LOCATOR, Self::Locator),
    ];

    pub fn named(name: &[u8]) -> Option<Self> {
        Self::NAMES.into_iter().find(|(known, _)| known.as_bytes() == name).map(|(_, kind)| kind)
    }

    pub fn listed() -> impl Iterator<Item = &'static str> {
        Self::NAMES.into_iter().filter(|(_, kind)| *kind != Self::Locator).map(|(name, _)| name)
    }

    pub fn is_writable(self) -> bool {
        matches!(self, Self::Context | Self::Ctl)
    }
}

pub struct ControlFile {
    pub kind: ControlKind,
    pub text: Vec<u8>,
    pub input: Input,
    /// The process that opened it for writing.
    pub opener: u32,
}

/// What has been written and not yet run.
#[derive(Default)]
pub struct Input {
    pub bytes: Vec<u8>,
    /// The byte-order mark of UTF-16 input, which only the first line has.
    mark: Vec<u8>,
    pub has_run: bool,
    /// The last write may have been the first part of a longer one.
    pub is_split: bool,
    /// A failure in a later part looks like a short write, and what is then written again must not run.
    pub refusal: Option<Error>,
}

impl Input {
    /// Takes the complete lines, or at the end everything, as plain text.
    pub fn take(&mut self, at_end: bool) -> Vec<u8> {
        if self.mark.is_empty() && !self.has_run && text::utf16_order(&self.bytes).is_some() {
            self.mark = self.bytes.drain(..2).collect();
        }
        let complete = match text::utf16_order(&self.mark) {
            _ if at_end => Some(self.bytes.len()),
            Some(unit) => {
                self.bytes.chunks_exact(2).rposition(|pair| unit([pair[0], pair[1]]) == 10).map(|i| 2 * i + 2)
            }
            None => self.bytes.iter().rposition(|&byte| byte == b'\n').map(|i| i + 1),
        };
        let lines: Vec<u8> = self.bytes.drain(..complete.unwrap_or(0)).collect();
        text::decode(&[self.mark.as_slice(), &lines].concat()).into_owned()
    }
}
