//! `cadfs run`: what is recorded, what the command sees, and how it ends.

use crate::support::{Mount, eventually};

/// What the latest event read and wrote, on one line.
fn used(m: &Mount) -> String {
    let event = &m.json("event list -n 1")[0];
    let names = |key: &str| {
        event[key]
            .as_array()
            .unwrap()
            .iter()
            .map(|one| format!("{}@{}", one["path"].as_str().unwrap(), one["version"]))
            .collect::<Vec<_>>()
            .join(" ")
    };
    format!("{} > {}", names("read"), names("wrote"))
}

/// With the run's mount over the usual one, and beside it.
fn both_ways() -> impl Iterator<Item = Mount> {
    [None, Some(("CADFS_NO_NAMESPACE", "1".to_owned()))].into_iter().map(|setting| {
        let mut m = Mount::new();
        m.env.extend(setting);
        m
    })
}

/// `signal NAME` and `await NAME` order a script and a run.
const MEETING: &str = "signal() { touch $OUTSIDE/$1; }; await() { until [ -e $OUTSIDE/$1 ]; do sleep 0.01; done; }; export -f signal await";

#[test]
fn a_run_records_what_it_and_its_children_use_and_nothing_of_other_processes() {
    for m in both_ways() {
        m.sh(&format!(
            "{MEETING}; for f in cached deep absolute foreign input same; do echo 1 > $f; done; echo 2 > deep; ln -s cached link; cat cached; top=$PWD
            cadfs run -- bash -c \"cat link; (sh -c 'cat deep@1' &  wait); cat $top/absolute; signal a; await b
                echo x > tmp; mv tmp out; cat out; echo 1 > same; echo y > .x.swp\" < input > log &
            await a; cat foreign; echo 1 > theirs; signal b; wait $!"
        ));
        assert_eq!(used(&m), "absolute@1 cached@1 deep@1 input@1 link@1 > log@1 out@1 same@1");
        assert_eq!(m.json("show cached")["state"], "working");
        m.refuses("delete cached@1", "event 1 has read it");
        m.sh("cadfs event remove 1; cadfs delete cached@1; ! ls $TMPDIR | grep cadfs-run");
        m.finish();
    }
}

#[test]
fn the_inputs_hold_still_and_the_outputs_show_at_once() {
    for m in both_ways() {
        let seen = m.sh(&format!(
            "{MEETING}; mkdir d; echo old | tee a b d/c shared > /dev/null
            cadfs run -- bash -c 'cat a; echo early > out; signal a; await b; cat a b d/c; ls; echo ours >> shared' &
            await a; cat out; echo new | tee a b added shared > /dev/null; rm -r d; signal b; wait $!; cat a"
        ));
        assert_eq!(seen.replace('\n', " "), "old early old old old a b d out shared new ");
        assert_eq!(used(&m), "a@1 b@1 d/c@1 > out@1 shared@3");
        assert_eq!(m.json("show shared")["alternative_to"], "2");
    }
}

#[test]
fn runs_in_different_contexts_go_side_by_side_under_the_same_path() {
    for m in both_ways() {
        m.sh(&format!(
            "{MEETING}; echo one > f; echo two > f; cadfs context create old; cadfs context pin old f@1
            step='signal $1; await $2; cat $0 > result'
            cadfs run --context old -- bash -c \"$step\" $PWD/f a b & cadfs run -- bash -c \"$step\" $PWD/f b a; wait $!"
        ));
        assert_eq!([m.read("result"), m.read("result@old")], ["two\n", "one\n"]);
        assert_eq!(m.sh("cadfs run -- pwd -P").trim() == m.point.to_str().unwrap(), m.env.is_empty());
    }
}

#[test]
fn status_signals_and_patterns_decide_the_outcome() {
    let m = Mount::new();
    m.check(
        "
        $ last() { cadfs event show $(cadfs event list -n 1 | tr -dc '0-9 ' | cut -d' ' -f2) | grep -o 'succeeded\\|reason.*'; }
        $ cadfs run -- sh -c 'exit 7'; echo $?; last
        7
        reason   it ended with exit status: 7
        $ cadfs run --failure '^Mis' -- printf 'ok\\r\\nMismatch'; echo \" $?\"; last
        ok
        Mismatchcadfs: event 2 is recorded as a failure: it printed `Mismatch`
         0
        reason   it printed `Mismatch`
        $ cadfs run --success 'match$' -- sh -c 'echo match >&2'; last
        match
        succeeded
        $ cadfs run -- no-such-tool; echo $?
        cadfs: cannot run no-such-tool: No such file or directory (os error 2)
        127
        $ cadfs run -- sh -c 'trap \"exit 5\" TERM; touch $OUTSIDE/up; while sleep 0.02; do :; done' &
        $ until [ -e $OUTSIDE/up ]; do sleep 0.01; done; kill $!; wait $!; echo $?
        5
        $ perl -e 'system @ARGV; print $? & 127, qq(\\n)' cadfs run -- sh -c 'kill -USR1 $$'
        10
        $ cadfs run --context nowhere -- true # fails
        $ cadfs run -- cadfs context use default # fails
        $ echo 1 > f; cadfs label l; cadfs run --context l -- cp f g # fails
        ...
        cp: cannot create regular file 'g': Read-only file system
        $ cadfs run --as outer -- sh -c 'cadfs run --as inner -- cat f; echo 2 > h'; cadfs event list f | cut -d' ' -f3
        1
        outer
        inner
        cp
        $ cadfs run -- sh -c 'kill -9 $PPID' # fails
        ",
    );
    eventually("the killed run is recorded", || {
        m.json("event list -n 1")[0]["reason"] == "`cadfs run` itself was killed"
    });
    eventually("its mount is gone", || m.sh("ls $TMPDIR").lines().all(|name| !name.starts_with("cadfs-run")));
    m.refuses("run -- true", "does not take it");
    m.finish();
}

#[test]
fn a_run_keeps_its_identity_unless_a_user_namespace_is_asked_for() {
    let m = Mount::unmounted();
    // The user has a device node, a copy of the program and a setuid helper of their own.
    let script = r#"mkdir home; mount -t tmpfs -o mode=777 none home; mknod -m 666 home/fuse c 10 229; mount --bind home/fuse /dev/fuse
        cp $(which cadfs) /usr/bin/id home; chmod u+s home/id; cd home; export HOME=$PWD TMPDIR=$PWD PATH=$PWD:/usr/bin:/bin
        as() { setpriv --reuid nobody --regid nogroup $1 sh -c "$2" | xargs -d '\n'; }
        who="-- sh -c 'id -Gn; id -un; [ \$(pwd -P) = \$HOME/m ] && echo over || echo beside'"
        as --clear-groups 'cadfs mount m --store s' > /dev/null; trap "as --clear-groups 'cadfs unmount m'" EXIT
        as --groups=users "cd m; cadfs run $who"
        as --groups=users "cd m; cadfs run --namespace always $who"
        as --clear-groups "cd m; cadfs run $who; cadfs run -- id -un"
        as --clear-groups "cd m; CADFS_NAMESPACE=never cadfs run $who"
        # As on Ubuntu 24.04, a user namespace can be made, and its map of users is refused.
        mount -o remount,bind,ro /proc
        as --clear-groups "cd m; unshare -U echo made; cadfs run $who; cadfs run --namespace always true 2>&1 | head -1""#;
    std::fs::write(m.dir.join("script"), script).unwrap();
    assert_eq!(
        Vec::from_iter(m.sh("unshare -m bash -e script").trim().lines()),
        [
            "nogroup users root beside",
            "nogroup nobody over",
            "nogroup nobody over root",
            "nogroup root beside",
            "made nogroup root beside cadfs: this system does not let cadfs set up a user namespace",
        ]
    );
}
