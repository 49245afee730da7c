//! KiCad's boards and schematics, by UUID, with nets matched by name. The result has our numbers for the nets.

mod document;
mod places;
mod tree;

use std::collections::{HashMap, HashSet};

use self::document::Document;
use self::tree::Node;
use super::elements::{self, Choice, Parts};
use super::figures::Figure;
use super::{BASE, OURS, Report, THEIRS, try_each};
use crate::error::{Result, fail};
use crate::formats::number;

/// The lists that only gather others, and are merged within.
const CONTAINERS: [&[u8]; 5] = [b"lib_symbols", b"symbol_instances", b"sheet_instances", b"net_class", b"title_block"];

/// One list on each side.
struct Level<'a, 'd> {
    documents: &'d [Document<'a>; 3],
    nodes: [&'d Node<'a>; 3],
    /// The library symbols and the UUIDs of the symbols that the result has.
    needed: &'d HashSet<&'a [u8]>,
}

impl Parts for Level<'_, '_> {
    fn name(&self, side: usize, index: usize) -> String {
        self.documents[side].name(&self.nodes[side].lists[index])
    }

    fn figures(&self, side: usize, index: usize) -> Vec<Figure> {
        places::figures(&self.documents[side], &self.nodes[side].lists[index])
    }

    fn is_needed(&self, side: usize, index: usize) -> bool {
        let name = self.nodes[side].lists[index].atom(1);
        self.needed.contains(name)
            || name.rsplit(|byte| *byte == b'/').next().is_some_and(|uuid| self.needed.contains(uuid))
    }
}

impl<'a, 'd> Level<'a, 'd> {
    /// The three of a container, if it is one whose own words are the same in all.
    fn container(&self, row: [Option<usize>; 3]) -> Option<[&'d Node<'a>; 3]> {
        let nodes = [
            &self.nodes[BASE].lists[row[BASE]?],
            &self.nodes[OURS].lists[row[OURS]?],
            &self.nodes[THEIRS].lists[row[THEIRS]?],
        ];
        (CONTAINERS.contains(&nodes[BASE].head()) && nodes.iter().all(|node| node.atoms == nodes[BASE].atoms))
            .then_some(nodes)
    }

    fn choose(&self, report: &mut Report) -> Vec<Choice> {
        let labels = self.documents[BASE].labels();
        let mut lists = [BASE, OURS, THEIRS].map(|side| {
            Vec::from_iter(self.nodes[side].lists.iter().map(|node| self.documents[side].element(node, &labels)))
        });
        for index in (0..lists[BASE].len()).filter(|index| CONTAINERS.contains(&self.nodes[BASE].lists[*index].head()))
        {
            let row = lists.each_ref().map(|list| list.iter().position(|element| element.id == lists[BASE][index].id));
            if self.container(row).is_some() {
                lists.iter_mut().zip(row.into_iter().flatten()).for_each(|(list, index)| list[index].value = 0);
            }
        }
        elements::merge(lists.each_ref().map(Vec::as_slice), self, report)
    }

    fn chosen(&self, choice: &Choice) -> (usize, &'d Node<'a>) {
        let (side, index) = choice.freshest(|side, index| self.documents[side].bytes(&self.nodes[side].lists[index]));
        (side, &self.nodes[side].lists[index])
    }

    /// What ours has before its first inner list, and after its last.
    fn frame(&self) -> [&'a [u8]; 2] {
        let (text, Node { span, lists, .. }) = (self.documents[OURS].text, self.nodes[OURS]);
        let inner = lists
            .first()
            .zip(lists.last())
            .map_or(span.end - 1..span.end - 1, |(first, last)| first.span.start..last.span.end);
        [&text[span.start..inner.start], &text[inner.end..span.end]]
    }

    fn merged(&self, report: &mut Report) -> Vec<u8> {
        let [start, end] = self.frame();
        let choices = self.choose(report);
        let inner =
            choices.iter().map(|choice| self.chosen(choice)).map(|(side, node)| self.documents[side].bytes(node));
        Vec::from_iter([start].into_iter().chain(inner).chain([end])).concat()
    }
}

/// The number that each net has in the result.
struct Numbers<'a> {
    by_name: HashMap<&'a [u8], Vec<u8>>,
}

impl<'a> Numbers<'a> {
    fn new(documents: &[Document<'a>; 3]) -> Self {
        let mut by_name =
            HashMap::from_iter(documents[OURS].top.all("net").map(|net| (net.atom(2), net.atom(1).to_vec())));
        let last = by_name.values().filter_map(|own| number(own)).fold(0.0, f64::max) as u64;
        let new = Vec::from_iter(documents[THEIRS].top.all("net").filter(|net| !by_name.contains_key(net.atom(2))));
        by_name.extend(
            new.into_iter().zip(1..).map(|(net, next)| (net.atom(2), last.saturating_add(next).to_string().into())),
        );
        Self { by_name }
    }

    fn write(&self, document: &Document<'a>, node: &Node<'a>, out: &mut Vec<u8>) {
        let mut done = node.span.start;
        node.visit(&mut |list| {
            if let [b"net", old, ..] = list.atoms[..]
                && let Some(new) = self.by_name.get(document.net_name(list)).filter(|_| number(old).is_some())
            {
                let at = old.as_ptr().addr() - document.text.as_ptr().addr();
                out.extend(&document.text[done..at]);
                out.extend(new);
                done = at + old.len();
            }
        });
        out.extend(&document.text[done..node.span.end]);
    }
}

/// Nets are declared together, before all that is on them, and each that is used is declared.
fn gather_nets<'a, 'd>(documents: &'d [Document<'a>; 3], parts: &mut Vec<(usize, &'d Node<'a>, Option<Vec<u8>>)>) {
    let Some(place) = parts.iter().position(|(_, node, _)| node.head() == b"net") else { return };
    let mut wanted = HashSet::new();
    for (side, node, _) in &*parts {
        node.visit(&mut |list| wanted.extend((list.head() == b"net").then(|| documents[*side].net_name(list))));
    }
    parts.retain(|(_, node, _)| node.head() != b"net");
    let declared =
        [OURS, THEIRS].into_iter().flat_map(|side| documents[side].top.all("net").map(move |net| (side, net, None)));
    parts.splice(place..place, declared.filter(|(_, net, _)| wanted.remove(net.atom(2))));
}

fn notes(parts: &[&Node], documents: &[Document; 3]) -> Vec<String> {
    let mut notes = Vec::new();
    if parts.iter().any(|node| node.all("filled_polygon").next().is_some()) {
        notes.push("The zones need refilling: open the board and press B.".into());
    }
    let power = |nodes: &mut dyn Iterator<Item = &Node>| {
        let names =
            Vec::from_iter(nodes.map(|node| node.field(&["reference"]).to_vec()).filter(|name| name.starts_with(b"#")));
        names.len() - HashSet::<_>::from_iter(&names).len()
    };
    if documents[OURS..].iter().all(|side| power(&mut side.top.lists.iter()) < power(&mut parts.iter().copied())) {
        notes.push("Both gave one number to a power symbol: annotate the schematic again.".into());
    }
    notes
}

pub fn merge(texts: [&[u8]; 3], report: &mut Report) -> Result<Vec<u8>> {
    let documents = &try_each(texts, Document::parse)?;
    let [ours, theirs] = [OURS, THEIRS].map(|side| (documents[side].top.head(), documents[side].top.word("version")));
    if ours != theirs {
        fail!(Invalid, "the two are in different versions of KiCad's format; save both with one release");
    }
    let top = Level { documents, nodes: documents.each_ref().map(|document| &document.top), needed: &HashSet::new() };
    let choices = top.choose(report);
    let symbols =
        choices.iter().map(|choice| top.chosen(choice).1).filter(|node| matches!(node.head(), b"symbol" | b"sheet"));
    let needed = symbols.flat_map(|node| ["lib_id", "lib_name", "uuid"].map(|head| node.word(head)));
    let needed = &needed.filter(|name| !name.is_empty()).collect();
    let mut parts = Vec::from_iter(choices.iter().map(|choice| {
        let (side, node) = top.chosen(choice);
        (side, node, top.container(choice.row).map(|nodes| Level { documents, nodes, needed }.merged(report)))
    }));
    gather_nets(documents, &mut parts);
    report.notes.extend(notes(&Vec::from_iter(parts.iter().map(|(_, node, _)| *node)), documents));
    let numbers = Numbers::new(documents);
    let [start, end] = top.frame();
    let mut merged = start.to_vec();
    for (side, node, combined) in parts {
        match combined {
            Some(bytes) => merged.extend(bytes),
            None => numbers.write(&documents[side], node, &mut merged),
        }
    }
    Ok([&merged, end, &texts[OURS][documents[OURS].top.span.end..]].concat())
}
