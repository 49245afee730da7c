//! Verilog and VHDL word by word, with nothing lost but the amount of white space.

use super::scanner::Scanner;
use crate::error::{Result, fail};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Word,
    /// With its quotes and escapes. Also VHDL's character, and either language's escaped name.
    Text,
    Mark,
    /// Without what opens and closes it.
    Comment,
}

#[derive(Clone, Debug)]
pub struct Lexeme {
    pub kind: Kind,
    /// VHDL's words are in lower case.
    pub text: Vec<u8>,
    /// White space or a comment comes before it.
    pub is_spaced: bool,
    /// The lines on which it starts and ends.
    pub lines: [usize; 2],
}

pub struct Lexer<'a, 'b> {
    pub scanner: &'a mut Scanner<'b>,
    is_vhdl: bool,
    last: Option<(Kind, u8)>,
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_$".contains(&byte) || !byte.is_ascii()
}

impl<'a, 'b> Lexer<'a, 'b> {
    pub fn verilog(scanner: &'a mut Scanner<'b>) -> Self {
        Self { scanner, is_vhdl: false, last: None }
    }

    pub fn vhdl(scanner: &'a mut Scanner<'b>) -> Self {
        Self { scanner, is_vhdl: true, last: None }
    }

    fn block_comment(&mut self) -> Result<Vec<u8>> {
        let start = self.scanner.line();
        let mut text = Vec::new();
        loop {
            let piece = self.scanner.take_while(|byte| byte != b'*')?;
            self.scanner.append(&mut text, &piece);
            match self.scanner.next()? {
                None => fail!(Invalid, "the comment that began on line {start} is never closed"),
                Some(_) if self.scanner.next_if(b'/')? => return Ok(text),
                Some(star) => self.scanner.append(&mut text, &[star]),
            }
        }
    }

    /// In VHDL a backslash is plain, and a text ends with its line at the latest.
    fn quoted(&mut self, quote: u8) -> Result<Vec<u8>> {
        let inner = match self.is_vhdl {
            true => self.scanner.take_while(|byte| byte != quote && byte != b'\n')?,
            false => self.scanner.escaped(quote)?,
        };
        if self.is_vhdl && !self.scanner.next_if(quote)? {
            let quote = char::from(quote);
            fail!(Invalid, "the line ends with no {quote}");
        }
        Ok([&[quote], inner.as_slice(), &[quote]].concat())
    }

    pub fn next(&mut self) -> Result<Option<Lexeme>> {
        let is_spaced = self.scanner.peek()?.is_some_and(|byte| byte.is_ascii_whitespace())
            || self.last.is_none_or(|(kind, _)| kind == Kind::Comment);
        self.scanner.skip_space()?;
        let start = self.scanner.line();
        let Some(first) = self.scanner.next()? else { return Ok(None) };
        let starts_comment = if self.is_vhdl { b'-' } else { b'/' };
        // Straight after a name, a tick starts an attribute.
        let follows_name = !is_spaced && matches!(self.last, Some((Kind::Word | Kind::Text, _) | (_, b')')));
        let (kind, text) = match first {
            _ if first == starts_comment && self.scanner.next_if(first)? => {
                (Kind::Comment, self.scanner.take_while(|byte| byte != b'\n')?)
            }
            b'/' if self.scanner.next_if(b'*')? => (Kind::Comment, self.block_comment()?),
            b'"' => (Kind::Text, self.quoted(first)?),
            b'\\' if self.is_vhdl => (Kind::Text, self.quoted(first)?),
            b'\\' => (Kind::Text, [vec![first], self.scanner.take_while(|byte| !byte.is_ascii_whitespace())?].concat()),
            b'\'' if self.is_vhdl && !follows_name => {
                let mut text = Vec::from_iter([first].into_iter().chain(self.scanner.next()?));
                text.extend(self.scanner.next_if(first)?.then_some(first));
                (Kind::Text, text)
            }
            _ if first == b'`' || is_in_word(first) => {
                let word = [vec![first], self.scanner.take_while(is_in_word)?].concat();
                (Kind::Word, if self.is_vhdl { word.to_ascii_lowercase() } else { word })
            }
            _ => (Kind::Mark, vec![first]),
        };
        self.last = Some((kind, first));
        Ok(Some(Lexeme { kind, text, is_spaced, lines: [start, self.scanner.line()] }))
    }
}
