//! What every server must do. The one in this process and PostgreSQL pass the same cases.

use std::cell::Cell;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use super::support::{Postgres, World, scaled};
use crate::error::{Kind, Result};
use crate::model::{Change, Hash, Place};
use crate::remote::{Address, Credentials, Environment, Member, Network, Packed, Rank, RealNetwork, Remote};

const ROLES: [&str; 5] = ["lead", "ann", "bob", "guest", "eve"];

/// A server that has the `ROLES`.
trait Site {
    /// An empty one, which `lead` may set up.
    fn create_database(&self, name: &str);
    fn reach(&self, role: &str, database: &str) -> Box<dyn Remote>;
    fn set_down(&self, is_down: bool);
}

fn in_process() -> Arc<World> {
    let world = World::new(0);
    ROLES.iter().for_each(|role| world.server.create_role(role));
    world
}

impl Site for World {
    fn create_database(&self, name: &str) {
        self.server.create_database(name);
    }

    fn reach(&self, role: &str, database: &str) -> Box<dyn Remote> {
        World::reach(self, role, database)
    }

    fn set_down(&self, is_down: bool) {
        self.server.set_down(is_down);
    }
}

fn postgresql() -> Postgres {
    let server = Postgres::start("fsync = off");
    server.sql("admin", "postgres", &ROLES.map(|role| format!("create role {role} login;")).concat()).unwrap();
    server
}

impl Site for Postgres {
    fn create_database(&self, name: &str) {
        self.sql("admin", "postgres", &format!("create database {name} owner lead")).unwrap();
    }

    fn reach(&self, role: &str, database: &str) -> Box<dyn Remote> {
        RealNetwork
            .reach(Address::parse(&self.url(role, database), &Environment::new()).unwrap(), Credentials::default())
    }

    fn set_down(&self, is_down: bool) {
        self.control(if is_down { "stop" } else { "start" });
    }
}

/// One database, as its administrator, two members, a reader and a stranger reach it.
struct Team {
    lead: Box<dyn Remote>,
    ann: Box<dyn Remote>,
    bob: Box<dyn Remote>,
    guest: Box<dyn Remote>,
    eve: Box<dyn Remote>,
    /// The last operation.
    head: Cell<Place>,
}

fn member(role: &str, rank: Rank) -> Member {
    Member { role: role.into(), rank }
}

/// From `KIND PATH [NUMBER [BODY]]`, with `, ` between several.
fn changes(text: &str) -> Vec<Change> {
    let change = |text: &str| {
        let words: Vec<_> = text.splitn(4, ' ').collect();
        let number = words.get(2).map_or(0, |number| number.parse().unwrap());
        Change {
            kind: words[0].into(),
            path: words[1].into(),
            number,
            body: words.get(3).map_or(text, |body| body).into(),
        }
    };
    text.split(", ").map(change).collect()
}

impl Team {
    fn new(site: &dyn Site, name: &str, is_public: bool) -> Self {
        site.create_database(name);
        let [lead, ann, bob, guest, eve] = ROLES.map(|role| site.reach(role, name));
        lead.initialise(is_public, None).unwrap();
        for (role, rank) in [("ann", Rank::Member), ("bob", Rank::Member), ("guest", Rank::Reader)] {
            lead.set_member(&member(role, rank)).unwrap();
        }
        Self { lead, ann, bob, guest, eve, head: Cell::default() }
    }

    fn head(&self) -> Place {
        let head = self.head.take();
        self.head.set(head.clone());
        head
    }

    /// Returns the operation's number, unless it has been overtaken.
    fn append_after(&self, who: &dyn Remote, seen: &Place, text: &str) -> Result<Option<u64>> {
        let token = format!("after {}", self.head().seq).into_bytes();
        let place = who.append(token, seen, text, &changes(text))?;
        Ok(place.inspect(|place| self.head.set(place.clone())).map(|place| place.seq))
    }

    #[track_caller]
    fn allows(&self, who: &dyn Remote, text: &str) -> Place {
        let before = self.head();
        assert_eq!(self.append_after(who, &before, text).unwrap(), Some(before.seq + 1), "{text}");
        self.head()
    }

    #[track_caller]
    fn refuses(&self, who: &dyn Remote, text: &str, words: &str) {
        fails(self.append_after(who, &self.head(), text), Kind::Refused, words);
        assert_eq!(self.lead.about().unwrap().head, self.head().seq, "{text}");
    }
}

#[track_caller]
fn fails<T: Debug>(result: Result<T>, kind: Kind, words: &str) {
    let error = result.expect_err(words);
    assert!(error.kind == kind && error.cause().contains(words) && error.next_step().is_some(), "{error:?}");
}

fn a_database_is_set_up_once(site: &dyn Site) {
    fails(site.reach("lead", "once").about(), Kind::NotFound, "does not exist");
    site.create_database("once");
    let lead = site.reach("lead", "once");
    fails(lead.about(), Kind::NotFound, "not a cadfs database yet");
    lead.initialise(true, None).unwrap();
    fails(lead.initialise(false, None), Kind::Exists, "already");
    let about = lead.about().unwrap();
    assert_eq!((about.is_public, about.content, about.role, about.head), (true, None, "lead".into(), 0));
    fails(site.reach("nobody_at_all", "once").about(), Kind::Offline, "");
}

fn each_rank_may_do_its_own_and_no_more(site: &dyn Site) {
    let team = Team::new(site, "ranks", false);
    fails(team.eve.about(), Kind::Refused, "eve is not a reader");
    fails(team.eve.members(), Kind::Refused, "eve is not a reader");
    fails(team.eve.read(&Place::default()), Kind::Refused, "eve is not a reader");
    fails(team.eve.get(&[], 0), Kind::Refused, "eve is not a reader");
    fails(team.guest.lacking(&[Hash::of(b"")]), Kind::Refused, "guest is not a member");
    fails(team.guest.put(vec![blob("a")]), Kind::Refused, "guest is not a member");
    team.refuses(&*team.guest, "version f 1", "guest is not a member");
    fails(team.ann.set_member(&member("eve", Rank::Reader)), Kind::Refused, "ann is not an administrator");
    fails(team.ann.reclaim(0, &[], true), Kind::Refused, "ann is not an administrator");
    fails(team.lead.set_member(&member("nobody_at_all", Rank::Reader)), Kind::Refused, "no role named");
    fails(team.lead.set_member(&member("lead", Rank::Member)), Kind::Refused, "last administrator");
    team.lead.set_member(&member("bob", Rank::Administrator)).unwrap();
    team.bob.set_member(&member("lead", Rank::NoMember)).unwrap();
    let left = [member("ann", Rank::Member), member("bob", Rank::Administrator), member("guest", Rank::Reader)];
    assert_eq!(team.guest.members().unwrap(), left);
}

fn the_journal_is_read_in_order_and_a_retry_lands_once(site: &dyn Site) {
    let team = Team::new(site, "journal", false);
    let first = team.allows(&*team.ann, "version f 1, description f 1");
    let again = team.ann.append(first.token.clone(), &Place::default(), "again", &changes("version f 1"));
    assert_eq!(again.unwrap().as_ref(), Some(&first));
    (2..=1001).for_each(|number| drop(team.allows(&*team.bob, &format!("event e {number}"))));
    let (page, has_more) = team.guest.read(&Place::default()).unwrap();
    assert!(has_more && page.iter().map(|operation| operation.place.seq).eq(1..=1000));
    assert_eq!([&page[0].author, &page[0].summary, &page[1].author], ["ann", "version f 1, description f 1", "bob"]);
    assert_eq!(page[0].changes, changes("version f 1, description f 1"));
    let (rest, has_more) = team.guest.read(&page[999].place).unwrap();
    assert!(!has_more && rest.len() == 1 && rest[0].place == team.head());
    for foreign in [Place { token: b"another".into(), ..first }, Place { seq: 5000, ..team.head() }] {
        fails(team.guest.read(&foreign), Kind::Diverged, "history");
        fails(team.append_after(&*team.ann, &foreign, "version g 1"), Kind::Diverged, "history");
    }
}

fn only_a_change_to_the_same_thing_overtakes(site: &dyn Site) {
    let team = Team::new(site, "races", false);
    let start = team.allows(&*team.ann, "version f 1");
    team.allows(&*team.ann, "version f 2, lock d, context c");
    for overtaken in ["version f 3", "version g 1, default f 1", "version d/f 1", "lock ", "label c"] {
        assert_eq!(team.append_after(&*team.bob, &start, overtaken).unwrap(), None, "{overtaken}");
    }
    let apart = "version g 1, version c 1, version d2 1, context f, checkout f 1";
    assert_eq!(team.append_after(&*team.bob, &start, apart).unwrap(), Some(3));
}

fn a_lock_covers_what_is_beneath_it(site: &dyn Site) {
    let team = Team::new(site, "locks", false);
    team.allows(&*team.ann, "lock d/e");
    for blocked in ["version d/e 1", "version d/e/f 1", "lock d/e/f", "lock d", "unlock d/e"] {
        team.refuses(&*team.bob, blocked, "locked by ann");
    }
    team.refuses(&*team.lead, "version d/e/f 1", "locked by ann");
    team.allows(&*team.ann, "version d/e/f 1");
    team.allows(&*team.bob, "version d/ee 1, version d/f 1, context d/e");
    team.allows(&*team.lead, "unlock d/e");
    team.allows(&*team.bob, "lock d, version d/e/f 2");
}

fn versions_and_releases_keep_their_rules(site: &dyn Site) {
    let team = Team::new(site, "versions", false);
    team.allows(&*team.ann, "version f 1, version f 5, label l");
    for (text, cause) in [
        ("version g 1, version f 5", "f: that number is taken"),
        ("version f 3", "that number is taken"),
        ("version g 0", "that number is taken"),
        ("version g 1000000001", "that number is taken"),
        ("description g 1", "no such version"),
        ("frobnicate f 1", "no such kind"),
        ("delete f 1", "only ann"),
        ("parents f 5", "only ann"),
        ("waiver f 1", "only an administrator"),
        ("context l", "never changed"),
    ] {
        team.refuses(&*team.bob, text, cause);
    }
    team.allows(&*team.bob, "description f 1, default f 1, object f");
    team.allows(&*team.ann, "parents f 5");
    team.allows(&*team.lead, "delete f 5, waiver f 1");
    team.refuses(&*team.ann, "version f 5", "that number is taken");

    let team = Team::new(site, "releases", true);
    team.allows(&*team.ann, "version f 1, configuration f 1, evidence f 1, bind f 1");
    for text in ["description f 1", "delete f 1", "version f 2, delete f 2"] {
        team.refuses(&*team.lead, text, "a release is never changed");
    }
    team.refuses(&*team.ann, "default f 1", "only an administrator");
    team.refuses(&*team.ann, "bind f 1", "only an administrator");
    team.refuses(&*team.lead, "draft f 2", "only releases");
    team.allows(&*team.lead, "default f 1, version f 2, waiver f 2");
}

fn the_tree_stays_a_tree(site: &dyn Site) {
    let team = Team::new(site, "tree", false);
    let start = team.allows(&*team.ann, "version d/f 1, version g 1, directory d, bind d/f 1, bind g 1, checkin ");
    for (text, cause) in [
        ("version g/h 1, bind g/h 1", "g/h: it would be in no directory"),
        ("directory e/e", "in no directory"),
        ("remove d", "left beneath it"),
        ("version d 1, bind d 1", "left beneath it"),
        ("bind g 2", "no such version"),
        ("move h 0 absent", "not in the tree"),
        ("move g 0 d/f, move d/f 0 g", "a name that is in use"),
        ("move h 0 g, move i 0 g", "a name in common"),
        ("move h 0 g, remove g", "not complete"),
        ("move d/e 0 d, directory d/e", "not complete"),
        ("delete g 1", "the tree still has"),
        ("upgrade ", "no such kind"),
    ] {
        team.refuses(&*team.ann, text, cause);
    }
    let first_to_first = 1u64 << 32 | 1;
    team.allows(
        &*team.bob,
        &format!("move e 0 d, move e/f {first_to_first} d/f, remove d, remove d/f, directory e, bind e/f 1"),
    );
    assert_eq!(team.append_after(&*team.ann, &start, "version d/new 1, bind d/new 1").unwrap(), None);
    team.refuses(&*team.bob, "version e/f 1", "that number is taken");
    team.refuses(&*team.bob, "delete e/f 1, remove e/f", "only ann");
}

fn what_is_held_is_not_deleted(site: &dyn Site) {
    let team = Team::new(site, "holds", false);
    team.allows(&*team.ann, "version f 1, version f 2, version g 1, bind f 2, lock g");
    team.allows(&*team.bob, "draft g 2, configuration g 2, hold g 2 the context `c`, hold f 1 the label `l`");
    team.refuses(&*team.ann, "hold f 3 the context `c`", "no such version");
    team.refuses(&*team.ann, "hold f 0 the label `l`, delete f 1", "the label `l` names that version");
    team.allows(&*team.ann, &format!("unlock g, move h {} f, remove f, bind h 2", 1u64 << 32 | 2));
    team.refuses(&*team.ann, "delete h 1", "the label `l` names that version");
    team.refuses(&*team.bob, "delete g 2", "the context `c` names that version");
    team.allows(&*team.bob, "hold g 0 the context `c`, delete g 2");
    team.refuses(&*team.bob, "bind g 2", "no such version");
}

fn blob(text: &str) -> Packed {
    Packed { hash: Hash::of(text.as_bytes()), size: text.len(), bytes: text.into(), bases: Vec::new() }
}

fn blobs_stay_until_nothing_needs_them(site: &dyn Site) {
    let team = Team::new(site, "blobs", false);
    let [a, b, c] = ["a", "b", "c"].map(|text| blob(text).hash);
    team.ann.put(vec![blob("a"), blob("b")]).unwrap();
    team.bob.put(vec![Packed { hash: a, ..blob("forged") }]).unwrap();
    assert_eq!(team.bob.lacking(&[a, c, b]).unwrap(), [c]);
    assert_eq!(team.guest.get(&[a, c], 2).unwrap(), [blob("a")]);
    team.allows(&*team.ann, "version f 1");
    fails(team.lead.reclaim(0, &[], true), Kind::Refused, "meanwhile");
    assert_eq!([false, true].map(|is_quiet| team.lead.reclaim(1, &[a], is_quiet).unwrap()), [0, 1]);
    assert_eq!(team.bob.lacking(&[a, b]).unwrap(), [b]);
}

fn a_delta_keeps_what_it_rests_on_until_it_is_made_whole(site: &dyn Site) {
    let team = Team::new(site, "deltas", false);
    let root = Packed { hash: Hash([b'r'; 32]), ..blob("root") };
    let middle = Packed { bases: vec![root.hash], ..blob("middle") };
    let top = Packed { bases: vec![root.hash, middle.hash], ..blob("top") };
    assert_eq!(team.ann.put(vec![middle.clone()]).unwrap_err().kind, Kind::Busy);
    [&root, &middle, &top, &blob("unused")].into_iter().for_each(|one| team.ann.put(vec![one.clone()]).unwrap());
    let hashes = [root.hash, middle.hash, top.hash];
    assert_eq!(team.bob.weights(&hashes).unwrap(), hashes.into_iter().zip([1, 2, 4]).collect());
    assert_eq!(team.lead.reclaim(0, &[top.hash], true).unwrap(), 1);
    assert_eq!(team.bob.resting_on(&[middle.hash]).unwrap(), [top.hash]);
    let shred = format!("shred - 0 {}", "r".repeat(32));
    fails(team.ann.make_whole(blob("top")), Kind::Refused, "not an administrator");
    for whole in ["top", "middle"] {
        assert_eq!(team.append_after(&*team.lead, &team.head(), &shred).unwrap_err().kind, Kind::Busy);
        team.lead.make_whole(Packed { bytes: b"whole".into(), ..blob(whole) }).unwrap();
    }
    team.allows(&*team.lead, &shred);
    assert!(team.guest.get(&hashes, 0).unwrap().iter().map(|found| &found.bytes).eq([b"whole"; 2]));
}

fn a_landing_brings_its_blobs_and_tells_what_came_before(site: &dyn Site) {
    let team = Team::new(site, "landing", false);
    let start = team.head();
    team.allows(&*team.ann, "version f 1");
    let land = |who: &dyn Remote, text: &str| who.land(vec![blob(text)], text.into(), &start, text, &changes(text));
    assert!(land(&*team.bob, "version f 1").unwrap().is_none());
    fails(land(&*team.guest, "version h 1"), Kind::Refused, "not a member");
    for _retry in 0..2 {
        let landing = land(&*team.bob, "version g 1").unwrap().unwrap();
        let (journal, _) = team.guest.read(&start).unwrap();
        let [before, own] = &journal[..] else { panic!("{journal:?}") };
        assert_eq!((&landing.place, landing.time), (&own.place, own.time));
        assert!(landing.between.iter().map(|one| (&one.place, &one.changes)).eq([(&before.place, &before.changes)]));
    }
    assert_eq!(team.guest.get(&[blob("version g 1").hash], 0).unwrap(), [blob("version g 1")]);
}

fn news_comes_and_an_outage_is_told(site: &dyn Site) {
    let team = Team::new(site, "news", false);
    let news = team.guest.listen().unwrap();
    assert!(!news.wait(Duration::from_millis(20)).unwrap());
    team.allows(&*team.ann, "version f 1");
    assert!(news.wait(Duration::from_secs(30)).unwrap() && team.ann.outage().is_none());
    site.set_down(true);
    fails(team.ann.about(), Kind::Offline, "cannot be reached");
    assert!(team.ann.outage().is_some());
    site.set_down(false);
    assert!(team.ann.about().is_ok() && team.ann.outage().is_none());
}

fn only_an_administrator_purges_and_the_bytes_never_come_back(site: &dyn Site) {
    let team = Team::new(site, "purges", false);
    let [whole, part] =
        [b'w', b'p'].map(|byte| Packed { hash: Hash([byte; 32]), size: 1, bytes: vec![byte], bases: Vec::new() });
    team.ann.put(vec![whole.clone(), part.clone()]).unwrap();
    let before = team.allows(&*team.ann, "version f 1, bind f 1");
    team.allows(&*team.ann, "lock f");
    let purge = format!("purge f 1, shred - 1 {}, shred - 0 {}, remove f", "w".repeat(32), "p".repeat(32));
    team.refuses(&*team.ann, &purge, "only an administrator purges");
    assert_eq!(team.append_after(&*team.lead, &before, &purge).unwrap(), None);
    let locked = team.head();
    team.allows(&*team.lead, &purge);
    assert_eq!(team.append_after(&*team.bob, &locked, "version g 1").unwrap(), None);
    assert_eq!(team.bob.get(&[whole.hash, part.hash], 0).unwrap(), []);
    fails(team.bob.lacking(&[whole.hash]), Kind::Refused, "purged");
    fails(team.bob.put(vec![whole]), Kind::Refused, "purged");
    team.bob.put(vec![part]).unwrap();
    fails(team.ann.finish_purges(), Kind::Refused, "not an administrator");
    fails(team.ann.set_releases("elsewhere"), Kind::Refused, "not an administrator");
    team.lead.finish_purges().and(team.lead.set_releases("released")).unwrap();
    assert_eq!(team.guest.about().unwrap().releases.unwrap(), "released");
}

fn conforms(site: &dyn Site) {
    only_an_administrator_purges_and_the_bytes_never_come_back(site);
    a_database_is_set_up_once(site);
    each_rank_may_do_its_own_and_no_more(site);
    the_journal_is_read_in_order_and_a_retry_lands_once(site);
    only_a_change_to_the_same_thing_overtakes(site);
    a_lock_covers_what_is_beneath_it(site);
    versions_and_releases_keep_their_rules(site);
    the_tree_stays_a_tree(site);
    what_is_held_is_not_deleted(site);
    blobs_stay_until_nothing_needs_them(site);
    a_delta_keeps_what_it_rests_on_until_it_is_made_whole(site);
    a_landing_brings_its_blobs_and_tells_what_came_before(site);
    news_comes_and_an_outage_is_told(site);
}

#[test]
fn the_in_process_server_conforms() {
    conforms(&*in_process());
}

#[test]
#[ignore = "it needs PostgreSQL; scripts/test runs it"]
fn postgresql_conforms() {
    conforms(&postgresql());
}

/// A few changes to the tree. Each has a number, and a body that is a path.
fn random_tree_changes(random: &mut fastrand::Rng) -> String {
    let paths = ["a", "b", "a/a", "a/b", "b/a"];
    let count = random.usize(1..3);
    let mut change = || {
        let [path, other] = [(); 2].map(|()| paths[random.usize(..paths.len())]);
        let number = random.u64(..8);
        match random.u8(..10) {
            0 | 1 => format!("version {path} {number}, bind {path} {number}"),
            2 => {
                format!("move {path} {} {other}, remove {other}, bind {path} {number}", random.u64(..3) << 32 | number)
            }
            3 => format!("move {path} 0 {other}, remove {other}, directory {path}"),
            kind => format!(
                "{} {path} {number} {other}",
                ["bind", "directory", "remove", "hold", "delete", "draft"][usize::from(kind) - 4]
            ),
        }
    };
    (0..count).map(|_| change()).collect::<Vec<_>>().join(", ")
}

/// What each of many random appends is answered with. No lock lies beneath another, since a change that two locks
/// are in the way of may be told of either.
fn answers(site: &dyn Site, seed: u64) -> Vec<String> {
    let kinds = "version version version lock unlock unlock object context label default parents delete description \
                 waiver checkout";
    let kinds: Vec<_> = kinds.split(' ').collect();
    let team = Team::new(site, &format!("random{seed}"), seed % 2 == 1);
    let mut random = fastrand::Rng::with_seed(seed);
    let mut places = vec![Place::default()];
    let answer = |step: u64| {
        let who = [&team.lead, &team.ann, &team.bob][random.usize(..3)];
        let seen = places[places.len().saturating_sub(1 + random.usize(..8) / 3)].clone();
        let path = format!("p{}", step / 40 + random.u64(..2));
        let count = random.usize(1..3);
        let mut change = || format!("{} {path} {}", kinds[random.usize(..kinds.len())], random.u8(..4));
        let text = (0..count).map(|_| change()).collect::<Vec<_>>().join(", ");
        let text = if step < 400 { text } else { random_tree_changes(&mut random) };
        let result = team.append_after(&**who, &seen, &text);
        places.extend(matches!(result, Ok(Some(_))).then(|| team.head()));
        format!("{text}: {result:?}")
    };
    (0..700).map(answer).collect()
}

#[test]
#[ignore = "it needs PostgreSQL; scripts/test runs it"]
fn both_servers_give_random_appends_the_same_answers() {
    let real = postgresql();
    for seed in 0..scaled(6, 100) as u64 {
        let expected = answers(&real, seed);
        for kind in ["Ok(Some", "Ok(None", "Refused"] {
            assert!(expected.iter().any(|answer| answer.contains(kind)), "seed {seed} has no {kind}");
        }
        answers(&*in_process(), seed)
            .iter()
            .zip(&expected)
            .for_each(|(ours, theirs)| assert_eq!(ours, theirs, "{seed}"));
    }
}
