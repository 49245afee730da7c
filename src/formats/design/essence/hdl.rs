//! Verilog and VHDL. White space and plain comments do not count, nor the order of neighbouring Verilog instances.

use super::Essence;
use crate::error::Result;
use crate::formats::Scanner;
use crate::formats::lexemes::{Kind, Lexeme, Lexer};
use crate::formats::tokens::Token;
use crate::formats::verilog::is_name;

/// Pairs of marks that mean something else with a space between them.
const JOINED: &str = "&& || ** == != <= >= << >> ++ -- += -= *= /= %= &= |= ^= ~& ~| ~^ ^~ -> <- :: +: -: ## |- => *> \
    .* =? !? := :/ @@ (* *) [* [= [- [+ #- -# #= =# <> ?? ?= ?/ ?< ?> =~";

/// A comment that starts with one of these is for that tool.
const TOOLS: &str = "synopsys synthesis pragma verilator cadence ambit exemplar altera xilinx leda spyglass lint psl \
    coverage vcs vcover surefire rtl_synthesis verilint hal 0in nosim formal yosys slang sv2v tmrg $s psl_ ovl sva \
    vhdl_comp_off vhdl_comp_on fpga attribute synplicity";
/// So is one that has one of these anywhere.
const DIRECTIVES: [&str; 6] = ["translate_o", "translate o", "_case", "syn_", "dc_script", "protect"];

/// A longer statement is no instance that could be moved.
const MOST_HELD: usize = 100_000;

fn is_directive(comment: &[u8]) -> bool {
    let comment = String::from_utf8_lossy(comment).to_ascii_lowercase();
    let mut words = comment.split(|c: char| !c.is_alphanumeric() && !"_$".contains(c)).filter(|word| !word.is_empty());
    words
        .next()
        .is_some_and(|first| TOOLS.split(' ').any(|tool| first == tool || first.starts_with(&format!("{tool}_"))))
        || DIRECTIVES.iter().any(|directive| comment.contains(directive))
}

/// Whether a space between the two would change what they are.
fn is_joined(last: &Lexeme, next: &Lexeme) -> bool {
    let [a, b] = [last, next].map(|lexeme| lexeme.text.first().copied().unwrap_or_default());
    let is_exponent = a.is_ascii_digit() && last.text.last().is_some_and(|end| end.eq_ignore_ascii_case(&b'e'));
    !next.is_spaced
        && match (last.kind, next.kind) {
            (Kind::Mark, Kind::Mark) => a == b'\'' || JOINED.split(' ').any(|pair| pair.as_bytes() == [a, b]),
            (Kind::Mark, _) => a == b'\'' || (a == b'.' && b.is_ascii_digit()),
            (_, Kind::Mark) => is_exponent || (a.is_ascii_digit() && b".#?".contains(&b)),
            _ => true,
        }
}

type Piece = (Kind, Vec<u8>, bool);

/// Calls `each` with every lexeme that counts, and whether it is joined to the one before. The end of a directive's
/// line is one too.
fn pieces(mut lexer: Lexer, mut each: impl FnMut(Piece)) -> Result<()> {
    let mut last = None::<Lexeme>;
    let mut in_directive = false;
    while let Some(mut lexeme) = lexer.next()? {
        let ends_line = last.as_ref().is_some_and(|last| last.lines[1] < lexeme.lines[0] && last.text != b"\\");
        if in_directive && ends_line {
            in_directive = false;
            each((Kind::Mark, b"\n".to_vec(), false));
        }
        in_directive |= matches!(&lexeme.text[..], b"`define" | b"`pragma" | b"`line" | b"`protect");
        if lexeme.kind != Kind::Comment || in_directive || is_directive(&lexeme.text) {
            let is_joined = match in_directive {
                true => !lexeme.is_spaced,
                false => last.as_ref().is_some_and(|last| is_joined(last, &lexeme)),
            };
            // This one stands for the number of its line.
            let line = (lexeme.text == b"`__LINE__").then(|| lexeme.lines[0].to_string());
            lexeme.text.extend(line.unwrap_or_default().bytes());
            each((lexeme.kind, lexeme.text.clone(), is_joined));
        }
        last = Some(lexeme);
    }
    Ok(())
}

pub fn vhdl(scanner: &mut Scanner) -> Result<u64> {
    let mut essence = Essence::default();
    pieces(Lexer::vhdl(scanner), |piece| essence.then(piece)).map(|()| essence.finish())
}

/// Whether a whole statement is `MODULE NAME (…);`, with or without parameters, and has no directive or macro in it.
fn is_plain_instance(statement: &[Piece]) -> bool {
    let mut depth = 0;
    let mut outside = Vec::new();
    for (kind, text, _) in statement {
        depth += i32::from(text == b"(") - i32::from(text == b")");
        if *kind == Kind::Comment || text.starts_with(b"`") {
            return false;
        }
        outside.extend((depth == 0).then_some(text.as_slice()));
    }
    matches!(outside[..], [module, name, b")", b";"] | [module, b"#", b")", name, b")", b";"]
        if [module, name].iter().all(|word| word[0].is_ascii_alphabetic() && is_name(&Token::Word(word.to_vec()))))
}

pub fn verilog(scanner: &mut Scanner) -> Result<u64> {
    let mut essence = Essence::default();
    let mut statement = Vec::new();
    pieces(Lexer::verilog(scanner), |piece| {
        let is_last = piece.0 == Kind::Mark && piece.1 == b";";
        statement.push(piece);
        if is_last || statement.len() >= MOST_HELD {
            let whole = std::mem::take(&mut statement);
            if is_plain_instance(&whole) { essence.among(whole) } else { essence.then(whole) }
        }
    })?;
    essence.then(statement);
    Ok(essence.finish())
}
