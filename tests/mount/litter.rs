//! What tools leave about stays out of the history, and nothing of the user's is taken for it.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::settings::encodings;
use crate::support::{Mount, noise, scaled};

fn paths(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|item| item["path"].as_str().unwrap()).collect()
}

const GIT: &str = "git() { command git -c user.name=test -c user.email=test@example.invalid \"$@\"; }";

#[test]
fn a_name_that_a_person_might_choose_is_litter_only_beside_its_tools_file() {
    let m = Mount::new();
    let own = [
        "4913",
        "board-backups/notes.txt",
        "duty50%",
        "lab",
        "lab-journal",
        "mesh.jou",
        "power-wal",
        "tapeout-backups/tapeout.zip",
    ];
    let litter = ["board-backups/board-2026.zip", "db-journal", "layout.oa%", "vivado.jou"];
    m.sh(&format!(
        "mkdir tapeout-backups board-backups; echo '{{}}' > board.kicad_pro; sqlite3 db 'create table t(n)'
         for file in {} {}; do echo x > $file; done",
        own.join(" "),
        litter.join(" ")
    ));
    own.iter().for_each(|file| assert_eq!(m.texts(file), ["x\n"], "{file}"));
    assert_eq!(paths(&m.json("status --all")["unversioned"]), litter);
    assert_eq!(paths(&m.json("status board-backups --all")["unversioned"]), litter[..1]);
}

#[test]
fn deleting_a_context_names_what_it_destroys_and_undo_brings_that_back() {
    Mount::new().check(
        "
        $ cadfs ignore '*.raw'; cadfs context create c; echo wave > @c/sim.raw; echo kept > @c/f; git init -q @c/new
        $ cadfs context delete c --dry-run
        Would delete `c`. Its unmerged versions of 1 file stay in the history.
        Unversioned, and destroyed with it (until `cadfs gc`, `cadfs undo` brings them back):
          sim.raw
          new/.git
        That was a dry run: nothing has changed.
        $ cadfs context delete c | grep -c 'sim.raw\\|new/.git'; mkdir new; ls -A new; rmdir new
        2
        $ cadfs undo $(cadfs ops | awk '/context delete/ {print $1}') > /dev/null; cat @c/sim.raw; git -C @c/new rev-parse --git-dir
        wave
        .git
        ",
    );
}

/// The oracle is git, run on a plain directory that is given the same commands.
#[test]
fn git_sees_one_repository_through_random_switches_merges_and_remounts() {
    for seed in 0..scaled(2, 60) as u64 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let m = Mount::both_kinds().nth(seed as usize % 2).unwrap();
        m.sh("git init -q -b main r; git init -q -b main $OUTSIDE/r; cadfs label start; cadfs context create a; cadfs context create b --from start");
        for step in 0..25 {
            let context = random.choice(["default", "a", "b"]).unwrap();
            let command = match random.u8(..9) {
                0..3 => format!(
                    "git update-index --add --cacheinfo 644,$(echo {step} | git hash-object -w --stdin),f{step}; git commit -qm {step}"
                ),
                3 => "git gc -q --prune=now".into(),
                4 => format!("git commit -q --allow-empty -m tagged; git tag t{step}"),
                own => {
                    match own {
                        5 => drop(m.sh(&format!("echo {step} > r/w{step}; cadfs context merge a --into default"))),
                        6 => m.remount(),
                        _ => drop(m.ctl(&format!("context use {context}"))),
                    }
                    "true".into()
                }
            };
            let look = "git fsck --no-dangling 2>&1; git log --all --format='%s %T %D' | sort";
            let [mounted, plain] = ["r", "$OUTSIDE/r"].map(|dir| m.sh(&format!("{GIT}; cd {dir}; {command}; {look}")));
            assert_eq!(mounted, plain, "seed {seed}, step {step}");
        }
        let said = m.sh("cadfs status --all; cadfs ops -n 999; cadfs log r; cadfs checkin . --to project; cadfs export . $OUTSIDE/out; find $OUTSIDE/out");
        assert!(!said.contains(".git"), "{said}");
        m.sh(
            "git -C @a/r fsck; cadfs label end; test ! -e @end/r/.git; cadfs context use end; git -C r fsck; cadfs gc",
        );
        m.finish();
    }
}

#[test]
fn git_goes_with_its_directory_and_no_command_reaches_into_it() {
    let m = Mount::new();
    m.sh(&format!("{GIT}; git init -q r; cd r; echo 1 > f; git add f; git commit -qm one; cadfs label one; echo 2 > f; git commit -qam two"));
    let commits = |dir: &str| m.sh(&format!("git -C {dir} log --format=%s"));
    m.refuses("convert r/.git/HEAD", "git's own");
    m.refuses("create r/.git/new", "git's own");
    m.sh("cadfs restore r@one; mv r s");
    assert_eq!(commits("s"), "two\none\n");
    m.sh("cadfs undo; rm -r r; cadfs undo; git -C r fsck; git clone -q r clone");
    assert_eq!([commits("r"), commits("clone")], ["two\none\n"; 2]);
    m.finish();
}

#[test]
fn build_directories_do_not_block_a_merge() {
    let m = Mount::new();
    m.sh("unset PYTHONDONTWRITEBYTECODE; echo 'X = 1' > mod.py; echo 'module top; endmodule' > top.v
          build() { python3 -c 'import mod'; verilator --cc top.v; test -d __pycache__ -a -d obj_dir; }
          cadfs context create c; cadfs context use c; echo 'X = 22' > mod.py; echo 'module top(input a); endmodule' > top.v; build
          cadfs context use; build");
    assert_eq!(paths(&m.json("context merge c")), ["mod.py", "top.v"]);
}

#[test]
fn a_pattern_takes_effect_on_files_that_exist() {
    let m = Mount::new();
    m.sh(
        "mkdir sim; echo design > sim/deck; cadfs context create c; echo theirs > @c/sim/a.raw; echo notes > @c/notes",
    );
    (0..3).for_each(|round| m.write("sim/a.raw", noise(round, 1 << 20)));
    m.refuses("context merge c", "sim/a.raw");
    assert_eq!(paths(&m.json("ignore *.raw")["files"]), ["sim/a.raw"]);
    assert_eq!(paths(&m.json("status")["not_checked_in"]), [".cadfsignore", "sim/deck"]);
    assert_eq!(paths(&m.json("status --all")["unversioned"]), ["sim/a.raw"]);
    assert_eq!(
        m.ctl("context merge c"),
        "  notes\nMerged 1 change from `c` into `default`.\nLeft in `c`: 1 ignored file, which `cadfs status --all` lists there.\n"
    );
    assert_eq!(paths(&m.json("checkin sim --to project")), ["sim/deck"]);
    m.refuses("checkin sim/a.raw --to project", "is ignored");
    m.refuses("promote sim/a.raw --release", "is ignored");
    assert_eq!(paths(&m.json("promote sim --release")), ["sim/deck"]);

    assert_eq!(m.json("prune --keep 5").as_array().unwrap().len(), 4);
    m.ctl("undo");
    assert_eq!(m.numbers("sim/a.raw").len(), 4);
    m.ctl("prune --keep 5");
    assert!(m.json("gc")["content_bytes"].as_u64().unwrap() < 3 << 19);
    m.remount();
    assert!(m.bytes("sim/a.raw") == noise(2, 1 << 20) && m.read("@c/sim/a.raw") == "theirs\n");

    m.sh("rm .cadfsignore; cadfs sync; rm sim/a.raw @c/sim/a.raw; cadfs gc; cadfs restore sim/a.raw");
    assert!(m.bytes("sim/a.raw") == noise(2, 1 << 20));
    m.finish();
}

#[test]
fn ignore_adds_to_the_file_as_it_was_saved_and_counts_from_the_current_directory() {
    let m = Mount::new();
    m.sh("mkdir -p 'a[1]/out' out; touch 'a[1]/out/f' out/f x.lög y.lög");
    for bytes in encodings("*.lög\n") {
        m.write(".cadfsignore", &bytes);
        m.sh("cd 'a[1]'; cadfs ignore out/f '!y.lög'; cadfs ignore '!y.lög'");
        assert_eq!(m.read(".cadfsignore").lines().count(), 3);
        assert_eq!(paths(&m.json("status --all")["unversioned"]), ["a[1]/out/f", "x.lög"]);
        m.ctl("undo");
        assert_eq!(m.bytes(".cadfsignore"), bytes);
    }
    m.refuses("ignore 'a{b'", "not a pattern");
    m.refuses("ignore ''", "not empty");
}

#[test]
fn random_gitignore_files_take_what_git_says_once_the_setting_is_on() {
    const PATTERNS: [&str; 9] = ["*.o", "/a.c", "b/", "!a.o", "a/b", "**/c/*.c", "b.?", "/c/", "# a.c"];
    for seed in 0..scaled(4, 200) as u64 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let m = Mount::new();
        let mut lines = || Vec::from_iter((0..3).map(|_| *random.choice(&PATTERNS).unwrap())).join("\n");
        m.sh(&format!(
            "cd $OUTSIDE; git init -q r; cd r; for dir in . a a/b a/c b c; do mkdir -p $dir; touch $dir/{{a,b}}.{{c,o}}; done
             echo '{}' > .gitignore; echo '{}' > a/.gitignore",
            lines(),
            lines()
        ));
        assert!(m.sh("cadfs import $OUTSIDE/r").contains("`gitignore = true`"));
        assert_eq!(m.json("status --all")["unversioned"], json!([]));
        m.write(".cadfs.toml", "gitignore = true");
        let by_git = m.sh("git -C $OUTSIDE/r ls-files --others --ignored --exclude-standard");
        let status = m.json("status --all");
        assert_eq!(BTreeSet::from_iter(paths(&status["unversioned"])), by_git.lines().collect(), "seed {seed}");
    }
}

#[test]
fn an_editor_that_quits_after_a_switch_takes_its_locks_along() {
    for m in Mount::both_kinds() {
        m.sh("echo a > f; cadfs label frozen; cadfs context create c");
        for other in ["c", "frozen"] {
            m.sh(&format!(
                "vim -u NONE -i NONE -N -es -c 'set updatecount=1 swapfile' -c 'e f' -c preserve -c '!test -e .f.swp && cadfs context use {other}' -c q
                 grep -x {other} .cadfs/context; cadfs context use"
            ));
            assert_eq!(m.list("."), ["f"]);
        }
        // Each of two editors of one file removes its own, and a look at the name by others does not hide it.
        let editor = || {
            let script = "import os; open('.~lock.f#', 'x').write(str(os.getpid())); print(flush=True); input()\n\
                          assert open('.~lock.f#').read() == str(os.getpid()); os.remove('.~lock.f#')";
            let mut child =
                m.command("python3").args(["-c", script]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
            BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
            child
        };
        let quit = |mut child: std::process::Child| {
            writeln!(child.stdin.take().unwrap()).unwrap();
            assert!(child.wait().unwrap().success());
        };
        let first = editor();
        m.sh("cadfs context use c; test ! -e .~lock.f#");
        let second = editor();
        m.sh("cat .~lock.f#; ls -Al");
        quit(first);
        assert_eq!([m.list("@default"), m.list(".")], [vec!["f"], vec![".~lock.f#", "f"]]);
        quit(second);
        assert_eq!(m.list("."), ["f"]);
    }
}
