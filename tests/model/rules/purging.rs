//! `purge`. The secrets here do not compress, so wherever a store keeps one it can be found as it is.

use serde_json::json;

use super::checkins::{fields, pair};
use super::{Mount, files_with, noise};

fn has(m: &Mount, bytes: &[u8]) -> bool {
    m.sh("cadfs sync");
    !files_with(m.store.as_ref(), bytes).is_empty()
}

#[test]
fn no_store_keeps_the_bytes_and_what_was_a_delta_on_them_stays_readable() {
    let (team, ann, bob) = pair();
    let [common, secret] = [noise(1, 50_000), noise(2, 64)];
    let leaked = [common.as_slice(), &secret].concat();
    bob.write("d/f", &leaked);
    bob.sh("cadfs checkin . --to project; cadfs label l; cadfs context share l; cadfs checkin d --to public");
    bob.write("copy", &leaked);
    bob.write("copy~", &leaked);
    bob.write("d/f", &common);
    ann.sh("cadfs sync; cadfs lock d");
    assert!(ann.bytes("d/f") == leaked && has(&ann, &secret) && has(&bob, &secret));
    ann.sh("cadfs unlock d");
    bob.sh("cadfs sync");
    bob.refuses("purge d/f@project:2", "only an administrator");
    assert!(ann.ctl("purge d/f@project:2 -n").starts_with("Would purge") && has(&ann, &secret));

    assert_eq!(
        fields(&ann.json("purge d/f@project:2 -m Leaked")["versions"], &["database", "version"]),
        json!([["project", 2], ["public", 1]])
    );
    let cy = team.join("cy");
    for m in [&ann, &bob, &cy] {
        assert!(!has(m, &secret));
        m.rebuild_index();
        m.sh("fails cat d/f@project:2; fails cat @l/d/f; fails cat d/f@public:1; cadfs gc; cadfs fetch . --history");
        assert!(
            m.ctl("log d/f").contains("purged by ann")
                && m.ctl("log --db project d/f").contains("purged   d/f@project:2")
        );
        m.refuses("restore d/f@project:2", "was purged by ann");
    }
    assert!(ann.read("d/f") == "1\n" && bob.bytes("d/f") == common && !bob.exists("copy") && !bob.exists("copy~"));
    assert_eq!(fields(&bob.json("inbox"), &["event", "path"]), json!([["purge", "copy"], ["purge", "copy~"]]));
    cy.write("again", &leaked);
    cy.refuses("checkin again --to project", "bytes that ann purged");
    assert!(cy.bytes("again") == leaked);
    [ann, bob, cy].iter().for_each(Mount::finish);
}

#[test]
fn a_large_file_loses_only_the_segments_that_no_other_has() {
    let (team, ann, bob) = pair();
    let [common, secret] = [noise(3, 4 << 20), noise(4, 64)];
    ann.write("kept", [common.as_slice(), b"harmless"].concat());
    ann.write("d/leak", [common.as_slice(), &secret].concat());
    ann.sh("cadfs checkin . --to project");
    bob.sh("cadfs sync; cadfs fetch .; cadfs update --hold");
    ann.refuses("purge d", "is a directory");
    ann.sh("cadfs purge d/leak");
    assert!(!has(&ann, &secret) && !has(&bob, &secret) && !ann.exists("d/leak"));
    bob.sh("fails cat d/leak; cadfs update; fails test -e d/leak");
    [ann, bob, team.join("cy")].iter().for_each(|m| assert!(m.bytes("kept").starts_with(&common)));
}

#[test]
fn a_store_purges_its_own_databases_and_its_private_versions() {
    let m = Mount::new();
    let [shared, private] = [noise(5, 64), noise(6, 64)];
    m.write("a", &shared);
    m.sh("cadfs checkin a --to project; echo 1 > b");
    m.write("b", &private);
    m.sh("cadfs purge a b@2");
    assert!(!has(&m, &shared) && !has(&m, &private));
    assert_eq!(m.sh("ls .; cat b"), "b\n1\n");
    m.finish();
}

#[test]
fn a_version_that_was_deleted_first_is_purged_with_the_rest() {
    let (_team, ann, bob) = pair();
    let secret = noise(7, 64);
    bob.write("d/f", &secret);
    bob.sh("cadfs checkin . --to project");
    ann.sh("cadfs sync; cadfs fetch .; cadfs delete d/f@project:2");
    assert!(has(&ann, &secret));
    ann.sh("cadfs purge d/f");
    assert!(!has(&ann, &secret) && !has(&bob, &secret));
    bob.write("again", &secret);
    bob.refuses("checkin again --to project", "bytes that ann purged");
}
