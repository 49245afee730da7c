//! `.schema.toml`: types, what each inherits from its supertypes, and the attributes that they declare.

use std::collections::{BTreeMap, BTreeSet};

use super::declaration::{Class, Declaration, Role, Word};
use super::toml_file::{self, Field, Shape};
use super::{Event, Patterns};

pub const SCHEMA_FILE: &str = ".schema.toml";

const MOST_TYPES: usize = 1000;
/// Over all types, counting what each inherits.
const MOST_DECLARATIONS: usize = 200_000;

/// How versions of a node may be linked with versions of an object beneath it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mapping {
    pub one_ascendant: bool,
    pub one_descendant: bool,
}

impl Word for Mapping {
    const WORDS: &[(&str, Self)] = &[
        ("1:1", Self { one_ascendant: true, one_descendant: true }),
        ("1:n", Self { one_ascendant: true, one_descendant: false }),
        ("n:1", Self { one_ascendant: false, one_descendant: true }),
        ("n:m", Self { one_ascendant: false, one_descendant: false }),
    ];
}

impl Word for Event {
    const WORDS: &[(&str, Self)] = &Self::NAMES;
}

#[derive(Clone, Debug, Default)]
pub struct Notification {
    /// None means all.
    pub events: Vec<Event>,
    pub deferred: bool,
    pub components: bool,
}

/// Once a schema is parsed, each type holds what it inherits too.
#[derive(Clone, Debug, Default)]
pub struct Type {
    line: usize,
    extends: Vec<String>,
    /// The kinds and classes of attributes that come from the supertypes, if not all do.
    inherits: Option<Vec<String>>,
    pub supertypes: BTreeSet<String>,
    pub attributes: BTreeMap<String, Declaration>,
    /// The supertypes' attributes that it does not have.
    pub withheld: BTreeSet<String>,
    pub links: Option<Mapping>,
    pub notify: Option<Notification>,
}

#[derive(Debug, Default)]
pub struct Schema {
    /// What holds for every type, and for versions that have none.
    pub common: Type,
    pub types: BTreeMap<String, Type>,
    /// The files that have a type unless they say otherwise. The last match stands.
    files: Vec<(Patterns, String)>,
    pub faults: Vec<String>,
}

impl Type {
    pub fn declaration(&self, name: &str) -> Declaration {
        self.attributes.get(name).cloned().unwrap_or_else(|| Declaration::implied(name))
    }

    fn take(&mut self, keys: &[String], field: &Field) -> Result<(), String> {
        let lower: Vec<_> = keys.iter().map(|key| key.to_ascii_lowercase()).collect();
        let lower: Vec<_> = lower.iter().map(String::as_str).collect();
        let is_table = field.shape == Shape::Table;
        let flag = || bool::read(&field.text());
        match lower[..] {
            [] | ["attributes"] if is_table => {}
            ["attributes", _, ref rest @ ..] if rest.len() <= 1 => {
                super::attribute::check_name(&keys[1]).map_err(|error| error.cause().to_owned())?;
                let new = || {
                    let mut declaration = Declaration::implied(&keys[1]);
                    declaration.line = field.line;
                    declaration
                };
                let declaration = self.attributes.entry(keys[1].clone()).or_insert_with(new);
                if !is_table || !rest.is_empty() {
                    declaration.take(rest.first().unwrap_or(&"domain"), field)?;
                }
            }
            ["links"] => self.links = Some(Mapping::read(&field.text())?),
            ["notify"] if is_table => self.notify = Some(Notification::default()),
            ["notify"] | ["notify", "upon"] => {
                let events = field.items.iter().map(|word| Event::read(word)).collect::<Result<_, _>>()?;
                self.notify.get_or_insert_default().events = events;
            }
            ["notify", "deferred"] => self.notify.get_or_insert_default().deferred = flag()?,
            ["notify", "components"] => self.notify.get_or_insert_default().components = flag()?,
            ["notify", ..] => return Err("notify has only upon, deferred and components".into()),
            _ => {
                return Err(
                    "a schema has types, attributes, links and notify; a type also has extends, inherits and files"
                        .into(),
                );
            }
        }
        Ok(())
    }

    /// Fills in whatever the type does not say for itself.
    fn inherit(&mut self, from: &Self, is_supertype: bool) {
        for (name, declaration) in &from.attributes {
            let is_named = |word: &String| {
                Role::read(word) == Ok(declaration.role) || Class::read(word) == Ok(declaration.class())
            };
            if !is_supertype || self.inherits.as_ref().is_none_or(|words| words.iter().any(is_named)) {
                self.attributes.entry(name.clone()).or_insert_with(|| declaration.clone());
            } else {
                self.withheld.insert(name.clone());
            }
        }
        self.withheld.extend(from.withheld.iter().cloned());
        self.withheld.retain(|name| !self.attributes.contains_key(name));
        self.supertypes.extend(from.supertypes.iter().cloned());
        (self.links, self.notify) = (self.links.or(from.links), self.notify.take().or(from.notify.clone()));
    }
}

impl Schema {
    pub fn parse(file: &[u8]) -> Self {
        let mut schema = Self::default();
        for field in toml_file::fields(file).map_err(|fault| schema.faults.push(fault)).unwrap_or_default() {
            if let Err(cause) = schema.take(&field) {
                schema.faults.push(field.fault(cause));
            }
        }
        for (name, declaration) in schema.types.values().chain([&schema.common]).flat_map(|own| &own.attributes) {
            schema
                .faults
                .extend(declaration.fault().map(|cause| format!("line {}: `{name}`: {cause}", declaration.line)));
        }
        schema.resolve();
        schema
    }

    fn take(&mut self, field: &Field) -> Result<(), String> {
        let (name, rest) = match &field.keys[..] {
            [types] if types.eq_ignore_ascii_case("types") && field.shape == Shape::Table => return Ok(()),
            [types, name, rest @ ..] if types.eq_ignore_ascii_case("types") => (name, rest),
            keys => return self.common.take(keys, field),
        };
        if self.types.len() >= MOST_TYPES && !self.types.contains_key(name) {
            return Err(format!("a schema may have at most {MOST_TYPES} types"));
        }
        let own = self.types.entry(name.clone()).or_insert(Type { line: field.line, ..Type::default() });
        match rest.join(".").to_ascii_lowercase().as_str() {
            "extends" => own.extends = field.items.clone(),
            "inherits" => {
                for word in field.items.iter().filter(|word| Class::read(word).is_err()) {
                    Role::read(word).map_err(|cause| format!("{cause}, invariant, significant, other"))?;
                }
                own.inherits = Some(field.items.clone());
            }
            "files" => {
                let mut patterns = Patterns::parse(field.items.join("\n").as_bytes());
                patterns.faults.pop().map_or(Ok(()), Err)?;
                self.files.push((patterns, name.clone()));
            }
            _ => own.take(rest, field)?,
        }
        Ok(())
    }

    /// Gives each type what it inherits, supertypes first.
    fn resolve(&mut self) {
        let mut waiting = std::mem::take(&mut self.types);
        let mut room = MOST_DECLARATIONS;
        let is_ready =
            |waiting: &BTreeMap<String, Type>, own: &Type| own.extends.iter().all(|name| !waiting.contains_key(name));
        while let Some(first) = waiting.keys().next() {
            let name = waiting.iter().find(|(_, own)| is_ready(&waiting, own)).map_or(first, |(name, _)| name).clone();
            let Some(mut own) = waiting.remove(&name) else { break };
            for above in own.extends.clone() {
                let cause = match self.types.get(&above) {
                    Some(supertype) => {
                        own.inherit(supertype, true);
                        own.supertypes.insert(above);
                        continue;
                    }
                    None if above == name || waiting.contains_key(&above) => "is in or under a cycle of types",
                    None => "is not declared",
                };
                self.faults.push(format!("line {}: `{name}` extends `{above}`, which {cause}", own.line));
            }
            own.inherit(&self.common, false);
            let Some(left) = room.checked_sub(own.attributes.len() + own.withheld.len()) else {
                return self
                    .faults
                    .push(format!("line {}: the types have over {MOST_DECLARATIONS} attributes in all", own.line));
            };
            room = left;
            self.types.insert(name, own);
        }
    }

    /// The type that a file has by its name, given from the schema's directory.
    pub fn type_of_file(&self, relative: &[u8]) -> Option<&str> {
        self.files.iter().rfind(|(files, _)| files.names(relative, false)).map(|(_, name)| name.as_str())
    }

    pub fn get(&self, name: Option<&str>) -> &Type {
        name.and_then(|name| self.types.get(name)).unwrap_or(&self.common)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fault_has_its_line() {
        for (file, fault) in [
            ("\n[types.a]\nextends = 'b'", "line 2: `a` extends `b`, which is not declared"),
            (
                "[types.a]\nextends = 'b'\n[types.b]\nextends = 'a'",
                "line 1: `a` extends `b`, which is in or under a cycle",
            ),
            (
                "[attributes]\n\nx = { kind = 'interface', class = 'other' }",
                "line 3: `x`: an attribute of kind interface is always",
            ),
            ("[attributes]\nx = { domain = 'integer', default = 1.5 }", "line 2: `x`: its default is `1.5`"),
            ("[attributes]\nx = 'float'", "line 2: `attributes.x`: `float` is not one of text"),
            ("[type.a]", "line 1: `type`: a schema has"),
            ("\r\r[types", "line 3: "),
        ] {
            let faults = Schema::parse(file.as_bytes()).faults;
            assert!(faults[0].starts_with(fault), "{faults:?}");
        }
    }
}
