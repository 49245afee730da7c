//! What a schema says about one attribute: its class, its domain, and where its default comes from.

use super::toml_file::{Field, Shape};
use super::{Time, Values};

/// Ahmed and Navathe's classes of a version's attributes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Invariant,
    Significant,
    Other,
}

/// Their classes of a composite's attributes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Descriptive,
    Interface,
    Aggregation,
    Interconnection,
    Correspondence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Parent,
    Object,
    Node,
    Composite,
    Equivalent,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
enum Domain {
    #[default]
    Text,
    Integer,
    Number,
    Boolean,
    Date,
    OneOf(Vec<String>),
}

/// Something that is written as one of a few words.
pub trait Word: Clone + PartialEq + 'static {
    const WORDS: &[(&str, Self)];

    fn read(word: &str) -> Result<Self, String> {
        let found = Self::WORDS.iter().find(|(known, _)| known.eq_ignore_ascii_case(word));
        found.map(|(_, value)| value.clone()).ok_or_else(|| {
            let words: Vec<_> = Self::WORDS.iter().map(|(word, _)| *word).collect();
            format!("`{}` is not one of {}", crate::text::excerpt(word.as_bytes()), words.join(", "))
        })
    }

    fn word(&self) -> &'static str {
        Self::WORDS.iter().find(|(_, value)| value == self).map_or("", |(word, _)| word)
    }
}

impl Word for Class {
    const WORDS: &[(&str, Self)] = &[
        ("invariant", Self::Invariant),
        ("significant", Self::Significant),
        ("version-significant", Self::Significant),
        ("other", Self::Other),
    ];
}

impl Word for Role {
    const WORDS: &[(&str, Self)] = &[
        ("descriptive", Self::Descriptive),
        ("interface", Self::Interface),
        ("aggregation", Self::Aggregation),
        ("interconnection", Self::Interconnection),
        ("correspondence", Self::Correspondence),
    ];
}

impl Word for Source {
    const WORDS: &[(&str, Self)] = &[
        ("parent", Self::Parent),
        ("object", Self::Object),
        ("node", Self::Node),
        ("composite", Self::Composite),
        ("equivalent", Self::Equivalent),
    ];
}

impl Word for Domain {
    const WORDS: &[(&str, Self)] = &[
        ("text", Self::Text),
        ("integer", Self::Integer),
        ("number", Self::Number),
        ("boolean", Self::Boolean),
        ("date", Self::Date),
    ];
}

impl Word for bool {
    const WORDS: &[(&str, Self)] = &[("true", true), ("false", false)];
}

pub fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

#[derive(Clone, Debug, Default)]
pub struct Declaration {
    pub role: Role,
    class: Option<Class>,
    domain: Domain,
    /// Each a number, or the name of another attribute.
    bounds: [Option<String>; 2],
    sources: Option<Vec<Source>>,
    pub default: Option<String>,
    pub is_required: bool,
    pub line: usize,
}

impl Declaration {
    /// For an attribute that no schema mentions.
    pub fn implied(name: &str) -> Self {
        let role = match name.split('.').next() {
            Some("ports") => Role::Interface,
            Some("components") => Role::Aggregation,
            Some("connections") => Role::Interconnection,
            Some("correspondences") => Role::Correspondence,
            _ => Role::Descriptive,
        };
        Self { role, ..Self::default() }
    }

    /// Table 4-1 of the paper. Only a descriptive attribute has a choice.
    pub fn class(&self) -> Class {
        match self.role {
            Role::Descriptive => self.class.unwrap_or(Class::Other),
            Role::Interface => Class::Invariant,
            _ => Class::Significant,
        }
    }

    /// Where to look, in order, for a version that has no value of its own.
    pub fn sources(&self) -> &[Source] {
        match (&self.sources, self.class()) {
            (Some(sources), _) => sources,
            (None, Class::Invariant) => &[Source::Object, Source::Node],
            (None, _) => &[Source::Parent, Source::Object, Source::Node],
        }
    }

    pub fn take(&mut self, key: &str, field: &Field) -> Result<(), String> {
        let text = field.text();
        match key {
            "kind" => self.role = Role::read(&text)?,
            "class" => self.class = Some(Class::read(&text)?),
            "domain" if field.shape == Shape::List => self.domain = Domain::OneOf(field.items.clone()),
            "domain" => self.domain = Domain::read(&text)?,
            "min" => self.bounds[0] = Some(text),
            "max" => self.bounds[1] = Some(text),
            "from" => self.sources = Some(field.items.iter().map(|word| Source::read(word)).collect::<Result<_, _>>()?),
            "default" => self.default = Some(text),
            "required" => self.is_required = bool::read(&text)?,
            _ => return Err("an attribute has only kind, class, domain, min, max, from, default and required".into()),
        }
        Ok(())
    }

    /// What is wrong with the declaration itself.
    pub fn fault(&self) -> Option<String> {
        let is_shared = |source: &Source| matches!(source, Source::Object | Source::Node);
        let is_misshapen =
            |bound: &&String| number(bound).is_none() && !bound.starts_with(|c: char| c.is_alphabetic() || c == '_');
        if let Some(bound) = self.bounds.iter().flatten().find(is_misshapen) {
            let bound = crate::text::excerpt(bound.as_bytes());
            return Some(format!("its limit `{bound}` is neither a number, such as 2.5, nor the name of an attribute"));
        }
        match self.class() {
            class if self.class.is_some_and(|named| named != class) => {
                Some(format!("an attribute of kind {} is always {}", self.role.word(), class.word()))
            }
            Class::Invariant if !self.sources().iter().all(is_shared) => {
                Some("an invariant attribute can come only from the object or a node".into())
            }
            _ => self.objection(self.default.as_ref()?, &Values::new()).map(|cause| format!("its default {cause}")),
        }
    }

    /// Why a limit that names an attribute cannot be applied. One that is declared and has no value sets no limit.
    pub fn limit_fault(&self, others: &Values, is_declared: impl Fn(&str) -> bool) -> Option<String> {
        let mut named = self.bounds.iter().flatten().filter(|bound| number(bound).is_none());
        named.find_map(|bound| match others.get(bound) {
            Some(limit) => number(limit).is_none().then(|| {
                let limit = crate::text::excerpt(limit.as_bytes());
                format!("is limited by `{bound}`, which is `{limit}` and not a number")
            }),
            None => (!is_declared(bound)).then(|| {
                format!("is limited by `{bound}`, which has no value here and which the schema does not declare")
            }),
        })
    }

    /// Why `value` is outside the domain. `others` holds the attributes that a bound may name.
    pub fn objection(&self, value: &str, others: &Values) -> Option<String> {
        let shown = crate::text::excerpt(value.as_bytes());
        let wanted = match &self.domain {
            Domain::Integer if value.trim().parse::<i128>().is_err() => "an integer".into(),
            Domain::Number if number(value).is_none() => "a number".into(),
            Domain::Boolean if bool::read(value).is_err() => "true or false".into(),
            Domain::Date if Time::parse(value).is_none() => "a date such as 2026-12-18".into(),
            Domain::OneOf(values) if !values.iter().any(|known| known == value) => {
                format!("one of {}", values.join(", "))
            }
            _ => {
                self.bounds.iter().zip([("at least", -1.0), ("at most", 1.0)]).find_map(|(bound, (words, sign))| {
                    let bound = bound.as_ref()?;
                    let (limit, name) = match number(bound) {
                        Some(limit) => (limit, String::new()),
                        None => (number(others.get(bound)?)?, format!(" (`{bound}`)")),
                    };
                    number(value)
                        .is_none_or(|value| (value - limit) * sign > 0.0)
                        .then(|| format!("{words} {limit}{name}"))
                })?
            }
        };
        Some(format!("is `{shown}`, and must be {wanted}"))
    }
}
