//! Databases on a PostgreSQL server on loopback, which shares the machine with its clients.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::Bench;
use crate::measure::{Figure, limit, report, row, sample, time};
use crate::places::{Place, write_gds};
use crate::postgres::Postgres;
use crate::proxy::Proxy;

pub fn database(server: &Postgres, name: &str) -> String {
    server.sql("root", "postgres", &format!("create database {name}")).unwrap();
    let url = server.url("root", name);
    Place::plain().sh(&format!("cadfs db init {url}"));
    url
}

pub fn joined(url: &str) -> Place {
    let place = Place::cadfs();
    place.sh(&format!("cadfs db add project {url}"));
    place
}

/// Both histories are made once, which takes longer than all the measuring. Git's is cloned from the same disk.
fn join(runs: usize, server: &Postgres) {
    let url = database(server, "large");
    let git = Place::git_lfs();
    let author = joined(&url);
    for place in [&author, &git] {
        place.write_small_files(0..100_000, 10, 0);
        (0..5).for_each(|n| write_gds(File::create(place.dir.join(format!("chip{n}.gds"))).unwrap(), 1 << 30, n));
    }
    author.sh("cadfs checkin . --to project");
    git.commit();
    let [ours, theirs] = sample(runs.min(2), [true, false], |is_ours, _| {
        let place = if *is_ours { Place::cadfs() } else { Place::git_lfs() };
        let clone =
            format!("git clone -q file://{} clone; cd clone; test $(stat -c %s chip0.gds) -gt 1000", git.dir.display());
        let start = if *is_ours { format!("cadfs db add project {url}") } else { clone };
        place.settle();
        time(|| drop(place.sh(&format!("{start}; grep -q metal1 d500/cell50000.mag"))))
    });
    row(
        "Join a project of 100,000 objects and 5 GiB, and read one file",
        &ours,
        ("`git clone` with LFS", &theirs),
        0.1,
    );

    let proxy = Proxy::to(server.port);
    author.sh(&format!("cadfs db add project {}", url.replace(&server.port.to_string(), &proxy.port.to_string())));
    File::options().write(true).open(author.dir.join("chip0.gds")).unwrap().write_all_at(b"edit", 500_000_000).unwrap();
    proxy.take_sent();
    author.sh("cadfs checkin chip0.gds --to project");
    limit("What is sent to check in a small edit of 1 GiB", proxy.take_sent() as u64, 10);
}

/// The processor time of the server and all its processes, those that have ended included.
fn busy_seconds(server: &Postgres) -> f64 {
    let first = fs::read_to_string(server.data().join("postmaster.pid")).unwrap().lines().next().unwrap().to_owned();
    let children = fs::read_to_string(format!("/proc/{first}/task/{first}/children")).unwrap();
    let ticks = children.split_whitespace().chain([first.as_str()]).map(|process| {
        let stat = fs::read_to_string(format!("/proc/{process}/stat")).unwrap_or_default();
        let fields = stat.rsplit(')').next().unwrap().split_whitespace().skip(11).take(4);
        fields.map(|field| field.parse::<f64>().unwrap()).sum::<f64>()
    });
    ticks.sum::<f64>() / 100.0
}

fn contention(runs: usize, server: &Postgres) {
    const EACH: usize = 100;
    let url = database(server, "busy");
    let clients = Vec::from_iter((0..16).map(|_| joined(&url)));
    let script = server.dir.path().join("insert.sql");
    server.sql("root", "busy", "create table plain (value int)").unwrap();
    fs::write(&script, "insert into plain values (1)").unwrap();
    let check_in = |round: usize| {
        let name = |client: usize, n: usize| format!("f{client}-{round}-{n}");
        for (place, client) in clients.iter().zip(0..) {
            (0..EACH).for_each(|n| fs::write(place.dir.join(name(client, n)), name(client, n)).unwrap());
            place.sh("cadfs sync; cadfs status");
        }
        let work = |place: &Place, client| {
            (0..EACH).for_each(|n| {
                fs::write(place.dir.join(".cadfs/ctl"), format!("checkin {} --to project\n", name(client, n))).unwrap()
            })
        };
        let before = busy_seconds(server);
        std::thread::scope(|scope| {
            clients.iter().zip(0..).for_each(|(place, client)| drop(scope.spawn(move || work(place, client))))
        });
        clients.iter().for_each(|place| drop(place.sh("cadfs sync")));
        (busy_seconds(server) - before) / (16 * EACH) as f64
    };
    let commit = || {
        let before = busy_seconds(server);
        let report = server.run(
            "pgbench",
            &["-n", "-c", "16", "-j", "2", "-T", "3", "-M", "prepared", "-f", script.to_str().unwrap(), &url],
        );
        let count = report.split("actually processed: ").nth(1).unwrap().split_whitespace().next().unwrap();
        (busy_seconds(server) - before) / count.parse::<f64>().unwrap()
    };
    let [ours, theirs]: [Figure; 2] =
        sample(runs, [true, false], |is_ours, round| if *is_ours { check_in(round) } else { commit() });
    let work = "The server's processor time for each check-in, with sixteen stores that all check in and follow";
    report(work, &ours, &format!("a single-row commit {theirs}"));
}

/// Of 1,000 files, with one of them checked in again and again.
fn join_after_history(runs: usize, server: &Postgres) {
    let urls = [2000, 200].map(|checkins| {
        let url = database(server, &format!("history{checkins}"));
        let author = joined(&url);
        author.write_small_files(0..1000, 10, 0);
        author.sh("cadfs checkin . --to project");
        for revision in 1..checkins {
            author.write_small_files(1..2, 10, revision);
            fs::write(author.dir.join(".cadfs/ctl"), "checkin d0/cell1.mag --to project\n").unwrap();
        }
        url
    });
    let [long, short] = sample(runs, urls, |url, _| {
        let place = Place::cadfs();
        time(|| drop(place.sh(&format!("cadfs db add project {url}"))))
    });
    row("Join a project of 1,000 files and 2,000 check-ins", &long, ("200 check-ins", &short), 1.2);
}

pub fn run(bench: &Bench) {
    let server = Postgres::start("max_wal_size = 4GB");
    contention(bench.runs, &server);
    join_after_history(bench.runs, &server);
    join(bench.runs, &server);
}
