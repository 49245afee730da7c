//! What may follow an `@` in a name.

use super::{Db, MAX_NAME, Name, Period, VersionId};

/// After a selector in a version directory, it names the tree that the version's configuration binds.
pub const TREE_SUFFIX: &[u8] = b".tree";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// Nothing after the `@`: the version directory.
    All,
    Number(u32),
    /// So many parents up from the bound version.
    Back(u32),
    Current,
    Latest,
    Time(Period),
    Exact(VersionId),
    /// A file's default in a database, or a directory of its tree.
    DefaultIn(Db),
    /// A database's tree after one of its check-ins.
    Checkin(Db, u64),
    /// A database's tree at a time by its server's clock.
    TimeIn(Db, Period),
    Name(Name),
}

fn number(text: &str) -> Option<u32> {
    // One spelling for each number, so `007` and `+7` stay ordinary names.
    text.parse().ok().filter(|n: &u32| *n > 0 && n.to_string() == text)
}

impl Selector {
    fn within(db: Db, text: &str) -> Option<Self> {
        Some(match (number(text), text.strip_prefix('c')) {
            (Some(number), _) => Self::Exact(VersionId { db, number }),
            (_, Some(checkin)) => Self::Checkin(db, number(checkin)?.into()),
            _ => Self::TimeIn(db, Period::parse(text)?),
        })
    }

    /// The shared database that it names.
    pub fn database(&self) -> Option<&Db> {
        match self {
            Self::Exact(VersionId { db, .. }) | Self::DefaultIn(db) | Self::Checkin(db, _) | Self::TimeIn(db, _) => {
                Some(db)
            }
            _ => None,
        }
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let text = std::str::from_utf8(bytes).ok()?;
        Some(match text {
            "" => Self::All,
            "current" => Self::Current,
            "latest" => Self::Latest,
            _ if text.starts_with('-') => Self::Back(number(&text[1..])?),
            _ => match (number(text), Period::parse(text), text.split_once(':')) {
                (Some(number), ..) => Self::Number(number),
                (_, Some(time), _) => Self::Time(time),
                (.., Some((db, ""))) => Self::DefaultIn(Db::parse(db)?),
                (.., Some((db, rest))) => Self::within(Db::parse(db)?, rest)?,
                _ => Self::Name(Name::parse(text).ok()?),
            },
        })
    }
}

/// Every way to read `name` as a plain name and a selector, best first: `alu.gds@3`, then `alu@3.gds`.
pub fn readings(name: &[u8]) -> Vec<(Vec<u8>, Selector)> {
    let mut found = Vec::new();
    if name.len() > 2 * MAX_NAME {
        return found;
    }
    for at in (0..name.len()).rev().filter(|&i| name[i] == b'@') {
        let stem = &name[..at];
        let rest = &name[at + 1..];
        found.extend(Selector::parse(rest).map(|selector| (stem.to_vec(), selector)));
        for dot in (0..rest.len()).rev().filter(|&i| rest[i] == b'.' && i > 0 && !stem.is_empty()) {
            found.extend(Selector::parse(&rest[..dot]).map(|selector| ([stem, &rest[dot..]].concat(), selector)));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selector_goes_at_the_end_or_before_an_extension() {
        let has = |name: &str, plain: &str, selector| readings(name.as_bytes()).contains(&(plain.into(), selector));
        assert!(has("alu.gds@3", "alu.gds", Selector::Number(3)));
        assert!(has("alu@3.gds.gz", "alu.gds.gz", Selector::Number(3)));
        assert!(has("alu@v1.2.gds", "alu.gds", Selector::Name(Name::parse("v1.2").unwrap())));
        assert!(has("icon@2x@-1.png", "icon@2x.png", Selector::Back(1)));
        assert!(has("a@project:", "a", Selector::DefaultIn(Db::PROJECT)));
        assert!(has("a@", "a", Selector::All));
    }

    #[test]
    fn malformed_selectors_are_not_selectors() {
        for text in [
            "0",
            "007",
            "-0",
            "-",
            "4294967296",
            "a:b",
            ":1",
            "project:0",
            "project:c0",
            "project:c",
            "project:c01",
            "\u{0}",
        ] {
            assert_eq!(Selector::parse(text.as_bytes()), None, "{text}");
        }
    }
}
