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

#[test]
fn a_failure_is_json_for_whoever_asks_for_json() {
    let m = Mount::new();
    m.sh("echo 1 > f; cadfs promote f; cadfs equiv add f --rule unproved");
    let cases: [(&[&str], i32, &str, &str); 7] = [
        (&["show", "missing \"\n", "--json"], 1, "not_found", "does not exist"),
        (&["--json", "replace", "f", "f"], 1, "refused", "cannot be replaced"),
        (&["show", "/", "--json"], 1, "not_found", "not in a cadfs mount"),
        (&["mount", ".", "--json"], 1, "busy", "already a mount point"),
        (&["validate", "f", "--json"], 1, "refused", "not"),
        (&["log", "--json"], 2, "usage", "required"),
        (&["frobnicate", "--json"], 2, "usage", "frobnicate"),
    ];
    for (words, status, kind, cause) in cases {
        let output = m.command("cadfs").args(words).output().unwrap();
        let failure: serde_json::Value = serde_json::from_slice(&output.stderr).expect(words[0]);
        assert_eq!((output.status.code(), failure["kind"].as_str()), (Some(status), Some(kind)), "{failure}");
        assert!(failure["error"].as_str().unwrap().contains(cause) && failure["hint"].is_string(), "{failure}");
        assert_eq!(output.stdout.is_empty(), words[0] != "validate", "{words:?}");
    }
    m.check(
        "
        $ cadfs show missing # fails
        cadfs: [..]
        Hint: [..]
        $ cadfs frobnicate -- --json # fails
        error: unrecognized subcommand 'frobnicate'
        ...
        $ cadfs --json --help | head -1
        A file system that versions CAD designs underneath unmodified tools
        ",
    );
}

#[test]
fn json_spoils_no_picture_archive_or_tool() {
    Mount::new().check(
        r"
        $ for n in 1 2; do printf 'magic\n<< m >>\nrect 0 0 %s 9\n<< end >>\n' $n > f.mag; done
        $ cadfs --json diff f.mag --tool cat | grep rect
        rect 0 0 1 9
        rect 0 0 2 9
        $ cadfs diff f.mag --svg $OUTSIDE/f.svg --json; cadfs diff f.mag --svg - | cmp - $OUTSIDE/f.svg
        $ cadfs export --tar . - --json | tail -c 512 | cmp - <(head -c 512 /dev/zero)
        $ cadfs where-used f.mag@1
        Nothing uses f.mag@1.
        ",
    );
}
