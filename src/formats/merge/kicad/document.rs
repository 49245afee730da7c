//! What each list of a board or a schematic is to a merge.

use std::collections::{HashMap, HashSet};

use super::tree::Node;
use crate::error::{Result, fail};
use crate::formats::merge::rows::Element;
use crate::formats::{digest, number};
use crate::text::excerpt;

/// Dates, identities, and what KiCad works out again: the fill of zones and the counts of an old board.
const IGNORED: &str = "tstamp uuid tedit date generator generator_version host filled_polygon fill_segments \
    drawings tracks zones modules nets links no_connects area";
/// Those that are known by their first word. The others that have no place are there only once.
const KEYED: &str = "net net_class add_net property path symbol bus_alias comment";
/// Those whose own lists may come in any order.
const UNORDERED: &str = "footprint module symbol sheet net_class";
/// Those whose words are text, even where they look like numbers.
const WORDED: &str = "property pad fp_text gr_text net_name number name value tstamp uuid id members path";
const PLACES: [&str; 6] = ["at", "start", "center", "pts", "polygon", "feature1"];

fn is_among(word: &[u8], list: &str) -> bool {
    list.split(' ').any(|known| known.as_bytes() == word)
}

pub struct Document<'a> {
    pub text: &'a [u8],
    pub top: Node<'a>,
    /// Each net's name by its number.
    nets: HashMap<&'a [u8], &'a [u8]>,
    /// Before KiCad 6, only a footprint's stamp tells it from others.
    has_uuids: bool,
}

impl<'a> Document<'a> {
    pub fn parse(text: &'a [u8]) -> Result<Self> {
        let top = Node::parse(text)?;
        if !matches!(top.head(), b"kicad_pcb" | b"kicad_sch") {
            fail!(Invalid, "it is neither a board nor a schematic");
        }
        let nets = top.all("net").map(|net| (net.atom(1), net.atom(2))).collect();
        let has_uuids = number(top.word("version")).is_some_and(|version| version > 20_200_000.0);
        Ok(Self { text, top, nets, has_uuids })
    }

    pub fn bytes(&self, node: &Node) -> &'a [u8] {
        &self.text[node.span.clone()]
    }

    /// Of a `(net …)`.
    pub fn net_name(&self, net: &Node<'a>) -> &'a [u8] {
        self.nets.get(net.atom(1)).copied().unwrap_or(net.atom(1))
    }

    pub fn net_of(&self, node: &Node<'a>) -> &'a [u8] {
        node.all("net").next().map_or(b"", |net| self.net_name(net))
    }

    fn value(&self, node: &Node<'a>, except: &[&str]) -> u64 {
        if node.head() == b"net" {
            return digest(("net", self.net_name(node)));
        }
        let is_worded = is_among(node.head(), WORDED);
        let atoms = node.atoms.iter().enumerate().fold(0, |state, (index, atom)| {
            match (number(atom).filter(|_| !is_worded && atom.len() < 16), node.head() == b"at" && index == 3) {
                (Some(degrees), true) if degrees.rem_euclid(360.0) == 0.0 => state,
                (Some(degrees), true) => digest((state, degrees.rem_euclid(360.0).to_bits())),
                (Some(number), false) => digest((state, (number + 0.0).to_bits())),
                (None, _) => digest((state, node.atom(index))),
            }
        });
        let counts = |list: &&Node| {
            // A keep-out area has `(tracks not_allowed)`, and a title block a date that someone typed.
            let is_ignored = is_among(list.head(), IGNORED) && !matches!(node.head(), b"keepout" | b"title_block");
            !is_ignored && !except.iter().any(|head| head.as_bytes() == list.head())
        };
        let inner = node.lists.iter().filter(counts).map(|list| self.value(list, &[]));
        match is_among(node.head(), UNORDERED) {
            true => digest((atoms, inner.fold(0, u64::wrapping_add))),
            false => inner.fold(atoms, |state, list| digest((state, list))),
        }
    }

    pub fn uuid(&self, node: &Node<'a>) -> Option<&'a [u8]> {
        let heads = ["uuid", "tstamp", "id"].into_iter().filter(|_| self.has_uuids || node.head() == b"module");
        heads.map(|head| node.word(head)).find(|uuid| !uuid.is_empty())
    }

    /// The names of its labels.
    pub fn labels(&self) -> HashSet<&'a [u8]> {
        self.top.lists.iter().filter(|list| list.head().ends_with(b"label")).map(|label| label.atom(1)).collect()
    }

    fn claims(&self, node: &Node<'a>, old_labels: &HashSet<&[u8]>) -> Vec<String> {
        let reference = |name: &[u8]| {
            // KiCad numbers power symbols by itself, and the rest are not yet annotated.
            let is_real = !name.starts_with(b"#") && name.last().is_some_and(|last| !b"?*".contains(last));
            Vec::from_iter(is_real.then(|| format!("{} {}", excerpt(name), excerpt(node.word("unit")))))
        };
        match node.head() {
            b"footprint" | b"module" | b"symbol" if node.all("at").next().is_some() => {
                reference(node.field(&["reference"]))
            }
            b"path" => reference(node.word("reference")),
            b"sheet" => vec![format!("sheet {}", excerpt(node.field(&["sheet name", "sheetname"])))],
            head if head.ends_with(b"label") && !old_labels.contains(node.atom(1)) => {
                vec![format!("net {}", excerpt(node.atom(1)))]
            }
            _ => Vec::new(),
        }
    }

    pub fn element(&self, node: &Node<'a>, old_labels: &HashSet<&[u8]>) -> Element {
        let head = node.head();
        let mut element =
            Element { value: self.value(node, &[]), claims: self.claims(node, old_labels), ..Element::default() };
        node.visit(&mut |list| match list.head() {
            b"net" => element.uses.push(self.value(list, &[])),
            b"layer" | b"layers" => element.uses.extend((1..list.atoms.len()).map(|index| digest(list.atom(index)))),
            _ => {}
        });
        element.uses.sort_unstable();
        element.uses.dedup();
        let uuid = self.uuid(node);
        let is_placed = PLACES.iter().any(|place| node.all(place).next().is_some()) || head == b"dimension";
        match head {
            b"net" => (element.id, element.provides) = (Some(element.value), std::mem::take(&mut element.uses)),
            b"layers" => {
                (element.id, element.provides) =
                    (Some(digest(head)), node.lists.iter().map(|layer| digest(layer.atom(1))).collect())
            }
            // Its instances are listed elsewhere by its UUID.
            b"symbol" | b"sheet" if uuid.is_some() => {
                (element.id, element.value) = (uuid.map(digest), digest((element.value, uuid)))
            }
            _ if is_placed || uuid.is_some() => {
                let is_track = matches!(head, b"segment" | b"arc" | b"via");
                let is_footprint = matches!(head, b"footprint" | b"module");
                let kin = match () {
                    () if is_track => digest(("track", self.net_of(node))),
                    () if is_footprint => digest(node.field(&["reference"])),
                    () => digest((head, node.word("layer"))),
                };
                element.id = uuid.map(digest);
                element.kin = Some(kin);
                element.form = if is_footprint { kin } else { self.value(node, &["at"]) };
            }
            _ if is_among(head, KEYED) => element.id = Some(digest((head, node.atom(1)))),
            // In a title block the date is kept, and is no conflict.
            _ if is_among(head, IGNORED) => (element.id, element.value) = (Some(digest(head)), digest(head)),
            _ => (element.id, element.claims) = (Some(digest(head)), vec![format!("({})", excerpt(head))]),
        }
        element
    }

    pub fn name(&self, node: &Node<'a>) -> String {
        let head = excerpt(node.head());
        let reference = [node.field(&["reference"]), node.field(&["sheet name", "sheetname"]), node.word("reference")];
        if let Some(reference) = reference
            .into_iter()
            .find(|name| !name.is_empty())
            .filter(|_| node.head() != b"symbol" || node.atoms.len() == 1)
        {
            return format!(
                "{} {}",
                head.replace("module", "footprint").replace("path", "instance"),
                excerpt(reference)
            );
        }
        let first = node.all("polygon").next().unwrap_or(node).all("pts").flat_map(|points| points.all("xy"));
        let place = ["at", "start", "center"].iter().flat_map(|place| node.all(place)).chain(first).next();
        let mut words = vec![head];
        words.extend(
            node.atoms.get(1).map(|_| excerpt(if node.head() == b"net" { self.net_name(node) } else { node.atom(1) })),
        );
        words.extend(Some(self.net_of(node)).filter(|net| !net.is_empty()).map(|net| format!("of {}", excerpt(net))));
        words.extend(node.all("layer").map(|layer| format!("on {}", excerpt(layer.atom(1)))));
        words.extend(place.map(|place| format!("at {} {}", excerpt(place.atom(1)), excerpt(place.atom(2)))));
        words.join(" ")
    }
}
