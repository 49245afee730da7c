//! Killed daemons, power cuts and failing storage calls break no promise.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};

use crate::support::{LoopDisk, Mount, eventually, noise, scaled, text};

/// Saves one file again and again in one of the ways that tools do, and remembers what it was told.
pub struct Writer {
    pub name: String,
    way: usize,
    attempts: u64,
    /// The saves that returned, and when.
    completed: Vec<(u64, Instant)>,
}

impl Writer {
    pub fn new(way: usize) -> Self {
        Self { name: format!("file{way}"), way, attempts: 0, completed: Vec::new() }
    }

    fn bytes(&self, attempt: u64) -> Vec<u8> {
        let len = match attempt % 32 {
            31 => 5 << 20,
            3 | 11 => 400_000,
            other => 1000 * other as usize,
        };
        // Mostly the same from one save to the next, so that deltas are used.
        [attempt.to_le_bytes().as_slice(), &noise(self.way as u64, len), &noise(attempt, 100)].concat()
    }

    pub fn save(&mut self, dir: &Path, sync: bool) -> io::Result<()> {
        self.attempts += 1;
        let path = dir.join(&self.name);
        let temporary = dir.join(format!("tmp-{}-{}", self.way, self.attempts));
        let missing_is_fine =
            |error: io::Error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) };
        match self.way % 4 {
            2 => fs::remove_file(&path).or_else(missing_is_fine)?,
            3 => fs::rename(&path, path.with_extension("~backup")).or_else(missing_is_fine)?,
            _ => {}
        }
        let mut file = File::create(if self.way % 4 == 1 { &temporary } else { &path })?;
        file.write_all(&self.bytes(self.attempts))?;
        if sync {
            file.sync_all()?;
        }
        nix::unistd::close(file)?;
        if self.way % 4 == 1 {
            fs::rename(&temporary, &path)?;
        }
        self.completed.push((self.attempts, Instant::now()));
        Ok(())
    }

    /// Every version is one whole save, in order, and each save completed by `promised` is among them.
    #[track_caller]
    pub fn check(&self, m: &Mount, promised: Instant, story: &str) {
        let attempt_in = |name: String| {
            let bytes = m.bytes(&name);
            let attempt = bytes.first_chunk().map_or(0, |start| u64::from_le_bytes(*start));
            assert!(bytes == self.bytes(attempt), "{story}: {name} is torn, with {} bytes", bytes.len());
            attempt
        };
        let found: Vec<_> =
            m.numbers(&self.name).iter().map(|number| attempt_in(format!("{}@{number}", self.name))).collect();
        assert!(found.is_sorted_by(|a, b| a < b), "{story}: {} has {found:?}", self.name);
        let lost: Vec<_> = self
            .completed
            .iter()
            .filter(|(attempt, at)| *at <= promised && found.binary_search(attempt).is_err())
            .collect();
        assert!(lost.is_empty(), "{story}: {} lost {lost:?} and has {found:?}", self.name);
        // Those that remove the name first may have been stopped just after that.
        if m.path(&self.name).exists() || (self.way % 4 < 2 && !found.is_empty()) {
            assert_eq!(Some(&attempt_in(self.name.clone())), found.last(), "{story}: {}", self.name);
        }
    }
}

/// Runs the writers, a check-in of two files at a time, and `gc`, which makes checkpoints, until `interrupt` has returned.
fn under_load<T>(m: &Mount, writers: &mut [Writer], pause: Duration, interrupt: impl FnOnce() -> T) -> T {
    let stop = &AtomicBool::new(false);
    let dir = &m.point;
    std::thread::scope(|scope| {
        for writer in writers {
            scope.spawn(move || {
                while !stop.load(Ordering::Relaxed) && writer.save(dir, false).is_ok() {
                    std::thread::sleep(pause);
                }
            });
        }
        scope.spawn(move || -> io::Result<()> {
            while !stop.load(Ordering::Relaxed) {
                ["x", "y"].iter().try_for_each(|name| fs::write(dir.join(name), fastrand::u128(..).to_le_bytes()))?;
                fs::write(dir.join(".cadfs/ctl"), "checkin x y --to project\n")?;
                std::thread::sleep(pause);
            }
            Ok(())
        });
        scope.spawn(move || -> io::Result<()> {
            while !stop.load(Ordering::Relaxed) {
                std::thread::sleep(20 * pause + Duration::from_millis(fastrand::u64(..150)));
                fs::write(dir.join(".cadfs/ctl"), "gc\n")?;
            }
            Ok(())
        });
        let value = interrupt();
        stop.store(true, Ordering::Relaxed);
        value
    })
}

#[track_caller]
fn check_all(m: &Mount, writers: &[Writer], promised: Instant, story: &str) {
    writers.iter().for_each(|writer| writer.check(m, promised, story));
    let newest = |name| {
        m.try_ctl(&format!("default {name} --in project")).ok().map(|line| line.rsplit(':').next().unwrap().to_owned())
    };
    assert_eq!(newest("x"), newest("y"), "{story}: half a check-in");
}

#[test]
fn a_killed_daemon_loses_no_completed_save() {
    let mut random = fastrand::Rng::with_seed(3);
    for store in 0..scaled(3, 100) {
        let m = Mount::new();
        let mut writers = [0, 1, 2, 3].map(Writer::new);
        for round in 0..5 {
            under_load(&m, &mut writers, Duration::ZERO, || {
                std::thread::sleep(Duration::from_millis(random.u64(..200)));
                m.kill_daemon();
            });
            m.mount(&[]);
            check_all(&m, &writers, Instant::now(), &format!("store {store}, kill {round}"));
        }
        m.finish();
    }
}

#[test]
fn a_save_cut_short_keeps_its_bytes_and_replaces_nothing_unless_it_was_synced() {
    let m = Mount::new();
    let mut files = ["cut", "synced", "in-place"].map(|name| {
        m.write(name, "complete");
        File::options().write(true).truncate(name != "in-place").open(m.path(name)).unwrap()
    });
    files[1].write_all(b"synced").and_then(|()| files[1].sync_all()).unwrap();
    for file in &mut files {
        file.write_all(b"HALF").unwrap();
    }
    // A switch has the kernel hand over what it holds.
    m.write(".cadfs/context", "\n");
    m.kill_daemon();
    drop(files);
    m.mount(&[]);
    assert_eq!(
        ["cut", "synced", "in-place"].map(|name| m.texts(name).join(" ")),
        ["complete", "complete synced", "complete"]
    );
    let status = m.json("status");
    let mut kept: Vec<_> = status["cut_short"]
        .as_array()
        .unwrap()
        .iter()
        .map(|kept| fs::read_to_string(kept["file"].as_str().unwrap()).unwrap())
        .collect();
    kept.sort();
    assert_eq!(kept, ["HALF", "HALFlete", "syncedHALF"]);
}

#[test]
fn a_power_cut_loses_nothing_synced_or_older_than_five_seconds() {
    let mut random = fastrand::Rng::with_seed(4);
    for round in 0..scaled(4, 50) {
        let disk = LoopDisk::new(512);
        let mut m = Mount::unmounted();
        let mut writers = [0, 1, 2, 3].map(Writer::new);
        m.store = disk.point.join("store");
        m.mount(&[]);
        let daemon = m.daemon();
        let mut syncer = Writer::new(4);
        let (after, promised) = under_load(&m, &mut writers, Duration::from_millis(20), || {
            let mut synced = None;
            std::thread::sleep(Duration::from_millis(random.u64(..600)));
            match round % 4 {
                0 => std::thread::sleep(Duration::from_secs(6)),
                1 => synced = Some(Instant::now()).filter(|_| syncer.save(&m.point, true).is_ok()),
                _ => synced = Some(Instant::now()).filter(|_| !m.ctl("sync").contains("Hint")),
            }
            std::thread::sleep(Duration::from_millis(random.u64(..300)));
            kill(daemon, Signal::SIGSTOP).unwrap();
            let promised = synced.unwrap_or(Instant::now() - Duration::from_secs(5));
            eventually("the daemon has stopped", || {
                let mut threads = fs::read_dir(format!("/proc/{daemon}/task")).unwrap();
                threads.all(|thread| {
                    fs::read_to_string(thread.unwrap().path().join("stat")).map_or(true, |stat| stat.contains(") T "))
                })
            });
            // A disk may have taken any of the unsynced files before the cut, in any order.
            for file in ["journal", "content", "work"].iter().flat_map(|part| fs::read_dir(m.store.join(part)).unwrap())
            {
                if round % 4 != 0 && random.bool() {
                    File::open(file.unwrap().path()).unwrap().sync_all().unwrap();
                }
            }
            let after = disk.cut_power();
            kill(daemon, Signal::SIGKILL).unwrap();
            (after, promised)
        });
        drop(m);
        let after = LoopDisk::restart(&after);
        let mut m = Mount::unmounted();
        m.store = after.point.join("store");
        m.mount(&[]);
        check_all(&m, &writers, promised, &format!("power cut {round}"));
        syncer.check(&m, Instant::now(), &format!("power cut {round}"));
        m.finish();
    }
}

/// Works with the `nth` storage call failing. Returns whether there were that many.
fn survives_fault(nth: usize) -> bool {
    let mut m = Mount::new();
    let mut writers = [0, 1, 2, 3].map(Writer::new);
    writers.iter_mut().for_each(|writer| writer.save(&m.point, false).unwrap());
    m.write("doomed", noise(9, 20_000));
    // The fault may then also fall in the recovery.
    m.kill_daemon();
    eventually("the daemon is gone", || m.is_store_free());
    m.env.push(("CADFS_FAIL_IO", nth.to_string()));
    let mounted = m.try_mount(&[]);
    if mounted.status.success() {
        for sync in [false, true] {
            // A failure is an answer too; what counts is that nothing is lost that was reported saved.
            writers.iter_mut().for_each(|writer| drop(writer.save(&m.point, sync)));
        }
        for line in ["label l", "delete doomed", "undo", "restore doomed", "gc --drop-cache", "sync"] {
            m.try_ctl(line).ok();
        }
        for writer in &writers {
            assert!(fs::read(m.path(&format!("{}@1", writer.name))).map_or(true, |bytes| bytes == writer.bytes(1)));
        }
        m.outside(&["unmount", "project"]);
    } else {
        assert!(text(&mounted).contains("Input/output error"), "fault {nth}: {}", text(&mounted));
    }
    eventually("the daemon is gone", || m.is_store_free());
    let injected = fs::read_to_string(m.store.join("daemon.log")).unwrap().contains("injecting a fault");
    m.env.clear();
    m.mount(&[]);
    check_all(&m, &writers, Instant::now(), &format!("fault {nth}"));
    m.finish();
    injected
}

#[test]
fn any_one_storage_call_may_fail() {
    let calls = (1..).step_by(scaled(13, 1)).find(|nth| !survives_fault(*nth)).unwrap();
    println!("the run makes about {calls} storage calls");
    assert!(calls > 100);
}
