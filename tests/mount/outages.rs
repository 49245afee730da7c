//! Servers that are away, hang, crash or come back older, and check-ins that are cut off at every step.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::{Mount, Postgres, Proxy, errno, eventually, noise, scaled};
use crate::team::{join, team};

fn behind_a_proxy(server: &Postgres) -> (Mount, Proxy) {
    let m = Mount::new();
    let proxy = Proxy::to(server.port);
    m.sh(&format!("cadfs db add project postgresql://ann@127.0.0.1:{}/project", proxy.port));
    (m, proxy)
}

#[test]
fn a_check_in_is_whole_or_absent_whoever_dies_at_whichever_step() {
    let server = Arc::new(team(""));
    let (ann, proxy) = behind_a_proxy(&server);
    let bob = join(&server, "bob");
    let mut round = 0;
    let mut outcomes = [0; 2];
    // A small check-in is one call, and a larger one sends its content first.
    let larger = ["connection", "network", "client", "server"].map(|victim| (victim, 20_000));
    for (victim, bytes) in larger.into_iter().chain([("network", 10), ("client", 10)]) {
        // Each piece that passes, in either direction, is a step. The last is one that the check-in does not reach.
        for step in (0..).step_by(if victim == "server" { scaled(2, 1) } else { 1 }) {
            round += 1;
            ann.sh(&format!("echo a{round} > a; echo b{round} > b; head -c {bytes} /dev/urandom > c; cadfs sync"));
            let is_caught = Arc::new(AtomicBool::new(false));
            let daemon = ann.daemon();
            let doomed = server.clone();
            let mut left = step;
            let caught = is_caught.clone();
            proxy.set_trap(move |_, _| {
                left -= 1;
                caught.fetch_or(left == -1, Ordering::Relaxed);
                match (victim, left) {
                    ("client", -1) => nix::sys::signal::kill(daemon, nix::sys::signal::SIGKILL).is_err(),
                    ("server", -1) => (doomed.control("stop"), false).1,
                    _ => left == -1 || (left < 0 && victim == "network"),
                }
            });
            let succeeded = ann
                .outside(&[
                    "checkin",
                    ann.path("a").to_str().unwrap(),
                    ann.path("b").to_str().unwrap(),
                    ann.path("c").to_str().unwrap(),
                    "--to",
                    "project",
                ])
                .status
                .success();
            proxy.clear_trap();
            let is_caught = is_caught.load(Ordering::Relaxed);
            match victim {
                "client" if is_caught => ann.mount(&[]),
                "server" if is_caught => server.control("start"),
                _ => {}
            }
            let seen = || bob.sh("cadfs sync; cat a b 2> /dev/null || true");
            let whole = format!("a{round}\nb{round}\n");
            let now = seen();
            assert!(
                now == whole || (!succeeded && (round == 1 || now == format!("a{0}\nb{0}\n", round - 1))),
                "{victim} at {step}: {now}"
            );
            assert!(succeeded || victim != "connection" || step < 4, "a lost reply is asked for again");
            outcomes[usize::from(now == whole)] += usize::from(!succeeded);
            ann.sh("cadfs checkin a b c --to project");
            assert_eq!((seen(), bob.json("show a")["version"].clone()), (whole, round.into()), "{victim} at {step}");
            if !is_caught {
                assert!(step >= if bytes > 10 { 6 } else { 2 }, "{step}");
                break;
            }
        }
    }
    assert!(outcomes[0] > 0 && outcomes[1] > 0, "{outcomes:?}");
    ann.finish();
}

#[test]
fn an_interrupted_transfer_goes_on_where_it_stopped() {
    let server = team("fsync = off");
    let (m, proxy) = behind_a_proxy(&server);
    let mut sent = 0;
    m.write("big", noise(2, 32 << 20));
    proxy.set_trap(move |piece, is_client| (sent += piece.len() * usize::from(is_client), sent > 26 << 20).1);
    m.refuses("checkin big --to project", "cannot be reached");
    proxy.clear_trap();
    proxy.take_sent();
    m.ctl("checkin big --to project");
    assert!(proxy.take_sent() < 9 << 20 && join(&server, "bob").bytes("big") == m.bytes("big"));
}

#[test]
fn offline_private_work_and_cached_reads_go_on_and_the_rest_says_why_not() {
    let server = team("");
    let ann = join(&server, "bob");
    let (bob, proxy) = behind_a_proxy(&server);
    ann.sh("echo 1 > read; echo 2 > unread; cadfs checkin . --to project");
    bob.sh("cadfs sync; cat read");
    server.control("stop");
    bob.remount();
    bob.sh("cat read; echo more >> read; echo new > new; cadfs label offline; cadfs gc; cadfs show unread");
    assert_eq!(errno(std::fs::read(bob.path("unread"))), Some(libc::EIO));
    assert!(
        bob.read(".cadfs/error").contains("cannot be reached") && bob.ctl("status").contains("project: the server at")
    );
    for command in ["checkin read --to project", "lock read", "checkout unread"] {
        bob.refuses(command, "cannot be reached");
    }
    server.control("start");
    ann.sh("echo 3 > later; cadfs checkin later --to project");
    eventually("it reconnects unasked", || bob.path("later").exists());
    assert_eq!(bob.read("unread"), "2\n");

    // A server that takes a request and never answers holds up nobody else, and not for ever.
    let (hanging, released) = std::sync::mpsc::channel::<()>();
    proxy.set_trap(move |_, _| released.recv().is_ok());
    std::thread::scope(|scope| {
        let attempt = scope.spawn(|| bob.try_ctl("checkin new --to project"));
        bob.sh("echo meanwhile > other; cadfs promote other");
        assert!(attempt.join().unwrap().unwrap_err().contains("did not answer in 10 seconds"));
    });
    drop(hanging);
    bob.finish();
}

#[test]
fn a_server_that_comes_back_older_is_noticed_and_nothing_is_dropped() {
    let server = team("");
    let ann = join(&server, "ann");
    let bob = join(&server, "bob");
    let url = |role| server.url(role, "project");
    let lead = server.url("lead", "project");
    ann.sh(&format!("echo 1 > f; cadfs checkin f --to project; pg_dump -Fc {lead} > $OUTSIDE/backup; echo 2 > f; cadfs checkin f --to project"));
    bob.sh("cadfs sync; cat f; cadfs label before");
    ann.sh(&format!("pg_restore --clean --single-transaction -d {lead} $OUTSIDE/backup"));
    join(&server, "lead").sh("echo other > f; cadfs checkin f --to project");
    ann.write("g", "new");
    ann.refuses("checkin g --to project", "older backup");
    assert!(bob.sh("cadfs sync; cadfs status").contains("older backup"));
    assert_eq!(bob.read("f"), "2\n");
    for (m, role) in [(&ann, "ann"), (&bob, "bob")] {
        assert!(m.sh(&format!("cadfs db add project {}", url(role))).contains("f@project-aside1:2 is now project:3"));
        assert_eq!(m.sh("cat f@project:{1,2,3}; fails test -e f@project:4"), "1\nother\n2\n");
    }
    assert_eq!(bob.read("f@before"), "2\n");
    ann.sh("cadfs checkin g --to project");
    [ann, bob].iter().for_each(Mount::finish);
}
