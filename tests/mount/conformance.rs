//! The outside test suites: pjdfstest and fsx.

use crate::support::{Mount, scaled};

const SETTINGS: &str = r#"
[features]
posix_fallocate = {}
rename_ctime = {}
utime_now = {}
utimensat = {}
[settings]
naptime = 0.02
allow_remount = false
[dummy_auth]
entries = [["nobody", "nogroup"], ["daemon", "daemon"], ["bin", "bin"]]
"#;

#[test]
fn pjdfstest_fails_nothing() {
    let m = Mount::with(&["--allow-other"]);
    std::fs::write(m.dir.join("pjdfstest.toml"), SETTINGS).unwrap();
    let report = m.sh("pjdfstest -c $OUTSIDE/pjdfstest.toml -p $PWD 2>&1 | grep -v ' ok$' || true");
    // ext4 passes one more, `link_count_max`. It skips itself here, since glibc knows no LINK_MAX for FUSE.
    assert!(report.contains("0 failed, 16 skipped, 382 passed"), "{report}");
    m.finish();
}

#[test]
fn fsx_runs_clean() {
    let m = Mount::new();
    let every_call = "close_open = 1\nread = 10\nwrite = 10\nmapread = 10\nmapwrite = 10\ninvalidate = 1\ntruncate = 10\n\
        fsync = 1\nfdatasync = 1\nposix_fallocate = 1\npunch_hole = 1\nsendfile = 1\nposix_fadvise = 1\ncopy_file_range = 1";
    // The long run keeps clear of two faults in fsx. It never unmaps what it has read, and a process may have only
    // 65,530 mappings. And it comes to allocate no bytes, and stops at the `EINVAL`.
    let long =
        every_call.replace("mapread = 10", "mapread = 0.2").replace("posix_fallocate = 1", "posix_fallocate = 0");
    let runs = [
        (256 << 10, scaled(3_000, 50_000), every_call),
        (10 << 20, scaled(400, 1_500), every_call),
        (255 << 10, scaled(500, 1_000_000), &long),
    ];
    for (size, operations, weights) in runs {
        std::fs::write(m.dir.join("fsx.toml"), format!("flen = {size}\n[weights]\n{weights}\n")).unwrap();
        let report = m.sh(&format!("fsx -f $OUTSIDE/fsx.toml -N {operations} -S 7 -P $OUTSIDE fsx{size}"));
        assert!(report.contains("All operations completed A-OK"), "{report}");
    }
    m.finish();
}
