//! Backing up a store that is in use, and restoring it.

use crate::support::{Mount, eventually};

#[test]
fn backups_taken_beside_saves_and_gc_are_sound_stores_with_every_earlier_save() {
    let m = Mount::new();
    m.sh(r#"trap 'touch $OUTSIDE/stop' EXIT
        (n=0; until [[ -e $OUTSIDE/stop ]]; do seq $((++n)) 9000 > busy; ((n % 20)) || cadfs gc; done >/dev/null) &
        for round in 1 2 3 4 5; do
            head -c 3000000 /dev/urandom | tee $OUTSIDE/$round > chip
            cadfs backup $OUTSIDE/backup; cadfs fsck --store $OUTSIDE/backup
        done
        touch $OUTSIDE/stop; wait $!
        exec 3> open; echo synced >&3; sync open
        for _ in 1 2; do cadfs backup $OUTSIDE/backup; cadfs fsck --store $OUTSIDE/backup; done"#);
    m.unmount();
    m.sh("cd $OUTSIDE; rm -r store; cp -a backup store");
    m.mount(&[]);
    m.sh("for round in 1 2 3 4 5; do cmp chip@$round $OUTSIDE/$round; done; echo on > chip");
    assert_eq!(m.read("open"), "synced\n");
    m.finish();
}

#[test]
fn a_backup_copies_only_what_is_new_and_overwrites_no_other_history() {
    Mount::new().check(
        "
        $ echo one > a; cadfs backup ~/backup; cadfs backup ~/backup --json | grep copied
        Copied [..]
          \"copied_bytes\": 0,
        $ head -c 1M /dev/urandom > big; cadfs backup ~/backup; cadfs fsck --store ~/backup
        $ echo small > b; cadfs backup ~/backup
        Copied [..] B to [..]
        $ mkdir ~/taken; echo mine > ~/taken/file; cadfs backup ~/taken # fails
        $ ls ~/taken
        file
        $ cadfs backup $STORE # fails
        $ cadfs mount ~/restored --store ~/backup > /dev/null; echo theirs > ~/restored/a; cadfs unmount ~/restored
        $ echo two > a; cadfs backup ~/backup # fails
        cadfs: [..]/backup holds history that this store lacks: another store has saved or been backed up there
        Hint: name a new directory; it has not been touched
        $ cadfs export --store ~/backup . ~/files > /dev/null; cat ~/files/a
        theirs
        ",
    );
}

#[test]
fn a_backup_repeats_across_mounts_and_status_tells_when_it_fails() {
    let m = Mount::new();
    m.sh("echo 1 > f; cadfs backup ~/backup --every 1s");
    m.remount();
    m.write("f", "2");
    let journal = |store: &std::path::Path| std::fs::read(store.join("journal/log")).unwrap();
    eventually("the save is backed up", || journal(&m.dir.join("backup")) == journal(&m.store));
    m.sh("flock ~/backup mv ~/backup ~/away; cadfs export --store ~/away f ~/out; grep 2 ~/out/f; echo 3 > f");
    eventually("status says so", || m.ctl("status").contains("has failed: the earlier backup is not there"));
    assert!(!m.sh("cadfs backup --stop; cadfs status; fails test -e ~/backup").contains("failed"));
}

#[test]
fn status_tells_of_work_that_has_gone_a_week_with_neither_a_backup_nor_a_check_in() {
    let m = Mount::unmounted();
    m.sh("faketime -f -8d cadfs mount project --store store -f > /dev/null &
          until [[ -e project/.cadfs ]]; do sleep 0.01; done; echo 1 | tee project/a > project/b; cadfs unmount project; wait");
    m.mount(&[]);
    let overdue = |script: &str| {
        m.sh(&format!("{script}; cadfs status --json | jq -r .backup.overdue.path")).lines().last().unwrap().to_owned()
    };
    assert_eq!(overdue("echo 2 > a"), "a");
    assert!(m.ctl("status").contains("over a week with neither a backup nor a check-in"));
    assert_eq!(overdue("cadfs checkin a --to project"), "b");
    assert_eq!(overdue("cadfs backup ~/backup; echo 2 > b"), "null");
}
