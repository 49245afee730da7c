//! `merge` beside the real tools: a merge is the edits made in turn, and text merges as git merges it.

use std::collections::BTreeMap;
use std::fs;

use crate::support::{Mount, ORACLES, scaled, text};

/// For each seed: both orders of the sides, a side that has not changed, a collision, and that settled our way.
fn agrees_with_the_tool(extension: &str, quick: usize) {
    let m = Mount::unmounted();
    let seeds = scaled(quick, 100);
    m.sh(&format!("{ORACLES}/edits {extension} {seeds}"));
    for seed in 0..seeds {
        m.sh(&format!(
            "cd {seed}; e={extension}; merge() {{ cadfs merge --files base.$e $1.$e $2.$e -o $3.$e ${{4:-}} >&2; }}
             merge ours theirs one; merge theirs ours other
             merge ours base same; cmp same.$e ours.$e; merge base ours same; cmp same.$e ours.$e
             status=0; merge ours rival none || status=$?; test $status = 1 -a ! -e none.$e; fails merge rival ours none
             merge ours rival settled --ours; merge rival ours unsettled --theirs"
        ));
    }
    let results = ["both", "one", "other", "settled", "unsettled", "base"];
    let files = (0..seeds).flat_map(|seed| results.map(|name| format!("{seed}/{name}.{extension}")));
    match extension {
        // Its symbols are found from the top.
        "sch" => (0..seeds).for_each(|seed| drop(m.sh(&format!("cd {seed}; {ORACLES}/results *.sch")))),
        _ => drop(m.sh(&format!("UNFILLED=1 {ORACLES}/results {}", Vec::from_iter(files).join(" ")))),
    }
    for seed in 0..seeds {
        let result = |name: &str| {
            let all = fs::read_to_string(m.dir.join(format!("{seed}/{name}.{extension}.result"))).unwrap();
            Vec::from_iter(
                all.lines().filter(|line| !line.contains(".subckt") && !line.contains("_path:")).map(String::from),
            )
        };
        assert!(result("both") != result("base") && result("both").len() > 5, "seed {seed}: {:?}", result("both"));
        for name in &results[1..5] {
            let only = |[one, other]: [&str; 2]| {
                Vec::from_iter(result(one).into_iter().filter(|line| !result(other).contains(line)))
            };
            assert!(
                result(name) == result("both"),
                "seed {seed}, {name}: {:?}\nfor {:?}",
                only([name, "both"]),
                only(["both", name])
            );
        }
    }
}

#[test]
fn gds_agrees_with_klayout() {
    agrees_with_the_tool("gds", 10);
}

#[test]
fn cells_agree_with_magic() {
    agrees_with_the_tool("mag", 3);
}

#[test]
fn schematics_agree_with_xschem() {
    agrees_with_the_tool("sch", 3);
}

#[test]
fn boards_agree_with_pcbnew() {
    agrees_with_the_tool("kicad_pcb", 4);
}

#[test]
fn text_agrees_with_git_wherever_that_merges() {
    let m = Mount::unmounted();
    let source = fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/src/formats/gds.rs")).unwrap();
    let lines = Vec::from_iter(source.split_inclusive('\n'));
    let mut clean = 0;
    let mut wrong = Vec::new();
    for seed in 0..scaled(100, 5000) as u64 {
        let mut random = fastrand::Rng::with_seed(seed);
        let base = &lines[random.usize(..lines.len() - 60)..][..60];
        let mut edited = || {
            let mut text = Vec::from_iter(base.iter().map(|line| line.to_string()));
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..text.len() - 3);
                let new = Vec::from_iter((0..random.usize(..4)).map(|_| match random.u8(..3) {
                    0 => base[random.usize(..60)].to_owned(),
                    _ => format!("new {}\n", random.u16(..)),
                }));
                text.splice(at..at + random.usize(..4), new);
            }
            text.concat()
        };
        for (name, text) in [("base", base.concat()), ("ours", edited()), ("theirs", edited())] {
            fs::write(m.dir.join(name), text.replace('\n', ["\n", "\r\n"][seed as usize % 2])).unwrap();
        }
        let git = m.command("git").args(["merge-file", "-p", "ours", "base", "theirs"]).output().unwrap();
        if git.status.success() {
            let ours = m.outside(&["merge", "--files", "base", "ours", "theirs"]);
            clean += 1;
            wrong.extend(
                (fs::read(m.dir.join("ours")).unwrap() != git.stdout).then(|| format!("{seed}: {}", text(&ours))),
            );
        }
    }
    assert!(clean > 40 && wrong.is_empty(), "{} of {clean}: {wrong:#?}", wrong.len());
}

#[test]
fn it_serves_as_gits_drivers_as_the_manual_sets_them_up() {
    let m = Mount::unmounted();
    let manual = fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/merging.md")).unwrap();
    let set_up =
        manual.split("```sh\n").find(|block| block.starts_with("git config")).unwrap().split("```").next().unwrap();
    let said = m.sh(&format!(
        "{ORACLES}/edits gds 1; git init -q -b main r; cd r; git config user.name A; git config user.email a@example.invalid\n{set_up}
         commit() {{ cp ../0/$1.gds 'my chip.gds'; git add .; git commit -qm $1; }}
         commit base; git branch theirs; git branch rival; commit ours; git checkout -q theirs; commit theirs
         git checkout -q rival; commit rival; git checkout -q main
         fails git merge rival; cmp 'my chip.gds' ../0/ours.gds; git merge --abort
         git merge -m both theirs; cadfs diff --files 'my chip.gds' ../0/both.gds; git diff theirs~ theirs"
    ));
    assert!(said.contains("they touch") && said.contains(": same design") && said.contains("  in TOP:"), "{said}");
}

/// Merges each revision's neighbours over it, which takes its own change back and keeps the next.
#[test]
#[ignore = "it needs a board's history; scripts/soak runs it if CADFS_CORPUS is set"]
fn a_boards_history_merges_into_exactly_its_changes() {
    let m = Mount::unmounted();
    let corpus = std::env::var("CADFS_CORPUS").expect("CADFS_CORPUS names the directory with board-history.tar.zst");
    let revisions = m.sh(&format!("tar -xf {corpus}/board-history.tar.zst; ls *.kicad_pcb"));
    let items = |file: &str| {
        let all = m.sh(&format!("[ -e {file}.result ] || UNFILLED=1 {ORACLES}/results {file}; cat {file}.result"));
        let mut counts = BTreeMap::<String, i32>::new();
        all.lines()
            .filter(|line| !line.starts_with("(net "))
            .for_each(|line| *counts.entry(line.into()).or_default() += 1);
        counts
    };
    let [mut merged, mut loaded, mut by_git, mut git_loads] = [0; 4];
    let mut wrong = Vec::new();
    let loads = |file: &str| !items(file).keys().any(|line| line.starts_with("refused"));
    for three in Vec::from_iter(revisions.lines()).windows(3) {
        let [a, b, c] = [three[0], three[1], three[2]];
        if m.sh(&format!("git merge-file -p {a} {b} {c} > git{b} && echo clean || true")) == "clean\n" {
            by_git += 1;
            git_loads += usize::from(loads(&format!("git{b}")));
        }
        let said = m.outside(&["merge", "--files", b, a, c, "-o", &format!("merged{b}")]);
        println!("{}", text(&said).lines().take(4).collect::<Vec<_>>().join("\n"));
        merged += usize::from(said.status.success());
        if said.status.success() && loads(b) {
            loaded += 1;
            let [a, base, c, result] = [a, b, c, &format!("merged{b}")].map(items);
            let count = |side: &BTreeMap<String, i32>, item: &String| side.get(item).copied().unwrap_or(0);
            let is_wrong = |item: &&String| {
                let [a, base, c] = [&a, &base, &c].map(|side| count(side, item));
                count(&result, item) != if a == c { a } else { (a + c - base).max(0) }
            };
            let faults = a.keys().chain(c.keys()).chain(result.keys()).filter(is_wrong);
            wrong.extend(faults.take(3).map(|item| format!("{b}: {item:.200}")));
        }
    }
    println!(
        "cadfs merges {merged}, of which pcbnew can read {loaded}; git merges {by_git}, of which {git_loads} load"
    );
    assert!(loaded > 0 && wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn a_conflict_in_a_mount_is_drawn_and_handed_to_a_tool() {
    let m = Mount::new();
    m.sh(&format!(
        "(cd $OUTSIDE; {ORACLES}/edits gds 1); save() {{ gzip < $OUTSIDE/0/$1.gds > \"$2\"; }}
         save base 'a b.gds.gz'; cadfs context create side; save rival '@side/a b.gds.gz'; save ours 'a b.gds.gz'"
    ));
    let merge = "cadfs merge 'a b.gds.gz' '@side/a b.gds.gz'";
    let said = m.sh(&format!("fails {merge} --svg $OUTSIDE/a.svg; grep -c 'class=\"conflict\"' $OUTSIDE/a.svg"));
    assert!(said.contains("in TOP, our shape on") && said.ends_with("they touch\n1\n"), "{said}");
    for (tool, cause) in
        [("false", "ended with"), ("true", "saved no result"), ("echo junk > \"$MERGED\"", "not a design")]
    {
        assert!(m.sh(&format!("fails {merge} --tool '{tool}' 2>&1")).contains(cause));
    }
    m.sh(&format!("fails {merge} --markers"));
    assert_eq!(m.numbers("a b.gds.gz").len(), 3);
    m.sh(&format!("{merge} --tool 'cadfs merge --files \"$BASE\" \"$OURS\" \"$THEIRS\" --ours'; gzip -t 'a b.gds.gz'"));
    assert!(m.sh("cadfs diff --files 'a b.gds.gz' $OUTSIDE/0/both.gds").ends_with(": same design\n"));
    assert_eq!(m.sh("cadfs show 'a b.gds.gz' --json | jq -c .parents"), "[3,2]\n");
    m.finish();
}
