//! Reaching the past: under either name after a rename, and as a whole tree that `..` does not lead out of.

use std::collections::BTreeMap;
use std::fs;

use crate::support::{Mount, scaled};
use crate::tools::MAGIC;

#[test]
fn labels_times_and_numbers_mean_the_same_under_both_names() {
    Mount::new().check(
        "
        $ mkdir -p A/sub; echo 1 > A/sub/f; cadfs label L; T=$(cadfs ops --json | jq -r '.[0].time'); echo 2 > A/sub/f; mv A B
        $ echo $(cat B/sub/f@L B/sub@L/f B@L/sub/f A@L/sub/f B/sub/f@/L B/sub/f@$T B/sub@$T/f B/sub/f@1 B@1/sub/f A@1/sub/f)
        1 1 1 1 1 1 1 1 1 1
        $ cadfs log B/sub/f | grep -c 'label L'; cadfs log A/sub/f | grep -c 'label L'
        1
        1
        $ cadfs diff B@L B | tail -2
        -1
        +2
        $ cadfs label M > /dev/null; mv B A; echo 3 > A/sub/f; cat A/sub/f@M A@M/sub/f A/sub/f@L
        2
        2
        1
        $ mv A/sub/f A/g; cadfs context create c > /dev/null; cadfs context pin c A/g@L; cat @c/A/g
        Pinned 1 file in `c`.
        1
        $ cd A; cadfs restore g@M > /dev/null; cat g .@L/sub/f .@/1/sub/f
        2
        1
        1
        $ cadfs restore .@L > /dev/null; find . -type f
        ./sub/f
        $ echo other > h; cat h@L # fails
        ",
    );
}

#[test]
fn a_history_that_is_moved_away_and_back_is_one_and_no_other_lends_its_numbers() {
    for context in ["default", "c"] {
        let m = Mount::new();
        let all = |file: &str| m.sh(&format!("cat {file}@/[0-9] | xargs"));
        m.sh(&format!(
            "mkdir A; echo 1 > A/f; cadfs context create c; cadfs context use {context}; mv A B; echo 2 > B/f
             cadfs label L; mv B C; echo 3 > C/f; echo 4 > C/f; mv C A"
        ));
        assert_eq!(all("A/f"), "1 2 3 4\n");
        m.sh("cadfs undo; test ! -e A; mv C A; echo 5 > A/f");
        m.remount();
        assert_eq!(all("A/f"), "1 2 3 4 5\n");
        assert_eq!(m.sh("cat A/f@L A/f@-2"), "2\n3\n");
        if context == "c" {
            m.sh("cadfs context use; cadfs context merge c; grep -x 5 A/f");
        }
        m.sh("mkdir D; echo other > D/f; cadfs label M; rm -r D; mv A D; test ! -e D/f@3");
        assert_eq!(all("D/f"), "other 5\n");
        m.finish();
    }
}

#[test]
fn a_young_file_that_has_been_moved_with_its_history_is_no_temporary() {
    let m = Mount::new();
    m.sh("echo 1 > f; cadfs label L; mv f g; echo 2 >> g; mv g h");
    assert_eq!(m.sh("cat h@1 h@L h@2 | xargs"), "1 1 1 2\n");
}

#[test]
fn a_shared_version_keeps_its_number_under_the_new_name() {
    let m = Mount::new();
    m.sh("mkdir A; for n in 1 2; do echo $n > A/f; cadfs checkin A --to project; done; cadfs discard A/f; cadfs label L; mv A B");
    assert_eq!(m.sh("cat B/f@1 B/f@project:1 B/f@2 B/f@project: B/f@L B/f"), "1\n1\n2\n2\n2\n2\n");
    m.ctl("context create c");
    m.refuses("context pin c B/f@project:1", "before a rename");
    m.ctl("restore B/f@project:1");
    assert_eq!(m.read("B/f"), "1\n");
    m.finish();
}

/// The oracle follows each document by its identity, which is the first word in it.
#[test]
fn random_renames_never_part_a_file_from_its_labels() {
    for seed in 0..scaled(6, 100) as u64 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let m = Mount::new();
        m.sh("mkdir -p d0/d1 d2; for file in d0/f d0/d1/g d2/h; do echo $file > $file; done; cadfs label start");
        let find = |kind: &str| {
            Vec::from_iter(m.sh(&format!("find . -mindepth 1 -type {kind} | sort")).lines().map(String::from))
        };
        let survey = || {
            BTreeMap::from_iter(
                find("f").into_iter().map(|file| (m.read(&file).lines().next().unwrap().to_owned(), file)),
            )
        };
        let mut labels = BTreeMap::new();
        for step in 0..25 {
            let files = find("f");
            let dirs = find("d");
            let file = random.choice(&files).unwrap();
            let dir = random.choice(&dirs).unwrap();
            let fresh = format!("{}/n{step}", random.choice(&dirs).unwrap());
            match random.u8(..6) {
                0 => drop(m.sh(&format!("echo {step} >> {file}"))),
                1 => fs::rename(m.path(file), m.path(&fresh)).unwrap(),
                2 if !fresh.starts_with(&format!("{dir}/")) => fs::rename(m.path(dir), m.path(&fresh)).unwrap(),
                3 => drop(m.sh(&format!("cadfs checkin {file} --to project; cadfs discard {file} || true"))),
                _ => {
                    m.ctl(&format!("label l{step}"));
                    labels.insert(
                        step,
                        BTreeMap::from_iter(survey().into_iter().map(|(who, file)| (who, m.read(&file)))),
                    );
                }
            }
        }
        m.remount();
        for (who, file) in survey() {
            for (label, texts) in &labels {
                assert_eq!(m.read(&format!("{file}@l{label}")), texts[&who], "seed {seed}");
            }
            assert_eq!(
                m.read(&format!("{file}@1")),
                format!("{who}\n"),
                "seed {seed}: {file}\n{}",
                m.ctl("ops --limit 100")
            );
        }
    }
}

#[test]
fn the_path_of_any_ref_leads_to_its_neighbours_as_they_were() {
    let m = Mount::new();
    m.sh("mkdir -p chip/top chip/lib; echo old > chip/lib/leaf; echo 1 > chip/top/cell; cadfs label tape; cadfs context freeze $(cadfs context create c --json | jq -r .name)");
    let time = m.json("ops")[0]["time"].as_str().unwrap().to_owned();
    m.sh("echo new > chip/lib/leaf; echo 2 > chip/top/cell");
    let refs = [
        "chip/top@tape/cell",
        "chip/top/cell@tape",
        "@c/chip/top/cell",
        "chip/top@1/cell",
        "chip/top@/1/cell",
        "chip/top@-1/cell",
    ];
    let timed = [
        format!("chip/top@{time}/cell"),
        format!("chip/top/cell@{time}"),
        "chip/top/cell@1".into(),
        "chip/top@/1.tree/chip/top/cell".into(),
    ];
    let check = |name: &str| {
        let script = format!("p=$(cadfs path {name}); [ -d $p ] && p=$p/cell; cat $p $(dirname $p)/../lib/leaf");
        assert_eq!(m.sh(&script), "1\nold\n", "{name}");
    };
    refs.into_iter().chain(timed.iter().map(String::as_str)).chain(["chip/top@1", "chip/top@tape"]).for_each(check);
    m.sh("mv chip soc");
    ["soc/top@1", "soc/top@tape", "soc/top/cell@tape", "soc/top/cell@1", "chip/top@1"].into_iter().for_each(check);
    m.refuses("path soc/missing@tape", "does not exist");
}

#[test]
fn a_tool_inside_a_label_stays_there_when_another_looks_in_by_the_directory() {
    let m = Mount::new();
    m.sh(&format!(
        "{MAGIC}; mkdir top lib; cd lib; run 'load leaf' 'box 0 0 10 10' 'paint metal1' 'save leaf'
         cd ../top; run 'addpath ../lib' 'load top' 'box 0 0 1 1' 'getcell leaf' 'save top'; cadfs label tape
         cd ../lib; run 'load leaf' 'box 0 0 30 10' 'paint metal1' 'save leaf'"
    ));
    m.sh(&format!(
        "{MAGIC}; top=$PWD; cd @tape/top; ls $top/top@tape $top/top/.@tape
         run 'addpath ../lib' 'load top' 'select top cell' expand 'flatten flat' 'load flat' 'select top cell' box | grep 'lambda: *10 x 10'"
    ));
}

#[test]
fn a_time_selects_its_save_after_the_clock_has_been_set_back() {
    let mut m = Mount::unmounted();
    let library = m.sh("faketime now printenv LD_PRELOAD").trim().to_owned();
    for (number, offset) in ["-1h", "-5m", "-3h", "-2h", "-30m"].into_iter().enumerate() {
        m.env = vec![("LD_PRELOAD", library.clone()), ("FAKETIME", offset.into()), ("DONT_FAKE_MONOTONIC", "1".into())];
        m.mount(&[]);
        m.write("f", number.to_string());
        m.unmount();
    }
    m.env.clear();
    m.mount(&[]);
    let by_time =
        m.sh("cadfs log f | while read -r _ _ time _; do cat f@$time @$time/f; done; cat f@$(date -d tomorrow +%F)");
    assert_eq!(by_time, "00112233444");
}
