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
    let weights = "close_open = 1\nread = 10\nwrite = 10\nmapread = 10\nmapwrite = 10\ninvalidate = 1\ntruncate = 10\nfsync = 1\n\
                   fdatasync = 1\nposix_fallocate = 1\npunch_hole = 1\nsendfile = 1\nposix_fadvise = 1\ncopy_file_range = 1";
    for (size, operations) in [(256 << 10, scaled(15_000, 1_000_000)), (10 << 20, scaled(1_500, 50_000))] {
        std::fs::write(m.dir.join("fsx.toml"), format!("flen = {size}\n[weights]\n{weights}\n")).unwrap();
        let report = m.sh(&format!("fsx -f $OUTSIDE/fsx.toml -N {operations} -S 7 -P $OUTSIDE fsx{size}"));
        assert!(report.contains("All operations completed A-OK"), "{report}");
    }
    m.finish();
}
