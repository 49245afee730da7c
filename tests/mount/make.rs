//! `make` is never told that an output is up to date when it is not.

use std::fs;

use crate::support::{Mount, scaled};

/// Outputs written in place, through a temporary, through an intermediate that `make` removes, and not versioned.
const MAKEFILE: &str = "\
all: top
top: a.out b.out c.obj\n\tcat $^ > $@
a.out: a shared\n\tcat $^ > $@
b.out: b.mid\n\tcat $^ > b.new\n\tmv b.new $@
b.mid: b shared\n\tcat $^ > $@
c.obj: c\n\tcp $^ $@
.INTERMEDIATE: b.mid
";

/// The oracle is a build from nothing, in a plain directory.
#[test]
fn random_edits_builds_and_switches_give_what_a_clean_build_does() {
    for seed in 0..scaled(4, 300) as u64 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let m = Mount::both_kinds().nth(seed as usize % 2).unwrap();
        m.write("Makefile", MAKEFILE);
        m.sh("cadfs ignore '*.obj'; for f in a b c shared; do echo $f > $f; done; make -s; cadfs label start
              cadfs context create x; cadfs context create y; cadfs context create z --from start; cadfs layer add l a@1");
        let mut story = format!("seed {seed}");
        for step in 0..60 {
            let source = random.choice(["a", "b", "c", "shared"]).unwrap();
            let file = random.choice([source, "a.out", "b.out", "top"]).unwrap();
            let version = random.choice(m.numbers(file)).unwrap();
            let context = random.choice(["x", "y", "z"]).unwrap();
            let anywhere = random.choice([context, context, "default"]).unwrap();
            let dir = random.choice([".".into(), ".".into(), format!("@{anywhere}")]).unwrap();
            let command = match random.u8(..24) {
                // As on any disk, an edit has to come a clock tick after a build.
                0..5 => format!("sleep 0.01; echo {source}{step} > {dir}/{source}"),
                5..11 => format!("cadfs context use {anywhere}"),
                11 => format!("cadfs context pin {context} {file}@{version}"),
                12 => format!("cadfs context unpin {context} . || true"),
                13 => format!("cadfs context layers {context} {}", random.choice(["", "l"]).unwrap()),
                14 => format!("cadfs context merge {context} --theirs"),
                15 => format!("cadfs restore {file}@{version}"),
                16 => format!("cadfs discard {file} || true"),
                17 => {
                    story += "; remount";
                    m.remount();
                    continue;
                }
                _ => format!(
                    "cd {dir}; rm -rf $OUTSIDE/clean; mkdir $OUTSIDE/clean; cp Makefile a b c shared $OUTSIDE/clean
                     make -s; make -sC $OUTSIDE/clean; for f in a.out b.out top; do cmp $f $OUTSIDE/clean/$f; done; make -q"
                ),
            };
            story += &format!("; {}", command.split("; rm -rf").next().unwrap());
            let output = m.command("bash").args(["-ec", &command]).output().unwrap();
            assert!(output.status.success(), "{story}\n{}", crate::support::text(&output));
        }
        m.finish();
    }
}

/// With no build tool to watch, only the order of times can tell.
#[test]
fn files_that_change_together_are_ordered_by_what_each_had_seen() {
    let newer = |m: &Mount, script: &str| {
        m.sh(&format!("put() {{ sleep 0.01; echo $RANDOM$RANDOM > $1; }}; c() {{ cadfs context \"$@\"; }}; {script}"));
        let [src, out] = ["src", "out"].map(|name| fs::metadata(m.path(name)).unwrap().modified().unwrap());
        assert_ne!(src, out, "{script}");
        if src > out { "src" } else { "out" }
    };
    let away = "c use b; put src; put out";
    for (script, expected) in [
        (format!("c use a; put src; c use; put src; put out; {away}; c use a"), "src"),
        (format!("c use a; put src; put out; {away}; c use a"), "out"),
        (format!("c use a; put out; put src; {away}; c use a"), "src"),
        (format!("{away}; c use; put src; c use b; c use"), "src"),
        (format!("{away}; c use; sleep 0.01; touch src; chmod +x out; touch -r out@1 out; c use b; c use"), "src"),
        (format!("put src; put out; c pin a src@1; {away}; c use a"), "src"),
        (format!("put src; c pin a src@2; c pin a out@1; put src; put out; {away}; c use a"), "src"),
        (format!("put src; c pin a src@1; c use a; put out; {away}; c use a"), "out"),
        ("put src; c pin a src@1; c use a; put out; c unpin a src".into(), "src"),
        ("put src; cadfs layer add l src@1; c use a; put out; c layers a l".into(), "src"),
        ("put src; put x; put x; c pin a src@1; c use a; put out; c unpin a src; c pin a x@1; c create d --from a; c use d; c use a; c use d; c use a".into(), "src"),
        ("c use a; put out; put src; c use; c merge a".into(), "src"),
        ("put src; cadfs label l; put src; put out; cadfs restore .@l".into(), "src"),
        ("put src; cadfs label l; put src; put out; c use l".into(), "src"),
    ] {
        let m = Mount::new();
        m.sh("echo 1 > src; sleep 0.01; echo 1 > out; cadfs context create a; cadfs context create b");
        assert_eq!(newer(&m, &script), expected, "{script}");
        m.remount();
        assert_eq!(newer(&m, ""), expected, "after a remount: {script}");
    }
}

#[test]
fn recipes_go_with_their_directory() {
    let m = Mount::new();
    m.sh("mkdir A; printf 'out: src\\n\\tcp src out\\n' > A/Makefile
          for n in 1 2; do sleep 0.02; echo $n > A/src; make -C A; done; mv A B");
    assert_eq!(m.sh("cadfs restore B/out@1 > /dev/null; make -sC B; cat B/out"), "2\n");
}

#[test]
fn a_source_that_is_reached_through_a_symlink_changes_with_it() {
    for (source, [slow, fast]) in [("corner", ["ss/lib", "ff/lib"]), ("corner/lib", ["ss", "ff"])] {
        let m = Mount::new();
        m.write("Makefile", format!("out: {source}\n\tcp $^ $@\n"));
        m.sh(&format!(
            "mkdir ss ff; echo ss > ss/lib; echo ff > ff/lib; ln -s {slow} corner; cadfs context create fast
             cadfs context use fast; ln -sfn {fast} corner; cadfs context use; sleep 0.02; make"
        ));
        for (step, expected) in [("context use fast", "ff\n"), ("restore corner@1", "ss\n")] {
            m.ctl(step);
            assert_eq!(m.sh("make -s; cat out"), expected, "{source}, after {step}");
        }
    }
}
