//! The files in `.cadfs`.

use std::fs::{self, File};
use std::io::Write;

use crate::settings::encodings;
use crate::support::{Mount, errno};

#[test]
fn a_bad_write_fails_explains_itself_and_changes_nothing() {
    let m = Mount::new();
    m.write("f", "x");
    let cases = [
        ("context", "nope\n", libc::ENOENT, "no context or label named `nope`"),
        ("context", "a\nb\n", libc::EINVAL, "several context names"),
        ("ctl", "frobnicate\n", libc::EINVAL, "frobnicate"),
        ("ctl", "label ok\nlog\n", libc::EINVAL, "required"),
        ("ctl", "label 'open\n", libc::EINVAL, "not closed"),
        ("ctl", "log ../etc\n", libc::EINVAL, "leads out"),
        ("ctl", "replace f /etc/passwd\n", libc::EINVAL, "outside this mount"),
        ("ctl", "mount /x\n", libc::EINVAL, "outside the mount"),
        ("ctl", "show missing\n", libc::ENOENT, "does not exist"),
        ("ctl", &"x".repeat(3 << 20), libc::EFBIG, "at most 1 MiB"),
    ];
    let before = m.ctl("ops");
    for (file, line, code, words) in cases {
        assert_eq!(errno(fs::write(m.path(&format!(".cadfs/{file}")), line)), Some(code), "{words}");
        let error = m.read(".cadfs/error");
        assert!(error.contains(words) && error.contains("Hint: "), "{error}");
        assert_eq!((m.ctl("ops"), m.read(".cadfs/context")), (before.clone(), "default\n".into()));
    }
    assert_eq!(m.read(".cadfs/error"), "");
}

#[test]
fn input_is_accepted_as_editors_save_it() {
    let m = Mount::new();
    m.write("my file", "x");
    for index in 0..6 {
        m.write(
            ".cadfs/ctl",
            &encodings(&format!("# set up\n\n  Context CREATE \"µ {index}\"  # note\nshow 'my file'\n"))[index],
        );
        assert!(m.read(".cadfs/ctl").starts_with("my file@1\n"), "{index}");
        m.write(".cadfs/context", &encodings(&format!("µ {index}\n"))[index]);
        assert_eq!(m.read(".cadfs/context"), format!("µ {index}\n"));
    }
}

#[test]
fn a_line_may_be_split_across_writes_and_an_unended_one_runs_at_close() {
    let m = Mount::new();
    let mut ctl = File::create(m.path(".cadfs/ctl")).unwrap();
    b"context create a\r\ncontext create b".iter().for_each(|byte| ctl.write_all(&[*byte]).unwrap());
    assert_eq!([m.path("@a").exists(), m.path("@b").exists()], [true, false]);
    nix::unistd::close(ctl).unwrap();
    m.sh("test -d @b; { printf 'context '; /usr/bin/printf create; printf ' c'; } > .cadfs/ctl; test -d @c");
    let mut ctl = File::create(m.path(".cadfs/ctl")).unwrap();
    ctl.write_all(b"context use nope").unwrap();
    assert_eq!(nix::unistd::close(ctl), Err(nix::Error::ENOENT));
}

#[test]
fn control_files_answer_as_the_commands_do() {
    Mount::new().check(
        "
        $ echo x > f; cmp .cadfs/status <(cadfs status); echo 'log f' > .cadfs/ctl; cmp .cadfs/ctl <(cadfs log f)
        $ ls -A
        f
        $ echo x > .cadfs/status # fails
        $ rm .cadfs/ctl # fails
        $ echo x > f@9 # fails
        $ cat .cadfs/error
        `f@9` is how a version of f is named, and versions are read-only
        Hint: [..]
        ",
    );
}
