//! The one registry of tables: the bytes that each one's keys start with. They are stored, and never change.
//!
//! A capital letter marks a table that keeps its past and can be undone. Tables from format 2 on have bytes past
//! ASCII: from 0x80 those that keep their past, from 0xc0 the others.

pub trait Tagged {
    const TAG: &[u8];
}

/// A subject claims a table by implementing this, through `own!`. A second claim does not compile.
pub trait Table: Tagged {
    /// A type of which only that subject can make a value.
    type Owner;
    type Row;
}

/// Claims tables, each with the type of its rows, and defines a private `key` function for them.
macro_rules! own {
    ($($table:ident: $row:ty,)*) => {
        pub struct Owner(());

        $(impl $crate::repo::transaction::table::Table for $crate::repo::transaction::table::$table {
            type Owner = Owner;
            type Row = $row;
        })*

        fn key<T: $crate::repo::transaction::table::Table<Owner = Owner>>(table: T) -> Key<T::Row> {
            Key::new(table, Owner(()))
        }
    };
}
pub(in crate::repo) use own;

macro_rules! register {
    ($($table:ident = $tag:literal,)*) => {
        $(
            pub struct $table;

            impl Tagged for $table {
                const TAG: &[u8] = $tag;
            }
        )*

        const _: () = assert!(are_apart(&[$($tag),*]), "one table's tag starts another's");
    };
}

const fn are_apart(tags: &[&[u8]]) -> bool {
    let [first, others @ ..] = tags else { return true };
    let mut rest = others;
    while let [other, more @ ..] = rest {
        let mut same = 0;
        while same < first.len() && same < other.len() && first[same] == other[same] {
            same += 1;
        }
        if same == first.len() || same == other.len() {
            return false;
        }
        rest = more;
    }
    are_apart(others)
}

register! {
    Attachments = b"1",
    Received = b"2",
    Identities = b"3",
    Numbers = b"4",
    SentEvidence = b"5",
    ReportedCheckouts = b"6",
    SharedContexts = b"7",
    Renumberings = b"8",
    EarlierNames = b"A",
    Databases = b"B",
    Contexts = b"C",
    Descriptions = b"D",
    Entries = b"E",
    Queries = b"F",
    Configurations = b"G",
    ImportedCommits = b"H",
    Generics = b"I",
    ImportedRefs = b"J",
    Checkouts = b"K",
    Locks = b"L",
    Places = b"M",
    Subscriptions = b"N",
    Objects = b"O",
    PinRules = b"P",
    Revisions = b"Q",
    FormerNames = b"R",
    InForce = b"S",
    Trusted = b"T",
    Versions = b"V",
    Evidence = b"W",
    Layers = b"Y",
    Diverged = b"a",
    Described = b"b",
    OwnIdentity = b"c3",
    LastEquivalence = b"cQ",
    LastEvent = b"cr",
    Drafts = b"d",
    Deferred = b"e",
    Definers = b"f",
    Memberships = b"g",
    Links = b"h",
    PolicyFiles = b"i",
    Operations = b"j",
    Kept = b"k",
    Dependants = b"l",
    Mounts = b"m",
    Messages = b"n",
    FirstPorts = b"o",
    OtherPorts = b"p",
    Indexed = b"q",
    Events = b"r",
    Directories = b"s",
    EventFiles = b"t",
    Unshared = b"u",
    Wanting = b"v",
    Users = b"w",
    Stale = b"x",
    Amiss = b"y",
    Uses = b"z",
    Renames = b"\x80",
    NamesIn = b"\x81",
    Agreements = b"\x82",
    CameFrom = b"\x83",
    FormerlyPrivate = b"\x84",
    Upgrades = b"\xc0",
    Steps = b"\xc1",
    LastSteps = b"\xc2",
    Setbacks = b"\xc3",
    LastOpened = b"\xc4",
    PatternsChanged = b"\xc5",
    Outputs = b"\xc6",
    Inputs = b"\xc7",
    Trees = b"\xc8",
    Checkins = b"\xc9",
    CheckinChanges = b"\xca",
    Missing = b"\xcb",
    Differing = b"\xcc",
    SharedNames = b"\xcd",
    BranchItems = b"\xce",
    TakenAway = b"\xcf",
    Holds = b"\xd0",
    Postponements = b"\xd1",
    Libraries = b"\xd2",
    LabelArrivals = b"\xd3",
    Purges = b"\xd4",
    Scratches = b"\xd5",
    Traces = b"\xd6",
    Logs = b"\xd7",
    Trials = b"\xd8",
    ReleaseGrounds = b"\xd9",
    Doubts = b"\xda",
    ReadersEdition = b"\xdb",
    Unread = b"\xdc",
    CacheLimit = b"\xdd",
}
