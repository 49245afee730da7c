//! What counts as a save, and what history it leaves.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::FileExt;

use serde_json::json;

use crate::support::{Mount, eventually, noise};

#[test]
fn a_save_whose_release_comes_late_is_not_swallowed_by_the_next() {
    let m = Mount::new();
    let mut file = std::fs::File::options().read(true).write(true).create_new(true).open(m.path("f")).unwrap();
    std::io::Write::write_all(&mut file, b"first").unwrap();
    // The mapping keeps the file from being released.
    let mapping = memmap2::MmapOptions::new().len(1).map_raw(&file).unwrap();
    drop(file);
    m.write("f", "second");
    drop(mapping);
    assert_eq!(m.texts("f"), ["first", "second"]);
}

#[test]
fn every_way_of_saving_makes_one_version() {
    let ways = [
        "echo $1 > f",
        "{ printf '' ; /bin/echo -n $1; /bin/echo; } > f",
        "echo $1 > tmp$1; mv tmp$1 f",
        ": > tmp$1; echo $1 >> tmp$1; mv tmp$1 f",
        "mv f f~; echo $1 > f; rm f~",
        "rm f; echo $1 > f",
        "rm f; echo $1 > tmp$1; ln tmp$1 f; rm tmp$1",
        "mkdir -p d; echo $1 > d/tmp$1; mv d/tmp$1 f",
        "echo $1 > $OUTSIDE/x; mv $OUTSIDE/x f",
        "echo $1 > $OUTSIDE/x; cp -p $OUTSIDE/x f",
        "echo $1 | dd of=f conv=notrunc,fsync status=none",
        "exec 3> tmp$1; echo $1 >&3; mv tmp$1 f; exec 3>&-",
    ];
    for way in ways {
        let m = Mount::new();
        m.sh(&format!("save() {{ {way}; }}; echo 1 > f; save 2; save 3; save 3"));
        assert_eq!(m.texts("f"), ["1\n", "2\n", "3\n"], "{way}");
        assert_eq!(m.history(), [("f".into(), 3)].into(), "{way}");
        assert_eq!(m.json("show f")["parents"], json!([2]), "{way}");
    }
}

#[test]
fn only_new_bytes_or_a_new_mode_make_a_version() {
    let m = Mount::new();
    m.sh("echo a > f; : >> f; touch f; touch -d 2001-01-01 f; echo a > f; chown 5:5 f; setfattr -n user.x -v 1 f; chmod 644 f");
    assert_eq!(m.numbers("f"), [1]);
    m.sh("chmod 755 f; truncate -s 0 f");
    assert_eq!(m.sh("stat -c '%a %s' f@1 f@2 f@3"), "644 2\n755 2\n755 0\n");
}

#[test]
fn a_save_ends_with_its_last_writer() {
    let m = Mount::new();
    m.write("f", "old");
    let [first, second] = [(); 2].map(|()| File::options().write(true).open(m.path("f")).unwrap());
    first.write_all_at(b"N", 0).unwrap();
    drop(first);
    assert_eq!((m.read("f").as_str(), m.numbers("f")), ("Nld", vec![1]));
    second.write_all_at(b"W", 2).unwrap();
    drop(second);
    assert_eq!(m.texts("f"), ["old", "NlW"]);
}

#[test]
fn a_file_that_stays_open_gets_a_version_after_a_sync_and_a_pause() {
    let m = Mount::new();
    let mut file = File::create(m.path("log")).unwrap();
    file.write_all(b"one").and_then(|()| file.sync_all()).unwrap();
    eventually("the quiet spell has passed", || m.numbers("log") == [1]);
    file.write_all(b" two").unwrap();
    drop(file);
    assert_eq!(m.texts("log"), ["one", "one two"]);
}

#[test]
fn a_move_carries_history_and_the_old_name_keeps_it() {
    Mount::new().check(
        "
        $ mkdir d; echo a > d/f; echo b > d/f; mv d/f d/g; cat d/g@1 d/f@2
        a
        b
        $ echo c > d/g; echo z > d/f; cat d/g@3 d/f@3
        c
        z
        $ mv d e; cat e/g@1 e@1/f d@2/f d@/1/f
        a
        a
        b
        a
        $ mv e/g e/f; cat e/f@4; echo $(ls e/f@)
        c
        1 2 3 4 current latest
        ",
    );
}

#[test]
fn a_removed_file_keeps_its_history_and_comes_back() {
    Mount::new().check(
        "
        $ echo a > f; echo b > f; echo young > y; rm f y; cat f@1 f@latest y@1
        a
        b
        young
        $ cat f # fails
        $ cadfs restore f y; cat f y; echo $(ls f@)
        ...
        b
        young
        1 2 current latest
        $ cadfs restore f@1; cat f f@3 f@2
        f is now version 3, with the bytes of 1.
        a
        a
        b
        $ cadfs restore f # fails
        cadfs: f has not been removed
        Hint: [..]
        $ mkdir d; echo 1 > d/a; cadfs label one >/dev/null; echo 2 > d/a; echo 2 > d/b; cadfs restore d@one; ls d; cat d/a d/b@1
        Restored d: 2 files changed.
        a
        1
        2
        ",
    );
}

/// Set `CADFS_TEST_TREE` to try a tree of your own instead of the demonstration boards.
#[test]
fn a_real_tree_copies_in_whole_and_comes_back_after_removal() {
    let m = Mount::new();
    let source = std::env::var("CADFS_TEST_TREE").unwrap_or("/usr/share/kicad/demos".into());
    let compare = format!(
        "facts() {{ (cd \"$1\"; find . -printf '%p %y %m %U %G %T@ %l\\n' | sort); }}
         diff -r --no-dereference {source} tree; diff <(facts {source}) <(facts tree); find tree -type f | wc -l"
    );
    m.sh(&format!("cp -a {source} tree"));
    assert!(m.sh(&compare).trim().parse::<u32>().unwrap() > 20);
    m.remount();
    m.sh(&compare);
    m.sh("rm -r tree; test ! -e tree; cadfs restore tree");
    m.sh(&compare);
    m.finish();
}

#[test]
fn the_parent_is_the_version_that_the_tool_loaded() {
    let m = Mount::new();
    m.sh("echo 1 > f");
    File::open(m.path("f")).unwrap().read_to_end(&mut Vec::new()).unwrap();
    m.sh("echo other > f");
    m.write("f", "mine");
    m.write("f", "mine again");
    assert_eq!(
        [2, 3, 4].map(|n| m.json(&format!("show f@{n}"))["parents"].clone()),
        [json!([1]), json!([1]), json!([3])]
    );
    assert_eq!(m.json("show f@3")["alternative_to"], "2");
    m.sh("echo other again > f");
    m.write("tmp", "by rename");
    fs::rename(m.path("tmp"), m.path("f")).unwrap();
    assert_eq!(m.json("show f@6")["parents"], json!([4]));
    assert!(m.read(".cadfs/status").contains("f@6 is an alternative to f@5"));
}

#[test]
fn large_files_keep_every_version_of_every_segment() {
    let m = Mount::new();
    let mut versions = vec![noise(1, 9 << 20)];
    m.write("big", &versions[0]);
    for (offset, len) in [(5, 3), ((4 << 20) - 2, 4), (9 << 20, 5 << 20)] {
        let mut bytes = versions.last().unwrap().clone();
        let patch = noise(offset as u64, len);
        bytes.resize(bytes.len().max(offset + len), 0);
        bytes[offset..offset + len].copy_from_slice(&patch);
        File::options().write(true).open(m.path("big")).unwrap().write_all_at(&patch, offset as u64).unwrap();
        versions.push(bytes);
    }
    m.remount();
    assert!(m.versions("big") == versions);
    assert!(m.json("stats")["content_bytes"].as_u64().unwrap() < 16 << 20);
}
