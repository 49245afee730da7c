//! However a version is stored or sent, it reads back as it was saved, and a small change takes little room.

use std::io::Write;

use super::checkins::pair;
use super::{Mount, files_with, noise, scaled};

const MIB: usize = 1 << 20;

fn content_bytes(m: &Mount) -> u64 {
    m.json("stats")["content_bytes"].as_u64().unwrap()
}

/// Inserts, removes, overwrites or appends. What comes after an insertion crosses into other segments.
fn edit(random: &mut fastrand::Rng, bytes: &mut Vec<u8>) {
    for _ in 0..random.usize(1..3) {
        let at = random.usize(..=bytes.len());
        let length = random.choice([1, 100, 50_000, MIB]).unwrap();
        let end = bytes.len().min(at + length);
        let new = noise(random.u64(..), length);
        match random.u8(..4) {
            0 if bytes.len() < 11 * MIB => drop(bytes.splice(at..at, new)),
            1 if bytes.len() > 4 * MIB => drop(bytes.drain(at..end)),
            2 => drop(bytes.splice(at..end, new)),
            _ => bytes.extend(&new[..length.min(100)]),
        }
    }
}

#[test]
fn random_edits_of_a_large_file_read_back_in_every_store() {
    for seed in 0..scaled(1, 30) as u64 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let (team, ann, bob) = pair();
        let mut bytes = noise(seed, 5 * MIB);
        let mut shared = Vec::new();
        for step in 0..scaled(6, 30) {
            edit(random, &mut bytes);
            let (author, other) = if step % 5 == 4 { (&bob, &ann) } else { (&ann, &bob) };
            author.sh("cadfs sync");
            author.write("chip", &bytes);
            edit(random, &mut bytes);
            author.write("chip", &bytes);
            author.ctl("checkin chip --to project --ours");
            shared.push(Some(bytes.clone()));
            match (step + seed as usize) % 6 {
                0 => author.sh("cadfs prune --keep 1; cadfs gc"),
                1 => other.sh("cadfs gc --drop-cache"),
                2 if shared.len() > 2 => {
                    let number = random.usize(1..shared.len());
                    shared[number - 1]
                        .take()
                        .map(|_| ann.ctl(&format!("purge chip@project:{number}")))
                        .unwrap_or_default()
                }
                3 => {
                    author.rebuild_index();
                    String::new()
                }
                _ => ann.ctl("db gc project"),
            };
            other.sh("cadfs sync");
            assert!(step % 3 == 1 || other.bytes("chip") == bytes, "seed {seed}, step {step}");
        }
        for m in [&ann, &bob, &team.join("cy")] {
            m.sh("cadfs sync");
            m.remount();
            for (bytes, number) in shared.iter().zip(1..) {
                let name = format!("chip@project:{number}");
                assert!(bytes.as_ref().is_none_or(|bytes| m.bytes(&name) == *bytes), "seed {seed}: {name}");
            }
            m.finish();
        }
    }
}

#[test]
fn an_insertion_costs_its_own_size_here_and_in_a_colleagues_store() {
    let (_team, ann, bob) = pair();
    let mut bytes = noise(1, 9 * MIB);
    let mut sizes = Vec::new();
    for inserted in [0, MIB] {
        bytes.splice(1000..1000, noise(2, inserted));
        ann.write("chip", &bytes);
        ann.ctl("checkin chip --to project");
        bob.sh("cadfs sync");
        assert!(bob.bytes("chip") == bytes);
        sizes.push([&ann, &bob].map(content_bytes));
    }
    assert!((0..2).all(|store| sizes[1][store] - sizes[0][store] < 1_100_000), "{sizes:?}");
}

#[test]
fn a_log_costs_little_for_each_line_however_many_it_has_had() {
    let m = Mount::new();
    let start = noise(1, 100_000);
    let with_lines = |count: u64| [start.clone(), (0..count).flat_map(|line| noise(line + 2, 40)).collect()].concat();
    (0..300).for_each(|count| m.write("log", with_lines(count)));
    assert!(content_bytes(&m) < 100_000 + 300 * 250, "{}", content_bytes(&m));
    m.sh("cadfs prune --keep 150; cadfs gc");
    m.remount();
    assert!(m.versions("log").into_iter().eq((150..300).map(with_lines)));
    m.finish();
}

fn gzipped(text: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(9));
    encoder.write_all(text).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn compressed_files_are_stored_by_what_is_in_them_and_a_purge_takes_that_too() {
    let m = Mount::new();
    let random = &mut fastrand::Rng::with_seed(1);
    let text: String = (0..8000).map(|_| format!("box {} {}\n", random.u16(..), random.u8(..))).collect();
    let secret = noise(2, 300);
    let version = |number: usize| {
        let own = if number == 2 { secret.clone() } else { vec![b'x'; number] };
        gzipped(&[&text.as_bytes()[..500], &own, &text.as_bytes()[500..]].concat())
    };
    let mut saved = Vec::from_iter((1..=6).map(version));
    saved.push([&saved[0][..20_000], b"cut short"].concat());
    saved.iter().for_each(|bytes| m.write("chip.gds.gz", bytes));
    m.ctl("gc");
    assert!(content_bytes(&m) < 2 * saved[0].len() as u64, "{} of {}", content_bytes(&m), saved[0].len());
    m.rebuild_index();
    assert!(m.versions("chip.gds.gz") == saved && !files_with(m.store.as_ref(), &secret[100..132]).is_empty());
    m.sh("cadfs purge chip.gds.gz@2; cadfs prune --keep 5");
    assert!(files_with(m.store.as_ref(), &secret[100..132]).is_empty());
    m.ctl("gc");
    m.remount();
    assert!((3..=7).all(|number| m.bytes(&format!("chip.gds.gz@{number}")) == saved[number - 1]));
    m.finish();
}

#[test]
fn what_is_fetched_stays_within_its_limit_and_what_was_used_last_stays_longest() {
    let (team, ann, bob) = pair();
    let bytes = |number: u64| noise(number, 400_000);
    (0..6).for_each(|number| ann.write(&format!("f{number}"), bytes(number)));
    ann.ctl("checkin . --to project");
    bob.sh("cadfs sync");
    bob.write("own", bytes(9));
    [0, 1, 2, 3, 4, 5, 1].into_iter().for_each(|number| assert!(bob.bytes(&format!("f{number}")) == bytes(number)));
    bob.refuses("gc --cache-limit 20", "such as 500M");
    bob.ctl("gc --cache-limit 1M");
    let is_here = |number| !files_with(bob.store.as_ref(), &bytes(number)[1000..1032]).is_empty();
    assert_eq!([0, 1, 2, 3, 4, 5, 9].map(is_here), [false, true, false, false, false, true, true]);
    bob.remount();
    team.set_down(true);
    assert!(bob.bytes("f1") == bytes(1));
    team.set_down(false);
    assert!(bob.bytes("f0") == bytes(0) && bob.ctl("fetch .").contains("some may be dropped again"));
}
