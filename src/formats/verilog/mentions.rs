//! What the last few tokens say of other files, wherever in a statement they are: packages, types that may be
//! interfaces, and the names of files.

use std::collections::HashMap;

use super::is_name;
use crate::error::Result;
use crate::formats::tokens::Token;
use crate::formats::{Means, Reading, is_file_name};

#[derive(Default)]
pub struct Mentions {
    /// The last first, each with whether it is a name.
    recent: [Option<(Token, bool)>; 3],
    in_import: bool,
    /// The text that each parameter or variable has been given.
    pub constants: HashMap<Vec<u8>, Vec<u8>>,
}

/// The part that a token plays in the patterns here.
#[derive(Clone, Copy)]
enum Role<'a> {
    Name(&'a [u8]),
    Keyword(&'a [u8]),
    Text(&'a [u8]),
    Mark(u8),
}

fn role(token: &Token, is_name: bool) -> Role<'_> {
    match token {
        Token::Word(word) if is_name => Role::Name(word),
        Token::Word(word) => Role::Keyword(word),
        Token::Text(text) => Role::Text(text),
        Token::Mark(mark) => Role::Mark(*mark),
    }
}

impl Mentions {
    pub fn note(&mut self, token: &Token, reading: &mut Reading) -> Result<()> {
        use Role::{Keyword, Mark, Name, Text};
        let is_name = is_name(token);
        let [c, b, a] =
            self.recent.each_ref().map(|known| known.as_ref().map_or(Mark(b';'), |(token, is)| role(token, *is)));
        let mut refer = |name, means| reading.refer(name, means, 0, None);
        match [a, b, c, role(token, is_name)] {
            [.., Keyword(b"import")] => self.in_import = true,
            [.., Mark(b';')] => self.in_import = false,
            [_, Name(b"std"), Mark(b':'), Mark(b':')] => {}
            // Before `::` there may be a class too.
            [_, Name(scope), Mark(b':'), Mark(b':')] if self.in_import || scope.ends_with(b"pkg") => {
                refer(scope, Means::Definition)?
            }
            [_, Name(name), Mark(b':'), Mark(b':')]
            | [Name(name), Mark(b'.'), Name(_), Name(_)]
            | [.., Name(name), Name(_) | Mark(b'#')] => refer(name, Means::DefinitionIfAny)?,
            // An instance of a primitive needs no name.
            [.., Name(name), Keyword([b'`', ..])] | [_, Mark(b';'), Name(name), Mark(b'(')] => {
                refer(name, Means::DefinitionIfAny)?
            }
            [_, before, Mark(b'='), Text(text)] => {
                if is_file_name(text) {
                    refer(text, Means::FileIfAny)?;
                }
                if let Name(name) = before {
                    reading.hold(name.len() + text.len())?;
                    self.constants.insert(name.into(), text.into());
                }
            }
            [Mark(b'.'), Name(_), Mark(b'('), Text(text)] | [.., Mark(b'?' | b':'), Text(text)]
                if is_file_name(text) =>
            {
                refer(text, Means::FileIfAny)?
            }
            _ => {}
        }
        self.recent.rotate_right(1);
        self.recent[0] = Some((token.clone(), is_name));
        Ok(())
    }
}
