//! The directories that are compared: plain, under git, and mounted through cadfs or another FUSE file system.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::measure::{Figure, once};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    Git,
    Cadfs,
    OtherFuse,
}

pub struct Place {
    pub dir: PathBuf,
    kind: Kind,
    top: tempfile::TempDir,
}

impl Place {
    fn new(kind: Kind, setup: &str) -> Self {
        let top = tempfile::Builder::new().prefix("cadfs-bench-").tempdir().unwrap();
        let place = Self { dir: top.path().join("tree"), kind, top };
        fs::create_dir(&place.dir).unwrap();
        place.outside(setup);
        place
    }

    pub fn plain() -> Self {
        Self::new(Kind::Plain, "")
    }

    /// A plain one that is not on the disk, for files that are only there to be imported.
    pub fn in_memory() -> Self {
        let top = tempfile::Builder::new().prefix("cadfs-bench-").tempdir_in("/dev/shm").unwrap();
        Self { dir: top.path().to_owned(), kind: Kind::Plain, top }
    }

    pub fn cadfs() -> Self {
        Self::new(Kind::Cadfs, "cadfs mount tree --store store")
    }

    pub fn bindfs() -> Self {
        Self::new(Kind::OtherFuse, "mkdir under; bindfs --no-allow-other under tree")
    }

    pub fn overlay() -> Self {
        Self::new(
            Kind::OtherFuse,
            "mkdir lower upper work; fuse-overlayfs -o lowerdir=lower,upperdir=upper,workdir=work tree",
        )
    }

    pub fn git() -> Self {
        let settings = "git config --global user.name bench; git config --global user.email bench@example.invalid";
        Self::new(Kind::Git, &format!("{settings}; git config --global gc.auto 0; git init -q -b main tree"))
    }

    pub fn git_lfs() -> Self {
        let place = Self::git();
        place.sh("git lfs install; git lfs track '*.gds'");
        place
    }

    fn run(&self, dir: &Path, script: &str) -> String {
        let programs = Path::new(env!("CARGO_BIN_EXE_cadfs")).parent().unwrap().display();
        let mut command = Command::new("bash");
        command.env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap())).env("HOME", self.top.path());
        let output = command.args(["-ec", script]).current_dir(dir).output().unwrap();
        assert!(
            output.status.success(),
            "{script}: {}",
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        );
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    pub fn sh(&self, script: &str) -> String {
        self.run(&self.dir, script)
    }

    pub fn outside(&self, script: &str) -> String {
        self.run(self.top.path(), script)
    }

    /// Makes what has been written a durable part of the history, in whatever way the place has.
    pub fn commit(&self) {
        self.sh(match self.kind {
            Kind::Git => "git add -A; git commit -q --allow-empty -m save; sync",
            Kind::Cadfs => "cadfs sync",
            _ => "sync",
        });
    }

    /// Lets all background work end, so that it falls in nobody's measurement.
    pub fn settle(&self) {
        self.sh(if self.kind == Kind::Cadfs { "cadfs sync; sleep 1; sync" } else { "sync" });
    }

    /// Drops the history's files from the kernel's cache, and starts the daemon afresh.
    pub fn empty_caches(&self) {
        let is_cadfs = self.kind == Kind::Cadfs;
        let list = if is_cadfs {
            "cadfs unmount tree; sync; find store -type f"
        } else if self.kind == Kind::Git {
            "sync; find tree/.git -type f"
        } else {
            "sync; find tree -type f"
        };
        for file in self.outside(list).lines() {
            posix_fadvise(
                File::open(self.top.path().join(file)).unwrap(),
                0,
                0,
                PosixFadviseAdvice::POSIX_FADV_DONTNEED,
            )
            .unwrap();
        }
        if is_cadfs {
            self.outside("cadfs mount tree --store store");
        }
    }

    /// The bytes of the history: `journal/` and `content/`, or git's objects.
    pub fn stored(&self) -> u64 {
        self.size_of(if self.kind == Kind::Git { "tree/.git/objects" } else { "store/journal store/content" })
    }

    /// The bytes of the files beneath some directories.
    pub fn size_of(&self, parts: &str) -> u64 {
        self.outside(&format!("find {parts} -type f -printf '%s\\n'"))
            .lines()
            .map(|size| size.parse::<u64>().unwrap())
            .sum()
    }

    pub fn remount(&self) {
        self.outside("cadfs unmount tree; cadfs mount tree --store store");
    }

    fn daemon(&self) -> i32 {
        let socket = std::os::unix::net::UnixStream::connect(self.top.path().join("store/socket")).unwrap();
        nix::sys::socket::getsockopt(&socket, nix::sys::socket::sockopt::PeerCredentials).unwrap().pid()
    }

    /// Saves 2,000 files, kills the daemon, and times the next mount.
    pub fn crash_and_mount(&self) -> Figure {
        let daemon = self.daemon();
        fs::create_dir(self.dir.join("last")).unwrap();
        (0..2000).for_each(|n| fs::write(self.dir.join(format!("last/{n}")), n.to_string()).unwrap());
        self.outside(&format!("kill -9 {daemon}; flock store true; fusermount3 -uz tree"));
        let mounting = once(|| drop(self.outside("cadfs mount tree --store store")));
        assert_eq!(fs::read(self.dir.join("last/1999")).unwrap(), b"1999");
        mounting
    }

    /// The most memory that the daemon has held.
    pub fn peak_memory(&self) -> u64 {
        let daemon = self.daemon();
        self.outside(&format!("awk '/VmHWM/ {{ print $2 }}' /proc/{daemon}/status")).trim().parse::<u64>().unwrap()
            << 10
    }

    pub fn small_file(&self, n: usize) -> PathBuf {
        self.dir.join(format!("d{}/cell{n}.mag", n / 100))
    }

    /// Saves files of about `rows` lines of layout each, a hundred to a directory.
    pub fn write_small_files(&self, numbers: impl Iterator<Item = usize>, rows: usize, revision: usize) {
        for n in numbers {
            let path = self.small_file(n);
            let mut random = fastrand::Rng::with_seed(n as u64);
            let mut at = || random.u16(..2000);
            let shapes: String =
                (0..rows).map(|_| (at(), at())).map(|(x, y)| format!("rect {x} {y} {} {}\n", x + 6, y + 9)).collect();
            if n % 100 == 0 {
                fs::create_dir_all(path.parent().unwrap()).unwrap();
            }
            fs::write(
                path,
                format!("magic\ntech scmos\ntimestamp {}\n<< metal1 >>\n{shapes}<< end >>\n", revision + 1),
            )
            .unwrap();
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        match self.kind {
            Kind::Cadfs => drop(self.outside("cadfs unmount tree")),
            Kind::OtherFuse => drop(self.outside("fusermount3 -u tree")),
            _ => {}
        }
    }
}

/// Writes a GDSII library of about `bytes` bytes: cells of 4,000 rectangles each, at random places.
pub fn write_gds(out: impl Write, bytes: u64, seed: u64) {
    let mut out = std::io::BufWriter::with_capacity(1 << 20, out);
    let mut random = fastrand::Rng::with_seed(seed);
    let mut record = |kind: u16, body: &[u8]| {
        [&(body.len() as u16 + 4).to_be_bytes(), &kind.to_be_bytes(), body]
            .iter()
            .for_each(|part| out.write_all(part).unwrap());
    };
    record(0x0002, &[2, 88]);
    record(0x0102, &[0; 24]);
    record(0x0206, b"CHIP");
    record(0x0305, &[0x3e41_8937_4bc6_a7f0_u64.to_be_bytes(), 0x3944_b82f_a09b_5a54_u64.to_be_bytes()].concat());
    for cell in 0..bytes.div_ceil(4000 * 64) {
        record(0x0502, &[0; 24]);
        record(0x0606, format!("C{cell:07}").as_bytes());
        for _ in 0..4000 {
            let x = random.i32(0..20_000) * 5;
            let y = random.i32(0..20_000) * 5;
            let right = x + random.i32(1..20) * 70;
            let top = y + random.i32(1..20) * 70;
            record(0x0800, &[]);
            record(0x0d02, &[0, random.u8(..8)]);
            record(0x0e02, &[0, 0]);
            record(0x1003, [x, y, x, top, right, top, right, y, x, y].map(i32::to_be_bytes).as_flattened());
            record(0x1100, &[]);
        }
        record(0x0700, &[]);
    }
    record(0x0400, &[]);
    out.flush().unwrap();
}
