//! What cadfs asks the operating system about clocks, users and processes.

pub mod clock;
pub mod descriptors;
pub mod kernel;
pub mod mounts;
pub mod random;

use std::collections::HashMap;
use std::fs;
use std::sync::LazyLock;

use nix::unistd::{Pid, Uid, User};
use parking_lot::Mutex;

pub use clock::{file_clock, now};
pub use random::random;

pub fn own_uid() -> u32 {
    Uid::effective().as_raw()
}

pub fn own_gid() -> u32 {
    nix::unistd::Gid::effective().as_raw()
}

pub fn user_name(uid: u32) -> String {
    static NAMES: LazyLock<Mutex<HashMap<u32, String>>> = LazyLock::new(Mutex::default);
    let look_up =
        || User::from_uid(Uid::from_raw(uid)).ok().flatten().map_or_else(|| uid.to_string(), |user| user.name);
    NAMES.lock().entry(uid).or_insert_with(look_up).clone()
}

pub fn host_name() -> String {
    nix::unistd::gethostname().map(|name| name.to_string_lossy().into_owned()).unwrap_or_default()
}

/// What tells this run of the kernel from every other.
pub fn boot_id() -> String {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().into()
}

/// Each file being written holds a descriptor, so the usual soft limit of 1,024 is too low.
pub fn raise_descriptor_limit() -> nix::Result<()> {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard)
}

pub fn is_alive(process: u32) -> bool {
    nix::sys::signal::kill(Pid::from_raw(process as i32), None) != Err(nix::Error::ESRCH)
}

fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.strip_prefix(name)).map(str::trim)
}

fn status_field(thread: u32, name: &str) -> Option<String> {
    let status = fs::read(format!("/proc/{thread}/status")).ok()?;
    field(&String::from_utf8_lossy(&status), name).map(str::to_owned)
}

pub fn is_zombie(process: u32) -> bool {
    status_field(process, "State:").is_some_and(|state| state.starts_with('Z'))
}

/// Gives the calling thread a low priority. On Linux that leaves the other threads alone.
#[allow(unsafe_code)]
pub fn yield_to_tools() {
    // SAFETY: this touches no memory.
    unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, 15) };
}

/// glibc gives each thread a heap of its own, and what one frees no other can use.
#[allow(unsafe_code)]
pub fn share_heaps() {
    // SAFETY: this only sets a parameter of the allocator.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 2)
    };
}

/// The process that a thread belongs to. FUSE requests name threads.
pub fn process_of(thread: u32) -> Option<u32> {
    status_field(thread, "Tgid:")?.parse().ok()
}

pub fn parent_of(process: u32) -> Option<u32> {
    status_field(process, "PPid:")?.parse().ok().filter(|parent| *parent != 0)
}

pub fn children_of(parent: u32) -> Vec<u32> {
    let all =
        fs::read_dir("/proc").into_iter().flatten().filter_map(|item| item.ok()?.file_name().to_str()?.parse().ok());
    all.filter(|process| parent_of(*process) == Some(parent)).collect()
}

/// The first 15 bytes of the name of the program that a process is running.
pub fn name_of(process: u32) -> Option<String> {
    status_field(process, "Name:")
}

/// Whether the process's umask shuts out everyone else.
pub fn keeps_files_private(process: u32) -> bool {
    status_field(process, "Umask:").is_some_and(|umask| umask.ends_with("77"))
}

/// Whether `process` is `ancestor` or descends from it.
pub fn descends(process: u32, ancestor: u32) -> bool {
    std::iter::successors(Some(process), |process| parent_of(*process)).take(1000).any(|process| process == ancestor)
}

pub fn is_in_group(thread: u32, gid: u32) -> bool {
    status_field(thread, "Groups:").is_some_and(|groups| groups.split_whitespace().any(|g| g.parse() == Ok(gid)))
}
