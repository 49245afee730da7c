//! The statements of Chou and Kim's Figure 7, rewritten as ordinary commands.
//!
//! A version's name there is `OBJECT [DATABASE] [NUMBER]`, and keywords are in any letter case. A line that is not
//! in that shape is left as it is, apart from the case of its first word.

use crate::error::{Result, fail};
use crate::model::{Db, ObjectPath, VersionId};
use crate::repo::{Tx, databases, versions};

type Word = Vec<u8>;

struct Reader<'a> {
    tx: &'a Tx<'a>,
    databases: Vec<Db>,
    rest: &'a [Word],
}

fn lower(word: &[u8]) -> String {
    String::from_utf8_lossy(word).to_ascii_lowercase()
}

fn word(text: &str) -> Word {
    text.into()
}

impl Reader<'_> {
    fn take<T>(&mut self, read: impl FnOnce(&Word) -> Option<T>) -> Option<T> {
        let value = read(self.rest.first()?)?;
        self.rest = &self.rest[1..];
        Some(value)
    }

    fn name(&mut self) -> Option<Word> {
        self.take(|name| (!name.starts_with(b"-")).then(|| name.clone()))
    }

    fn keyword(&mut self, keyword: &str) -> Option<()> {
        self.take(|word| (lower(word) == keyword).then_some(()))
    }

    fn number(&mut self) -> Option<u32> {
        self.take(|word| lower(word).parse().ok())
    }

    fn database(&mut self) -> Option<Db> {
        let known = self.databases.clone();
        self.take(|word| Db::parse(&lower(word)).filter(|db| known.contains(db)))
    }

    /// `shared` says that a number with no database is looked for in the shared ones, in search order.
    fn version_name(&mut self, shared: bool) -> Option<Word> {
        let object = self.name()?;
        let mut db = self.database();
        let number = self.number();
        if let Some(number) = number.filter(|_| shared && db.is_none()) {
            let path = object.split(|&byte| byte == b'/').try_fold(ObjectPath::root(), |path, name| path.join(name));
            let has = |db: &&Db| {
                let id = VersionId { db: (*db).clone(), number };
                path.as_ref()
                    .is_ok_and(|path| versions::find(self.tx, path, &id).is_ok_and(|version| version.is_some()))
            };
            db = self.databases[1..].iter().find(has).cloned();
        }
        let selector = match (db, number) {
            (None, None) => return Some(object),
            (None, Some(number)) => format!("@{number}"),
            (Some(db), number) => format!("@{db}:{}", number.map(|number| number.to_string()).unwrap_or_default()),
        };
        Some([object, selector.into()].concat())
    }

    fn parent(&mut self) -> Option<Vec<Word>> {
        match self.keyword("as_child_of") {
            Some(()) => Some(vec![word("--as-child-of"), self.number()?.to_string().into()]),
            None => Some(Vec::new()),
        }
    }

    fn check_in(&mut self) -> Option<Vec<Word>> {
        // The target is the last word before any `as_child_of`; only what precedes it names the version.
        let end = self.rest.iter().position(|word| lower(word) == "as_child_of").unwrap_or(self.rest.len());
        let (target, name) = self.rest[..end].split_last()?;
        let after = &self.rest[end..];
        self.rest = name;
        let version = self.version_name(false).filter(|_| self.rest.is_empty() && !target.starts_with(b"-"))?;
        self.rest = after;
        Some([vec![word("checkin"), version, word("--to"), target.clone()], self.parent()?].concat())
    }

    /// With no events, it is for deletion alone.
    fn enable_notify(&mut self) -> Option<Vec<Word>> {
        let mut words = vec![word("notify"), self.version_name(false)?, word("--upon")];
        let mut events = Vec::new();
        if self.keyword("upon").is_some() {
            while let Some(event) = self.take(|word| Some(lower(word)).filter(|word| word != "with")) {
                events.extend(event.split(',').filter(|event| !event.is_empty()).map(str::to_owned));
            }
        }
        words.push(if events.is_empty() { word("deletion") } else { events.join(",").into() });
        if self.keyword("with").is_some() {
            words.extend(self.keyword("deferred").map(|()| word("--deferred")));
            self.keyword("immediate");
            self.keyword("message");
        }
        Some(words)
    }

    fn statement(&mut self, verb: &str) -> Option<Vec<Word>> {
        let words = match verb {
            "derive" | "promote" | "delete" | "split" => vec![word(verb), self.version_name(false)?],
            "replace" => vec![word(verb), self.version_name(false)?, self.keyword("with").and_then(|()| self.name())?],
            "checkout" => [vec![word(verb), self.version_name(true)?], self.parent()?].concat(),
            "checkin" => self.check_in()?,
            "set_default" => {
                let mut words = vec![word("default"), self.name()?];
                if self.keyword("in").is_some() {
                    words.extend([word("--in"), self.name()?]);
                }
                words.push(self.keyword("to").and_then(|()| self.name())?);
                words
            }
            "define_context" => {
                let mut words = vec![word("context"), word("define"), self.name()?];
                self.keyword("where")?;
                while words.len() == 3 || !self.rest.is_empty() {
                    let object = self.name()?;
                    let () = self.keyword("is")?;
                    let db = self.name()?;
                    let choice = self.name()?;
                    let selector = format!("@{}:{}", lower(&db), lower(&choice).trim_end_matches(','));
                    words.push([object, selector.into()].concat());
                    self.keyword("and").or_else(|| self.keyword(","));
                }
                words
            }
            "enable_notify" => self.enable_notify()?,
            "disable_notify" => vec![word("notify"), word("--off"), self.version_name(false)?],
            "use_context" => [word("context"), word("use")].into_iter().chain(self.name()).collect(),
            _ => return None,
        };
        self.rest.is_empty().then_some(words)
    }
}

pub fn translate(tx: &Tx, mut words: Vec<Word>) -> Result<Vec<Word>> {
    let verb = words.first().map(|first| lower(first)).unwrap_or_default();
    let rest = words.get(1..).unwrap_or_default();
    if let Some(translated) = (Reader { tx, databases: databases::search_order(tx)?, rest }).statement(&verb) {
        return Ok(translated);
    }
    let form = match verb.as_str() {
        "set_default" => "SET_DEFAULT OBJECT [in DATABASE] to NUMBER",
        "define_context" => "DEFINE_CONTEXT NAME where OBJECT is DATABASE NUMBER …",
        "enable_notify" => "ENABLE_NOTIFY VERSION [upon EVENT…] [with immediate|deferred message]",
        "disable_notify" => "DISABLE_NOTIFY VERSION",
        "use_context" => "USE_CONTEXT [NAME]",
        "cadfs" => fail!(Usage, "commands in .cadfs/ctl do not start with the word `cadfs`"; "leave it out"),
        "mount" | "unmount" | "fsck" | "run" | "browse" => {
            fail!(Usage, "`{verb}` works outside the mount, so .cadfs/ctl does not take it"; "run `cadfs {verb}`")
        }
        _ => {
            let keywords = if ["context", "layer", "db", "component", "attr", "equiv", "event"].contains(&verb.as_str())
            {
                2
            } else {
                1
            };
            words.iter_mut().take(keywords).for_each(|word| word.make_ascii_lowercase());
            return Ok(words);
        }
    };
    fail!(Usage, "that is not a whole {verb} statement"; "write {form}")
}
