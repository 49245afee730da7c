//! What inotify hears of the changes that cadfs makes itself.

use std::collections::BTreeSet;

use nix::sys::inotify::{AddWatchFlags as Events, InitFlags, Inotify, InotifyEvent};

use crate::support::{Mount, Postgres, eventually, scaled};

struct Watcher(Inotify);

impl Watcher {
    fn on(m: &Mount, path: &str) -> Self {
        let watcher = Self(Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).unwrap());
        let wanted = Events::IN_MODIFY | Events::IN_CLOSE_WRITE | Events::IN_ATTRIB | Events::IN_DELETE_SELF;
        watcher.0.add_watch(&m.path(path), wanted).unwrap();
        watcher
    }

    /// The events up to and with the first that is wanted.
    #[track_caller]
    fn hears(&self, what: &str, wanted: impl Fn(&InotifyEvent) -> bool) -> Vec<InotifyEvent> {
        let mut heard = Vec::new();
        eventually(&format!("a watcher hears of `{what}`"), || {
            heard.extend(self.0.read_events().unwrap_or_default());
            heard.iter().any(&wanted)
        });
        heard
    }
}

fn is_write_of(name: &str) -> impl Fn(&InotifyEvent) -> bool {
    move |event| event.mask.contains(Events::IN_CLOSE_WRITE) && event.name.as_ref().is_some_and(|own| own == name)
}

/// The oracle is the file's bytes: whenever they change, a watcher of its directory hears of a write, and one of the
/// file hears that too or is told to watch again.
#[test]
fn no_random_change_goes_unheard() {
    for seed in 0..scaled(2, 60) as u64 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let m = Mount::both_kinds().nth(seed as usize % 2).unwrap();
        m.sh("mkdir d; echo still > d/other; echo 1 > d/f; echo 2 > d/f; cadfs context create c; cadfs label l; cadfs mount $OUTSIDE/second --store $STORE");
        for step in 0..25 {
            let version = random.choice(m.numbers("d/f")).unwrap();
            let command = match random.u8(..9) {
                0 => format!("echo own{step} > d/f"),
                1 => format!("echo second{step} > $OUTSIDE/second/d/f"),
                2 => format!("echo through{step} > @c/d/f"),
                3 => format!("cadfs restore d/f@{version}"),
                4 => format!("echo own{step} > d/f; sleep 0.2; cadfs undo"),
                5 => format!("cadfs context pin c d/f@{version}"),
                6 => "cadfs context merge c --theirs".into(),
                _ => format!("cadfs context use {}", random.choice(["c", "default"]).unwrap()),
            };
            let before = m.read("d/f");
            let [of_file, of_dir] = ["d/f", "d"].map(|path| Watcher::on(&m, path));
            m.sh(&command);
            if m.read("d/f") != before {
                let what = format!("seed {seed}, step {step}: {command}");
                of_file.hears(&what, |event| event.mask.intersects(Events::IN_CLOSE_WRITE | Events::IN_DELETE_SELF));
                let heard = of_dir.hears(&what, is_write_of("f"));
                assert_eq!(
                    BTreeSet::from_iter(heard.iter().filter_map(|event| event.name.clone())),
                    ["f".into()].into(),
                    "{what}"
                );
            }
        }
    }
}

#[test]
fn telling_watchers_changes_nothing_and_reaches_one_that_has_the_file_open() {
    let m = Mount::new();
    m.sh("mkdir d; echo 1 > d/f; echo 2 > d/f; echo gone > d/gone; cadfs label l; rm d/gone");
    let open = std::fs::File::open(m.path("d/f")).unwrap();
    let [of_file, of_dir] = ["d/f", "d"].map(|path| Watcher::on(&m, path));
    m.ctl("restore d/f@1 d/gone");
    let facts = || m.sh("cadfs ops; cadfs status --all; stat -c '%i %h %y %s' d/*; cat d/* .cadfs/error");
    let before = facts();
    of_file.hears("restore", |event| event.mask.contains(Events::IN_ATTRIB));
    of_dir.hears("restore", is_write_of("gone"));
    assert_eq!(facts(), before);
    assert_eq!(std::io::read_to_string(open).unwrap(), "2\n");
    m.ctl("undo");
    of_dir.hears("undo", |event| event.name.is_none() && event.mask.contains(Events::IN_MODIFY));
    m.remount();
    assert_eq!(m.texts("d/f"), ["1\n", "2\n"]);
}

#[test]
fn a_colleagues_check_in_is_heard_even_under_their_lock() {
    let server = Postgres::start("");
    server.sql("admin", "postgres", "create role other login").unwrap();
    let [theirs, mine] = [Mount::new(), Mount::new()];
    theirs.sh(&format!(
        "cadfs db init {0}; cadfs db add project {0}; cadfs db member project other; echo 1 > f; cadfs checkin f --to project; cadfs lock f",
        server.url("root", "postgres")
    ));
    mine.sh(&format!("cadfs db add project {}", server.url("other", "postgres")));
    let [of_file, of_top] = ["f", "."].map(|path| Watcher::on(&mine, path));
    theirs.sh("echo 2 > f; cadfs checkin f --to project");
    of_file.hears("a check-in", |event| event.mask.contains(Events::IN_DELETE_SELF));
    of_top.hears("a check-in", is_write_of("f"));
    assert_eq!(mine.read("f"), "2\n");
}

#[test]
fn a_message_reaches_whoever_follows_the_inbox() {
    Mount::new().check(
        "
        $ cadfs create leaf
        $ cadfs notify leaf; coproc cadfs inbox --follow; echo 5 > leaf; read -t 30 line <&$COPROC; kill $COPROC_PID; echo $line
        leaf: a message at once upon update, deletion, creation
        [..] update of leaf@1 by designer
        ",
    );
}
