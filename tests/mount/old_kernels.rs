//! The fallbacks for older kernels, each forced on this one. `Mount::both_kinds` does the same for `inc_epoch`.

use crate::support::{Mount, eventually, text};

fn without(features: &str, flags: &[&str]) -> Mount {
    let mut m = Mount::unmounted();
    m.env.push(("CADFS_WITHOUT", features.into()));
    m.mount(flags);
    m
}

#[test]
fn a_killed_daemon_makes_no_empty_file_current_and_keeps_a_save_that_was_closed() {
    for features in ["", "fdinfo-ino"] {
        let m = without(features, &[]);
        // The shell closes a copy of the descriptor before anything is written.
        m.sh(&format!("echo good > f; echo 1 > g; echo 2 > g; exec 3> f; kill -9 {}; exec 3>&- || true", m.daemon()));
        eventually("the daemon has gone", || m.is_store_free());
        m.mount(&[]);
        assert_eq!([m.texts("f"), m.texts("g")], [vec!["good\n"], vec!["1\n", "2\n"]], "without {features:?}");
        m.sh("{ printf 'context '; /bin/printf 'create c'; } > .cadfs/ctl; test -d @c");
    }
}

#[test]
fn the_daemon_keeps_no_pipe_of_the_shell_that_started_it() {
    for features in ["", "close-range"] {
        let mut m = Mount::unmounted();
        m.env.push(("CADFS_WITHOUT", features.into()));
        m.sh("cadfs mount project --store store 7>&1 | timeout 10 cat");
    }
}

#[test]
fn a_write_by_another_user_clears_the_set_user_id_bit() {
    for features in ["", "killpriv"] {
        let m = without(features, &["--allow-other"]);
        m.sh("echo 1 > f; chmod 4777 f; setpriv --reuid 1 sh -c 'echo 2 >> f'");
        m.remount();
        assert_eq!(m.sh("stat -c %a f; cat f"), "777\n1\n2\n", "without {features:?}");
    }
}

#[test]
fn a_feature_that_is_not_known_is_named() {
    let mut m = Mount::unmounted();
    m.env.push(("CADFS_WITHOUT", "epoch,warp".into()));
    assert!(text(&m.try_mount(&[])).contains("CADFS_WITHOUT names `warp`"));
}
