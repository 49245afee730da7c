//! Check-out, check-in and the search order.

use serde_json::json;

use super::Mount;

/// Makes `f@project:2`, as a colleague would, without touching what `default` has in private.
fn colleague_checks_in(m: &Mount) {
    m.sh("cadfs context create other; cadfs context pin other f@project:; echo theirs > f@other; cadfs checkin f@other --to project");
}

#[test]
fn a_directory_checks_in_whole_or_not_at_all() {
    let m = Mount::new();
    m.sh("echo 1 > f; echo 1 > g; cadfs checkin . --to project -m first");
    let shown = m.json("show g@project:1");
    assert_eq!(
        json!([shown["database"], shown["state"], shown["message"], shown["origin"]]),
        json!(["project", "working", "first", "1"])
    );
    assert_eq!(m.json("status")["not_checked_in"], json!([]));
    m.sh("echo mine > f; echo mine > g");
    colleague_checks_in(&m);
    let author = shown["author"].as_str().unwrap();
    m.refuses("checkin . --to project", &format!("f@2 is based on project:1, but {author} checked in project:2"));
    assert!(!m.exists("g@project:2"));
    let status = m.json("status");
    assert_eq!(json!([status["behind"][0]["newer"], status["not_checked_in"][1]["path"]]), json!(["project:2", "g"]));
    m.sh("cadfs derive f f@project:; echo both > f; cadfs checkin . --to project");
    assert_eq!(m.json("show f@project:")["parents"], json!([2]));
    assert_eq!(m.sh("cat f@project: g@project:"), "both\nmine\n");
}

#[test]
fn an_overtaken_change_goes_in_as_an_alternative_or_under_a_named_parent_or_is_dropped() {
    let cases = [
        ("checkin f --to project --alternative", "theirs\n", Some(1)),
        ("checkin f --to project --as-child-of 2", "mine\n", Some(2)),
        ("discard f", "theirs\n", None),
    ];
    for (command, default, parent) in cases {
        let m = Mount::new();
        m.sh("echo 1 > f; cadfs checkin f --to project; echo mine > f");
        colleague_checks_in(&m);
        m.ctl(command);
        assert_eq!([m.read("f@project:"), m.read("f@2")], [default, "mine\n"], "{command}");
        match parent {
            Some(parent) => assert_eq!(m.json("show f@project:3")["parents"], json!([parent])),
            None => assert_eq!((m.read("f"), &m.json("status")["behind"]), (default.into(), &json!([]))),
        }
    }
}

#[test]
fn the_base_is_what_the_tool_loaded_even_if_a_newer_version_arrived_before_it_saved() {
    let m = Mount::new();
    m.sh("echo 1 > f; cadfs checkin f --to project");
    assert_eq!(m.read("f"), "1\n");
    colleague_checks_in(&m);
    assert_eq!(m.sh("cat f"), "theirs\n", "a version that was checked in no longer hides newer ones");
    m.write("f", "mine");
    m.refuses("checkin f --to project", "is based on project:1");
}

#[test]
fn saving_over_a_shared_version_checks_it_out() {
    Mount::new().check(
        "
        $ echo 1 > f; cadfs checkin f --to project; cadfs delete f@1; cadfs db checkouts
        ...
        Nothing is checked out.
        $ echo 2 > f; cadfs db checkouts; cat f@project:1; ls f@
        f@project:1  as 2  designer [..]
        1
        2
        current
        latest
        project:1
        $ echo 3 > f; cadfs checkin f --to project; cadfs db checkouts; cadfs checkin f --to project
        Checked in f@3 as project:2
        Nothing is checked out.
        Nothing to check in: project has it all.
        ",
    );
}

#[test]
fn project_databases_are_searched_in_the_order_they_were_made() {
    let m = Mount::new();
    m.sh("cadfs db create Zeta; cadfs db create alpha; for db in alpha zeta; do echo $db > f; cadfs checkin f --to $db; done");
    let listed = m.sh("cadfs db list");
    let names: Vec<_> = listed.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(names, ["private", "project", "zeta", "alpha", "public"]);
    m.ctl("delete f@private:1");
    assert_eq!([m.read("f"), m.read("f@alpha:1")], ["zeta\n", "alpha\n"]);
    m.refuses("checkin f --to nowhere", "no database named");
    m.refuses("db create ZETA", "already");
}

#[test]
fn a_lock_shows_until_it_is_given_up() {
    let m = Mount::new();
    m.sh("mkdir d; echo 1 > d/f; cadfs lock d -m routing; echo 2 > d/f");
    assert_eq!(m.json("status")["locks"][0]["message"], "routing");
    m.refuses("unlock d/f", "locked as part of d");
    m.ctl("unlock d");
    m.refuses("unlock d", "not locked");
}
