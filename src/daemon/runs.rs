//! The daemon's side of `cadfs run` and of one check: the run's mount, and its event.

use std::path::PathBuf;
use std::sync::Arc;

use super::protocol::{Channel, Ending, Reply, RunRequest};
use super::{Daemon, mounts};
use crate::command::Host;
use crate::error::{Result, fail};
use crate::model::{ObjectPath, Run};
use crate::repo::contexts;
use crate::repo::validation::{self, Sighting, Survey, Vantage};
use crate::sys;
use crate::vfs::{End, Start, Vfs};

/// What `[outside]` stands for as a run begins.
fn sightings(outer: &Vfs, request: &RunRequest) -> Result<Vec<Sighting>> {
    if let Some(setup) = &request.setup {
        return Ok(setup.outside.clone());
    }
    let tx = outer.repo().read();
    let view = contexts::view(&tx, &request.context.clone().map_or_else(|| outer.context(), Ok)?)?;
    Survey::of(&tx, [&view], Vantage { variables: &request.variables, point: outer.mount_point() })?
        .sightings(&tx, &view)
}

impl Daemon {
    pub(super) fn audit(self: &Arc<Self>, channel: &Channel, request: RunRequest) -> Result<()> {
        let outer = self.find_mount(request.mount)?;
        let peer = channel.peer()?;
        outer.await_saves()?;
        let outside = sightings(&outer, &request)?;
        let RunRequest { point, context, tool, arguments, directory, is_covering, setup, .. } = request;
        let point = PathBuf::from(point);
        let is_check = setup.is_some();
        let attach = || {
            let own = match setup {
                Some(setup) => Some(outer.attach_sandbox(point.clone(), setup)?),
                None => outer.attach_run(point.clone(), context.as_ref())?,
            };
            own.map(|vfs| self.serve(vfs)).transpose()
        };
        let Some(own) = self.admit(attach)? else { fail!(Io, "the mount is going away"; "mount the store again") };
        let vfs = own.as_ref().unwrap_or(&outer);
        let audit =
            vfs.begin_audit(Start { process: peer.pid() as u32, owns_mount: own.is_some(), is_covering, outside });
        let context = vfs.context()?;
        let time = sys::now();
        let lost =
            |_| Ending { reason: "`cadfs run` itself was killed".into(), is_abandoned: is_check, ..Ending::default() };
        let Ending { succeeded, reason, outputs, log, is_abandoned } = channel
            .send(&Reply::Running { has_mount: own.is_some() })
            .and_then(|()| channel.receive())
            .unwrap_or_else(lost);
        let outputs = outputs.iter().flat_map(|path| ObjectPath::checked(path));
        let outputs: Vec<_> = outputs.filter(|_| outer.context().is_ok_and(|theirs| theirs == context)).collect();
        let author = sys::user_name(peer.uid());
        let run = Run { tool, arguments, directory, context, author, time, succeeded, reason, by_hand: false };
        let end = End { run, outputs: &outputs, log: log.as_deref().map(Vec::as_slice) };
        let recorded = (!is_abandoned).then(|| vfs.end_audit(audit, end));
        vfs.abandon_audit(audit);
        if own.is_some() {
            mounts::unmount(&point, true).unwrap_or_else(|error| log::warn!("{error}"));
        }
        // This also takes the mount out of the namespaces of runs that began meanwhile.
        std::fs::remove_dir(&point).ok();
        let Some(recorded) = recorded else { fail!(Refused, "it was interrupted"; "`cadfs check` goes on from here") };
        let event = recorded?;
        let flaw = validation::record(&self.volume.repo.read(), event)?.trace.and_then(|trace| trace.flaw);
        channel.send(&Reply::Recorded { event, flaw })
    }
}
