//! The daemon's side of `cadfs run`: the run's mount, and its event.

use std::path::PathBuf;
use std::sync::Arc;

use super::protocol::{Channel, Ending, Reply, RunRequest};
use super::{Daemon, mounts};
use crate::command::Host;
use crate::error::{Result, fail};
use crate::model::{ObjectPath, Run};
use crate::sys;

impl Daemon {
    pub(super) fn audit(self: &Arc<Self>, channel: &Channel, request: RunRequest) -> Result<()> {
        let outer = self.find_mount(request.mount)?;
        let peer = channel.peer()?;
        let point = PathBuf::from(&request.point);
        let attach =
            || outer.attach_run(point.clone(), request.context.as_ref())?.map(|vfs| self.serve(vfs)).transpose();
        let Some(own) = self.admit(attach)? else { fail!(Io, "the mount is going away"; "mount the store again") };
        let vfs = own.as_ref().unwrap_or(&outer);
        let audit = vfs.begin_audit(peer.pid() as u32, own.is_some());
        let context = vfs.context()?;
        let time = sys::now();
        let lost = |_| Ending { succeeded: false, reason: "`cadfs run` itself was killed".into(), outputs: Vec::new() };
        let ending = channel
            .send(&Reply::Running { has_mount: own.is_some() })
            .and_then(|()| channel.receive())
            .unwrap_or_else(lost);
        let outputs = ending
            .outputs
            .iter()
            .map(|path| path.split(|&byte| byte == b'/').try_fold(ObjectPath::root(), |path, name| path.join(name)));
        let outputs: Vec<_> =
            outputs.flatten().filter(|_| outer.context().is_ok_and(|theirs| theirs == context)).collect();
        let RunRequest { tool, arguments, directory, .. } = request;
        let Ending { succeeded, reason, .. } = ending;
        let run = Run {
            tool,
            arguments,
            directory,
            context,
            author: sys::user_name(peer.uid()),
            time,
            succeeded,
            reason,
            by_hand: false,
        };
        let recorded = vfs.end_audit(audit, &run, &outputs);
        if own.is_some() {
            mounts::unmount(&point, true).unwrap_or_else(|error| log::warn!("{error}"));
        }
        // This also takes the mount out of the namespaces of runs that began meanwhile.
        std::fs::remove_dir(&point).ok();
        channel.send(&Reply::Recorded(recorded?))
    }
}
