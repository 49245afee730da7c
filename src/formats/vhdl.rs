//! VHDL. Names are kept in lower case, and libraries are not told apart. An instance in a `generate` counts once.
//!
//! An architecture or a package body defines `NAME body`. Whatever uses a unit needs those too, wherever they are.

use std::collections::HashSet;

use super::lexemes::{Kind, Lexer};
use super::scanner::Scanner;
use super::{Means, Reading, is_file_name};
use crate::error::{Result, fail};

/// A longer statement, such as the contents of a memory, is taken in parts.
const MOST_WORDS: usize = 200_000;

/// Calls `each` with the words up to every `;`, `is`, `begin` and `generate` that is in no parentheses.
pub fn statements(scanner: &mut Scanner, mut each: impl FnMut(&[&[u8]]) -> Result<()>) -> Result<()> {
    let mut lexer = Lexer::vhdl(scanner);
    let mut words = Vec::<Vec<u8>>::new();
    let mut depth = 0usize;
    while let Some(lexeme) = lexer.next()? {
        let word = lexeme.text;
        if lexeme.kind == Kind::Comment {
            continue;
        }
        depth = (depth + usize::from(word == b"(")).saturating_sub(usize::from(word == b")"));
        let is_last = depth == 0 && matches!(&word[..], b";" | b"is" | b"begin" | b"generate");
        words.push(word[..word.len().min(4096)].to_vec());
        if is_last || words.len() >= MOST_WORDS {
            each(&Vec::from_iter(words.iter().map(Vec::as_slice)))?;
            words.clear();
        }
    }
    if !words.is_empty() {
        fail!(Invalid, "the file ends inside a statement, so it may have been cut short");
    }
    Ok(())
}

/// Words as they would be written, with a space only between two names or numbers.
pub fn spelled(words: &[&[u8]]) -> Vec<u8> {
    let is_word = |byte: Option<&u8>| byte.is_some_and(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
    words.iter().take(100).fold(Vec::new(), |mut text, word| {
        text.extend((is_word(text.last()) && is_word(word.first())).then_some(b' '));
        [&text, *word].concat()
    })
}

/// Each name in a port clause, with its mode and type.
pub fn ports<'a>(clause: &[&'a [u8]]) -> Vec<(&'a [u8], Vec<u8>)> {
    let [b"port", b"(", inner @ .., b")", b";"] = clause else { return Vec::new() };
    let mut found = Vec::new();
    for declaration in inner.split(|word| *word == b";") {
        let mut parts = declaration.split(|word| *word == b":");
        let (names, kind) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        let has_mode = matches!(kind, [b"in" | b"out" | b"inout" | b"buffer" | b"linkage", ..]);
        let kind = [if has_mode { &b""[..] } else { b"in " }, &spelled(kind)].concat();
        found.extend(names.iter().filter(|name| !matches!(**name, b"," | b"signal")).map(|name| (*name, kind.clone())));
    }
    found
}

/// The label and the unit, if the statement is an instance.
pub fn instance<'a>(words: &[&'a [u8]]) -> Option<[&'a [u8]; 2]> {
    match *words {
        [label, b":", b"entity" | b"configuration", _, b".", unit, ..]
        | [label, b":", b"entity" | b"configuration" | b"component", unit, ..]
        | [label, b":", _, b".", _, b".", unit, b"generic" | b"port", b"map", ..]
        | [label, b":", unit, b"generic" | b"port", b"map", ..] => Some([label, unit]),
        _ => None,
    }
}

struct Reader<'a> {
    reading: &'a mut Reading,
    libraries: HashSet<Vec<u8>>,
    /// The components that a configuration here binds to an entity of another name.
    bound: HashSet<Vec<u8>>,
    entity: Option<Vec<u8>>,
}

impl Reader<'_> {
    fn uses(&mut self, unit: &[u8], count: u64) -> Result<()> {
        self.reading.refer(unit, Means::Definition, count, None)?;
        self.reading.refer(&[unit, b" body"].concat(), Means::AllDefinitions, 0, None)
    }

    fn names_in(&mut self, words: &[&[u8]]) -> Result<()> {
        for (at, window) in words.windows(3).enumerate() {
            let before = at.checked_sub(1).map_or(&b""[..], |at| words[at]);
            let is_library = |name: &[u8]| {
                matches!(before, b"use" | b"entity" | b"configuration" | b"context") || self.libraries.contains(name)
            };
            match *window {
                [b"ieee" | b"std", ..] | [_, _, b"all"] => {}
                [library, b".", unit] if before != b"." && is_library(library) => self.uses(unit, 0)?,
                [b":", component, b"use"] => drop(self.bound.insert(component.to_vec())),
                _ => {}
            }
        }
        let texts = words.iter().filter_map(|word| word.strip_prefix(b"\"")?.strip_suffix(b"\""));
        let is_input = !words.iter().any(|word| matches!(*word, b"report" | b"write_mode" | b"append_mode"));
        texts
            .filter(|text| is_input && is_file_name(text))
            .try_for_each(|file| self.reading.refer(file, Means::FileIfAny, 0, None))
    }

    fn statement(&mut self, words: &[&[u8]]) -> Result<()> {
        match *words {
            [b"library", ref names @ ..] => {
                self.reading.hold(names.len() * 64)?;
                self.libraries.extend(names.iter().map(|name| name.to_vec()));
            }
            [b"architecture", _, b"of", unit, b"is"] | [b"package", b"body", unit, b"is"] => {
                self.reading.define([unit, b" body"].concat())?;
                self.reading.refer(unit, Means::Definition, 0, None)?;
            }
            [b"configuration", name, b"of", entity, b"is"] => {
                self.reading.define(name.to_vec())?;
                self.uses(entity, 1)?;
            }
            [kind @ (b"entity" | b"package" | b"context"), name, b"is"] => {
                self.reading.define(name.to_vec())?;
                self.entity = (kind == b"entity").then(|| name.to_vec());
            }
            [b"end", ..] => self.entity = None,
            [b"port", ..] if let Some(entity) = self.entity.take() => ports(words)
                .iter()
                .try_for_each(|(name, kind)| self.reading.port(&[&entity, kind, *name].join(&b' ')))?,
            _ => {}
        }
        if let Some([_, unit]) = instance(words).filter(|[_, unit]| !self.bound.contains(*unit)) {
            self.uses(unit, 1)?;
        }
        self.names_in(words)
    }
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut reader = Reader { reading, libraries: [b"work".to_vec()].into(), bound: HashSet::new(), entity: None };
    statements(scanner, |words| reader.statement(words))
}
