//! `cadfs check` with real processes: what a run may do, what it cannot hide, and how it ends.

use crate::support::{Mount, eventually};

fn declare(m: &Mount, files: &str, run: &str, more: &str) {
    m.write(".checks.toml", format!("[check.c]\nfiles = ['{files}']\nrun = \'\'\'\n{run}\'\'\'\n{more}"));
}

/// With the run's mount over the usual one, and beside it.
fn both_ways() -> impl Iterator<Item = Mount> {
    ["auto", "never"].into_iter().map(|way| {
        let mut m = Mount::new();
        m.env.push(("CADFS_NAMESPACE", way.into()));
        m
    })
}

#[test]
fn whatever_a_check_does_to_the_tree_only_its_outputs_stay() {
    for m in both_ways() {
        m.sh("mkdir -p keep/in; for f in a.x '-b c.x' '$(false).x' keep/in/f other side~; do echo \"$f\" > \"./$f\"; done; echo out/ > .cadfsignore; cadfs lock other");
        let run = r#"set -e; cat "$FILE" side~ > shared; sleep 0.1; grep -qF -e "$STEM" shared
            rm -r keep other; mkdir -p keep/t/u; ln -s t keep/l; echo 1 > keep/l/u/f; mv keep moved; ln moved/t/u/f hard
            test "$(find moved | wc -l)" = 5; test ! -e "out/$STEM"; sqlite3 db 'pragma journal_mode=wal; create table t(a)'; mv shared "out/$STEM""#;
        declare(&m, "*.x", run, "makes = ['out/{stem}']");
        let listing =
            "find . -path ./out -prune -o -printf '%p %s %T@\\n' | sed 1d | sort; cadfs ops -n 100 | grep -v out/";
        let before = m.sh(listing);
        assert!(m.sh("cadfs check -j3").ends_with("3 of 3 checks proved; 3 ran.\n"));
        assert_eq!((m.sh(listing), m.texts("out/-b c")), (before, vec!["-b c.x\nside~\n".to_owned()]));
        assert!(m.sh("cadfs checkin a.x --to public").contains("Note: c: c read side~, which is unversioned"));
        assert!(m.sh("echo 2 > side~; cadfs check").ends_with("3 ran.\n"));
        assert_eq!(m.numbers("out/a"), [1, 2]);
        eventually("the mounts are gone", || !m.sh("ls $TMPDIR").contains("cadfs-run"));
        m.finish();
    }
}

#[test]
fn a_check_cannot_pass_on_other_bytes_than_those_released() {
    let m = Mount::new();
    m.sh("echo '`include \"leaf.vh\"' > top.v; echo bad > leaf.vh; echo bad > deck; cp deck copy");
    for (run, more, why) in [
        ("true", "", "did not read top.v"),
        ("cat top.v", "", "did not read the component leaf.vh"),
        ("sed -i s/bad/good/ leaf.vh; cat top.v leaf.vh", "", "rewrote leaf.vh"),
        ("echo good > leaf.vh; cat top.v leaf.vh", "covers = 'file'", "had put other bytes than it has now in leaf.vh"),
        ("echo more >> deck; cat top.v leaf.vh deck", "", "rewrote deck"),
        ("cat top.v leaf.vh; sleep 100 &", "", "left a process behind"),
        ("cat top.v leaf.vh; (sleep 0.05; exit 3) &", "", "left a process behind"),
        ("cat top.v leaf.vh; setsid sleep 100", "timeout = 0.2", "time limit of 0.2 s"),
        ("cat top.v leaf.vh", "failure = '^bad$'", "it printed `bad`"),
        ("cat top.v leaf.vh", "success = 'good'", "no line of its output matched"),
        ("cat top.v leaf.vh", "makes = ['copy']", "it did not make copy"),
        ("cat top.v leaf.vh", "makes = ['{stem}.v']", "cannot be an output"),
    ] {
        declare(&m, "top.v", run, more);
        m.sh("fails cadfs check");
        m.refuses("checkin top.v --to public", why);
    }
    assert_eq!(m.sh("cat leaf.vh deck copy"), "bad\nbad\nbad\n");
    declare(&m, "top.v", "cat top.v; seq 1000000; printf '\\033[2J'", "covers = 'file'");
    let log = m.sh("cadfs check > /dev/null; cadfs event log $(cadfs validate --json | jq .constraints[0].log)");
    assert!(
        log.starts_with("`include")
            && log.contains("bytes are left out here")
            && log.ends_with("1000000\n\\u{1b}[2J\n")
    );
    m.finish();
}

#[test]
fn names_that_are_sought_by_an_absolute_path_count_too() {
    for m in both_ways() {
        let top = m.point.display();
        m.sh("mkdir one two; echo 1 | tee a.x one/f two/f; ln -s one lib; cat lib/f; test ! -e extra");
        declare(&m, "*.x", &format!("cat a.x {top}/lib/f; test ! -e {top}/extra"), "");
        for change in ["true", "ln -sfn two lib"] {
            assert!(m.sh(&format!("{change}; cat lib/f; cadfs check")).ends_with("1 ran.\n"), "{change}");
        }
        m.sh("echo > extra; fails cadfs validate a.x; rm extra; cadfs validate a.x");
    }
}

#[test]
fn what_is_outside_goes_by_content() {
    let m = Mount::new();
    declare(
        &m,
        "*.x",
        "cat $FILE; test ! -e $OUTSIDE/meddle || echo >> $PDK/rules",
        "[outside]\npdk = '$PDK'\ntool = 'mytool'",
    );
    m.check(
        "
        $ mkdir -p $OUTSIDE/{pdk/sub,bin}; echo 1 | tee $OUTSIDE/{pdk/rules,pdk/sub/f,bin/mytool} a.x; PATH=$PATH:$OUTSIDE/bin
        $ cadfs check # fails
        ...
        c(a.x@1): .checks.toml: line 6: `pdk`: $PDK is not set
        ...
        $ export PDK=$OUTSIDE/pdk; cadfs check | tail -1
        1 of 1 check proved; 1 ran.
        $ cp -r $PDK $OUTSIDE/copy; PDK=$OUTSIDE/copy cadfs check
        1 of 1 check proved; 0 ran.
        $ for f in pdk/sub/f bin/mytool; do echo 2 > $OUTSIDE/$f; cadfs checkin a.x --to public 2>&1 | grep lapsed; echo 1 > $OUTSIDE/$f; done
          event 1 has lapsed: c did not run with `pdk` as that is now
          event 1 has lapsed: c did not run with `tool` as that is now
        $ echo 'ok(V) :- event(E, cat, succeed), read(E, V).' > .rules.pl; echo > b; cadfs equiv add b --rule ok; cadfs run cat b; cadfs validate b
        $ echo > $PDK/new; cadfs validate b # fails
        $ touch $OUTSIDE/meddle; cadfs check # fails
        c a.x: passed
        ...
        ",
    );
}

#[test]
fn an_interrupted_check_keeps_the_proofs_that_it_has_finished() {
    let m = Mount::new();
    declare(
        &m,
        "*.x",
        "cat $FILE; echo > junk; [ $STEM = a ] || [ -e $OUTSIDE/go ] || { echo $$ > $OUTSIDE/pid; exec sleep 100; }",
        "",
    );
    m.sh("echo 1 | tee a.x b.x");
    let start = "rm -f $OUTSIDE/pid; cadfs check -j1 &> /dev/null & until [ -s $OUTSIDE/pid ]; do sleep 0.01; done";
    for signal in ["TERM", "KILL"] {
        m.sh(&format!("{start}; kill -{signal} $!; while kill -0 $(cat $OUTSIDE/pid); do sleep 0.01; done"));
        eventually("its mount is gone", || !m.sh("ls $TMPDIR").contains("cadfs-run"));
        assert_eq!(m.json("event list").as_array().unwrap().len(), 1);
    }
    m.sh(&format!("{start}; cadfs sync"));
    m.kill_daemon();
    m.command("sh").current_dir(&m.dir).args(["-c", "kill $(cat pid); touch go"]).status().unwrap();
    eventually("the store is free", || m.is_store_free());
    m.mount(&[]);
    assert_eq!(m.sh("cadfs check; ls"), "c b.x: passed\n2 of 2 checks proved; 1 ran.\na.x\nb.x\n");
    assert_eq!(m.json("status")["cut_short"], serde_json::json!([]));
    m.finish();
}

#[test]
fn three_hundred_cells_fit_a_screen_with_the_failures_first() {
    let m = Mount::new();
    m.sh("for n in $(seq 100 399); do echo fine > $n.x; done; echo bad | tee 250.x 399.x");
    declare(&m, "*.x", "grep fine $FILE || { echo broken $FILE; false; }", "");
    m.check(
        "
        $ cadfs check -j1 {240..260}.x 399.x > /dev/null # fails
        $ cadfs validate # fails
        file     c
        250.x@2  FAILED (log 11)
        399.x@2  FAILED (log 22)
        100.x@1  not run
        ...
        … and 290 more files, 270 of them not proved; `cadfs validate --all` lists them
        ...
        `cadfs event log 11` prints a log.
        cadfs: 280 of 300 constraints not proved
        Hint: `cadfs check` runs the checks that are not proved
        $ cadfs event log 22; test $(cadfs validate 2>&1 | wc -l) -le 20 && test $(cadfs checkin . --to public 2>&1 | wc -l) -le 20
        broken 399.x
        ",
    );
}

#[test]
fn a_proof_lapses_with_a_mode_an_emptied_file_or_a_new_file_of_the_same_language() {
    let m = Mount::new();
    m.sh("mkdir rtl; echo 1 > rtl/a.v; echo 1 > size; printf '#!/bin/sh\\ncat rtl/*\\n' > s; chmod +x s");
    declare(&m, "a.v", "./s && test -s size", "");
    for (change, words) in [
        ("chmod -x s", "no longer executable"),
        (": > size", "has been emptied"),
        ("echo 1 > rtl/b.sv", "rtl/b.sv is new"),
    ] {
        m.sh("chmod +x s; echo 2 > size; cadfs check");
        assert!(m.sh(&format!("{change}; fails cadfs validate rtl/a.v")).contains(words), "{change}");
    }
    m.finish();
}

#[test]
fn colour_hides_no_failure_and_a_check_waits_for_the_one_that_makes_its_file() {
    let m = Mount::new();
    m.sh("echo ok > a.src");
    let checks = r#"
        [check.gen]
        files = ['*.src']
        run = 'cp "$FILE" a.out'
        makes = ['a.out']
        [check.scan]
        files = ['*.out']
        run = 'printf "\033[31m$(cat "$FILE")\n"'
        failure = '^ERROR'
    "#;
    m.write(".checks.toml", checks);
    m.check(
        "
        $ cadfs check | tail -1; echo ERROR > a.src; fails cadfs check 2>&1 | grep '^scan '
        2 of 2 checks proved; 2 ran.
        scan a.out: failed: it printed `ERROR`
        $ echo fine > a.src; cadfs check | head -2
        gen a.src: passed
        scan a.out: passed
        ",
    );
}
