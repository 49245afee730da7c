//! A full disk: the writer is told, reading goes on, and space can still be freed.

use std::fs::{self, File};
use std::io::{self, Write};

use crate::support::{LoopDisk, Mount, errno, eventually, noise};

fn on(disk: &LoopDisk) -> Mount {
    let mut m = Mount::unmounted();
    m.store = disk.point.join("store");
    m.mount(&[]);
    m
}

fn save(m: &Mount, name: &str, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::create(m.path(name))?;
    file.write_all(bytes)?;
    Ok(nix::unistd::close(file)?)
}

#[test]
fn a_save_that_does_not_fit_replaces_nothing() {
    let disk = LoopDisk::new(64);
    let m = on(&disk);
    m.write("f", "complete");
    for size in [80 << 20, 35 << 20] {
        assert_eq!(errno(save(&m, "f", &noise(1, size))), Some(libc::ENOSPC));
        assert_eq!(m.texts("f"), ["complete"]);
        eventually("the name is back at its version", || m.bytes("f") == b"complete");
        let kept = m.json("status")["cut_short"][0]["file"].as_str().unwrap().to_owned();
        assert!(fs::read(&kept).unwrap().starts_with(&noise(1, 1 << 20)));
        fs::remove_file(kept).unwrap();
    }
    m.ctl("gc");
    save(&m, "f", &noise(2, 15 << 20)).unwrap();
    m.finish();
}

#[test]
fn a_store_that_history_has_filled_can_be_thinned() {
    let disk = LoopDisk::new(64);
    let m = on(&disk);
    let saved = (0..).take_while(|n| save(&m, "f", &noise(*n, 100_000)).is_ok()).count() as u64;
    assert!(saved > 300 && m.read(".cadfs/error").contains("is full"));
    assert!(nix::sys::statvfs::statvfs(&m.point).unwrap().blocks_available() < 300);
    m.remount();
    assert!(m.versions("f").into_iter().eq((0..saved).map(|n| noise(n, 100_000))));
    m.ctl("prune --keep 100\ngc");
    save(&m, "f", &noise(0, 10 << 20)).unwrap();
    assert!(m.bytes(&format!("f@{saved}")) == noise(saved - 1, 100_000));
    m.finish();
}

#[test]
fn a_disk_that_something_else_has_filled_can_still_be_read_and_freed() {
    let disk = LoopDisk::new(64);
    let m = on(&disk);
    m.write("f", "complete");
    m.write("big", noise(1, 10 << 20));
    eventually("the reserve is there", || m.store.join("work/reserve").exists());
    m.ctl("sync");
    let mut filler = File::create(disk.point.join("filler")).unwrap();
    while filler.write_all(&[1; 4096]).is_ok() {}
    assert_eq!([errno(save(&m, "f", b"more")), errno(save(&m, "new", b"more"))], [Some(libc::ENOSPC); 2]);
    m.kill_daemon();
    m.mount(&[]);
    assert!(m.read("f") == "complete" && m.bytes("big") == noise(1, 10 << 20));
    m.ctl("delete big\ngc");
    save(&m, "f", b"more").unwrap();
    m.finish();
}
