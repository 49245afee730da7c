//! Many files and many writers at once.

use std::fs::{self, File};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::support::{Mount, noise, scaled};

#[test]
fn five_thousand_files_stay_open_and_locked() {
    let m = Mount::unmounted();
    m.sh("ulimit -Sn 1024; cadfs mount project --store store");
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let open = |n: usize| {
        let mut file = File::create(m.path(&format!("cell{n}"))).unwrap();
        file.lock().and_then(|()| write!(file, "{n}")).unwrap();
        file
    };
    let files: Vec<_> = (0..5000).map(open).collect();
    assert!(File::open(m.path("cell4999")).unwrap().try_lock().is_err());
    drop(files);
    assert!((0..5000).all(|n| m.read(&format!("cell{n}@1")) == n.to_string()));
    m.finish();
}

#[test]
fn two_processes_share_a_database_in_wal_mode() {
    let m = Mount::new();
    m.sh("sqlite3 db 'pragma journal_mode=wal; create table t(who, bytes)'
          insert() { for n in $(seq 400); do echo \"insert into t values($1, randomblob(9000));\"; done | sqlite3 -bail -cmd '.timeout 60000' db; }
          insert 1 & first=$!; insert 2; wait $first");
    m.remount();
    assert_eq!(m.sh("sqlite3 db 'pragma integrity_check; select count(*) from t'"), "ok\n800\n");
    for number in m.numbers("db") {
        assert_eq!(m.sh(&format!("sqlite3 db@{number} 'pragma integrity_check'")), "ok\n");
    }
}

/// `scripts/soak` runs this for ten minutes, and prints the daemon's memory as it goes.
#[test]
fn eight_writers_and_a_switcher_lose_nothing() {
    let m = Mount::new();
    let stop = &AtomicBool::new(false);
    m.ctl("context create a\ncontext create b");
    let bytes =
        |writer: u64, n: u64| [format!("{n:8}").as_bytes(), &noise(writer, 100 + n as usize % 9 * 3000)].concat();
    let write = |writer: u64| {
        let path = m.path(&format!("f{writer}"));
        let mut saves = 0;
        while !stop.load(Ordering::Relaxed) {
            fs::write(&path, bytes(writer, saves)).unwrap();
            saves += 1;
            // The name may be missing in the context that is active by now, but is never anything else than a save.
            if let Ok(read) = fs::read(&path) {
                assert!(read == bytes(writer, String::from_utf8_lossy(&read[..8]).trim().parse().unwrap()));
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        saves
    };
    let saves = std::thread::scope(|scope| {
        let writers = [0, 1, 2, 3, 4, 5, 6, 7].map(|writer| scope.spawn(move || write(writer)));
        for _ in 0..10 {
            let until = Instant::now() + Duration::from_secs(scaled(1, 60) as u64);
            for context in ["a\n", "b\n", "\n"].iter().cycle().take_while(|_| Instant::now() < until) {
                m.write(".cadfs/context", context);
            }
            let status = fs::read_to_string(format!("/proc/{}/status", m.daemon())).unwrap();
            println!("{}", status.lines().find(|line| line.starts_with("RssAnon")).unwrap());
        }
        stop.store(true, Ordering::Relaxed);
        writers.map(|writer| writer.join().unwrap())
    });
    println!("saves: {saves:?}");
    m.remount();
    for (writer, saves) in (0..).zip(saves) {
        assert_eq!(m.numbers(&format!("f{writer}")).len() as u64, saves);
        assert!((0..saves).all(|n| m.bytes(&format!("f{writer}@{}", n + 1)) == bytes(writer, n)));
    }
    m.finish();
}
