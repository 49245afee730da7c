//! Answering one client.

use std::io::Read;
use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Daemon;
use super::protocol::{Channel, Reply, Request, Upload};
use crate::command::{Host, Invocation, Job, Launcher, Output, Statement};
use crate::error::{Result, fail};
use crate::sys;
use crate::vfs::MountId;

const PROGRESS_PERIOD: Duration = Duration::from_millis(200);

impl Launcher for Channel {
    fn start(&self, job: Job) -> Result<()> {
        self.send(&Reply::Launch(job.into()))
    }

    fn finished(&self) -> Result<(usize, Result<u64>)> {
        self.receive()
    }
}

impl Daemon {
    pub(super) fn accept(self: &Arc<Self>, listener: &UnixListener) {
        for stream in listener.incoming() {
            let served = stream.map_err(Into::into).and_then(|stream| {
                self.spawn("client", move |daemon| {
                    let channel = Channel(stream);
                    if let Err(error) = daemon.answer(&channel).or_else(|error| channel.send(&Reply::Failed(error))) {
                        log::debug!("{error}");
                    }
                })
            });
            if let Err(error) = served {
                log::error!("cannot take a connection: {error}");
                std::thread::sleep(Duration::from_millis(100));
            }
        }
    }

    fn answer(self: &Arc<Self>, channel: &Channel) -> Result<()> {
        let uid = channel.peer()?.uid();
        if ![0, sys::own_uid()].contains(&uid) {
            fail!(Denied, "this store belongs to another user");
        }
        match channel.receive()? {
            Request::Mount { request, tied } => {
                let Some(vfs) = self.mount(&request)? else { return channel.send(&Reply::Stopping) };
                channel.send(&Reply::Mounted { context: vfs.context()? })?;
                if !tied {
                    return Ok(());
                }
                let id = vfs.id;
                let mut stream = channel.0.try_clone()?;
                self.spawn("tie", move |daemon| {
                    if matches!(stream.read(&mut [0]), Ok(0) | Err(_)) && daemon.find_mount(id).is_ok() {
                        daemon.evict(&vfs);
                    }
                })?;
                self.watch(channel, id)
            }
            Request::Run(request) => self.audit(channel, *request),
            Request::Watch(mount) => self.watch(channel, mount),
            Request::Command { mount, words, paths, outside, environment, variables, upload } => {
                let vfs = self.find_mount(mount)?;
                let mut pieces = Upload::new(channel);
                let last = Mutex::new(Instant::now());
                let progress = |line: &str| {
                    let mut last = last.lock();
                    if last.elapsed() >= PROGRESS_PERIOD && channel.send(&Reply::Progress(line.into())).is_ok() {
                        *last = Instant::now();
                    }
                };
                let output = Statement::parse(words).and_then(|statement| {
                    let author = sys::user_name(uid);
                    let paths = paths.into_iter().collect();
                    vfs.execute(Invocation {
                        statement,
                        author,
                        paths,
                        outside,
                        environment,
                        variables,
                        launcher: Some(channel),
                        upload: upload.then_some(&mut pieces),
                        progress: &progress,
                        stream: Some(&|text| {
                            channel.send(&Reply::Partial(Output { text: text.to_vec(), failure: None }))
                        }),
                        runner: Some(&|tool, command| {
                            channel.send(&Reply::Generate { tool: tool.into(), command: command.into() })?;
                            channel.receive()?
                        }),
                    })
                });
                channel.send(&Reply::Output(output.inspect_err(|error| vfs.note_error(error))?))
            }
        }
    }

    fn watch(&self, channel: &Channel, id: MountId) -> Result<()> {
        // Listed before the client can unmount, so that a daemon which then stops cannot miss it.
        self.farewells.lock().push(Channel(channel.0.try_clone()?));
        channel.send(&Reply::Watching)?;
        let mut mounts = self.mounts.lock();
        self.changed.wait_while(&mut mounts, |mounts| mounts.active.contains_key(&id));
        if mounts.is_stopping || (mounts.active.is_empty() && mounts.arriving == 0) {
            // A mount that arrives just now keeps the daemon going after all.
            self.changed.wait_while(&mut mounts, |mounts| mounts.is_stopping || mounts.active.is_empty());
        }
        drop(mounts);
        let reply = self.volume.repo.store.sync().map_or_else(Reply::Failed, |()| Reply::Ended { last: false });
        channel.send(&reply)?;
        channel.0.shutdown(std::net::Shutdown::Both)?;
        self.farewells.lock().retain(|other| other.send(&Reply::Watching).is_ok());
        Ok(())
    }

    pub(super) fn say_farewell(&self, closed: &Result<()>) {
        let reply = closed.clone().map_or_else(Reply::Failed, |()| Reply::Ended { last: true });
        for channel in self.farewells.lock().drain(..) {
            channel.send(&reply).unwrap_or_else(|error| log::debug!("{error}"));
        }
    }
}
