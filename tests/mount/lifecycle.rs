//! Mounting, unmounting, signals, and who may come in.

use std::fs::{self, File};
use std::io::Write;
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};

use crate::support::{CADFS, Mount, eventually, text};

#[test]
fn mounting_needs_no_configuration() {
    Mount::unmounted().check(
        "
        $ cadfs mount 'a/my, design'
        Mounted [..]/a/my, design in context `default`. The new, empty store is [..]/.local/share/cadfs/my, design-[..]; the control files are in [..]/.cadfs.
        $ (cd a/my*; echo x > f); cadfs sync a/my*; cadfs unmount a/my*/; cadfs mount a/my*; cat a/my*/f@1
        ...
        x
        $ stat -c %a .local/share/cadfs/*; cadfs unmount a/my*
        700
        ",
    );
}

#[test]
fn each_obstacle_to_mounting_says_what_to_do() {
    Mount::new().check(
        "
        $ cadfs unmount . # fails
        cadfs: /project is in use
        Hint: [..]
        $ cd ..; cadfs mount /project # fails
        cadfs: /project is already a mount point[..]
        Hint: [..]cadfs unmount[..]
        $ mkdir full; touch full/f; cadfs mount full # fails
        cadfs: [..]full is not empty[..]
        Hint: [..]
        $ cadfs mount m --store m/store # fails
        cadfs: the store [..] would be inside its own mount
        Hint: [..]
        $ cadfs mount m --store full # fails
        cadfs: [..] is not empty and is not a cadfs store
        Hint: [..]
        $ cadfs mount m --store s --context nope # fails
        cadfs: there is no context or label named `nope`
        Hint: [..]
        $ unshare -m sh -c 'mount -t tmpfs none /dev; mknod /dev/null c 1 3; cadfs mount m --store s' # fails
        cadfs: cannot mount [..]
        Hint: FUSE is missing[..]
        $ cadfs unmount m # fails
        cadfs: [..] is not the top of a cadfs mount
        Hint: [..]
        $ cadfs mount m --store s; cadfs unmount m
        ",
    );
}

#[test]
fn a_store_of_a_newer_format_is_refused_untouched() {
    let m = Mount::new();
    m.unmount();
    fs::write(m.store.join("format"), "cadfs store format 99\n").unwrap();
    let facts = || m.sh("find $STORE -printf '%p %s %T@ %C@\\n'");
    let before = facts();
    for output in [m.try_mount(&[]), m.fsck(&["--repair"])] {
        assert!(!output.status.success() && text(&output).contains("has format 99"), "{}", text(&output));
    }
    assert_eq!(facts(), before);
}

#[test]
fn a_signal_stops_the_daemon_cleanly_even_with_files_open() {
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        let m = Mount::unmounted();
        let mut daemon = m
            .command("cadfs")
            .args(["mount", "project", "--store", "store", "--foreground"])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        eventually("it is mounted", || m.path(".cadfs").exists());
        m.write("f", "whole");
        let mut open = File::create(m.path("f")).unwrap();
        open.write_all(b"half").unwrap();
        kill(m.daemon(), signal).unwrap();
        assert!(daemon.wait().unwrap().success());
        assert!(m.list("").is_empty() && m.store.join("index/checkpoint").exists());
        m.mount(&[]);
        assert_eq!(m.texts("f"), ["whole"]);
        assert_eq!(fs::read(m.json("status")["cut_short"][0]["file"].as_str().unwrap()).unwrap(), b"half");
    }
}

#[test]
fn a_dead_daemons_mount_is_cleared_by_the_next_mount() {
    let m = Mount::new();
    m.write("f", "saved");
    m.kill_daemon();
    eventually("the daemon is gone", || m.is_store_free());
    assert!(text(&m.outside(&["status", "project"])).contains("Hint: `cadfs mount "));
    assert!(m.outside(&["mount", "project"]).status.success());
    assert_eq!(m.texts("f"), ["saved"]);
    m.kill_daemon();
    m.finish();
}

#[test]
fn an_ordinary_user_mounts_works_and_is_held_to_modes() {
    let m = Mount::unmounted();
    fs::write(
        m.dir.join("work.sh"),
        "cd $HOME; cadfs mount m >/dev/null; trap 'cd /; fusermount3 -quz $HOME/m || true' EXIT; cd m
         echo 1 > f; echo 2 > f; cadfs context create old >/dev/null; cadfs context pin old f@1 >/dev/null
         echo old > .cadfs/context; cat f f@2
         chmod 444 f; (echo 3 > f) 2>/dev/null || echo unwritable
         mkdir -m 0 d; ls d 2>/dev/null || echo unlistable
         chown 0 f 2>/dev/null || echo kept
         cd; cadfs unmount m; ls -A m",
    )
    .unwrap();
    // A desktop lets everyone open /dev/fuse. A container often does not, so the test has a device node of its own.
    let script = format!(
        "mkdir home; mount -t tmpfs none home; mknod -m 666 home/fuse c 10 229; mount --bind home/fuse /dev/fuse
         cp {CADFS} home/; chown nobody home
         HOME=$PWD/home PATH=$PWD/home:/usr/bin:/bin setpriv --reuid nobody --regid nogroup --clear-groups bash -e work.sh"
    );
    let output = m.command("unshare").args(["-m", "bash", "-ec", &script]).output().unwrap();
    assert_eq!((text(&output).as_str(), output.status.code()), ("1\n2\nunwritable\nunlistable\nkept\n", Some(0)));
}

#[test]
fn other_users_are_kept_out_or_held_to_modes() {
    let other = "$ other() { setpriv --reuid nobody --regid nogroup --clear-groups bash -c \"$1\"; }";
    Mount::new().check(&format!("{other}\n$ echo x > f; other 'cat /project/f' # fails\n$ other 'ls $STORE' # fails"));
    Mount::with(&["--allow-other"]).check(&format!(
        "{other}
$ mkdir -m 777 d; echo 1 > d/f; echo 2 > d/f; cadfs label l >/dev/null; other 'cat d/f d/f@1 d@l/f; echo mine > d/g'
2
1
2
$ other 'echo 3 > d/f' # fails
$ chmod 600 d/f; for name in d/f d/f@1 d/f@/1 d@l/f d@1/f @l/d/f; do other \"cat $name\" || true; done 2>&1 | grep -c 'Permission denied'
6
$ other 'cat .cadfs/status' # fails
$ other 'echo l > .cadfs/context' # fails
$ cadfs log d/g
1 [..] nobody [..]
$ cadfs lock d/g >/dev/null; other 'echo again > d/g' # fails
$ other 'rm -f d/g' # fails
$ cadfs unlock d/g >/dev/null; other 'echo again > d/g'"
    ));
}

#[test]
fn a_store_that_another_host_has_locked_is_refused_by_its_name() {
    let m = Mount::new();
    m.write("f", "kept");
    let holder = fs::read_to_string(m.store.join("holder")).unwrap();
    let lock = fs::File::options().write(true).open(m.store.join("lock")).unwrap();
    let whole = libc::flock { l_type: libc::F_WRLCK as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    let take = || nix::fcntl::fcntl(&lock, nix::fcntl::FcntlArg::F_OFD_SETLK(&whole));
    // A daemon of format 1 looks at the directory's lock, and another host at the file's.
    assert!(!m.is_store_free() && take().is_err());
    m.unmount();
    assert!(!m.store.join("holder").exists());

    eventually("the lock is free", || take().is_ok());
    let host = nix::unistd::gethostname().unwrap();
    fs::write(m.store.join("holder"), holder.replace(&format!("host = {host:?}"), "host = \"far-away\"")).unwrap();
    let journal = fs::read(m.store.join("journal/log")).unwrap();
    for output in [m.try_mount(&[]), m.fsck(&["--repair"])] {
        assert!(!output.status.success() && text(&output).contains("in use on host far-away"), "{}", text(&output));
    }
    assert_eq!(fs::read(m.store.join("journal/log")).unwrap(), journal);
    // That host has crashed, and its lock has lapsed.
    drop(lock);
    m.mount(&[]);
    assert_eq!(m.read("f"), "kept");
}
