//! What each state allows, and the operations within one database.

use serde_json::json;

use super::Mount;

#[test]
fn each_pair_of_state_and_operation_is_allowed_or_refused() {
    const RELEASED: &str = "released";
    // For a transient, a working private, a working project and a released version: "" or the words of the refusal.
    let table = [
        ("derive REF", ["", "", "", ""]),
        ("replace REF data", ["", "cannot be replaced", "cannot be replaced", "cannot be replaced"]),
        ("promote REF", ["", "releases it", "releases it", "already released"]),
        ("promote --release REF", ["", "", "", "already released"]),
        ("delete REF", ["", "", "", "can never be deleted"]),
        ("split REF", ["", "", "", RELEASED]),
        ("default REF", ["", "", "", ""]),
        ("currency REF", ["", "", "", ""]),
        ("restore REF", ["", "", "", ""]),
        ("checkout REF", ["private version", "private version", "", ""]),
        ("checkin REF --to team", ["", "", "", "cannot go back"]),
        ("checkin REF --to public", ["", "", "", ""]),
    ];
    let m = Mount::new();
    m.sh("echo data > data; cadfs db create team");
    for (row, (command, outcomes)) in table.into_iter().enumerate() {
        let kinds = [("private", "transient"), ("private", "working"), ("project", "working"), ("public", RELEASED)];
        for ((db, state), refusal) in kinds.into_iter().zip(outcomes) {
            let path = format!("{row}{db}{state}");
            for bytes in ["1", "2"] {
                m.write(&path, bytes);
                match (db, state) {
                    ("private", "transient") => {}
                    ("private", _) => drop(m.ctl(&format!("promote {path}"))),
                    _ => drop(m.ctl(&format!("checkin {path} --to {db}"))),
                }
            }
            let name = format!("{path}@{db}:2");
            assert_eq!(m.json(&format!("show {name}"))["state"], state);
            let line = command.replace("REF", &name);
            if refusal.is_empty() {
                drop(m.ctl(&line))
            } else {
                m.refuses(&line, refusal)
            }
            // A save is allowed over every state, and never changes a version that is frozen.
            let frozen = m.try_ctl(&format!("show {name}")).is_ok_and(|facts| !facts.contains("transient\n  database"));
            m.write(&path, "saved");
            assert_eq!(m.read(&path), "saved", "{line}");
            assert!(!frozen || m.read(&name) == "2", "{line}");
        }
    }
    m.finish();
}

#[test]
fn the_first_save_fills_a_created_derived_or_checked_out_version() {
    Mount::new().check(
        "
        $ cadfs create d/f; cat d/f; echo a > d/f; echo b > d/f; cadfs derive d/f@1; echo c > d/f
        Created d/f@1
        Derived d/f@3
        $ cadfs checkin d/f --to project; cadfs checkout d/f; sed -i s/c/d/ d/f; cat d/f@1 d/f@2 d/f@3 d/f@4; cadfs log d/f
        Checked in d/f@3 as project:1
        Checked out d/f@project:1 as 4
        a
        b
        c
        d
        1          working [..]
        2          transient [..]
        3          working [..] (checked in as project:1)
        project:1  working [..] (copy of 3)
        4          transient [..] (current, copy of project:1)
        $ cadfs create --no-version g; cadfs log g; fails test -e g; echo x > g; cat g@1
        Created g, with no version
        g has no versions.
        x
        ",
    );
}

#[test]
fn graphs_have_merges_and_several_roots_and_numbers_are_never_reused() {
    let m = Mount::new();
    m.sh("echo 1 > f; echo 2 > f; cadfs derive f@1; echo 3 > f; cadfs derive f@2 f@3; cadfs create f");
    assert_eq!(m.read("f@4"), "2\n");
    let graph: Vec<_> =
        m.ctl("log --graph f").lines().map(|line| line.chars().take(5).collect::<String>().trim().to_owned()).collect();
    assert_eq!(graph, ["o 1", "├─╮", "* │ 2", "│ * 3", "├─╯", "*   4", "o 5"]);
    let facts = m.json("show f@3");
    assert_eq!(json!([facts["parents"], facts["children"], facts["first"], facts["last"]]), json!([[1], [4], 1, 5]));
    m.refuses("delete f@3", "needs the full name");
    assert_eq!(m.ctl("delete f@private:3\ndelete f@5"), "Deleted f@5\n");
    assert_eq!((m.numbers("f"), m.read("f")), (vec![1, 2], "2\n".into()));
    m.rebuild_index();
    m.write("f", "6");
    assert_eq!(m.numbers("f"), [1, 2, 6]);
    m.ctl("split f@6\ndelete f@private:1");
    assert_eq!(m.numbers("f"), [6]);
    m.ctl("label l");
    m.refuses("delete f@6", "label `l` names it");
}

#[test]
fn a_save_reads_back_through_any_default() {
    let m = Mount::new();
    for (index, rule) in ["1", "most-recent", "most-recent-transient", "most-recent-working"].iter().enumerate() {
        m.sh(&format!("for n in 1 2 3; do echo $n > {index}; done; cadfs default {index} {rule}"));
        assert_eq!(m.read(&index.to_string()), ["1\n", "3\n", "3\n", "2\n"][index]);
        m.write(&index.to_string(), "saved");
    }
    m.remount();
    assert_eq!(m.sh("cat 0 1 2 3"), "saved".repeat(4));
    assert_eq!(m.json("show 0")["parents"], json!([1]));
}
