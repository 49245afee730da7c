//! The stores and the server in `tests/frozen`, which earlier code wrote, give the answers that they gave then, and
//! the commands take and print what they did then.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::support::{Mount, Postgres, eventually, text};

const FROZEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frozen");

/// An answer may have gained keys, and a version the labels that format 1 missed because it was renamed.
fn still_says(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            let holds = |key: &str, now: &Value, then: &Value| match (key, now, then) {
                ("labels", Value::Array(now), Value::Array(then)) => then.iter().all(|label| now.contains(label)),
                _ => still_says(now, then),
            };
            then.iter().all(|(key, then)| now.get(key).is_some_and(|now| holds(key, now, then)))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| still_says(now, then))
        }
        _ => now == then,
    }
}

/// Returns how many questions there were.
fn check_answers(m: &Mount, file: &str) -> usize {
    let answers: Vec<(String, Value)> = serde_json::from_slice(&fs::read(m.dir.join(file)).unwrap()).unwrap();
    for (question, then) in &answers {
        let output = m.command("cadfs").args(question.split(' ')).arg("--json").output().unwrap();
        let now = serde_json::from_slice(&output.stdout).unwrap_or_default();
        assert!(still_says(&now, then), "{question}: {now:#}\nwas: {then:#}\n{}", text(&output));
    }
    answers.len()
}

#[test]
fn every_recipe_of_format_4_is_still_followed() {
    for damage in ["", "rm -r store/index"] {
        let m = Mount::unmounted();
        m.sh(&format!("tar -xzf {FROZEN}/format-4-content.tar.gz; {damage}"));
        m.mount(&[]);
        assert_eq!(m.sh("sha256sum -c $OUTSIDE/checksums").lines().count(), 85);
        m.finish();
    }
}

#[test]
fn a_store_of_format_1_opens_whole_with_and_without_its_index() {
    for damage in ["", "rm -r store/index"] {
        let mut m = Mount::unmounted();
        m.env.push(("TZ", "UTC".into()));
        m.sh(&format!("tar -xzf {FROZEN}/format-1.tar.gz; {damage}"));
        m.mount(&[]);
        assert!(m.sh("sha256sum -c $OUTSIDE/checksums").lines().count() > 50);
        assert!(check_answers(&m, "answers.json") > 50);
        assert_eq!(m.read("open"), "synced before the crash\nand closed\n");
        m.sh("cadfs export --git imported $OUTSIDE/git; git -C $OUTSIDE/git cat-file -e $(cat $OUTSIDE/commit)");
        m.sh("echo more >> chip/adder.v; cadfs propagate chip/adder.v; cadfs undo; cadfs gc");
        m.finish();
    }
}

#[test]
fn a_store_of_format_1_that_was_left_by_a_crash_is_recovered() {
    let m = Mount::unmounted();
    m.sh(&format!("tar -xzf {FROZEN}/format-1.tar.gz; rm -r store; mv crashed store; ls store/work/*.draft"));
    m.mount(&[]);
    m.sh("sha256sum -c $OUTSIDE/checksums");
    m.finish();
}

/// The frozen server, at the address that its stores remember.
struct FrozenServer {
    server: Postgres,
    _sole_use: fs::File,
}

impl FrozenServer {
    const SOCKET_DIR: &str = "/tmp/cadfs-frozen";

    fn start() -> Self {
        let sole_use = fs::File::open(FROZEN).unwrap();
        sole_use.lock().unwrap();
        let server = Postgres::start("unix_socket_directories = '.'");
        fs::create_dir_all(Self::SOCKET_DIR).unwrap();
        let socket = format!("{}/.s.PGSQL.5432", Self::SOCKET_DIR);
        fs::remove_file(&socket).ok();
        std::os::unix::fs::symlink(server.data().join(format!(".s.PGSQL.{}", server.port)), socket).unwrap();
        let archive = format!("{FROZEN}/format-1-team.tar.gz");
        assert!(
            Command::new("tar")
                .args(["-xzf", &archive, "server.sql"])
                .current_dir(&server.dir)
                .status()
                .unwrap()
                .success()
        );
        server.run("psql", &["-Xq", "-v", "ON_ERROR_STOP=1", &server.url("admin", "postgres"), "-f", "server.sql"]);
        Self { server, _sole_use: sole_use }
    }
}

impl Drop for FrozenServer {
    fn drop(&mut self) {
        fs::remove_dir_all(Self::SOCKET_DIR).ok();
    }
}

fn frozen_colleague(who: &str) -> Mount {
    let mut m = Mount::unmounted();
    m.env.push(("TZ", "UTC".into()));
    m.sh(&format!("tar -xzf {FROZEN}/format-1-team.tar.gz; mv {who}.store store"));
    m.mount(&[]);
    m
}

#[test]
fn a_server_of_format_1_and_its_two_stores_open_whole_and_go_on() {
    let frozen = FrozenServer::start();
    let [lead, member] = ["lead", "member"].map(|who| {
        let m = frozen_colleague(who);
        assert_eq!(m.json("sync")["not_caught_up"], serde_json::json!([]));
        // It is read again, with newer readers, whether or not its bytes are here.
        assert_eq!(m.json("show rtl/adder.v")["faults"], serde_json::json!([]));
        assert!(m.sh(&format!("sha256sum -c $OUTSIDE/{who}.checksums")).lines().count() > 20);
        m.sh(&format!(
            "find . -name .git -prune -o -printf '%y %m %p %l\\n' | LC_ALL=C sort | diff - $OUTSIDE/{who}.tree"
        ));
        assert!(check_answers(&m, &format!("{who}.answers.json")) > 20);
        m
    });
    assert!(member.sh("fails sh -c 'echo mine > docs/plan' 2>&1; cat .cadfs/error").contains("locked by lead"));
    member.sh("echo '// more' >> rtl/alu.v; cadfs checkin rtl/alu.v --to project");
    lead.sh("cadfs sync; grep more rtl/alu.v");

    // The member's removal and both renames were private, and reach nobody.
    let late = Mount::new();
    late.sh(&format!("cadfs db add project {}", frozen.server.url("member", "project")));
    assert_eq!(late.list("docs"), ["added", "notes", "obsolete", "plan", "withdrawn"]);
    assert_eq!(late.list("scripts"), ["build", "plan"]);
    assert_eq!(late.read("@first/docs/notes"), lead.read("@first/docs/notes"));
    [lead, member, late].iter().for_each(Mount::finish);
}

/// Each path with its bytes, as a new member's store shows them.
fn tree_of_newcomer(frozen: &FrozenServer) -> (Mount, String) {
    let m = Mount::new();
    m.sh(&format!("cadfs db add project {}", frozen.server.url("member", "project")));
    let tree = m.sh("find . -type f -exec sha256sum {} + -o -printf '%y %p %l\\n' | sort");
    (m, tree)
}

#[test]
fn a_server_of_format_1_is_upgraded_and_shares_no_private_removal_by_itself() {
    let frozen = FrozenServer::start();
    let [lead, member] = ["lead", "member"].map(frozen_colleague);
    let private = |m: &Mount| m.json("status")["private"].clone();
    let before = (tree_of_newcomer(&frozen).1, private(&member));
    assert!(before.1.as_array().unwrap().iter().any(|item| item["path"] == "docs/obsolete"), "{}", before.1);
    member.refuses("checkin docs/obsolete --to project", "cadfs db upgrade project");
    member.refuses("log --db project", "cadfs db upgrade project");
    assert!(member.sh("rm docs/added; fails cadfs db upgrade project 2>&1").contains("only the role that ran"));
    assert!(lead.sh("cadfs db upgrade project; cadfs db upgrade public").starts_with("Upgraded it to format 2."));
    assert_eq!(tree_of_newcomer(&frozen).1, before.0);
    lead.sh("sha256sum -c $OUTSIDE/lead.checksums");
    member.sh("cadfs sync; grep -v docs/added $OUTSIDE/member.checksums | sha256sum -c");

    // The member's edit of docs/notes has been in conflict since the lead's rollback.
    assert!(member.sh("cadfs sync; cadfs checkin . --to project --ours").contains("--formerly-private"));
    assert_eq!(private(&member).as_array().unwrap().len(), before.1.as_array().unwrap().len() + 1);
    member.refuses("checkin docs/obsolete --to project", "--formerly-private");
    let (late, after) = tree_of_newcomer(&frozen);
    let names = |tree: &str| {
        BTreeSet::from_iter(tree.lines().filter_map(|line| Some(line.split_whitespace().nth(1)?.to_owned())))
    };
    assert!(names(&before.0).is_subset(&names(&after)), "{after}");
    let log = late.json("log --db project");
    assert!(log.as_array().unwrap().len() > 3 && [&lead, &member].iter().all(|m| m.json("log --db project") == log));

    member.sh("cadfs checkin . --to project --formerly-private");
    late.sh(&format!("cadfs db add public {}; cadfs sync", frozen.server.url("member", "public")));
    member.sh(&format!("diff -r --no-dereference . {}", late.point.display()));
    // Programs of format 1 log in under this name, and stop at a format that they do not know.
    let as_released =
        |sql: &str| frozen.server.sql("member", "project", &format!("set application_name = cadfs; {sql}"));
    assert_eq!(as_released("select format from cadfs.about()").unwrap(), "2");
    assert!(as_released("select from cadfs.read(0, '', 1)").unwrap_err().contains("install a newer cadfs"));
    [lead, member, late].iter().for_each(Mount::finish);
}

#[test]
fn an_upgrade_that_is_killed_at_any_step_leaves_the_server_as_it_was() {
    let frozen = FrozenServer::start();
    let sql = |sql: &str| frozen.server.sql("admin", "project", sql).unwrap();
    // A sequence keeps its count when the transaction is lost.
    sql("create sequence public.fuse minvalue -999; grant all on public.fuse to public;
         create function public.burn() returns void language sql security definer
             as 'select pg_terminate_backend(pg_backend_pid()), pg_sleep(5) where nextval(''public.fuse'') = 0';
         create function public.on_step() returns event_trigger language plpgsql as 'begin perform public.burn(); end';
         create function public.on_write() returns trigger language plpgsql as 'begin perform public.burn(); return null; end';
         create trigger burns after update on cadfs.settings execute function public.on_write();
         create trigger burns after insert on cadfs.journal execute function public.on_write();
         create event trigger burns on ddl_command_end execute function public.on_step()");
    let dump = || {
        let all = frozen.server.run("pg_dump", &["-n", "cadfs", &frozen.server.url("admin", "project")]);
        all.lines().filter(|line| !line.contains("restrict ")).collect::<Vec<_>>().join("\n")
    };
    let before = dump();
    for step in 1.. {
        sql(&format!("select setval('public.fuse', -{step})"));
        let output = Mount::unmounted().outside(&["db", "upgrade", &frozen.server.url("lead", "project")]);
        if output.status.success() {
            assert!(step > 20 && dump() != before, "{step}");
            break;
        }
        assert!(text(&output).contains("whole or not at all") && dump() == before, "{step}: {}", text(&output));
    }
    let lead = frozen_colleague("lead");
    lead.sh("cadfs sync; sha256sum -c $OUTSIDE/lead.checksums; cadfs log --db project | grep -q project:c2");
    lead.finish();
}

#[test]
fn every_command_takes_and_prints_what_it_did_in_format_1() {
    let m = Mount::unmounted();
    let now = m.sh(&format!("{FROZEN}/interface ."));
    let now: BTreeSet<_> = now.lines().collect();
    let then = fs::read_to_string(format!("{FROZEN}/format-1.interface.txt")).unwrap();
    let then: BTreeSet<_> = then.lines().collect();
    let is_demand = |fact: &&&str| fact.contains(": requires ");
    let was_command =
        |fact: &&&str| then.contains(format!("{}: flag --json", fact.split(':').next().unwrap()).as_str());
    let dropped: Vec<_> = then.difference(&now).filter(|fact| !is_demand(fact)).collect();
    let demanded: Vec<_> = now.difference(&then).filter(is_demand).filter(was_command).collect();
    assert!(then.len() > 2000);
    assert!(dropped.is_empty() && demanded.is_empty(), "no longer true: {dropped:#?}\nnewly required: {demanded:#?}");
}

#[test]
fn a_store_keeps_its_format_until_it_is_mounted_and_any_failed_step_leaves_it_whole() {
    let format = |m: &Mount| fs::read_to_string(m.store.join("format")).unwrap();
    for failing_call in 1.. {
        let mut m = Mount::unmounted();
        m.sh(&format!("tar -xzf {FROZEN}/format-1-team.tar.gz; mv lead.store store"));
        assert!(m.fsck(&[]).status.success() && format(&m) == "cadfs store format 1\n");
        m.env.push(("CADFS_FAIL_IO", failing_call.to_string()));
        let first = m.try_mount(&[]);
        m.env.clear();
        if first.status.success() {
            assert!(text(&first).contains("gone from format 1 to 4"), "{}", text(&first));
            m.outside(&["unmount", "project"]);
        }
        eventually("the daemon stops", || m.is_store_free());
        let was_reached = fs::read_to_string(m.store.join("daemon.log")).unwrap().contains("injecting");
        m.mount(&[]);
        assert_eq!(format(&m), "cadfs store format 4\n");
        m.sh("sha256sum -c $OUTSIDE/lead.checksums");
        m.finish();
        if !was_reached {
            return assert!(failing_call > 10);
        }
    }
}

#[test]
fn git_becomes_one_directory_and_what_format_1_took_for_litter_gets_a_version() {
    let m = frozen_colleague("lead");
    assert_eq!(m.sh("cd tracked; git fsck; git log --format=%s"), "In default\n");
    assert_eq!(
        m.sh("cd @side/tracked; git log --format=%s; git --git-dir .git.format1 log --format=%s"),
        "In default\nIn side\nIn default\n"
    );
    assert!(m.read("tracked/.git/HEAD@1").starts_with("ref: "));
    assert!(!m.ctl("status --all").contains(".git"));
    assert_eq!(m.json("context merge side"), serde_json::json!([]));
    m.sh("rm -r tapeout-backups; cadfs gc; cadfs restore tapeout-backups; grep precious tapeout-backups/chip.gds");
    m.finish();
}
