//! The tokens that are compiled, with the file's own simple macros expanded.

use std::collections::HashMap;

use super::is_name;
use super::mentions::Mentions;
use crate::error::{Result, fail};
use crate::formats::scanner::Scanner;
use crate::formats::tokens::{self, Token};
use crate::formats::{Means, Reading, too_deep};

/// A longer list of ports or declaration is cut here.
const MOST_TOKENS: usize = 200_000;

/// The directives that say nothing of other files, and that nothing follows.
const IDLE: &str =
    "`celldefine `endcelldefine `resetall `nounconnected_drive `end_keywords `undefineall `__FILE__ `__LINE__";

pub struct Source<'a, 'b> {
    scanner: &'a mut Scanner<'b>,
    pub reading: &'a mut Reading,
    pub mentions: Mentions,
    /// A macro's value is kept only if it is one word.
    macros: HashMap<Vec<u8>, Option<Token>>,
    /// For each open `ifdef`: whether this branch is taken, and whether any has been.
    conditions: Vec<(bool, bool)>,
    /// Every branch is read, whatever its condition.
    takes_all: bool,
    /// Some branch with anything in it has been passed over.
    pub has_skipped: bool,
    pub ahead: Option<Token>,
}

/// What the body of a macro may need of other files.
fn meanings(body: &[Token]) -> Result<Vec<(Means, Vec<u8>)>> {
    let mut found = Reading::default();
    let mut mentions = Mentions::default();
    for token in body {
        mentions.note(token, &mut found)?;
        match (token, body.len()) {
            (Token::Word(word), _) if word.starts_with(b"`") => found.refer(word, Means::Macro, 0, None)?,
            (Token::Word(word), 1) if is_name(token) => found.refer(word, Means::Definition, 0, None)?,
            (Token::Text(file), 1) => found.refer(file, Means::File, 0, None)?,
            _ => {}
        }
    }
    Ok(found.references.into_iter().map(|reference| (reference.means, reference.name)).collect())
}

impl<'a, 'b> Source<'a, 'b> {
    pub fn new(scanner: &'a mut Scanner<'b>, reading: &'a mut Reading, takes_all: bool) -> Self {
        let (mentions, macros, conditions) = Default::default();
        Self { scanner, reading, mentions, macros, conditions, takes_all, has_skipped: false, ahead: None }
    }

    pub fn line(&self) -> usize {
        self.scanner.line()
    }

    fn word(&mut self) -> Result<Vec<u8>> {
        Ok(tokens::next(self.scanner)?.map(|token| token.spelling().to_vec()).unwrap_or_default())
    }

    fn condition(&mut self, directive: &[u8]) -> Result<()> {
        let holds = matches!(directive, b"`else" | b"`endif") || {
            let name = self.word()?;
            self.macros.contains_key(&name) != (directive == b"`ifndef")
        };
        let was_taken = !directive.starts_with(b"`if") && self.conditions.pop().is_some_and(|(_, any)| any);
        self.conditions.extend((directive != b"`endif").then_some((holds && !was_taken, holds || was_taken)));
        // An include guard is no alternative.
        self.reading.in_alternative =
            self.conditions.len() > 1 || (!self.conditions.is_empty() && directive != b"`ifndef");
        too_deep(self.conditions.len())
    }

    fn define(&mut self, is_active: bool) -> Result<()> {
        let name = self.word()?;
        let mut text = self.scanner.take_while(|byte| byte != b'\n')?;
        while text.trim_ascii_end().ends_with(b"\\") && self.scanner.next()?.is_some() {
            text.truncate(text.trim_ascii_end().len() - 1);
            let line = self.scanner.take_while(|byte| byte != b'\n')?;
            self.scanner.append(&mut text, &[b"\n", line.as_slice()].concat());
            if line.trim_ascii().is_empty() {
                break;
            }
        }
        let mut scanner = Scanner::text(text.as_slice())?;
        let body = Vec::from_iter(std::iter::from_fn(|| tokens::next(&mut scanner).ok().flatten()).take(MOST_TOKENS));
        if is_active {
            self.reading.mean(&[b"`", name.as_slice()].concat(), meanings(&body)?)?;
            self.macros.insert(name, <[Token; 1]>::try_from(body).ok().map(|[value]| value));
        }
        Ok(())
    }

    fn include(&mut self) -> Result<()> {
        match tokens::next(self.scanner)? {
            Some(Token::Text(file)) => self.reading.refer(&file, Means::Include, 0, None),
            Some(Token::Word(name)) if name.starts_with(b"`") => self.reading.refer(&name, Means::FileOfMacro, 0, None),
            // One in angle brackets is the tool's own.
            _ => Ok(()),
        }
    }

    fn compiled(&mut self) -> Result<Option<Token>> {
        while let Some(token) = tokens::next(self.scanner)? {
            let is_active = self.takes_all || self.conditions.iter().all(|(taken, _)| *taken);
            match token.spelling() {
                _ if !matches!(token, Token::Word(_)) && is_active => return Ok(Some(token)),
                directive @ (b"`ifdef" | b"`ifndef" | b"`elsif" | b"`else" | b"`endif") => self.condition(directive)?,
                b"`define" => {
                    self.has_skipped |= !is_active;
                    self.define(is_active)?
                }
                _ if !is_active => self.has_skipped = true,
                b"`undef" => self.word().map(|name| drop(self.macros.remove(&name)))?,
                b"`include" => self.include()?,
                b"`timescale"
                | b"`default_nettype"
                | b"`pragma"
                | b"`line"
                | b"`begin_keywords"
                | b"`unconnected_drive" => drop(self.scanner.take_while(|byte| byte != b'\n')?),
                word @ [b'`', ..] if IDLE.split(' ').any(|idle| idle.as_bytes() == word) => {}
                word @ [b'`', name @ ..] if !name.is_empty() => {
                    self.reading.refer(word, Means::Macro, 0, None)?;
                    return Ok(Some(self.macros.get(name).cloned().flatten().unwrap_or(token)));
                }
                _ => return Ok(Some(token)),
            }
        }
        Ok(None)
    }

    pub fn next(&mut self) -> Result<Option<Token>> {
        if self.ahead.is_some() {
            return Ok(self.ahead.take());
        }
        let token = self.compiled()?;
        token.iter().try_for_each(|token| self.mentions.note(token, self.reading)).map(|()| token)
    }

    pub fn next_if(&mut self, wanted: impl Fn(&Token) -> bool) -> Result<Option<Token>> {
        self.ahead = self.next()?;
        Ok(self.ahead.take_if(|token| wanted(token)))
    }

    pub fn mark(&mut self, mark: u8) -> Result<bool> {
        Ok(self.next_if(|token| *token == Token::Mark(mark))?.is_some())
    }

    pub fn name(&mut self) -> Result<Option<Vec<u8>>> {
        Ok(self.next_if(is_name)?.map(|name| name.spelling().to_vec()))
    }

    /// The tokens up to `end`, outside any brackets, split at the commas there.
    pub fn list(&mut self, end: u8) -> Result<Vec<Vec<Token>>> {
        let mut items = vec![Vec::new()];
        let mut depth = 0usize;
        let mut held = 0;
        while let Some(token) = self.next()? {
            held += 1 + token.spelling().len() / 32;
            match token {
                // With every branch read, brackets need not balance.
                Token::Mark(mark) if (mark == end && depth == 0) || (mark == b';' && self.takes_all) => {
                    return Ok(items);
                }
                Token::Mark(b',') if depth == 0 && held < MOST_TOKENS => {
                    items.push(Vec::new());
                    continue;
                }
                Token::Mark(b'(' | b'[' | b'{') => depth += 1,
                Token::Mark(b')' | b']' | b'}') => depth = depth.saturating_sub(1),
                _ => {}
            }
            items.last_mut().filter(|_| held < MOST_TOKENS).into_iter().for_each(|item| item.push(token.clone()));
        }
        let end = char::from(end);
        fail!(Invalid, "the file ends where a {end} is missing")
    }
}
