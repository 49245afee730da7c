//! Several stores that share databases on a server.

use std::io::Write;
use std::process::Stdio;

use crate::support::{Mount, Postgres, eventually, text};

/// A project and a public database, which `lead` administers and of which `ann` and `bob` are members.
pub fn team(settings: &str) -> Postgres {
    let server = Postgres::start(settings);
    server.sql("admin", "postgres", "create role lead login; create role ann login; create role bob login").unwrap();
    for (db, flags) in [("project", &[][..]), ("public", &["--public"])] {
        server.sql("admin", "postgres", &format!("create database {db} owner lead")).unwrap();
        let output = Mount::unmounted().outside(&[&["db", "init", &server.url("lead", db)], flags].concat());
        assert!(output.status.success(), "{}", text(&output));
        server.sql("lead", db, "select cadfs.set_member('ann', 2), cadfs.set_member('bob', 2)").unwrap();
    }
    server
}

pub fn join(server: &Postgres, role: &str) -> Mount {
    let m = Mount::new();
    ["project", "public"].iter().for_each(|db| drop(m.sh(&format!("cadfs db add {db} {}", server.url(role, db)))));
    m
}

fn magic(commands: &str) -> String {
    format!("printf '%s\\n' {commands} 'writeall force' 'quit -noprompt' | magic -dnull -noconsole -T scmos\n")
}

#[test]
fn two_designers_take_a_layout_from_check_in_to_release() {
    let server = team("");
    let ann = join(&server, "ann");
    let bob = join(&server, "bob");
    ann.sh(&(magic("'load leaf' 'box 0 0 4 4' 'paint metal1'") + &magic("'load top' 'box 0 0 1 1' 'getcell leaf'")));
    assert!(!bob.path("top.mag").exists());
    ann.sh("cadfs checkin top.mag --to project -m first; cadfs notify leaf.mag --upon update");
    eventually("the check-in arrives unasked", || bob.path("top.mag").exists());
    assert!(
        bob.sh(&magic("'load top' 'select top cell' expand 'puts [cellname list children top]'")).contains("\nleaf\n")
    );
    assert_eq!(bob.json("show top.mag")["author"], "ann");

    bob.sh("cadfs checkout leaf.mag; cadfs lock leaf.mag -m wiring; cadfs sync");
    assert!(ann.ctl("db checkouts").contains("leaf.mag@project:1  as 2  bob"));
    ann.remount();
    ann.check("$ echo x >> leaf.mag # fails\nbash: leaf.mag: Permission denied\n$ cadfs status\n...\n  leaf.mag by bob on [..] wiring\n...");
    ann.refuses("unlock --force leaf.mag", "only an administrator");
    bob.sh(&(magic("'load leaf' 'box 4 0 8 4' 'paint metal2'")
        + "cadfs checkin leaf.mag --to project --propagate; cadfs unlock leaf.mag"));
    ann.ctl("sync");
    assert!(ann.ctl("inbox").contains("update of leaf.mag@project:2 by bob"));
    assert_eq!([ann.bytes("leaf.mag"), ann.bytes("top.mag@project:2")], [bob.bytes("leaf.mag"), bob.bytes("top.mag")]);

    // Ann has the cell open in magic while Bob checks in again.
    let mut editor = ann
        .command("magic")
        .args(["-dnull", "-noconsole", "-T", "scmos"])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let mut keyboard = editor.stdin.take().unwrap();
    writeln!(keyboard, "load leaf\nbox 0 4 4 8\npaint poly\nexec touch {}/loaded", ann.dir.display()).unwrap();
    eventually("magic has loaded it", || ann.dir.join("loaded").exists());
    bob.sh(&(magic("'load leaf' 'box 8 0 12 4' 'paint metal2'") + "cadfs checkin leaf.mag --to project"));
    ann.ctl("sync");
    writeln!(keyboard, "save leaf\nquit -noprompt").unwrap();
    editor.wait().unwrap();
    assert!(ann.read("leaf.mag").contains("polysilicon"));
    ann.refuses("checkin leaf.mag --to project", "is based on project:2, but bob checked in project:3");

    ann.sh("cadfs discard leaf.mag; cadfs checkin top.mag@project: --to public");
    bob.ctl("sync");
    assert_eq!(bob.ctl("components top.mag@public:1"), "leaf.mag@public:1  (static)\n");
    assert_eq!(bob.bytes("leaf.mag@public:1"), bob.bytes("leaf.mag"));
    bob.sh("cadfs lock top.mag");
    join(&server, "lead").sh("cadfs unlock --force top.mag");
    ann.sh("cadfs lock top.mag");
    [ann, bob].iter().for_each(Mount::finish);
}

#[test]
fn schemas_attributes_evidence_labels_and_deletions_reach_a_colleague() {
    let server = team("");
    let ann = join(&server, "ann");
    let bob = join(&server, "bob");
    ann.sh("echo 'attributes.area = \"number\"' > .schema.toml; cadfs attr set . limit 2; echo setup > setup; ln -s a.v link
        echo 'same(A, B) :- event(E, lvs, succeed), read(E, A), read(E, B).' > .rules.pl
        echo 'module a(input x); endmodule' > a.v; echo b > b; cadfs attr set a.v area 1; cadfs equiv add a.v b --rule same
        cadfs run --as lvs -- cat a.v b setup; cadfs checkin a.v b link --to project; cadfs attr set --object a.v owner ann
        cadfs label v1; fails cadfs context share v1; cadfs checkin @v1 --to project; cadfs context share v1
        cadfs context define review b@project:1; cadfs context share review");
    bob.check(
        "
        $ cadfs sync; echo $(for key in area limit owner; do cadfs attr get a.v $key; done; cat b@v1 b@review link@v1; ls @v1)
        1 2 ann b b module a(input x); endmodule a.v b link setup
        $ cadfs attr set a.v area large # fails
        $ cadfs validate a.v
        same(a.v@project:1, b@project:1): proved
          event 1: lvs succeeded at 2026-12-18T10:30:05 for ann
        ...
        $ echo 'module a(input y); endmodule' > a.v; cadfs checkin a.v --to project # fails
        cadfs: nothing was checked in: a.v@2 changes the object's interface[..]
        ...
        $ cadfs accept a.v > /dev/null; cadfs checkin a.v --to public --waive late # fails
        cadfs: public: the server refused: a.v: only an administrator waives a constraint
        ...
        $ cadfs run --as lvs -- cat a.v b; cadfs checkin a.v b --to public; cadfs checkin a.v --to project
        $ cadfs context delete v1; cadfs delete setup@project:1 # fails
        ...
        cadfs: [..]
        ...
        $ echo extra > c; cadfs checkin c --to project; cadfs sync; cadfs delete c@project:1; echo mine > d; cadfs undo | head -1
        ...
        Undid operation [..]: save d@1
        ",
    );
    ann.ctl("sync");
    assert!(ann.ctl("validate a.v@public:1").contains("proved\n  event 2: lvs succeeded"));
    assert!(ann.ctl("validate a.v").contains("for bob") && !ann.path("c").exists());
    assert_eq!(ann.json("status")["interfaces"], serde_json::json!([]));
    bob.refuses("split a.v@project:1", "already a root");
    ann.refuses("split a.v@project:2", "only bob");
}

#[test]
fn of_sixteen_who_race_one_wins_and_the_rest_are_told_who() {
    let server = team("fsync = off");
    let racers: Vec<_> = (0..16)
        .map(|n| {
            server.sql("admin", "project", &format!("create role r{n} login")).unwrap();
            server.sql("lead", "project", &format!("select cadfs.set_member('r{n}', 2)")).unwrap();
            let m = Mount::new();
            m.sh(&format!("cadfs db add project {}; echo {n} | tee f g", server.url(&format!("r{n}"), "project")));
            m
        })
        .collect();
    for command in ["lock g", "checkin f --to project"] {
        let start = std::sync::Barrier::new(racers.len());
        let results: Vec<_> = std::thread::scope(|scope| {
            let running: Vec<_> = racers.iter().map(|m| scope.spawn(|| (start.wait(), m.try_ctl(command)).1)).collect();
            running.into_iter().map(|racer| racer.join().unwrap()).collect()
        });
        let winners: Vec<_> = (0..16).filter(|n| results[*n].is_ok()).collect();
        assert_eq!(winners.len(), 1, "{results:?}");
        assert!(
            results
                .iter()
                .filter_map(|result| result.as_ref().err())
                .all(|error| error.contains(&format!(" r{} ", winners[0]))),
            "{results:?}"
        );
    }
}

/// The tests of the version model, again, with `project` and `public` on a server.
#[test]
fn the_model_holds_on_a_server() {
    let server = Postgres::start("fsync = off");
    let url = server.url("root", "").trim_end_matches('/').to_owned();
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    let output = again
        .args(crate::rules::ON_A_SERVER)
        .args(["attributes::", "validation::"])
        .arg("--test-threads=2")
        .env("CADFS_TEST_SERVER", url)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", text(&output));
    let used = server.sql("admin", "postgres", "select count(*) from pg_database").unwrap();
    assert!(used.parse::<u32>().unwrap() > 100, "{used}");
}

#[test]
fn constraints_proofs_and_attributes_that_come_after_a_check_in_reach_everyone() {
    let server = team("");
    let ann = join(&server, "ann");
    let bob = join(&server, "bob");
    ann.sh("echo 'drc(A) :- event(E, drc, succeed), read(E, A).' > .rules.pl; echo 1 > cell; echo 2 > other
            cadfs checkin cell other --to project; cadfs equiv add cell --rule drc; cadfs equiv add other --rule drc");
    assert!(ann.ctl("checkin cell other --to project").contains("Sent project the equivalences"));
    assert!(ann.ctl("checkin cell other --to project").starts_with("Nothing to check in"));
    bob.sh("cadfs sync; cadfs attr set cell owner bob; cadfs attr set other owner bob; mv other renamed");
    bob.refuses("checkin cell --to public", "drc(cell@project:1): not proved");
    bob.refuses("checkin renamed --to public", "drc(renamed@1): not proved");
    assert_eq!(bob.ctl("attr get renamed owner"), "bob\n");

    ann.sh("cadfs sync; cadfs run --as drc -- cat cell; cadfs checkin cell --to project");
    assert_eq!(ann.ctl("attr get cell owner"), "bob\n");
    assert!(!ann.path("cell@project:2").exists());
    bob.sh("cadfs sync; cadfs checkin cell --to public");
    ann.sh("cadfs sync; echo 3 > other; cadfs checkin other --to project");
    assert_eq!(bob.sh("cadfs sync; cadfs attr get other@project:2 owner"), "bob\n");

    bob.sh("cadfs backup ~/backup | grep -q 'only a server has'; cadfs fsck --store ~/backup | grep 'Only a server has [1-9]'");
}
