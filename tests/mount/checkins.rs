//! Check-ins on real mounts: at scale, in exports, and as the manual tells of them.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::{Mount, Team};

#[test]
fn renaming_thousands_of_files_sends_no_content_and_arrives_whole() {
    let team = Team::new(0, &["ann", "bob"]);
    let [ann, bob] = ["ann", "bob"].map(|role| team.join(role));
    let files = crate::support::scaled(2_500, 10_000);
    ann.sh("mkdir old");
    (0..files).for_each(|number| ann.write(&format!("old/{number}"), crate::support::noise(number as u64, 1000)));
    ann.sh("cadfs checkin . --to project > /dev/null; mv old new");
    bob.sh("cadfs sync; echo mine > old/7");
    assert!(team.proxy.take_sent() > files * 1000);

    let is_done = AtomicBool::new(false);
    let looks = std::thread::scope(|scope| {
        let looking = scope.spawn(|| {
            let count = |dir| std::fs::read_dir(bob.path(dir)).map_or(0, Iterator::count);
            let mut looks = 0;
            while !is_done.load(Ordering::Relaxed) {
                // Whatever has gone from the one must by then be in the other.
                let [has_first, has_last] = [0, files - 1].map(|number| bob.exists(&format!("old/{number}")));
                let new = count("new");
                assert!(new == files || (new == 0 && has_first && has_last), "{new} files have arrived");
                looks += 1;
                std::thread::sleep(std::time::Duration::from_millis(5));
            }
            looks
        });
        let said = ann.command("cadfs").args(["checkin", ".", "--to", "project"]).output();
        bob.outside(&["sync", "project"]);
        is_done.store(true, Ordering::Relaxed);
        assert_eq!(crate::support::text(&said.unwrap()), "Renamed old/ to new/\n");
        looking.join().unwrap()
    });
    // A name goes four times with its kind and its number, and a file has 1,000 bytes.
    let sent = team.proxy.take_sent();
    assert!(looks > 0 && sent < files * 200, "{sent} bytes");
    assert!(!bob.exists("old") && bob.read("new/7") == "mine\n" && bob.bytes("new/8") == ann.bytes("new/8"));
    assert_eq!(bob.json("log --db project").as_array().unwrap().len(), 2);
}

#[test]
fn each_check_in_is_exported_as_its_tree_and_as_a_commit_that_git_reads() {
    let m = Mount::new();
    let steps = [
        "mkdir -p d/e; echo 1 > d/e/f; echo 2 > 'odd name'; ln -s d/e/f link",
        "mv d c; chmod +x 'odd name'",
        "rm -r c/e; echo 3 > c/e; rm link",
        "rm c/e; mkdir c/e; echo 4 > c/e/g",
    ];
    for (step, number) in steps.iter().zip(1..) {
        m.sh(&format!("{step}; cadfs checkin . --to project -m 'Step {number}'; cp -a . $OUTSIDE/plain{number}; rm -rf $OUTSIDE/plain{number}/.cadfs"));
    }
    m.sh("echo private > c/e/g; cadfs export --git @project:/ $OUTSIDE/git; cadfs export --git c@project:c3 $OUTSIDE/part");
    assert_eq!(
        m.sh("git -C $OUTSIDE/git log --format=%s; git -C $OUTSIDE/part log --format=%s"),
        "Step 4\nStep 3\nStep 2\nStep 1\nStep 3\nStep 2\n"
    );
    for number in 1..=4 {
        m.sh(&format!(
            "cd $OUTSIDE; cadfs export project/@project:c{number}/ out{number}; git -C git checkout -qf main~{}
             for copy in out{number} git project/@project:c{number}; do
                 diff -r --no-dereference -x .git -x CADFS-MANIFEST plain{number} $copy
                 test \"$(find $copy/ -name 'odd*' -perm -100 -printf x)\" = \"$(find plain{number} -name 'odd*' -perm -100 -printf x)\"
             done",
            4 - number
        ));
    }
}

const ROLES: [&str; 3] = ["lead", "ann", "bob"];

/// Each line of a `shell-session` block that starts with a name and `$` is typed in that person's mount.
fn type_in(page: &str, team: &Team) {
    let mounts = ROLES.map(|role| team.join(role));
    let blocks: String =
        page.split("```shell-session\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let mut steps = Vec::<(&Mount, String)>::new();
    for line in blocks.lines() {
        match ROLES
            .iter()
            .zip(&mounts)
            .find_map(|(role, m)| Some((m, line.strip_prefix(role).filter(|rest| rest.starts_with("$ "))?)))
        {
            Some((m, command)) => steps.push((m, command.into())),
            None => steps.last_mut().unwrap().1 += &format!("\n{line}"),
        }
    }
    assert!(steps.len() > 10);
    for (m, transcript) in steps {
        m.ctl("sync");
        m.check(&transcript);
    }
    mounts.iter().for_each(Mount::finish);
}

#[test]
fn the_checks_in_the_manual_go_as_they_say() {
    type_in(include_str!("../../docs/checks.md"), &Team::new(0, &ROLES));
}

#[test]
fn the_week_in_the_manual_goes_as_it_says() {
    type_in(include_str!("../../docs/teams.md"), &Team::new(0, &ROLES));
}

#[test]
fn the_routines_in_the_manual_go_as_they_say() {
    let team = Team::new(0, &ROLES);
    let owner = team.found("cells", &ROLES);
    owner.sh("echo an inverter > inv; cadfs checkin . --to project; cadfs label v1; cadfs context share v1");
    let page = include_str!("../../docs/routines.md");
    type_in(&page.replace("postgresql://lead@db.example.com/cells", &team.url("lead", "cells")), &team);
}
