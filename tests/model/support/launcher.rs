//! Running a declared check with no kernel and no program: each is the one of the gate's tests.

use std::cell::RefCell;
use std::collections::VecDeque;

use super::Mount;
use super::files::Process;
use crate::command::{Host, Job, Launcher};
use crate::error::Result;
use crate::model::Run;
use crate::sys;
use crate::tests::rules::gate::lint::{Files, lint};
use crate::vfs::{Caller, End, Start};

impl Files for Process {
    fn read(&mut self, path: &str) -> Option<String> {
        let (first, rest) = path.split_once('/').unwrap_or((path, ""));
        let path = self.link_target(first).map_or(path.into(), |target| format!("{target}/{rest}"));
        Process::read(self, &path).ok().map(|bytes| String::from_utf8(bytes).unwrap())
    }

    fn list(&mut self, dir: &str) -> Vec<String> {
        Process::list(self, dir).unwrap_or_default()
    }
}

pub struct InProcess<'a> {
    mount: &'a Mount,
    started: RefCell<VecDeque<Job>>,
}

impl<'a> InProcess<'a> {
    pub fn new(mount: &'a Mount) -> Self {
        Self { mount, started: RefCell::default() }
    }

    fn run(&self, Job { tool, command, variables, setup, .. }: Job) -> Result<u64> {
        let outside = setup.outside.clone();
        let vfs = self.mount.vfs().attach_sandbox("/run".into(), setup)?;
        let audit = vfs.begin_audit(Start { process: 0, owns_mount: true, is_covering: true, outside });
        let mut process = Process::new(&vfs, Caller::daemon());
        let variable =
            |wanted| String::from_utf8(variables.iter().find(|(name, _)| name == wanted).unwrap().1.clone()).unwrap();
        let output = lint(&mut process, &variable("FILE"), &variable("WITH"));
        process.write("litter", b"litter")?;
        if let Some(output) = output.as_ref().filter(|_| !variable("WITH").is_empty()) {
            process.write(&(variable("FILE") + ".out"), output.as_bytes())?;
        }
        let run = Run {
            tool,
            arguments: vec![command],
            directory: ".".into(),
            context: vfs.context()?,
            author: sys::user_name(sys::own_uid()),
            time: vfs.repo().read().now,
            succeeded: output.is_some(),
            reason: if output.is_some() { "" } else { "it ended with exit status: 1" }.into(),
            by_hand: false,
        };
        let event = vfs.end_audit(audit, End { run, outputs: &[], log: Some(b"") });
        vfs.detach();
        event
    }
}

impl Launcher for InProcess<'_> {
    fn start(&self, job: Job) -> Result<()> {
        self.started.borrow_mut().push_back(job);
        Ok(())
    }

    fn finished(&self) -> Result<(usize, Result<u64>)> {
        let job = self.started.borrow_mut().pop_front().expect("a job has been started");
        Ok((job.number, self.run(job)))
    }
}
