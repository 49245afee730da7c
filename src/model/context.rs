//! Contexts and labels, and the views of the tree that they stand for.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::{Entry, LayerId, ObjectPath, Seq, Time};
use crate::error::{Error, Kind, Result, fail};

/// The name of a context, label or layer. No name can be read as another kind of selector.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Name(Arc<str>);

impl Name {
    const LONGEST: usize = 100;

    /// The name for no context.
    pub fn default_context() -> Self {
        Self("default".into())
    }

    pub fn parse(text: &str) -> Result<Self> {
        let fault = if text.is_empty() || text.len() > Self::LONGEST {
            "it must be 1 to 100 bytes long"
        } else if text.contains(|c: char| "@/:".contains(c) || c.is_control()) {
            "it may not contain @, /, : or control characters"
        } else if text.starts_with(['-', '.', '#']) || text.trim() != text {
            "it may not start with -, . or #, or start or end with a space"
        } else if text.bytes().all(|b| b.is_ascii_digit()) || text.ends_with(".tree") {
            "it would be read as a version"
        } else if Time::parse(text).is_some() {
            "it would be read as a date"
        } else if ["current", "latest"].iter().any(|word| text.eq_ignore_ascii_case(word)) {
            "that word is a selector"
        } else {
            return Ok(Self(text.into()));
        };
        let shown: String = text.chars().take(Self::LONGEST).collect();
        Err(Error::new(Kind::Invalid, format!("{shown:?} cannot be a name: {fault}"))
            .hint("choose a name such as `tapeout` or `rev-b`"))
    }

    /// What messages call the view of a database's tree.
    pub fn of_tree(db: &super::Db) -> Self {
        Self::parse(db.as_str()).unwrap_or_else(|_| Self::default_context())
    }

    /// Layers are never selectors, so a number will do as well.
    pub fn parse_layer(text: &str) -> Result<Self> {
        if text.parse::<u32>().is_ok() { Ok(Self(text.into())) } else { Self::parse(text) }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_default(&self) -> bool {
        &*self.0 == "default"
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::parse_layer(<&str>::deserialize(from)?).map_err(serde::de::Error::custom)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Context {
    pub name: Name,
    pub created: Time,
    pub is_label: bool,
    pub pins: LayerId,
    /// Where saves under the context go.
    pub own: LayerId,
    /// Named layers; later ones dominate.
    pub layers: Vec<(Name, LayerId)>,
    /// What shows through where nothing above binds, top first.
    pub beneath: Vec<(LayerId, Seq)>,
    pub frozen: Option<Seq>,
}

impl Context {
    pub fn view(&self) -> View {
        let above = [self.pins, self.own].into_iter().chain(self.layers.iter().rev().map(|(_, layer)| *layer));
        let view = View {
            name: self.name.clone(),
            stack: above.map(|layer| (layer, Seq::LIVE)).chain(self.beneath.iter().copied()).collect(),
            own: Some(self.own),
            pins: Some(self.pins),
            overrides: Overrides::default(),
            is_active: false,
            lender: None,
        };
        match self.frozen {
            Some(seq) => view.at(seq),
            None => view,
        }
    }

    /// Whether it shows the base layer as that changes.
    pub fn follows_base(&self) -> bool {
        self.frozen.is_none() && self.beneath == View::base().stack
    }

    pub fn noun(&self) -> &'static str {
        match self {
            Self { is_label: true, .. } => "label",
            Self { frozen: Some(_), .. } => "frozen context",
            _ => "context",
        }
    }
}

/// A way of binding every path: the first layer in the stack that has an entry decides.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct View {
    pub name: Name,
    /// Each layer with the moment at which it is read, top first.
    pub stack: Vec<(LayerId, Seq)>,
    /// The layer that takes changes. A view without one is read-only and never changes.
    pub own: Option<LayerId>,
    pub pins: Option<LayerId>,
    #[serde(skip)]
    pub overrides: Overrides,
    /// It is what a mount's plain paths show, so it has the present `.git` even if it is frozen.
    #[serde(skip)]
    pub is_active: bool,
    /// For a check's view, the layer beneath whose unversioned files it shows.
    #[serde(skip)]
    pub lender: Option<LayerId>,
}

/// Entries that lie above all of a view's layers. Only a version's tree has any, and that is never stored.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Overrides(Option<Arc<BTreeMap<ObjectPath, Entry>>>);

impl Overrides {
    pub fn new(entries: BTreeMap<ObjectPath, Entry>) -> Self {
        Self((!entries.is_empty()).then(|| entries.into()))
    }

    pub fn get(&self, path: &ObjectPath) -> Option<&Entry> {
        self.0.as_ref()?.get(path)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&ObjectPath, &Entry)> {
        self.0.iter().flat_map(|entries| entries.iter())
    }
}

/// By their number alone, since a view is hashed at every lookup.
impl std::hash::Hash for Overrides {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_usize(self.0.as_ref().map_or(0, |entries| entries.len()));
    }
}

impl View {
    pub fn base() -> Self {
        Self { name: Name::default_context(), ..Self::of_layer(LayerId::BASE) }
    }

    pub fn of_layer(layer: LayerId) -> Self {
        Self {
            name: Name::default_context(),
            stack: vec![(layer, Seq::LIVE)],
            own: Some(layer),
            pins: None,
            overrides: Overrides::default(),
            is_active: false,
            lender: None,
        }
    }

    /// The view that decides `path`. git keeps its own history, so all contexts have the same `.git`.
    pub fn for_path(&self, path: &ObjectPath) -> &Self {
        static GIT: LazyLock<View> = LazyLock::new(|| View::of_layer(LayerId::GIT));
        if self.shows_git() && path.is_in_git() { &GIT } else { self }
    }

    pub fn shows_git(&self) -> bool {
        self.own.is_some() || self.is_active
    }

    /// This view as it was after operation `seq`.
    pub fn at(&self, seq: Seq) -> Self {
        let stack = self.stack.iter().map(|&(layer, at)| (layer, at.min(seq))).collect();
        Self {
            name: self.name.clone(),
            stack,
            own: None,
            pins: None,
            overrides: self.overrides.clone(),
            is_active: false,
            lender: None,
        }
    }

    /// For a label, a frozen context or a time, the last operation that it shows.
    pub fn moment(&self) -> Seq {
        self.stack.iter().map(|(_, at)| *at).max().unwrap_or_default()
    }

    /// What this view would bind without its pins and its own changes.
    pub fn underneath(&self) -> Self {
        let stack = self.stack.iter().filter(|(layer, _)| ![self.own, self.pins].contains(&Some(*layer)));
        Self { stack: stack.copied().collect(), ..self.at(Seq::LIVE) }
    }

    /// Whether it is a check's, in which nothing is a version and nothing is kept.
    pub fn is_scratch(&self) -> bool {
        self.own.is_some_and(LayerId::is_scratch)
    }

    pub fn is_public_tree(&self) -> bool {
        self.name == Name::of_tree(&super::Db::PUBLIC)
    }

    pub fn is_base(&self) -> bool {
        self.own == Some(LayerId::BASE)
    }

    pub fn writable(&self) -> Result<LayerId> {
        let name = &self.name;
        match self.own {
            Some(layer) => Ok(layer),
            None => fail!(
                ReadOnly, "`{name}` is a label or a frozen context, so nothing can be changed under it";
                "`cadfs context create NEW --from {name}` makes a context to work in"
            ),
        }
    }
}
