//! OpenSCAD. Its ports are the signatures of its outermost modules.

use std::collections::HashSet;

use super::scanner::Scanner;
use super::tokens::{self, Token};
use super::{Means, Reading, is_file_name};
use crate::error::{Result, fail};

/// A module's name and its parameters' names, after the word `module`.
fn signature(scanner: &mut Scanner) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    let mut depth = 0usize;
    let mut in_default = false;
    while let Some(token) = tokens::next(scanner)? {
        match token {
            Token::Mark(b'(' | b'[') => depth += 1,
            Token::Mark(b')' | b']') if depth <= 1 => return Ok([text, b")".to_vec()].concat()),
            Token::Mark(b')' | b']') => depth -= 1,
            Token::Mark(mark @ (b'=' | b',')) if depth == 1 => in_default = mark == b'=',
            _ => {}
        }
        if !in_default && text.len() < 4096 {
            text.extend(token.spelling());
        }
    }
    fail!(Invalid, "the file ends in a module's parameters")
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    // How deep in braces, and how deep in the parentheses of an `import`, with the last token in those.
    let mut braces = 0usize;
    let mut importing = None::<usize>;
    let mut last = [Token::Mark(b' '), Token::Mark(b' ')];
    // The variables that hold the name of a file.
    let mut constants = HashSet::new();
    while let Some(token) = tokens::next(scanner)? {
        match &token {
            _ if (token.is("use") || token.is("include"))
                && scanner.skip_space().and_then(|()| scanner.next_if(b'<'))? =>
            {
                reading.refer(&scanner.take_while(|byte| !b">\n".contains(&byte))?, Means::File, 0, None)?;
            }
            _ if token.is("module") && braces == 0 => reading.port(&signature(scanner)?)?,
            Token::Mark(b'(') if last[1].is("import") || last[1].is("surface") => importing = Some(1),
            Token::Mark(b'(') => importing = importing.map(|depth| depth + 1),
            Token::Mark(b')') => importing = importing.map(|depth| depth - 1).filter(|depth| *depth > 0),
            Token::Text(file) if importing == Some(1) && (last[1] == Token::Mark(b'(') || last[0].is("file")) => {
                reading.refer(file, Means::File, 1, None)?;
            }
            Token::Text(file) if is_file_name(file) => {
                reading.refer(file, Means::FileIfAny, 0, None)?;
                if last[1] == Token::Mark(b'=') && reading.hold(file.len()).map(|()| importing.is_none())? {
                    constants.insert(last[0].spelling().to_vec());
                }
            }
            Token::Word(name) if importing == Some(1) && (last[1] == Token::Mark(b'(') || last[0].is("file")) => {
                let is_key = scanner.skip_space().and_then(|()| scanner.peek())? == Some(b'=');
                if !is_key && !constants.contains(name) {
                    reading.doubt(format!("there is no telling which file line {} reads", scanner.line()));
                }
            }
            Token::Mark(b'{') => braces += 1,
            Token::Mark(b'}') => braces = braces.saturating_sub(1),
            _ => {}
        }
        last.rotate_left(1);
        last[1] = token;
    }
    reading.sort_ports();
    if braces > 0 {
        fail!(Invalid, "the file ends inside braces, so it may have been cut short");
    }
    Ok(())
}
