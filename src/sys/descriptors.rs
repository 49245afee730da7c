//! Looking through open descriptors, this process's and others'.

use std::collections::HashSet;
use std::ffi::CString;
use std::fs;
use std::sync::mpsc;
use std::time::Duration;

use super::field;
use super::kernel::Feature;
use super::mounts::Device;

/// The numbers that name the entries of a directory in `/proc`.
fn numbers_in(dir: &str) -> Vec<u32> {
    let items = fs::read_dir(dir).into_iter().flatten().flatten();
    items.filter_map(|item| item.file_name().to_str()?.parse().ok()).collect()
}

/// A daemon that inherited a pipe from the shell would keep whoever reads it waiting.
#[allow(unsafe_code)]
pub fn keep_from_children() {
    // SAFETY: this only sets a flag on descriptors; it closes none and touches no memory.
    let all_at_once = || unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC) } == 0;
    if !(Feature::CloseRange.is_allowed() && all_at_once()) {
        for descriptor in numbers_in("/proc/self/fd").into_iter().filter(|descriptor| *descriptor > 2) {
            // SAFETY: likewise. On the listing's own descriptor, which is closed by now, it only fails.
            unsafe { libc::fcntl(descriptor as i32, libc::F_SETFD, libc::FD_CLOEXEC) };
        }
    }
}

/// The number of the inode that a descriptor is open on, from the kernel's cache: its file system may be ours.
#[allow(unsafe_code)]
fn cached_inode(process: u32, descriptor: u32) -> Option<u64> {
    let link = CString::new(format!("/proc/{process}/fd/{descriptor}")).ok()?;
    // SAFETY: zeros are a valid `statx`, and the call writes no more than one.
    unsafe {
        let mut found: libc::statx = std::mem::zeroed();
        let status =
            libc::statx(libc::AT_FDCWD, link.as_ptr(), libc::AT_STATX_DONT_SYNC, libc::STATX_INO, &raw mut found);
        (status == 0).then_some(found.stx_ino)
    }
}

fn is_writing(process: u32, descriptor: u32, inode: u64) -> bool {
    let info = fs::read_to_string(format!("/proc/{process}/fdinfo/{descriptor}")).unwrap_or_default();
    let flags = field(&info, "flags:").and_then(|flags| i32::from_str_radix(flags, 8).ok());
    let stated =
        field(&info, "ino:").filter(|_| Feature::FdinfoInode.is_allowed()).and_then(|number| number.parse().ok());
    flags.is_some_and(|flags| flags & libc::O_ACCMODE != libc::O_RDONLY)
        && stated.or_else(|| cached_inode(process, descriptor)) == Some(inode)
}

/// Whether any of the processes still has a writable descriptor for the inode. `None` if that cannot be told.
pub fn holds_for_writing(processes: Vec<u32>, inode: u64) -> Option<bool> {
    let scan = move || {
        let mut is_known = true;
        for process in processes {
            let dir = format!("/proc/{process}/fdinfo");
            is_known &= process != 0 && (fs::read_dir(&dir).is_ok() || !super::is_alive(process));
            if numbers_in(&dir).into_iter().any(|descriptor| is_writing(process, descriptor, inode)) {
                return Some(true);
            }
        }
        is_known.then_some(false)
    };
    // /proc can block on a process that is in `exec`, which may itself be waiting for our answer.
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new().spawn(move || sender.send(scan())).ok()?;
    receiver.recv_timeout(Duration::from_millis(250)).ok()?
}

/// The inodes that the processes which this one may look into are watching with inotify, each with its device.
pub fn watched_inodes() -> HashSet<(Device, u64)> {
    let watch = |line: &str| {
        let hex = |name| u64::from_str_radix(line.split(' ').find_map(|word| word.strip_prefix(name))?, 16).ok();
        let device = hex("sdev:").filter(|_| line.starts_with("inotify "))?;
        Some((Device { major: device >> 20, minor: device & 0xf_ffff }, hex("ino:")?))
    };
    let mut watched = HashSet::new();
    for process in numbers_in("/proc") {
        for descriptor in numbers_in(&format!("/proc/{process}/fd")) {
            if fs::read_link(format!("/proc/{process}/fd/{descriptor}"))
                .is_ok_and(|kind| kind.as_os_str() == "anon_inode:inotify")
            {
                let info = fs::read_to_string(format!("/proc/{process}/fdinfo/{descriptor}")).unwrap_or_default();
                watched.extend(info.lines().filter_map(watch));
            }
        }
    }
    watched
}
