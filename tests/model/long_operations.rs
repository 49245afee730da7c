//! An operation that reads a great deal lets saves go on, and comes out as if it had been done in one instant.

use std::cell::Cell;

use super::support::{Mount, Team};
use crate::command::Host;
use crate::error::Result;
use crate::model::{ObjectPath, View};
use crate::repo::{Tx, saves, tree};

fn path(name: &str) -> ObjectPath {
    ObjectPath::checked(name.as_bytes()).unwrap()
}

/// Copies `from` to `to`, after reading it so often that this counts as long.
fn copy_slowly(tx: &mut Tx, to: &str) -> Result<()> {
    let mut entry = None;
    for _ in 0..45_000 {
        entry = tree::entry(tx, &View::base(), &path("from"))?;
    }
    saves::begin_file(tx, &View::base(), &path(to), entry.as_ref().unwrap(), 0)?;
    saves::save_file(tx, &View::base(), &path(to), &entry.unwrap(), None).map(drop)
}

/// During each of the first `busy` attempts that get to their end, `saved` is saved. Returns how many got there.
fn copy_while(m: &Mount, to: &str, saved: &str, busy: usize) -> usize {
    let attempts = Cell::new(0);
    let vfs = m.vfs().clone();
    let copy = |tx: &mut Tx| {
        copy_slowly(tx, to)?;
        attempts.update(|count| count + 1);
        if attempts.get() <= busy {
            m.write_apart(saved, &format!("{to}{}", attempts.get()));
        }
        Ok(())
    };
    vfs.changed(&vfs.repo().change_gently("ann", copy).unwrap().1);
    attempts.get()
}

#[test]
fn only_a_save_of_what_it_has_read_makes_it_start_again() {
    let m = Mount::new();
    m.write("from", "first");
    assert_eq!(copy_while(&m, "a", "other", 1), 2, "both have touched the top directory");
    m.sh("mkdir d");
    assert_eq!(copy_while(&m, "d/b", "new", 1), 1);
    assert_eq!(copy_while(&m, "c", "from", 1), 2);
    // The last attempt has the store to itself.
    assert_eq!(copy_while(&m, "e", "from", 3), 4);
    // So has one that replaces what a build may have read meanwhile.
    assert_eq!(copy_while(&m, "d/b", "newer", 1), 2);
    for _ in 0..2 {
        assert_eq!(
            ["a", "d/b", "c", "e", "other"].map(|name| m.texts(name).join(" ")),
            ["first", "first e3", "c1", "e3", "a1"]
        );
        m.rebuild_index();
    }
    m.ctl("undo");
    assert_eq!(m.read("d/b"), "first");
    m.finish();
}

#[test]
fn status_says_when_it_has_not_waited_for_the_readers() {
    let m = Mount::new();
    m.write("top.v", "module top; missing m(); endmodule\n");
    let vfs = m.vfs().clone();
    let entry = tree::entry(&vfs.repo().read(), &View::base(), &path("top.v")).unwrap().unwrap();
    for batch in 0..17 {
        let save = |tx: &mut Tx, n| saves::save_file(tx, &View::base(), &path(&format!("{batch}-{n}")), &entry, None);
        vfs.repo().change("ann", |tx| (0..500).try_for_each(|n| save(tx, n).map(drop))).unwrap();
    }
    let early = m.json("status");
    assert!(early["being_read"]["operations"] == 18 && early["truncated"] == true, "{}", early["being_read"]);
    assert!(m.ctl("status").contains("Still reading the files of 18 operations, from `save top.v@1` on."));
    for line in ["status --wait", "status"] {
        let late = m.json(line);
        assert!(late["being_read"].is_null() && late["unresolved"][0]["path"] == "top.v");
    }
}

#[test]
fn what_is_done_to_new_files_while_they_are_on_their_way_stays_done() {
    let team = Team::new(0, &["ann", "bob"]);
    let [ann, bob] = ["ann", "bob"].map(|role| team.join(role));
    ann.sh("mkdir new new/dir; for f in gone moved mode edited same dir/f; do echo $f > new/$f; done");
    team.lose_next_reply(true);

    ann.sh("fails cadfs checkin new --to project");
    ann.sh("rm new/gone; mv new/moved new/here; mv new/dir new/there; chmod 755 new/mode; echo more > new/edited");
    let own = ann.tree("new");
    ann.sh("cadfs sync");
    assert!(
        ann.tree("new") == own && ann.json("status")["conflicts"] == serde_json::json!([]),
        "{}",
        ann.ctl("status")
    );
    ann.sh("cadfs checkin new --to project");
    bob.sh("cadfs sync");
    assert!(bob.tree("new") == own);
}
