//! A store and its mount in a temporary directory, with a watchdog that ends both if a test hangs.

mod disk;
mod moto;
#[path = "../../common/postgres.rs"]
mod postgres;
mod proxy;
#[path = "../../common/queries.rs"]
mod queries;
mod team;
#[path = "../../common/transcript.rs"]
mod transcript;
mod webdriver;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::mpsc;
use std::time::{Duration, Instant};

pub use disk::LoopDisk;
pub use moto::Moto;
use nix::mount::{MntFlags, umount2};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
pub use postgres::{Postgres, free_port};
pub use proxy::Proxy;
pub use queries::{PURGED, Tree, files_with, noise, scaled};
pub use team::Team;
use transcript::Outcome;
pub use webdriver::{Browser, Running, browse};

pub const CADFS: &str = env!("CARGO_BIN_EXE_cadfs");
/// The scripts that ask the real tools.
pub const ORACLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/oracles");
/// How many random sequences of commands are tried. Far more are without a mount.
pub const SEQUENCES: usize = 25;
pub const SOAK_SEQUENCES: usize = 600;
/// How many random stories of checks and releases are tried.
pub const RELEASE_SEEDS: usize = 6;
pub const SOAK_RELEASE_SEEDS: usize = 200;
/// How many of them are tried at once.
pub const THREADS: usize = 1;
/// `fails COMMAND` is `!`, which by itself never stops a script.
const FAILS: &str = r#"fails() { ! "$@"; }"#;

pub fn errno<T>(result: std::io::Result<T>) -> Option<i32> {
    result.err().and_then(|error| error.raw_os_error())
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn text(output: &Output) -> String {
    String::from_utf8_lossy(&[output.stdout.as_slice(), &output.stderr].concat()).into_owned()
}

/// Fails every request on the cadfs mounts beneath `dir`, and takes them away. Their daemons then stop.
fn tear_down(dir: &Path) {
    let table = fs::read("/proc/self/mountinfo").unwrap();
    for line in String::from_utf8_lossy(&table).lines().filter(|line| line.contains("fuse.cadfs")) {
        let point = PathBuf::from(line.split(' ').nth(4).unwrap().replace("\\040", " "));
        if point.starts_with(dir) {
            umount2(&point, MntFlags::MNT_FORCE).or_else(|_| umount2(&point, MntFlags::MNT_DETACH)).ok();
        }
    }
}

pub struct Mount {
    pub dir: PathBuf,
    pub point: PathBuf,
    pub store: PathBuf,
    pub env: Vec<(&'static str, String)>,
    _watchdog: mpsc::Sender<()>,
    _temporary: tempfile::TempDir,
}

impl Mount {
    pub fn new() -> Self {
        Self::with(&[])
    }

    pub fn with(flags: &[&str]) -> Self {
        let mount = Self::unmounted();
        mount.mount(flags);
        // The test that runs the others again, with their shared databases on a server, says where that is.
        if let Ok(server) = std::env::var("CADFS_TEST_SERVER") {
            mount.sh(&format!("for db in project public; do name=$db$RANDOM$RANDOM; psql -q {server}/postgres -c \"create database $name\"
    cadfs db init {server}/$name $([ $db = project ] || echo --public); cadfs db add $db {server}/$name; done"));
        }
        mount
    }

    /// One mount that invalidates with `inc_epoch`, if the kernel has it, and one that does so name by name.
    pub fn both_kinds() -> impl Iterator<Item = Self> {
        [None, Some(("CADFS_WITHOUT", "epoch".to_owned()))].into_iter().map(|setting| {
            let mut mount = Self::unmounted();
            mount.env.extend(setting);
            mount.mount(&[]);
            mount
        })
    }

    pub fn unmounted() -> Self {
        let temporary = tempfile::Builder::new().prefix("cadfs-test-").tempdir().unwrap();
        let dir = temporary.path().canonicalize().unwrap();
        fs::set_permissions(&dir, fs::Permissions::from_mode(0o755)).unwrap();
        let (watchdog, ended) = mpsc::channel();
        let watched = dir.clone();
        std::thread::spawn(move || {
            if ended.recv_timeout(Duration::from_secs(scaled(240, 7200) as u64)) == Err(mpsc::RecvTimeoutError::Timeout)
            {
                fs::write(watched.join("stuck"), "").unwrap();
                tear_down(&watched);
            }
        });
        Self {
            point: dir.join("project"),
            store: dir.join("store"),
            dir,
            env: Vec::new(),
            _watchdog: watchdog,
            _temporary: temporary,
        }
    }

    /// A program that finds `cadfs` on its path, keeps its settings in the temporary directory, and cannot hang.
    pub fn command(&self, program: &str) -> Command {
        let path = format!("{}:{}", Path::new(CADFS).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("timeout");
        command.args(["--kill-after=5", &scaled(200, 7200).to_string(), program]);
        command.env("PATH", path).env("HOME", &self.dir).env("LC_ALL", "C.UTF-8").env_remove("XDG_DATA_HOME");
        command.env("STORE", &self.store).env("OUTSIDE", &self.dir).env("TMPDIR", &self.dir).envs(self.env.clone());
        command.stdin(std::process::Stdio::null()).current_dir(if self.point.is_dir() {
            &self.point
        } else {
            &self.dir
        });
        command
    }

    /// Runs `cadfs` outside the mount.
    pub fn outside(&self, arguments: &[&str]) -> Output {
        self.command("cadfs").current_dir(&self.dir).args(arguments).output().unwrap()
    }

    pub fn try_mount(&self, flags: &[&str]) -> Output {
        self.outside(
            &[&["mount", self.point.to_str().unwrap(), "--store", self.store.to_str().unwrap()], flags].concat(),
        )
    }

    #[track_caller]
    pub fn mount(&self, flags: &[&str]) {
        let output = self.try_mount(flags);
        assert!(output.status.success(), "{}", text(&output));
    }

    #[track_caller]
    pub fn unmount(&self) {
        let output = self.outside(&["unmount", self.point.to_str().unwrap()]);
        assert!(output.status.success(), "{}", text(&output));
    }

    #[track_caller]
    pub fn remount(&self) {
        self.unmount();
        self.mount(&[]);
    }

    #[track_caller]
    pub fn rebuild_index(&self) {
        self.unmount();
        fs::remove_dir_all(self.store.join("index")).unwrap();
        self.mount(&[]);
    }

    pub fn fsck(&self, flags: &[&str]) -> Output {
        self.outside(&[&["fsck", "--store", self.store.to_str().unwrap()], flags].concat())
    }

    /// Unmounts, and checks that the store is sound.
    #[track_caller]
    pub fn finish(&self) {
        self.unmount();
        let output = self.fsck(&[]);
        assert!(output.status.success(), "{}", text(&output));
    }

    pub fn daemon(&self) -> Pid {
        let socket = std::os::unix::net::UnixStream::connect(self.store.join("socket")).unwrap();
        Pid::from_raw(nix::sys::socket::getsockopt(&socket, nix::sys::socket::sockopt::PeerCredentials).unwrap().pid())
    }

    pub fn kill_daemon(&self) {
        kill(self.daemon(), Signal::SIGKILL).unwrap();
    }

    pub fn is_store_free(&self) -> bool {
        fs::File::open(&self.store).map_or(true, |dir| dir.try_lock().is_ok())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.point.join(name)
    }

    /// Returns whether it was taken.
    pub fn try_write(&self, name: &str, bytes: &[u8]) -> bool {
        fs::write(self.path(name), bytes).is_ok()
    }

    /// The type and permissions, as `lstat` gives them.
    pub fn mode(&self, name: &str) -> Option<u32> {
        fs::symlink_metadata(self.path(name)).ok().map(|found| found.permissions().mode())
    }

    #[track_caller]
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    #[track_caller]
    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    #[track_caller]
    pub fn list(&self, dir: &str) -> Vec<String> {
        let items = fs::read_dir(self.path(dir)).unwrap_or_else(|error| panic!("{dir}: {error}"));
        let mut names: Vec<_> = items.map(|item| item.unwrap().file_name().to_string_lossy().into_owned()).collect();
        names.sort();
        names
    }

    /// `top` is empty, or ends in a slash.
    #[track_caller]
    pub fn tree(&self, top: &str) -> Tree {
        let mut tree = Tree::new();
        for name in self.list(top) {
            let path = format!("{top}{name}");
            let mode = self.mode(&path).unwrap_or_else(|| panic!("{path} is listed, and is not there"));
            let is_dir = mode & libc::S_IFMT == libc::S_IFDIR;
            let beneath = if is_dir { self.tree(&format!("{path}/")) } else { Tree::new() };
            tree.extend(beneath.into_iter().map(|(inside, item)| (format!("{name}/{inside}"), item)));
            let read = || match fs::read_to_string(self.path(&path)) {
                Err(_) if self.read(".cadfs/error").contains("have been purged") => PURGED.into(),
                other => other.unwrap_or_else(|error| panic!("{path}: {error}")),
            };
            tree.insert(name, (mode & 0o777, (!is_dir).then(read)));
        }
        tree
    }

    /// Runs a script in the mount, stopping at its first failure, and returns its output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let output =
            self.command("bash").args(["-euo", "pipefail", "-c", &format!("{FAILS}; {script}")]).output().unwrap();
        assert!(output.status.success(), "{script}\n{}", text(&output));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Runs each line in one shell, whether or not those before it failed.
    #[track_caller]
    fn type_in(&self, lines: &[&str]) -> Vec<Outcome> {
        const MARK: &str = "\u{1}exit ";
        let script: String = lines.iter().map(|line| format!("{line}\necho \"{MARK}$?\"\n")).collect();
        let script = format!("{FAILS}; exec 2>&1\n{script}");
        let output = text(&self.command("bash").args(["-o", "pipefail", "-c", &script]).output().unwrap());
        let mut rest = output.as_str();
        let mut outcomes = Vec::new();
        for line in lines {
            let Some((printed, after)) = rest.split_once(MARK) else { panic!("the shell ended at `{line}`:\n{rest}") };
            let (status, next) = after.split_once('\n').unwrap();
            outcomes.push(Outcome { printed: printed.into(), has_succeeded: status == "0" });
            rest = next;
        }
        outcomes
    }

    /// The names beneath the top that have a history, with how many versions each has.
    pub fn history(&self) -> std::collections::BTreeMap<String, usize> {
        let operations = self.json("ops -n 100000");
        let summaries = operations.as_array().unwrap().iter().map(|operation| operation["summary"].as_str().unwrap());
        let named = summaries.filter_map(|summary| Some(summary.strip_prefix("save ")?.rsplit_once('@')?.0));
        let history: std::collections::BTreeMap<_, _> =
            named.map(|name| (name.to_owned(), self.numbers(name).len())).collect();
        assert_eq!(self.json("stats")["objects"], history.len(), "an object was made by no save: {history:?}");
        history
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        tear_down(&self.dir);
        let log = fs::read_to_string(self.store.join("daemon.log")).unwrap_or_default();
        if std::thread::panicking() {
            return eprintln!("daemon.log:\n{}", log.lines().rev().take(30).collect::<Vec<_>>().join("\n"));
        }
        eventually("the daemon stops", || self.is_store_free());
        assert!(!self.dir.join("stuck").exists(), "the test hung until its mounts were aborted");
        assert!(!log.contains("panicked"), "{log}");
    }
}
