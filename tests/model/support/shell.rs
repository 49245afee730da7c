//! Enough of a shell for the tests to read as a designer would type. Whatever it takes, bash takes too.
//!
//! It has `;`, quotes, `> FILE`, `$?`, `for NAME in WORDS; do …; done` and the commands in `Shell::start`. Anything else
//! is a fault in the test, and panics.

use super::Mount;
use super::files::Process;
use super::launcher::InProcess;
use super::transcript::Outcome;
use crate::command::{self, Invocation, Statement};
use crate::error::{Error, Kind, Result};
use crate::sys;

/// Cuts at each `;` and line end that is outside quotes.
fn commands(script: &str) -> Vec<String> {
    let mut quote = None;
    let is_end = |c: char| {
        match quote {
            None if c == '\'' || c == '"' => quote = Some(c),
            Some(open) if c == open => quote = None,
            _ => {}
        }
        quote.is_none() && (c == ';' || c == '\n')
    };
    script.split(is_end).map(str::trim).filter(|command| !command.is_empty()).map(String::from).collect()
}

/// The commands of a script, with its loops written out.
fn unrolled(script: &str) -> Vec<String> {
    let mut all = Vec::new();
    let mut rest = commands(script).into_iter();
    while let Some(command) = rest.next() {
        let Some((name, values)) = command.strip_prefix("for ").and_then(|head| head.split_once(" in ")) else {
            all.push(command);
            continue;
        };
        let body: Vec<_> = rest.by_ref().take_while(|command| command != "done").collect();
        for value in words(values) {
            all.extend(body.iter().map(|line| line.trim_start_matches("do ").replace(&format!("${name}"), &value)));
        }
    }
    all
}

fn words(command: &str) -> Vec<String> {
    command::split_words(command.as_bytes()).unwrap().into_iter().map(|word| String::from_utf8(word).unwrap()).collect()
}

struct Shell<'a> {
    mount: &'a Mount,
    /// It does the redirections.
    process: Process,
    status: u8,
    printed: String,
}

impl<'a> Shell<'a> {
    fn new(mount: &'a Mount) -> Self {
        Self { mount, process: mount.spawn(), status: 0, printed: String::new() }
    }

    /// Returns the error that it printed, if it failed.
    fn run(&mut self, command: &str) -> Option<Error> {
        let words = words(&command.replace("$?", &self.status.to_string()));
        let words: Vec<_> = words.iter().map(String::as_str).collect();
        assert!(!words.iter().any(|word| word.contains('$') || ["|", "<", ">>", "&&"].contains(word)), "{command}");
        let mut output = Vec::new();
        let result = match words[..] {
            [ref program @ .., ">", "/dev/null"] => self.start(program, &mut Vec::new()),
            [ref program @ .., ">", file] => {
                let mut bytes = Vec::new();
                self.start(program, &mut bytes).and_then(|()| self.process.write(file, &bytes))
            }
            _ => self.start(&words, &mut output),
        };
        self.printed += &String::from_utf8_lossy(&output);
        self.status = result.as_ref().map_or_else(|error| if error.kind == Kind::Usage { 2 } else { 1 }, |()| 0);
        result.err()
    }

    fn start(&self, words: &[&str], output: &mut Vec<u8>) -> Result<()> {
        let child = self.mount.spawn();
        match *words {
            ["cadfs", ref arguments @ ..] => return self.cadfs(arguments, output),
            ["fails", ref program @ ..] => {
                return self.start(program, output).map_or(Ok(()), |()| Err(Error::new(Kind::Io, "it did not fail")));
            }
            ["echo", "-n", ref text @ ..] => output.extend(text.join(" ").bytes()),
            ["echo", ref text @ ..] => output.extend((text.join(" ") + "\n").bytes()),
            ["cat", ref files @ ..] => {
                files.iter().try_for_each(|file| child.read(file).map(|all| output.extend(all)))?
            }
            ["ls", dir] => child.list(dir)?.iter().for_each(|name| output.extend(format!("{name}\n").bytes())),
            ["test", "-e", path] => child.mode(path).map(drop)?,
            ["mkdir", ref dirs @ ..] => dirs.iter().try_for_each(|dir| child.make(dir, None))?,
            ["ln", "-s", target, link] => child.make(link, Some(target))?,
            ["chmod", mode, path] => child.set_mode(path, u16::from_str_radix(mode, 8).unwrap())?,
            ["mv", from, to] => child.rename(from, to)?,
            ["rm", file] => child.remove(file, false)?,
            ["rm", "-r", path] => child.remove_all(path)?,
            ["sed", "-i", script, file] => {
                let [_, old, new, _] = script.split('/').collect::<Vec<_>>()[..] else { panic!("{script}") };
                let edited = String::from_utf8(child.read(file)?).unwrap().replacen(old, new, 1);
                let temporary = std::path::Path::new(file).with_file_name("sedX4b9Qz");
                child.write(temporary.to_str().unwrap(), edited.as_bytes())?;
                child.rename(temporary.to_str().unwrap(), file)?;
            }
            _ => panic!("this shell does not know {words:?}"),
        }
        Ok(())
    }

    fn cadfs(&self, arguments: &[&str], output: &mut Vec<u8>) -> Result<()> {
        let statement = Statement::parse(arguments.iter().map(|word| word.as_bytes().into()).collect())?;
        let printed = std::cell::RefCell::new(&mut *output);
        let stream = |bytes: &[u8]| {
            printed.borrow_mut().extend(bytes);
            Ok(())
        };
        let launcher = InProcess::new(self.mount);
        let invocation = Invocation {
            stream: Some(&stream),
            launcher: Some(&launcher),
            outside: arguments.last().filter(|_| arguments[0] == "export").map(|place| place.as_bytes().into()),
            runner: Some(&|_, command| panic!("no program can be started here: {command}")),
            ..Invocation::within_mount(statement, sys::user_name(sys::own_uid()))
        };
        let answer = self.mount.vfs().execute(invocation)?;
        output.extend(answer.text);
        answer.failure.map_or(Ok(()), Err)
    }
}

impl Mount {
    /// Runs a script up to its first failure, and returns its output or that failure.
    pub fn try_sh(&self, script: &str) -> Result<String> {
        let mut shell = Shell::new(self);
        unrolled(script).iter().try_for_each(|line| shell.run(line).map_or(Ok(()), |error| Err(error.about(line))))?;
        Ok(shell.printed)
    }

    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        match self.try_sh(script) {
            Ok(output) => output,
            Err(error) => panic!("{error}"),
        }
    }

    /// Runs each line in one shell, whether or not those before it failed.
    pub(super) fn type_in(&self, lines: &[&str]) -> Vec<Outcome> {
        let mut shell = Shell::new(self);
        let run_line = |line: &&str| {
            for command in unrolled(line) {
                if let Some(error) = shell.run(&command) {
                    shell.printed += &format!("cadfs: {error}\n");
                }
            }
            Outcome { printed: std::mem::take(&mut shell.printed), has_succeeded: shell.status == 0 }
        };
        lines.iter().map(run_line).collect()
    }
}
