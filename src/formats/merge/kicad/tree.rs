//! KiCad's lists, with where each is in the file, so that it can be copied as it stands.

use std::ops::Range;

use crate::error::{Result, fail};
use crate::formats::{number, too_deep};

pub struct Node<'a> {
    /// From the end of what comes before it, so with the space that leads up to it.
    pub span: Range<usize>,
    /// With their quotes.
    pub atoms: Vec<&'a [u8]>,
    pub lists: Vec<Node<'a>>,
}

pub fn unquoted(atom: &[u8]) -> &[u8] {
    atom.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(atom)
}

fn end_of_atom(text: &[u8], start: usize) -> Option<usize> {
    let mut is_escaped = false;
    let closes = |byte: &u8| {
        let closes = *byte == b'"' && !is_escaped;
        is_escaped = *byte == b'\\' && !is_escaped;
        closes
    };
    match text[start] {
        b'"' => Some(start + 2 + text[start + 1..].iter().position(closes)?),
        _ => Some(start + text[start..].iter().position(|byte| byte.is_ascii_whitespace() || b"()".contains(byte))?),
    }
}

impl<'a> Node<'a> {
    pub fn parse(text: &'a [u8]) -> Result<Self> {
        let open = text.len() - text.trim_ascii_start().len();
        match (text.get(open) == Some(&b'(')).then(|| Self::read(text, 0, open, 0)).transpose()? {
            Some(top) if text[top.span.end..].trim_ascii().is_empty() => Ok(top),
            _ => fail!(Invalid, "a KiCad file is one list in parentheses"),
        }
    }

    fn read(text: &'a [u8], start: usize, open: usize, depth: usize) -> Result<Self> {
        too_deep(depth * 10)?;
        let mut node = Self { span: start..open + 1, atoms: Vec::new(), lists: Vec::new() };
        loop {
            let at = text.len() - text[node.span.end..].trim_ascii_start().len();
            node.span.end = match text.get(at) {
                Some(b')') => return Ok(Self { span: start..at + 1, ..node }),
                Some(b'(') => {
                    let inner = Self::read(text, node.span.end, at, depth + 1)?;
                    let end = inner.span.end;
                    node.lists.push(inner);
                    end
                }
                Some(_) if let Some(end) = end_of_atom(text, at) => {
                    node.atoms.push(&text[at..end]);
                    end
                }
                _ => fail!(Invalid, "the file ends inside a list, so it may have been cut short"),
            }
        }
    }

    pub fn atom(&self, index: usize) -> &'a [u8] {
        self.atoms.get(index).map_or(b"", |atom| unquoted(atom))
    }

    pub fn head(&self) -> &'a [u8] {
        self.atom(0)
    }

    pub fn all(&self, head: &str) -> impl Iterator<Item = &Self> {
        self.lists.iter().filter(move |list| list.head() == head.as_bytes())
    }

    /// The first atom of the inner list with this head.
    pub fn word(&self, head: &str) -> &'a [u8] {
        self.all(head).next().map_or(b"", |list| list.atom(1))
    }

    pub fn numbers(&self) -> [f64; 3] {
        [1, 2, 3].map(|index| number(self.atom(index)).unwrap_or(0.0))
    }

    pub fn triple(&self, head: &str) -> [f64; 3] {
        self.all(head).next().map_or([0.0; 3], Self::numbers)
    }

    /// A property, or what older files have in its place.
    pub fn field(&self, names: &[&str]) -> &'a [u8] {
        let mut fields = self.all("property").chain(self.all("fp_text"));
        let is_named = |field: &&Self| names.iter().any(|name| name.as_bytes().eq_ignore_ascii_case(field.atom(1)));
        fields.find(is_named).map_or(b"", |field| field.atom(2))
    }

    /// Itself and every list in it, in the file's order.
    pub fn visit<'s>(&'s self, each: &mut impl FnMut(&'s Self)) {
        each(self);
        self.lists.iter().for_each(|list| list.visit(each));
    }
}
