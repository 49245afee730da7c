//! What a server enforces, how it is reached, where content lives, and attaching it to a store that has a history.

use crate::support::{Moto, Mount, Proxy, noise};
use crate::team::{join, team};

/// An operation of one change, as someone with `psql` would append it.
fn forged(kind: &str, path: &str, number: u32, body: &str) -> String {
    let last = "(select * from cadfs.read(0, '', 1000) order by seq desc limit 1) as last";
    format!(
        "select cadfs.append(sha256(random()::text::bytea), seq, token, 'forged', array['{kind}'], array['{path}'::bytea], array[{number}::bigint], array[{body}]) from {last}"
    )
}

#[test]
fn with_psql_an_outsider_reads_nothing_and_a_member_rewrites_nothing() {
    let server = team("");
    server
        .sql(
            "admin",
            "postgres",
            "create role eve login; create role guest login; create role staff; grant staff to guest",
        )
        .unwrap();
    let lead = join(&server, "lead");
    let ann = join(&server, "ann");
    lead.sh("echo secret > f; cadfs checkin f --to project; cadfs checkin f --to public; cadfs db member project staff --reader");
    let is_refused = |role, db, sql: &str, cause| {
        assert!(server.sql(role, db, sql).is_err_and(|error| error.contains(cause)), "{role}: {sql}")
    };
    for call in [
        "about()",
        "read(0, '', 9)",
        "get_blobs('{}')",
        "list_members()",
        "lacking('{}')",
        "put_blobs('{}', '{}', '{}', '{}')",
        "put_deltas('{}', '{}', '{}', '{}', '{}', '{}')",
        "make_whole('{}', '{}', '{}', '{}')",
        "weights('{}')",
        "resting_on('{}')",
        "land('', 0, '', '', '{}', '{}', '{}', '{}', '{}', '{}', '{}')",
    ] {
        is_refused("eve", "project", &format!("select * from cadfs.{call}"), "eve is not");
    }
    for table in
        ["journal", "blobs", "versions", "locks", "members", "objects", "settings", "tree", "holds", "purged", "rests"]
    {
        for sql in ["select * from", "delete from", "truncate", "drop table"] {
            assert!(server.sql("ann", "public", &format!("{sql} cadfs.{table}")).is_err(), "{sql} {table}");
        }
    }
    let empty = "''::bytea";
    is_refused("guest", "project", &forged("lock", "f", 0, empty), "not a member");
    is_refused("ann", "public", &forged("delete", "f", 1, empty), "never changed or removed");
    is_refused("lead", "public", &forged("configuration", "f", 1, empty), "never changed or removed");
    is_refused("ann", "project", &forged("version", "f", 1, empty), "number is taken");
    is_refused("ann", "project", &forged("delete", "f", 1, empty), "only lead");
    is_refused("ann", "project", "select cadfs.set_member('ann', 3)", "not an administrator");
    is_refused("ann", "project", "select cadfs.reclaim(99, '{}', '0')", "not an administrator");
    is_refused("ann", "project", "set session authorization lead", "permission denied");
    ann.refuses("db member project eve", "ann is not an administrator");
    lead.refuses("db member project lead --remove", "last administrator");

    let stolen = "(select bodies[1] from cadfs.read(0, '', 1))";
    for (path, body) in
        [("../escape", stolen), ("/etc/passwd", stolen), (".cadfs/ctl", stolen), ("junk", empty), ("posed", stolen)]
    {
        server.sql("bob", "project", &forged("version", path, 1, body)).unwrap();
    }
    server.sql("bob", "project", &forged("bind", "posed", 1, empty)).unwrap();
    is_refused("bob", "project", "set search_path = cadfs; select put_hold('', '', 1)", "permission denied");
    let guest = Mount::new();
    guest.sh(&format!("cadfs db add project {}", server.url("guest", "project")));
    assert_eq!(guest.list(""), ["f", "posed"]);
    assert_eq!(guest.json("show posed")["author"], "bob");
    assert_eq!(guest.json("status")["servers"].as_array().unwrap().len(), 4);
    guest.write("f", "mine");
    guest.refuses("checkin f --to project", "guest is not a member");
    assert_eq!(
        ann.sh("cadfs sync; echo 1 > junk; cadfs checkin junk --to project"),
        "Checked in junk@2 as project:2\n"
    );

    server
        .sql("lead", "project", "update cadfs.blobs set packed = (select packed from cadfs.blobs where size = 2)")
        .unwrap();
    assert_eq!(crate::support::errno(std::fs::read(guest.path("posed"))), Some(libc::EIO));
    assert!(guest.read(".cadfs/error").contains("that it sent is wrong"));
}

#[test]
fn a_password_comes_from_the_usual_places_and_is_kept_nowhere() {
    let server = team("");
    server.sql("admin", "postgres", "create role guarded login password 'op:en@sesame'").unwrap();
    server.sql("lead", "project", "select cadfs.set_member('guarded', 2)").unwrap();
    let url = server.url("guarded", "project");
    for login in [
        format!("cadfs db add project {}", url.replace("guarded", "guarded:op%3Aen%40sesame")),
        format!(
            "PGPASSWORD=op:en@sesame PGUSER=guarded PGHOST=127.0.0.1 PGPORT={} cadfs db add project postgresql:///project",
            server.port
        ),
        format!(
            "printf '# mine\\r\\n*:*:other:*:no\\r\\n127.0.0.1:*:*:guarded:op\\\\:en@sesame\\r\\n' > ~/.pgpass; chmod 600 ~/.pgpass; cadfs db add project {url}"
        ),
    ] {
        let m = Mount::new();
        m.sh(&format!("fails cadfs db add project {url}; {login}; echo 1 > f$$; cadfs checkin f$$ --to project"));
        m.remount();
        assert_eq!(m.sh("cadfs sync").is_empty(), login.contains("pgpass"));
        assert_eq!(
            m.sh("PGPASSWORD=op:en@sesame cadfs sync; cadfs ops | fails grep sesame; fails grep -ra sesame $STORE"),
            ""
        );
    }
}

#[test]
fn content_lives_in_postgresql_s3_or_a_directory_and_moves_only_when_needed() {
    let server = team("fsync = off");
    let host = Mount::unmounted();
    let s3 = Moto::start();
    let endpoint = format!("http://127.0.0.1:{}", s3.port);
    for (db, flag) in [
        ("a", String::new()),
        ("b", "--content s3://designs/chip".into()),
        ("c", format!("--content {}", host.dir.display())),
    ] {
        server.sql("admin", "postgres", &format!("create database {db} owner lead")).unwrap();
        let proxy = Proxy::to(server.port);
        let url = server.url("lead", db).replace(&server.port.to_string(), &proxy.port.to_string());
        let [one, other] = [(); 2].map(|()| {
            let mut m = Mount::new();
            m.env.extend([
                ("AWS_ACCESS_KEY_ID", "test".into()),
                ("AWS_SECRET_ACCESS_KEY", "test".into()),
                ("AWS_ENDPOINT_URL", endpoint.clone()),
            ]);
            m
        });
        let bytes = noise(1, 21 << 20);
        one.write("big", &bytes);
        one.sh(&format!("cadfs db init {url} {flag}; fails cadfs db init {url}; cadfs db add project {url}; cadfs checkin big --to project"));
        assert_eq!(proxy.take_sent() > 21 << 20, flag.is_empty());
        one.sh(
            "echo edit | dd of=big conv=notrunc seek=20000 2>&1; cp big@1 copy; cadfs checkin big copy --to project",
        );
        assert!(proxy.take_sent() < 5 << 20);
        let stored = || other.json("stats")["content_bytes"].as_u64().unwrap() >> 20;
        other.sh(&format!("cadfs db add project {url}; head -c 100 big > /dev/null"));
        assert!(stored() <= 8);
        assert!(other.bytes("big") == one.bytes("big") && other.bytes("copy") == bytes);
        other.sh("cadfs gc --drop-cache");
        assert_eq!(stored(), 0);
        one.sh("cadfs delete big@project:2");
        assert_eq!(
            [one.json("db gc project"), one.json("db gc project --now")].map(|done| done["pieces"].clone()),
            [0, 2]
        );
        other.sh("cadfs sync; cadfs fetch .");
        proxy.set_trap(|_, _| true);
        other.remount();
        assert!(other.bytes("big") == bytes);
        other.finish();
    }
}

#[test]
fn a_history_is_carried_to_an_empty_server_and_renumbered_for_one_that_is_not() {
    let server = team("");
    let [ann, bob] = ["ann", "bob"].map(|name| {
        let m = Mount::new();
        m.sh(&format!(
            "for n in 1 2; do echo {name}$n > f; cadfs checkin f --to project -m note$n; done; echo top > {name}; cadfs component add {name} f@project:1
            cadfs attr set {name} size 3; cadfs checkin {name} --to project; cadfs checkin {name} --to public
            cadfs context define old f@project:1; cadfs context use old; cadfs label then; cadfs context use default"
        ));
        m
    });
    let add = |role| ["project", "public"].map(|db| format!("cadfs db add {db} {}\n", server.url(role, db))).concat();
    assert!(ann.sh(&add("ann")).contains("Carried over 3 versions"));
    let report = bob.sh(&add("bob"));
    assert!(report.contains("f@project-aside1:1 is now project:3\n  f@project-aside1:2 is now project:4"), "{report}");
    assert_eq!(bob.sh("cat f@then f@old f@project:1 f@project: f@public:2 f"), "bob1\nbob1\nann1\nann2\nbob1\nbob2\n");
    assert_eq!(bob.sh(&add("bob")).lines().count(), 2);
    ann.check(
        "
        $ cadfs sync; cat f f@project:4; cadfs components bob@project:1; cadfs components ann@public:1; cadfs attr get bob size
        ann2
        bob2
        f@project:3  (static)
        f@public:1  (static)
        3
        $ cadfs log f | grep ^project:4
        project:4  working    2026-12-18T10:30:05  bob  5 B  (alternative to project:2)  note2
        $ cadfs db remove project; echo alone > f; cadfs checkin f --to project
        ",
    );
    assert_eq!(bob.sh("cadfs sync; cat f@project:"), "ann2\n");
    [ann, bob].iter().for_each(Mount::finish);
}
