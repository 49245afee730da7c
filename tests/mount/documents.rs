//! History stays with the document: however a tool saves, it is one version and one operation of that name, and what
//! it made on the way leaves nothing in `ops`, `log` or `restore`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::{Mount, scaled};

fn summaries(m: &Mount) -> Vec<String> {
    let operations = m.json("ops -n 10000");
    let standing = operations.as_array().unwrap().iter().rev();
    standing.map(|operation| operation["summary"].as_str().unwrap().to_owned()).collect()
}

/// Saves `text` at `file` in one of the ways that tools have. The side names are in the same directory.
fn save(way: usize, file: &Path, [temporary, backup]: [&str; 2], text: &str) {
    let [temporary, backup] = [temporary, backup].map(|name| file.with_file_name(name));
    let write = |path: &Path| fs::write(path, text).unwrap();
    let rename = |from: &Path, to: &Path| fs::rename(from, to).unwrap();
    let remove = |path: &Path| fs::remove_file(path).unwrap();
    match if file.exists() { way } else { way % 2 } {
        0 => write(file),
        1 => (write(&temporary), rename(&temporary, file)).0,
        2 => (write(&temporary), rename(file, &backup), rename(&temporary, file), remove(&backup)).0,
        3 => (rename(file, &backup), write(&temporary), rename(&temporary, file), remove(&backup)).0,
        4 => (rename(file, &backup), write(file), remove(&backup)).0,
        5 => (remove(file), write(file)).0,
        _ => {
            write(&temporary);
            rename(file, &backup);
            fs::hard_link(&temporary, file).unwrap();
            remove(&temporary);
            remove(&backup);
        }
    }
}

/// The oracle is a list of texts for each document, and a tree for each context.
#[test]
fn random_saves_in_every_manner_are_one_version_and_one_operation_each() {
    const FILES: [&str; 3] = ["part.dwg", "d/sheet", "d/alu.gds"];
    for seed in 0..scaled(6, 300) as u64 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let m = Mount::new();
        m.sh("mkdir d; cadfs context create c");
        let mut histories = BTreeMap::<&str, Vec<String>>::new();
        let mut labels = Vec::new();
        let mut story = format!("seed {seed}");
        let shown = || FILES.map(|file| fs::read_to_string(m.path(file)).ok());
        for step in 0..40 {
            let file = FILES[random.usize(..3)];
            let way = random.usize(..7);
            let text = format!("{step}");
            let sides = [["A1.tmp", "B2.tmp"], ["incoming", "previous"], ["sv0123", "~old.bak"]][random.usize(..3)];
            story += &format!("; {file} by {way} {sides:?}");
            let before = shown();
            let operations = summaries(&m);
            save(way, &m.path(file), sides, &text);
            let number = *m.numbers(file).last().unwrap();
            assert_eq!(summaries(&m), [operations, vec![format!("save {file}@{number}")]].concat(), "{story}");
            histories.entry(file).or_default().push(text);
            match random.u8(..12) {
                0 | 1 if before[FILES.iter().position(|name| *name == file).unwrap()].is_some() => {
                    story += "; undo";
                    m.ctl("undo");
                    histories.get_mut(file).unwrap().pop();
                    assert_eq!(shown(), before, "{story}");
                }
                2 => labels.push((m.json(&format!("label l{step}"))["name"].as_str().unwrap().to_owned(), shown())),
                3 => drop(m.ctl(&format!("context use {}", ["c", "default"][random.usize(..2)]))),
                4 => drop(m.ctl("context merge c --theirs --into default")),
                5 => drop(m.try_ctl(&format!("checkin {file} --to project --alternative"))),
                6 if random.bool() => m.remount(),
                _ => {}
            }
        }
        for (file, texts) in &histories {
            // A merge that overrules a version makes a copy of the winner.
            let log = m.json(&format!("log {file}"));
            let saves = log
                .as_array()
                .unwrap()
                .iter()
                .filter(|version| version["database"] == "private" && version["message"] == "");
            let saved: Vec<_> = saves.map(|version| m.read(&format!("{file}@{}", version["version"]))).collect();
            assert_eq!(&saved, texts, "{story}");
        }
        assert_eq!(m.json("stats")["objects"], histories.len(), "{story}");
        for (label, texts) in labels {
            assert_eq!(
                FILES.map(|file| fs::read_to_string(m.path(&format!("@{label}/{file}"))).ok()),
                texts,
                "{story}"
            );
        }
        m.finish();
    }
}

#[test]
fn a_young_file_that_is_moved_aside_keeps_its_history_however_often() {
    for (backup, way) in [
        ("f.bak", "mv f $B; echo $n > f"),
        ("f.$n", "mv f $B; echo $n > f"),
        ("attic/f", "mv f $B; echo $n > f"),
        ("last$n", "echo $n > new; mv f $B; mv new f"),
        ("f~", "mv f $B; echo $n > f"),
    ] {
        let m = Mount::new();
        m.sh(&format!("mkdir attic; echo 0 > f; for n in $(seq 12); do B={backup}; {way}; done"));
        assert_eq!(m.texts("f"), Vec::from_iter((0..=12).map(|n| format!("{n}\n"))), "{backup}: {way}");
        assert_eq!(m.json("show f")["parents"], json!([12]));
        m.finish();
    }
}

#[test]
fn a_name_that_is_used_for_one_temporary_after_another_has_no_history() {
    for rounds in [2, 30] {
        let m = Mount::new();
        m.sh(&format!("for n in $(seq {rounds}); do echo $n > work; mv work out$n; done; fails cadfs log work"));
        assert_eq!(m.history(), (1..=rounds).map(|n| (format!("out{n}"), 1)).collect());
    }
}

#[test]
fn undo_walks_back_through_a_file_that_was_moved_aside_and_kept() {
    Mount::new().check(
        "
        $ echo 1 > f; mv f kept; echo 2 > f; cadfs undo > /dev/null; grep . *
        f:1
        kept:1
        $ cadfs undo > /dev/null; ls
        f
        $ cadfs undo > /dev/null; ls | wc -l
        0
        ",
    );
}

#[test]
fn a_backup_that_was_changed_or_labelled_keeps_its_history() {
    let m = Mount::new();
    m.sh("echo 1 > f; echo 2 > f; mv f aside; echo 3 > f; echo more >> aside; rm aside");
    assert_eq!(m.read("aside@3"), "2\nmore\n");
    m.sh("mv f other; echo 4 > f; cadfs label both; rm other");
    assert_eq!(m.read("@both/other"), "3\n");
}

#[test]
fn a_save_by_renaming_keeps_attributes_and_constraints_and_one_of_the_same_bytes_is_nothing() {
    let m = Mount::new();
    m.sh("echo 1 > f; echo 1 > g; echo 'same(A, B) :- event(E, lvs, succeed), read(E, A), read(E, B).' > .rules.pl
          cadfs attr set f area 2; cadfs equiv add f g --rule same");
    let operations = summaries(&m);
    let constraints = m.ctl("equiv list --history");
    save(2, &m.path("f"), ["A1.tmp", "B2.tmp"], "1\n");
    assert_eq!((summaries(&m), m.ctl("equiv list --history")), (operations, constraints));
    save(2, &m.path("f"), ["A1.tmp", "B2.tmp"], "2\n");
    assert_eq!(m.ctl("attr get f area"), "2\n");
    assert!(m.ctl("equiv list g").contains("f@2") && !m.ctl("equiv list --history").contains("B2"));
    m.finish();
}

#[test]
fn a_temporary_that_is_open_across_a_switch_is_put_in_place_where_it_began() {
    for m in Mount::both_kinds() {
        m.sh("echo old > p; cadfs context create c");
        for (temporary, from, to, text) in [("p.new", "c", "default", "one"), ("p.tmp", "default", "c", "two")] {
            let other = m.read(&format!("@{to}/p"));
            let shown = m.sh(&format!(
                "cadfs context use {from} > /dev/null; python3 -c \"import os\nwith open('{temporary}', 'w') as f:\n \
                 f.write('{text}'); f.flush(); os.system('cadfs context use {to} > /dev/null; ls; cat p')\n\
                 os.chmod('{temporary}', 0o644); os.rename('{temporary}', 'p'); print(open('p').read(), end='')\""
            ));
            assert_eq!(shown, format!("p\n{other}{other}"));
            assert_eq!([m.read("p"), m.read(&format!("@{from}/p"))], [other, text.into()]);
            assert_eq!([m.list("."), m.list(&format!("@{from}"))], [["p"], ["p"]]);
        }
        assert_eq!(m.sh("cat p@/[0-9]"), "old\nonetwo");
        m.finish();
    }
}

#[test]
fn a_first_link_and_an_install_are_one_version() {
    let m = Mount::new();
    m.sh("echo 'int main() {}' > $OUTSIDE/a.c; cc -o prog $OUTSIDE/a.c; install -m 750 prog installed; ./installed
          python3 -c 'import shutil; shutil.copy(\"prog\", \"copied\")'");
    assert_eq!(summaries(&m), ["save prog@1", "save installed@1", "save copied@1"]);
    assert_eq!(m.sh("stat -c %a prog@1 installed@1 copied@1"), "755\n750\n755\n");
    m.sh("cadfs undo; test ! -e copied; chmod 700 prog");
    assert_eq!(m.numbers("prog"), [1, 2]);
}

#[test]
fn one_rm_is_one_operation_and_undo_brings_back_all_that_it_took() {
    for context in ["default", "c"] {
        let m = Mount::new();
        m.sh(&format!(
            "mkdir -p d/e/empty; for n in 1 2 3; do echo $n | tee d/$n d/e/$n > top$n; done; ln -s 1 d/link
             cadfs context create c; cadfs context use {context}; echo mine > d/2; echo side > d/e/1~; echo young > d/tmp.1
             cp -a . $OUTSIDE/before; rm -r d"
        ));
        let same = "diff -r --no-dereference . $OUTSIDE/before";
        assert_eq!(summaries(&m).iter().filter(|line| line.starts_with("rm ")).collect::<Vec<_>>(), ["rm -r d"]);
        assert_eq!(m.ctl("log .").matches("rm ").count(), 1);
        m.remount();
        m.sh(&format!("cadfs undo; {same}"));
        m.ctl(&format!("undo {}", m.json("ops")[0]["operation"]));
        m.sh(&format!("test ! -e d; cadfs undo; {same}; rm top1; rm top2 top3"));
        assert_eq!(summaries(&m).last().unwrap(), "rm top3 and 1 more");
        m.sh("cadfs undo; test ! -e top1 -a -e top2 -a -e top3");
        m.sh("rm -r d; cadfs gc");
        assert!(m.ctl("undo").contains("d/e/1~ was unversioned, and `cadfs gc` has reclaimed it"));
        m.finish();
    }
}

#[test]
fn new_hard_links_do_not_split_an_rm_or_keep_their_files_from_coming_back() {
    let m = Mount::new();
    m.sh("mkdir -p d/.git; for name in .git/HEAD a m tmp1 z; do echo $name > d/$name; done; ln d/m d/n; ln d/tmp1 d/u
          cp -al d copy; rm -r d");
    assert_eq!(summaries(&m).iter().filter(|line| line.starts_with("rm ")).collect::<Vec<_>>(), ["rm -r d"]);
    m.sh("cadfs undo; diff -r -x tmp1 d copy");
    m.finish();
}

#[test]
fn a_tool_that_removes_some_files_and_saves_others_makes_an_operation_of_each() {
    let m = Mount::new();
    m.sh("for name in a b c; do echo 1 > $name; done");
    ["a", "b", "c"].iter().for_each(|name| fs::remove_file(m.path(name)).unwrap());
    m.write("c", "2\n");
    assert_eq!(summaries(&m)[3..], ["rm b and 1 more", "save c@2"]);
    m.ctl("undo\nundo");
    assert_eq!(m.sh("cat a b c"), "1\n1\n1\n");
}

#[test]
fn scratch_files_stay_out_of_the_log_and_come_back_only_by_name() {
    let m = Mount::new();
    m.sh("mkdir d; cd d; echo 'int v;' > a.c; echo mine > gone; rm gone; TMPDIR=. cc -c a.c
          t=$(mktemp fooXXXXXX); echo x > $t; rm $t; t=$(mktemp -d -p .); echo x > $t/tmp1; rm -r $t
          echo x > '#auto#Ab12'; mv '#auto#Ab12' '#auto#'; { seq 500; sleep 3.2; seq 500; } | sort -T . -S 1k > /dev/null
          python3 -c 'import os, tempfile
with tempfile.TemporaryDirectory(dir=\".\") as dir: open(dir + \"/netlist\", \"w\").write(\"x\")
for n in range(3): open(\"fixed\", \"w\").write(str(n)); os.remove(\"fixed\")'");
    assert_eq!(summaries(&m), ["mkdir d", "save d/a.c@1", "save d/gone@1", "rm d/gone", "save d/a.o@1"]);
    assert_eq!(m.numbers("d").len(), 4);
    m.ctl("restore d --all");
    assert_eq!(m.list("d"), ["#auto#", "a.c", "a.o", "gone"]);
    m.refuses("restore d", "only scratch files");
    m.ctl("restore d/fixed");
    assert_eq!(m.read("d/fixed"), "2");
    m.sh("cd d; ar rcs lib.a a.o");
    assert!(!m.ctl("log d").contains("d/st"));
    m.finish();
}

#[test]
fn what_a_shell_makes_and_removes_is_not_scratch() {
    let m = Mount::new();
    m.sh("mkdir d; bash -c 'echo 1 > d/f; rm d/f'; cadfs restore d; test -e d/f");
}
