//! `gc` and `stats`, beside open files, saves and crashes.

use std::fs::File;
use std::io::Read;

use crate::support::{Mount, noise, scaled};

#[test]
fn gc_reclaims_deleted_bytes_and_spares_open_files_and_delta_bases() {
    let m = Mount::new();
    let base = noise(1, 3 << 20);
    let other = noise(2, 3 << 20);
    let edited = [&base[..], b"edit"].concat();
    m.write("f", &base);
    m.write("f", &edited);
    m.write("open", &other);
    m.write("gone", noise(3, 5 << 20));
    m.remount();
    let mut open = File::open(m.path("open")).unwrap();
    m.ctl("prune --keep 1\ndelete open\ndelete gone\ngc --drop-cache");
    assert!(m.json("stats")["content_bytes"].as_u64().unwrap() < 7 << 20);
    let mut bytes = Vec::new();
    open.read_to_end(&mut bytes).unwrap();
    assert!(bytes == other);
    drop(open);
    m.rebuild_index();
    m.ctl("gc");
    let stats = m.json("stats");
    assert!(stats["content_bytes"].as_u64().unwrap() < 4 << 20 && stats["versions"] == 1, "{stats}");
    assert!(m.bytes("f") == edited);
    m.finish();
}

#[test]
fn gc_is_safe_beside_saves_and_safe_to_kill() {
    let m = Mount::new();
    let mut random = fastrand::Rng::with_seed(5);
    let bytes = |n: usize| [noise(n as u64 % 3, 50_000), format!("{n} ").repeat(20_000).into_bytes()].concat();
    for round in 0..scaled(8, 100) {
        (0..5).for_each(|n| m.write("f", bytes(round * 10 + n)));
        m.ctl("prune --keep 3");
        let mut collector = m
            .command("cadfs")
            .arg("gc")
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null())
            .spawn()
            .unwrap();
        (5..10).for_each(|n| m.write("f", bytes(round * 10 + n)));
        m.write("again", bytes(round * 10));
        std::thread::sleep(std::time::Duration::from_millis(random.u64(..60)));
        m.kill_daemon();
        collector.wait().unwrap();
        m.mount(&[]);
        assert!(m.versions("f").into_iter().eq((2..10).map(|n| bytes(round * 10 + n))), "round {round}");
        assert!(m.bytes("again") == bytes(round * 10));
    }
    m.finish();
}
