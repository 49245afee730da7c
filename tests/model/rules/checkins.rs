//! Removals, renames and directories in check-ins, and what follows them in a colleague's store.

use serde_json::{Value, json};

use super::{Mount, Team};

/// The team, with a project that has `d/f`, and the stores of two who have seen that.
pub fn pair() -> (Team, Mount, Mount) {
    let team = Team::new(0, &["ann", "bob", "cy"]);
    let [ann, bob] = ["ann", "bob"].map(|role| team.join(role));
    ann.sh("mkdir d; echo 1 > d/f; cadfs checkin . --to project -m first");
    bob.sh("cadfs sync");
    (team, ann, bob)
}

pub fn fields(list: &Value, names: &[&str]) -> Value {
    list.as_array().unwrap().iter().map(|item| Value::from_iter(names.iter().map(|name| item[*name].clone()))).collect()
}

#[test]
fn each_conflict_is_refused_until_one_of_its_ways_out_is_taken() {
    let (_team, ann, bob) = pair();
    for (round, (mine, theirs, conflict)) in [
        ("echo 2 > D/f", "echo 3 > D/f", "changed-by-both"),
        ("echo 2 > D/f", "rm D/f", "removed-there"),
        ("echo 2 > D/n", "rm -r D", "removed-there"),
        ("rm D/f", "echo 3 > D/f", "changed-there"),
        ("mv D/f D/g", "mv D/f D/h", "renamed-by-both"),
        ("echo 2 > D/n", "echo 3 > D/n", "added-by-both"),
        ("echo 2 > D/n", "mkdir D/n; echo 3 > D/n/m", "blocked"),
    ]
    .into_iter()
    .enumerate()
    {
        for keeps_mine in [true, false] {
            let dir = format!("r{round}{keeps_mine}");
            ann.sh(&format!("cadfs sync; mkdir {dir}; echo 1 > {dir}/f; cadfs checkin . --to project"));
            bob.sh(&format!("cadfs sync; {}", mine.replace('D', &dir)));
            ann.sh(&format!("{}; cadfs checkin . --to project", theirs.replace('D', &dir)));
            let winner = if keeps_mine { &bob } else { &ann }.tree("");
            bob.sh("cadfs sync");
            assert_eq!(bob.json("status")["conflicts"][0]["conflict"], conflict, "{mine} against {theirs}");
            bob.refuses("checkin . --to project", "nothing was checked in");
            while let Some(way) =
                bob.json("status")["conflicts"][0]["ways_out"][usize::from(!keeps_mine)]["command"].as_str()
            {
                bob.sh(way);
            }
            bob.sh("cadfs checkin . --to project");
            ann.sh("cadfs sync");
            assert_eq!(ann.tree(""), bob.tree(""));
            // A file that only the loser has removed stays so.
            let kept = ann.tree("");
            assert!(
                winner
                    .iter()
                    .all(|(path, item)| kept.get(path) == Some(item) || (theirs == "rm -r D" && path.ends_with("/f")))
            );
            assert!(kept.keys().all(|path| winner.contains_key(path)), "{mine} against {theirs}");
        }
    }
}

#[test]
fn status_the_diff_and_the_dry_run_list_all_that_would_go_with_removals_first() {
    let (_team, ann, bob) = pair();
    ann.sh("mkdir old; echo 1 > old/x; echo 2 > old/y; echo 3 > run; cadfs checkin . --to project");
    ann.sh("echo 4 > a; mv d e; rm -r old; mkdir empty; chmod 755 run");
    let all = json!([
        ["old", "removed", null],
        ["old/x", "removed", null],
        ["old/y", "removed", null],
        ["e", "renamed", "d"],
        ["e/f", "renamed", "d/f"],
        ["a", "added", null],
        ["empty", "added", null],
        ["run", "mode", null],
    ]);
    let names = ["path", "change", "from"];
    assert_eq!(fields(&ann.json("status")["not_checked_in"], &names), all);
    assert_eq!(
        fields(&ann.json("diff --pending"), &["path"]),
        fields(&ann.json("status")["not_checked_in"], &["path"])
    );
    ann.check(
        "
        $ cadfs checkin . --to project --dry-run
        Removed old/
        Removed old/x
        Removed old/y
        Renamed d/ to e/
        Made empty/
        Checked in a@1 as project:1
        Checked in run@2 as project:2
        That removes 2 files from project, for everyone. Their versions stay in the history.
        That was a dry run: nothing has changed.
        ",
    );
    assert_eq!(ann.json("checkin . --to project")[0]["checkin"], 3);
    assert_eq!(fields(&bob.json("log --db project")[2]["changes"], &names), all);
    assert_eq!(bob.json("show @project:c3"), ann.json("log --db project")[2]);
    assert_eq!(fields(&bob.json("log --db project e/f"), &["checkin", "message"]), json!([[1, "first"], [3, ""]]));
    assert_eq!(
        [bob.list("@project:c2"), bob.list("@project:")],
        [vec!["d", "old", "run"], vec!["a", "e", "empty", "run"]]
    );
    assert_eq!(bob.read("e/f@project:c1"), "1\n");
}

#[test]
fn naming_either_end_of_a_rename_takes_both_and_nothing_else() {
    let (_team, ann, bob) = pair();
    for (step, named, expected) in [("mv d/f g", "d/f", ["d", "g"]), ("mv g h", "h", ["d", "h"])] {
        ann.sh(&format!("{step}; echo 2 > private; cadfs checkin {named} --to project"));
        bob.sh("cadfs sync");
        assert_eq!(bob.list("@project:"), expected);
        assert_eq!(bob.read(&format!("{}@project:1", expected[1])), "1\n");
    }
    ann.sh("mv h d/i; cadfs discard d/i; rm -r d; cadfs discard d; cadfs discard private");
    assert_eq!(ann.json("status")["not_checked_in"], json!([]));
    assert_eq!(ann.sh("cadfs undo > /dev/null; cat private h"), "2\n1\n");
}

#[test]
fn all_that_names_a_file_follows_its_shared_rename() {
    let (team, ann, bob) = pair();
    ann.sh("mkdir e; cadfs attr set d max 1; cadfs attr set e max 2; cadfs attr set d/f area 3; cadfs attr set --object d/f owner ann
            echo 'drc(A) :- event(E, drc, succeed), read(E, A).' > .rules.pl; cadfs equiv add d/f --rule drc
            echo top > top; cadfs component add top d/f; cadfs checkin . --to project; cadfs lock d/f");
    bob.sh("cadfs sync; cadfs notify d/f --upon update; cadfs label before; cadfs context create side; cadfs context pin side d/f");
    team.pause();
    assert_eq!(ann.sh("mv d/f e/g; cadfs checkin . --to project"), "Renamed d/f to e/g\n");
    bob.sh("cadfs sync");
    bob.remount();
    for m in [&bob, &team.join("cy")] {
        assert_eq!(m.sh("cadfs attr get e/g area; cadfs attr get e/g owner; cadfs attr get e/g max"), "3\nann\n2\n");
        assert!(m.ctl("components top").starts_with("e/g@project:") && m.stale().is_empty());
        m.refuses("checkin e/g --to public", "drc(e/g@project:");
        assert_eq!(fields(&m.json("status")["locks"], &["path", "user"]), json!([["e/g", "ann"]]));
    }
    ann.sh("echo 2 > e/g; cadfs checkin e/g --to project");
    bob.sh("cadfs sync");
    assert!(bob.ctl("inbox").contains("update of e/g@project:"));
    assert_eq!([ann.stale(), bob.stale()], [["top"]; 2]);
    assert_eq!([bob.read("e/g@before"), bob.read("@side/e/g"), bob.read("e/g")], ["1\n", "1\n", "2\n"]);
}

#[test]
fn a_save_that_comes_after_a_colleague_took_the_file_away_is_a_conflict_and_a_new_file_is_not() {
    let (_team, ann, bob) = pair();
    let lines = "one\ntwo\nthree\n";
    ["moved", "removed", "reused"].iter().for_each(|name| ann.write(name, lines));
    ann.sh("cadfs checkin . --to project");
    bob.sh("cadfs sync; cat moved removed reused");
    ann.sh("mv moved new; rm removed; rm reused; cadfs checkin . --to project; sed -i s/two/theirs/ new; cadfs checkin . --to project");
    bob.sh("cadfs sync; echo another > reused; cadfs checkin . --to project");
    ["moved", "removed"].iter().for_each(|name| bob.write(name, format!("{lines}mine\n")));
    let conflicts = || fields(&bob.json("status")["conflicts"], &["path", "conflict"]);
    assert_eq!(conflicts(), json!([["moved", "renamed-there"], ["removed", "removed-there"]]));
    bob.refuses("checkin moved --to project", "moved: the file that had this name is now new");
    bob.sh("mv moved new; cadfs discard removed");
    assert_eq!(conflicts(), json!([["new", "changed-by-both"]]));
    bob.refuses("checkin . --to project", "nothing was checked in");
}

#[test]
fn public_has_a_tree_of_its_own_which_shows_where_the_project_says_nothing() {
    let (_team, ann, bob) = pair();
    ann.sh("echo r > README; cadfs checkin . --to public; echo fix > d/f; cadfs checkin d/f --to public");
    assert_eq!(fields(&ann.json("status")["not_checked_in"], &["path", "change"]), json!([["d/f", "edited"]]));
    assert_eq!(bob.sh("cadfs sync; cat README d/f @public:c1/d/f @public:/d/f"), "r\n1\n1\nfix\n");
    assert_eq!(bob.sh("rm README; cadfs checkin . --to project"), "Removed README\n");
    assert_eq!(ann.sh("cadfs sync; fails test -e README; cat @public:/README"), "r\n");
}

#[test]
fn a_shared_label_is_the_same_everywhere_and_one_of_our_own_keeps_its_name() {
    let (team, ann, bob) = pair();
    bob.sh("echo mine > own; cadfs label v1");
    ann.sh("echo r > README; cadfs checkin README --to public; mkdir empty; cadfs label v1; cadfs context share v1");
    ann.sh("cadfs context delete v1; rm d/f; cadfs checkin . --to project");
    ann.refuses("delete d/f@project:1", "the label `v1` names that version");
    bob.check("$ cadfs sync; cadfs status\n...\n  the label `v1` of project is `project-v1` here, since one of your own had its name");
    for (m, name) in [(&bob, "project-v1"), (&team.join("cy"), "v1")] {
        assert_eq!(m.sh(&format!("ls @{name}; cat @{name}/README @{name}/d/f")), "README\nd\nempty\nr\n1\n");
    }
}

#[test]
fn a_branch_is_shared_by_anyone_and_buries_nothing() {
    let (_team, ann, bob) = pair();
    ann.sh("cadfs context create feat; cadfs context use feat; echo a > d/f; echo n > new; cadfs context share feat");
    bob.sh("cadfs sync; cadfs context use feat; echo b > d/f; rm new");
    ann.sh("echo again > d/f; echo o > other; cadfs context share feat");
    assert_eq!(bob.sh("cadfs sync; cat d/f other @default/d/f; fails test -e new"), "b\no\n1\n");
    assert_eq!(
        fields(&bob.json("status")["not_shared"], &["path", "hides_theirs"]),
        json!([["d/f", true], ["new", false]])
    );
    bob.refuses("context share feat", "a colleague has shared a change");
    bob.sh("cadfs discard d/f; cadfs context share feat; cadfs context use default; cadfs context merge feat; cadfs checkin . --to project");
    assert_eq!(ann.sh("cadfs sync; fails test -e new; cadfs context use default; cadfs context merge feat > /dev/null; cat d/f other").lines().skip(1).collect::<Vec<_>>(), ["again", "o"]);
    assert_eq!(ann.json("log --db project").as_array().unwrap().len(), 2);
}

#[test]
fn a_version_that_a_shared_configuration_is_bound_to_stays() {
    let (_team, ann, bob) = pair();
    bob.sh("echo top > top; cadfs component add top d/f@project:1; cadfs checkin top --to project");
    ann.sh("rm d/f; cadfs checkin d --to project");
    ann.refuses("delete d/f@project:1", "top@project:1 is bound to it");
}

#[test]
fn a_branch_follows_a_rename_in_every_store_and_goes_on_taking_changes() {
    let (team, ann, bob) = pair();
    bob.sh("cadfs context create br; echo new > @br/d/n; echo 2 > @br/d/f; cadfs context share br");
    ann.sh("mv d e; cadfs checkin . --to project");
    let late = team.join("cy");
    assert_eq!(late.sh("ls @br; cat @br/e/f @br/e/n"), "e\n2\nnew\n");
    bob.sh("cadfs sync; echo fix > @br/e/n; cadfs context share br");
    for m in [&ann, &bob, &late] {
        assert_eq!(m.sh("cadfs sync; ls @br; cat @br/e/f @br/e/n"), "e\n2\nfix\n");
        m.sh("cadfs context use br");
        assert_eq!(m.json("status")["not_shared"], json!([]));
    }
}

#[test]
fn it_is_a_check_in_that_merges_a_branch_for_everyone_and_only_once() {
    let (_team, ann, bob) = pair();
    bob.sh("cadfs context create br; echo bad > @br/d/f; echo n > @br/n; cadfs context share br");
    ann.sh("cadfs sync; cadfs context merge br; cadfs discard .; echo x > @br/x; cadfs context share br");
    assert_eq!(bob.sh("cadfs sync; cat @br/d/f @br/n @br/x"), "bad\nn\nx\n");
    ann.sh("cadfs context merge br; cadfs checkin . --to project; cadfs default d/f@project:1; rm n; cadfs checkin . --to project");
    bob.sh("cadfs sync; echo doc > @br/doc");
    assert_eq!(bob.json("context merge br"), json!([{"path": "doc"}]));
    assert_eq!(bob.sh("cat d/f @br/d/f; fails test -e @br/n"), "1\n1\n");
}

#[test]
fn a_context_does_not_send_again_what_it_has_checked_in() {
    let (_team, ann, bob) = pair();
    bob.sh("cadfs context create w; cadfs context use w; rm d/f; echo n > n; cadfs checkin . --to project");
    ann.sh("cadfs sync; cadfs restore d/f@project:c1; rm n; cadfs checkin . --to project");
    assert_eq!(
        bob.sh("cadfs sync; echo k > k; cadfs checkin . --to project; cat d/f"),
        "Checked in k@1 as project:1\n1\n"
    );
}

#[test]
fn a_branch_that_starts_from_a_label_does_not_follow_the_project_for_anyone() {
    let (_team, ann, bob) = pair();
    bob.sh("cadfs label l; cadfs context create x --from l; echo z > @x/z; cadfs context share x");
    ann.sh("mv d/f g; rm -r d; cadfs checkin . --to project");
    for m in [&ann, &bob] {
        assert_eq!(m.sh("cadfs sync; ls @x; cat @x/d/f"), "d\nz\n1\n");
    }
    ann.sh("cadfs context merge x");
    assert_eq!(fields(&ann.json("status")["not_checked_in"], &["path"]), json!([["z"]]));
}

#[test]
fn work_that_was_done_apart_from_the_server_is_not_put_back_where_a_colleague_has_removed_the_file() {
    let (_team, ann, bob) = pair();
    let url = bob.json("db list")[1]["url"].as_str().unwrap().to_owned();
    bob.sh("cadfs db remove project; echo fix > d/f; echo n > n; cadfs checkin . --to project");
    ann.sh("mv d e; cadfs checkin . --to project");
    bob.sh(&format!("cadfs db add project {url}"));
    assert_eq!(ann.sh("cadfs sync; ls @project:"), "e\nn\n");
    assert_eq!(bob.read("d/f"), "fix\n");
    bob.refuses("checkin . --to project", "d/f: it, or its directory, has been removed or renamed");
}

#[test]
fn a_release_follows_a_rename_or_says_that_the_project_has_not() {
    let (_team, ann, _bob) = pair();
    ann.sh("cadfs promote --release d/f; mv d/f g; cadfs checkin . --to project; cadfs promote --release g@project:");
    assert_eq!(ann.sh("ls @public:; ls @public:/d"), "d\ng\n");
    assert!(ann.sh("mv g h; cadfs checkin h --to public").contains("`cadfs checkin g h --to project` mends that"));
}

#[test]
fn an_attribute_that_is_set_after_a_check_in_is_pending() {
    let (_team, ann, bob) = pair();
    ann.sh("cadfs attr set d/f area 2");
    assert_eq!(fields(&ann.json("status")["not_checked_in"], &["path"]), json!([["d/f"]]));
    ann.sh("cadfs checkin . --to project");
    assert_eq!(
        (ann.json("status")["not_checked_in"].clone(), bob.sh("cadfs sync; cadfs attr get d/f area")),
        (json!([]), "2\n".into())
    );
}

#[test]
fn a_directory_that_a_colleague_has_removed_stays_unversioned_for_what_is_ignored_in_it() {
    let (_team, ann, bob) = pair();
    ann.sh("echo '*.out' > .cadfsignore; cadfs checkin . --to project");
    bob.sh("cadfs sync; echo log > d/sim.out");
    ann.sh("rm -r d; cadfs checkin . --to project; echo 'sim*' > .cadfsignore; cadfs checkin . --to project");
    assert_eq!(
        bob.sh("cadfs sync; cadfs checkin . --to project; ls d"),
        "Nothing to check in: project has it all.\nsim.out\n"
    );
}

#[test]
fn a_file_that_a_context_has_only_touched_goes_on_following_the_project() {
    let (_team, ann, bob) = pair();
    bob.sh("cadfs context create c; cadfs context use c; mv d/f d/g; mv d/g d/f");
    ann.sh("echo 2 > d/f; cadfs checkin . --to project");
    assert_eq!(bob.sh("cadfs sync; cat d/f"), "2\n");
}

#[test]
fn a_new_file_does_not_bury_one_that_has_been_waiting_for_its_name() {
    let (_team, ann, bob) = pair();
    bob.sh("echo mine > d/n");
    ann.sh("rm -r d; echo theirs > d; cadfs checkin . --to project");
    bob.sh("cadfs sync");
    bob.sh("rm -r d; echo unaware > d");
    bob.refuses("checkin . --to project", "was made separately");
}

#[test]
fn overruling_one_path_settles_no_conflict_in_a_file_that_has_to_move_with_it() {
    let (_team, ann, bob) = pair();
    ann.sh("echo mine > d/f; mv d z; mkdir d; mv z d/f; echo new > d/f/new");
    bob.sh("echo theirs > d/f; cadfs checkin . --to project");
    ann.sh("cadfs sync");
    ann.refuses("checkin d/f/new --to project --ours", "d/f/f: you have renamed d/f");
}

#[test]
fn a_file_in_a_label_a_check_in_or_a_context_has_the_components_that_are_there() {
    let (_team, ann, bob) = pair();
    ann.sh("echo top > top; cadfs component add top d/f; cadfs checkin . --to project; cadfs label l; cadfs context share l");
    ann.sh("echo 2 > d/f; cadfs checkin . --to project");
    bob.sh("cadfs sync; cadfs context create c; echo mine > @c/d/f");
    for (top, used) in [
        ("top", "d/f@project:2"),
        ("@l/top", "d/f@project:1"),
        ("top@l", "d/f@project:1"),
        ("@project:c2/top", "d/f@project:1"),
        ("top@project:c2", "d/f@project:1"),
        ("@project:/top", "d/f@project:2"),
        ("@c/top", "d/f@3"),
    ] {
        let shown = bob.ctl(&format!("components {top}"));
        assert!(shown.contains(used), "{top}: {shown}");
    }
}

#[test]
fn a_release_fetches_what_it_needs_to_read_its_files() {
    let team = Team::new(0, &["ann", "bob"]);
    let [ann, bob] = ["ann", "bob"].map(|role| team.join(role));
    ann.write("config.vh", "`define CORE leaf\n");
    ann.write("leaf.v", "module leaf; endmodule\n");
    ann.sh("cadfs checkin . --to project");
    bob.sh("cadfs sync");
    bob.write("top.v", "`include \"config.vh\"\nmodule top; `CORE c(); endmodule\n");
    let released = bob.ctl("checkin top.v --to public");
    assert!(released.contains("Released leaf.v@") && !released.contains("may need more"), "{released}");
}

#[test]
fn a_file_is_read_again_when_the_header_that_it_includes_has_been_fetched() {
    let team = Team::new(0, &["ann", "bob"]);
    let [ann, bob] = ["ann", "bob"].map(|role| team.join(role));
    ann.write("config.vh", "`define CORE leaf\n");
    ann.write("leaf.v", "module leaf; endmodule\n");
    ann.sh("cadfs checkin . --to project");
    bob.sh("cadfs sync");
    bob.write("top.v", "`include \"config.vh\"\nmodule top; `CORE c(); endmodule\n");
    assert!(bob.ctl("components top.v").contains("`cadfs fetch` brings it"));
    bob.sh("cat config.vh");
    let components = bob.ctl("components top.v");
    assert!(components.contains("leaf.v@") && !components.contains("fetch"), "{components}");
}
