//! The tables, and the layout of their keys. A capital letter marks a table that keeps its past and can be undone.
//! Tables from format 2 on are named by bytes past ASCII: from 0x80 those that keep their past, from 0xc0 the others.

mod key;

pub use key::Key;

use crate::model::{
    Attachment, Checkout, Configuration, Content, Context, Database, Db, DefaultRule, Description, DraftRecord, Entry,
    Equivalence, FileId, Generic, Hash, ImportedCommit, ImportedRef, Kept, LayerId, Lock, Message, MountRecord, Name,
    Named, Object, ObjectPath, Operation, Query, Run, RunFiles, Seq, Step, Subscription, Verdict, Version, VersionId,
};

pub const ENTRIES: u8 = b'E';
pub const OBJECTS: u8 = b'O';
pub const VERSIONS: u8 = b'V';
pub const CONTEXTS: u8 = b'C';
const LAYERS: u8 = b'Y';
const DATABASES: u8 = b'B';
const CHECKOUTS: u8 = b'K';
pub const LOCKS: u8 = b'L';
const FORMER_NAMES: u8 = b'R';
const PIN_RULES: u8 = b'P';
pub const CONFIGURATIONS: u8 = b'G';
const EARLIER_NAMES: u8 = b'A';
const SUBSCRIPTIONS: u8 = b'N';
pub const TRUSTED: u8 = b'T';
pub const DESCRIPTIONS: u8 = b'D';
pub const GENERICS: u8 = b'I';
const QUERIES: u8 = b'F';
const IMPORTED_COMMITS: u8 = b'H';
const IMPORTED_REFS: u8 = b'J';
const DESCRIBED: u8 = b'b';
const DEPENDANTS: u8 = b'l';
const FIRST_PORTS: u8 = b'o';
const OTHER_PORTS: u8 = b'p';
pub const REVISIONS: u8 = b'Q';
const PLACES: u8 = b'M';
const IN_FORCE: u8 = b'S';
const EVIDENCE: u8 = b'W';
const MEMBERSHIPS: u8 = b'g';
pub const EVENTS: u8 = b'r';
const EVENT_FILES: u8 = b't';
const USES: u8 = b'z';
const COUNTERS: u8 = b'c';
const ATTACHMENTS: u8 = b'1';
const RECEIVED: u8 = b'2';
const IDENTITIES: u8 = b'3';
const NUMBERS: u8 = b'4';
const SENT_EVIDENCE: u8 = b'5';
const REPORTED_CHECKOUTS: u8 = b'6';
const SHARED_CONTEXTS: u8 = b'7';
const RENUMBERINGS: u8 = b'8';
const USERS: u8 = b'w';
const DEFINERS: u8 = b'f';
const WANTING: u8 = b'v';
const STALE: u8 = b'x';
const AMISS: u8 = b'y';
const INDEXED: u8 = b'q';
const MESSAGES: u8 = b'n';
const DEFERRED: u8 = b'e';
const LINKS: u8 = b'h';
const DIRECTORIES: u8 = b's';
pub const DRAFTS: u8 = b'd';
const KEPT: u8 = b'k';
const MOUNTS: u8 = b'm';
pub const OPERATIONS: u8 = b'j';
const UNSHARED: u8 = b'u';
const DIVERGED: u8 = b'a';
const POLICY_FILES: u8 = b'i';
const RENAMES: u8 = 0x80;
const UPGRADES: u8 = 0xc0;
const STEPS: u8 = 0xc1;
const LAST_STEPS: u8 = 0xc2;
const SETBACKS: u8 = 0xc3;
const LAST_OPENED: u8 = 0xc4;
const PATTERNS_CHANGED: u8 = 0xc5;
const OUTPUTS: u8 = 0xc6;
const INPUTS: u8 = 0xc7;

/// The path in a key of a table whose keys start with one.
pub fn path_of(key: &[u8]) -> ObjectPath {
    path_at(key, if matches!(key.first(), Some(&(ENTRIES | LINKS))) { 9 } else { 1 })
}

pub fn path_at(key: &[u8], offset: usize) -> ObjectPath {
    let mut words = key.get(offset..).unwrap_or_default().split(|&b| b == 0);
    match (words.next().unwrap_or_default(), words.next().unwrap_or_default()) {
        ([], name) => ObjectPath::from_stored(name),
        (dir, name) => ObjectPath::from_stored(&[dir, b"/", name].concat()),
    }
}

/// The version in a key that is a path and a version.
pub fn version_of(key: &[u8]) -> Option<VersionId> {
    let (rest, number) = key.split_last_chunk()?;
    let number = if key[0] == VERSIONS { !u32::from_be_bytes(*number) } else { u32::from_be_bytes(*number) };
    Some(VersionId { db: Db::parse(std::str::from_utf8(rest.rsplit(|&byte| byte == 0).nth(1)?).ok()?)?, number })
}

/// The number that a key ends with.
pub fn last_number(key: &[u8]) -> u64 {
    key.last_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes))
}

pub fn layer_of(entry_key: &[u8]) -> LayerId {
    LayerId(entry_key[1..].first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes)))
}

pub fn all_entries() -> Key<Entry> {
    Key::new(ENTRIES)
}

pub fn entries(layer: LayerId) -> Key<Entry> {
    all_entries().number(layer.0)
}

pub fn entry(layer: LayerId, path: &ObjectPath) -> Key<Entry> {
    entries(layer).path(path)
}

pub fn objects() -> Key<Object> {
    Key::new(OBJECTS)
}

pub fn all_versions() -> Key<Version> {
    Key::new(VERSIONS)
}

/// Newest first.
pub fn versions(path: &ObjectPath, db: &Db) -> Key<Version> {
    all_versions().path(path).word(db.as_str().as_bytes())
}

pub fn version(path: &ObjectPath, id: &VersionId) -> Key<Version> {
    versions(path, &id.db).and(&(!id.number).to_be_bytes())
}

pub fn contexts() -> Key<Context> {
    Key::new(CONTEXTS)
}

pub fn context(name: &Name) -> Key<Context> {
    contexts().word(name.as_str().as_bytes())
}

pub fn layers() -> Key<(Name, LayerId)> {
    Key::new(LAYERS)
}

pub fn layer(name: &Name) -> Key<(Name, LayerId)> {
    layers().word(name.as_str().as_bytes())
}

/// Each with its context and the database that it looks in.
pub fn pin_rules() -> Key<(Name, Db, DefaultRule)> {
    Key::new(PIN_RULES)
}

pub fn pin_rule(path: &ObjectPath, pins: LayerId) -> Key<(Name, Db, DefaultRule)> {
    pin_rules().path(path).number(pins.0)
}

/// The project databases that were added to `project`.
pub fn databases() -> Key<Database> {
    Key::new(DATABASES)
}

pub fn database(db: &Db) -> Key<Database> {
    databases().word(db.as_str().as_bytes())
}

pub fn checkouts() -> Key<Checkout> {
    Key::new(CHECKOUTS)
}

pub fn checkout(path: &ObjectPath, copy: &VersionId) -> Key<Checkout> {
    checkouts().path(path).and(&copy.number.to_be_bytes())
}

pub fn locks() -> Key<Lock> {
    Key::new(LOCKS)
}

/// For a directory that was renamed, where its earlier history is and where that ends.
pub fn former_name(dir: &ObjectPath) -> Key<(ObjectPath, Seq)> {
    Key::new(FORMER_NAMES).path(dir)
}

/// For what was named in a rename, its old name and the last operation before that.
pub fn renamed_from(path: &ObjectPath) -> Key<(ObjectPath, Seq)> {
    Key::new(RENAMES).path(path)
}

/// Every path that has been a name of a hard-linked file, in any context.
pub fn links(link: FileId) -> Key<()> {
    Key::new(LINKS).number(link.0)
}

/// Every path that has been a directory, in any context.
pub fn directories() -> Key<()> {
    Key::new(DIRECTORIES)
}

pub fn last_opened(path: &ObjectPath) -> Key<VersionId> {
    Key::new(LAST_OPENED).path(path)
}

/// Every path that a build tool's recipe has written.
pub fn outputs() -> Key<()> {
    Key::new(OUTPUTS)
}

pub fn builds() -> Key<super::Inputs> {
    Key::new(INPUTS)
}

/// What the recipe that last wrote these bytes there had read.
pub fn inputs(output: &ObjectPath, bytes: Hash) -> Key<super::Inputs> {
    builds().path(output).and(&bytes.0)
}

pub fn drafts() -> Key<DraftRecord> {
    Key::new(DRAFTS)
}

pub fn draft(work_file: u64) -> Key<DraftRecord> {
    drafts().number(work_file)
}

pub fn all_kept() -> Key<Kept> {
    Key::new(KEPT)
}

pub fn kept(seq: Seq) -> Key<Kept> {
    all_kept().number(seq.0)
}

pub fn mount(point: &[u8]) -> Key<MountRecord> {
    Key::new(MOUNTS).word(point)
}

/// Newest first.
pub fn operations() -> Key<Operation> {
    Key::new(OPERATIONS)
}

pub fn operation(seq: Seq) -> Key<Operation> {
    operations().number(!seq.0)
}

/// Followed by its number: each operation that is dated before the one before it.
pub fn setbacks() -> Key<()> {
    Key::new(SETBACKS)
}

pub fn step(seq: Seq) -> Key<Step> {
    Key::new(STEPS).number(seq.0)
}

/// For the first step of several, the one that has their operation.
pub fn last_step(first: Seq) -> Key<Seq> {
    Key::new(LAST_STEPS).number(first.0)
}

/// The paths that `default` binds to a version which is not checked in. It keeps `status` from walking the tree.
pub fn unshared() -> Key<()> {
    Key::new(UNSHARED)
}

/// Likewise for versions that are alternatives, or behind a shared one.
pub fn diverged() -> Key<()> {
    Key::new(DIVERGED)
}

/// Every path that has been a file of settings or of rules.
pub fn policy_files() -> Key<()> {
    Key::new(POLICY_FILES)
}

/// The last operation that changed what is ignored, until the unversioned files have been looked over.
pub fn patterns_changed() -> Key<Seq> {
    Key::new(PATTERNS_CHANGED)
}

pub fn configurations() -> Key<Configuration> {
    Key::new(CONFIGURATIONS)
}

pub fn configuration(path: &ObjectPath, id: &VersionId) -> Key<Configuration> {
    configurations().path(path).version(Some(id))
}

/// For a file that was renamed, the name under which its earlier configurations are, and until when.
pub fn earlier_name(path: &ObjectPath) -> Key<(ObjectPath, Seq)> {
    Key::new(EARLIER_NAMES).path(path)
}

/// Followed by a path: every object that has had `component` in some version.
pub fn users(component: &ObjectPath) -> Key<()> {
    Key::new(USERS).path(component)
}

/// Followed by a path: every file that has defined the module or subcircuit.
pub fn definers(name: &[u8]) -> Key<()> {
    Key::new(DEFINERS).word(name)
}

/// Followed by a path: every file with a reference that a file or definition of this name might answer.
pub fn wanting(name: &[u8]) -> Key<()> {
    Key::new(WANTING).word(name)
}

/// The composites that are stale under no context.
pub fn stale() -> Key<()> {
    Key::new(STALE)
}

/// Likewise for those that may be unreadable, unresolved, in a cycle or in a clash.
pub fn amiss() -> Key<()> {
    Key::new(AMISS)
}

/// The last operation that the indexer has dealt with.
pub fn indexed() -> Key<Seq> {
    Key::new(INDEXED)
}

pub fn all_trusted() -> Key<String> {
    Key::new(TRUSTED)
}

pub fn trusted(command: &str) -> Key<String> {
    all_trusted().and(&Hash::of(command.as_bytes()).0)
}

pub fn subscriptions() -> Key<Subscription> {
    Key::new(SUBSCRIPTIONS)
}

pub fn subscription(path: &ObjectPath, version: Option<&VersionId>) -> Key<Subscription> {
    subscriptions().path(path).version(version)
}

pub fn messages() -> Key<Message> {
    Key::new(MESSAGES)
}

pub fn message(number: u64) -> Key<Message> {
    messages().number(number)
}

/// Followed by a number: the messages that wait for a check-in of `watched`.
pub fn deferred(watched: &ObjectPath) -> Key<Message> {
    Key::new(DEFERRED).path(watched)
}

pub fn descriptions() -> Key<Description> {
    Key::new(DESCRIPTIONS)
}

pub fn description(path: &ObjectPath, id: &VersionId) -> Key<Description> {
    descriptions().path(path).version(Some(id))
}

pub fn generic(path: &ObjectPath) -> Key<Generic> {
    Key::new(GENERICS).path(path)
}

/// Present once new versions have anything to inherit.
pub fn described() -> Key<()> {
    Key::new(DESCRIBED)
}

/// Followed by a path: every object of which some version has been linked to this one of a node or a schema.
pub fn dependants(of: &Named) -> Key<()> {
    Key::new(DEPENDANTS).path(&of.path).version(Some(&of.id))
}

/// The ports of an object's first version that had any, with the operation that made that.
pub fn first_ports(path: &ObjectPath) -> Key<(Seq, Vec<String>)> {
    Key::new(FIRST_PORTS).path(path)
}

/// The ports of bytes whose ports are not those.
pub fn other_ports(path: &ObjectPath, content: Content) -> Key<Vec<String>> {
    Key::new(OTHER_PORTS).path(path).and(&content.hash.0)
}

/// Each with the name of the layer that follows it.
pub fn queries() -> Key<(Name, Query)> {
    Key::new(QUERIES)
}

pub fn query(layer: LayerId) -> Key<(Name, Query)> {
    queries().number(layer.0)
}

/// Followed by the complement of a revision's number, so newest first.
pub fn revisions(equivalence: u64) -> Key<Equivalence> {
    all_revisions().number(equivalence)
}

pub fn all_revisions() -> Key<Equivalence> {
    Key::new(REVISIONS)
}

/// Likewise, for the revisions that have this member.
pub fn places(member: &Named, equivalence: u64) -> Key<()> {
    Key::new(PLACES).path(&member.path).version(Some(&member.id)).number(equivalence)
}

/// Followed by a path and a number: every equivalence that has had a version of the file.
pub fn memberships() -> Key<()> {
    Key::new(MEMBERSHIPS)
}

/// The equivalences that have not been removed.
pub fn all_in_force() -> Key<()> {
    Key::new(IN_FORCE)
}

pub fn in_force(equivalence: u64) -> Key<()> {
    all_in_force().number(equivalence)
}

pub fn last_equivalence() -> Key<u64> {
    Key::new(COUNTERS).and(&[REVISIONS])
}

pub fn all_evidence() -> Key<Vec<Verdict>> {
    Key::new(EVIDENCE)
}

pub fn evidence(released: &Named) -> Key<Vec<Verdict>> {
    all_evidence().path(&released.path).version(Some(&released.id))
}

/// Newest first.
pub fn events() -> Key<Run> {
    Key::new(EVENTS)
}

pub fn event(number: u64) -> Key<Run> {
    events().number(!number)
}

pub fn event_files(number: u64) -> Key<RunFiles> {
    Key::new(EVENT_FILES).number(number)
}

pub fn last_event() -> Key<u64> {
    Key::new(COUNTERS).and(&[EVENTS])
}

/// Followed by the complement of an event's number: the version as which it read, or wrote, these bytes.
pub fn uses(path: &ObjectPath, content: Content, wrote: bool) -> Key<VersionId> {
    Key::new(USES).path(path).and(&content.hash.0).and(&[wrote.into()])
}

pub fn attachments() -> Key<Attachment> {
    Key::new(ATTACHMENTS)
}

pub fn attachment(db: &Db) -> Key<Attachment> {
    attachments().word(db.as_str().as_bytes())
}

/// The store's own, among those of its colleagues.
pub fn identity() -> Key<u64> {
    Key::new(COUNTERS).and(&[IDENTITIES])
}

/// The operations that came from a server.
pub fn received(seq: Seq) -> Key<()> {
    Key::new(RECEIVED).number(seq.0)
}

/// What every store calls an event or an equivalence that has this number here.
pub fn identity_of(table: u8, number: u64) -> Key<Hash> {
    Key::new(IDENTITIES).and(&[table]).number(number)
}

pub fn number_of(table: u8, identity: Hash) -> Key<u64> {
    Key::new(NUMBERS).and(&[table]).and(&identity.0)
}

/// The events and equivalences that a server has.
pub fn sent_evidence(db: &Db) -> Key<()> {
    Key::new(SENT_EVIDENCE).word(db.as_str().as_bytes())
}

pub fn sent_event(db: &Db, number: u64) -> Key<()> {
    sent_evidence(db).number(number)
}

/// The equivalences that a version's server has it under.
pub fn sent_constraint(path: &ObjectPath, id: &VersionId, equivalence: u64) -> Key<()> {
    sent_evidence(&id.db).path(path).version(Some(id)).number(equivalence)
}

/// Each with the store that it is in.
pub fn reported_checkouts() -> Key<(u64, Checkout)> {
    Key::new(REPORTED_CHECKOUTS)
}

pub fn reported_checkouts_in(db: &Db) -> Key<(u64, Checkout)> {
    reported_checkouts().word(db.as_str().as_bytes())
}

pub fn reported_checkout(db: &Db, path: &ObjectPath, author: &str, store: u64, copy: u32) -> Key<(u64, Checkout)> {
    reported_checkouts_in(db).path(path).word(author.as_bytes()).number(store).number(copy.into())
}

/// The pins of the context, by that name, that was sent to or came from a server.
pub fn shared_context(name: &Name) -> Key<LayerId> {
    Key::new(SHARED_CONTEXTS).word(name.as_str().as_bytes())
}

/// Followed by an operation: each time that a version with this name was set aside, and what it became.
pub fn renumberings(path: &ObjectPath, id: &VersionId) -> Key<(Seq, VersionId)> {
    Key::new(RENUMBERINGS).path(path).version(Some(id))
}

/// By the directory that they were imported into.
pub fn imported_commits() -> Key<ImportedCommit> {
    Key::new(IMPORTED_COMMITS)
}

pub fn imported_commit(into: &ObjectPath, id: &str) -> Key<ImportedCommit> {
    imported_commits().path(into).word(id.as_bytes())
}

pub fn imported_refs() -> Key<ImportedRef> {
    Key::new(IMPORTED_REFS)
}

pub fn imported_ref(into: &ObjectPath, git_name: &[u8]) -> Key<ImportedRef> {
    imported_refs().path(into).word(git_name)
}

/// The steps that have been taken to bring rows of an earlier format up to date.
pub fn upgrade(step: &str) -> Key<()> {
    Key::new(UPGRADES).word(step.as_bytes())
}
