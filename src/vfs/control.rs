//! The files in `.cadfs`.
//!
//! Each lookup makes a new inode that holds the text of that moment. So sizes are true although the kernel keeps
//! its own, and two writers never share a half-written line.

use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use super::state::{Body, ControlFile, ControlKind, Input, Node, Route};
use super::{Caller, Found, Ino, Vfs};
use crate::command::{self, Host, Invocation, Statement};
use crate::error::{Error, Kind, Result, fail};
use crate::model::Name;
use crate::{sys, text};

/// No command comes near this.
const LONGEST_LINE: usize = 1 << 20;
/// The kernel cuts long writes into parts of at least this size.
const SPLIT_WRITE: usize = 64 << 10;

impl Vfs {
    pub(super) fn lookup_control(&self, caller: &Caller, name: &[u8]) -> Result<Found> {
        let Some(kind) = ControlKind::named(name) else {
            return Ok(Found::Missing(Duration::ZERO));
        };
        let text = self.control_text(caller, kind)?;
        let mut state = self.volume.state.lock();
        let serial = state.number();
        let mount = state.mount(self.id)?;
        let body = Body::Control(ControlFile { kind, text, input: Input::default(), opener: 0 });
        let ino = mount.inodes.add(serial, Node::new(Route::Active, Vec::new(), body));
        mount.hand_out(&self.volume.repo.read(), ino).map(Found::Node)
    }

    fn control_text(&self, caller: &Caller, kind: ControlKind) -> Result<Vec<u8>> {
        Ok(match kind {
            ControlKind::Context => format!("{}\n", self.context()?).into_bytes(),
            ControlKind::Ctl => self.volume.state.lock().mount(self.id)?.last_output.clone(),
            ControlKind::Error => self.volume.state.lock().mount(self.id)?.last_error.clone().into_bytes(),
            ControlKind::Status | ControlKind::Inbox => {
                let name = if kind == ControlKind::Inbox { "inbox" } else { "status" };
                caller.will_wait()?;
                self.execute(Invocation::within_mount(Statement::parse(vec![name.into()])?, caller.name()))?.text
            }
            ControlKind::Locator => {
                [format!("{}\n", self.id).as_bytes(), self.volume.repo.store.dir().as_os_str().as_bytes()].concat()
            }
        })
    }

    fn with_control<T>(&self, ino: Ino, action: impl FnOnce(&mut ControlFile) -> Result<T>) -> Result<T> {
        match &mut self.volume.state.lock().mount(self.id)?.inodes.get_mut(ino)?.body {
            Body::Control(file) => action(file),
            _ => Err(Kind::Invalid.into()),
        }
    }

    pub(super) fn write_control(&self, caller: &Caller, ino: Ino, bytes: &[u8]) -> Result<()> {
        caller.will_wait()?;
        let lines = self.with_control(ino, |file| {
            file.input.refusal.clone().map_or(Ok(()), Err)?;
            file.input.bytes.extend_from_slice(bytes);
            let lines = file.input.take(false);
            if file.input.bytes.len() > LONGEST_LINE {
                file.input.bytes.clear();
                fail!(TooLarge, "a line written to a control file may be at most 1 MiB long"; "write one command a line");
            }
            Ok(lines)
        });
        let result = lines.and_then(|lines| self.run_lines(caller, ino, &lines));
        self.with_control(ino, |ControlFile { input, .. }| {
            let is_final = |error: &Error| input.is_split || error.kind == Kind::TooLarge;
            input.refusal = input.refusal.take().or(result.clone().err().filter(is_final));
            input.is_split = bytes.len() >= SPLIT_WRITE;
            result
        })
    }

    /// Runs a last line that has no newline, unless a copy of the descriptor is still open to finish it.
    pub(super) fn close_control(&self, caller: &Caller, ino: Ino, is_last: bool) -> Result<()> {
        let Some(opener) = self.with_control(ino, |file| Ok((!file.input.bytes.is_empty()).then_some(file.opener)))?
        else {
            return Ok(());
        };
        caller.will_wait()?;
        if !is_last && sys::descriptors::holds_for_writing(vec![opener, caller.thread], ino) == Some(true) {
            return Ok(());
        }
        self.run_lines(caller, ino, &self.with_control(ino, |file| Ok(file.input.take(true)))?)
    }

    fn run_lines(&self, caller: &Caller, ino: Ino, lines: &[u8]) -> Result<()> {
        if lines.is_empty() {
            return Ok(());
        }
        let (kind, has_run) = self.with_control(ino, |file| Ok((file.kind, file.input.has_run)))?;
        let result = match kind {
            ControlKind::Context => self.switch_as_written(lines, has_run),
            _ => self.run_commands(caller, lines),
        };
        let text = self.control_text(caller, kind)?;
        self.with_control(ino, |file| {
            file.text = text;
            file.input.has_run |= result.as_ref().map_or(true, |ran| *ran);
            if result.is_err() {
                file.input.bytes.clear();
            }
            Ok(())
        })?;
        if result? {
            self.volume.state.lock().mount(self.id)?.last_error.clear();
        }
        Ok(())
    }

    /// Returns whether there was anything to do. A blank line means `default`, unless it only pads a name.
    fn switch_as_written(&self, lines: &[u8], has_run: bool) -> Result<bool> {
        let lines: Vec<_> = text::lines(lines).map(<[u8]>::trim_ascii).collect();
        let names: Vec<_> = lines.iter().filter(|line| !line.is_empty() && !line.starts_with(b"#")).collect();
        let name = match names[..] {
            [] if has_run || lines.iter().any(|line| !line.is_empty()) => return Ok(false),
            [] => Name::default_context(),
            [line] => Name::parse(&String::from_utf8_lossy(&command::split_words(line)?.join(&b' ')))?,
            _ => fail!(Invalid, "several context names were written at once"; "write one name to .cadfs/context"),
        };
        self.switch(&name).map(|()| true)
    }

    /// Every line is parsed before any runs, and the first that fails stops the rest.
    fn run_commands(&self, caller: &Caller, lines: &[u8]) -> Result<bool> {
        let statements =
            text::lines(lines).filter_map(|line| Statement::parse_line(&self.volume.repo, line).transpose());
        let statements = statements.collect::<Result<Vec<_>>>()?;
        let any = !statements.is_empty();
        for statement in statements {
            let output = self.execute(Invocation::within_mount(statement, caller.name()));
            self.volume.state.lock().mount(self.id)?.last_output =
                output.as_ref().map(|o| o.text.clone()).unwrap_or_default();
            output?.failure.map_or(Ok(()), Err)?;
        }
        Ok(any)
    }
}
