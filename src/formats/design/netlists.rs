//! All that is in an xschem schematic, a SPICE deck and a Verilog file.

use std::collections::BTreeMap;

use super::{Item, Shape, Sink, digest, shown};
use crate::error::{Result, fail};
use crate::formats::scanner::words;
use crate::formats::tokens::{self, Token};
use crate::formats::{Scanner, numbers, spice, verilog, xschem};
use crate::text::{count, excerpt};

/// Of one statement's tokens, and of one cell's nets.
const MOST: usize = 1_000_000;

fn unplaced(label: &[u8], rest: u64) -> Item {
    Item { place: String::new(), label: excerpt(label), rest }
}

pub fn xschem(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    let mut nets = Nets::default();
    while scanner.skip_space().and_then(|()| scanner.peek())?.is_some() {
        let fields = xschem::record(scanner)?;
        match fields.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
            [b"v", _] | [[b'#', ..], ..] | [] => {}
            [b"C", symbol, x, y, turn, flip, ref rest @ ..] => {
                let properties = rest.first().copied().unwrap_or_default();
                let is_port = xschem::direction(symbol).is_some();
                let name = xschem::property(properties, if is_port { "lab" } else { "name" }).unwrap_or(symbol);
                let turn = if [turn, flip] == [b"0", b"0"] {
                    String::new()
                } else {
                    format!(" turned {}", excerpt(&[turn, flip].join(&b' ')))
                };
                sink.item(
                    if is_port { "port" } else { "instance" },
                    &excerpt(name),
                    Item {
                        place: shown(&numbers::<2>(&[x, y])?) + &turn,
                        label: excerpt(symbol),
                        rest: digest(properties),
                    },
                )?
            }
            [b"N", x0, y0, x1, y1, ref rest @ ..] => {
                nets.0.extend(
                    rest.first()
                        .and_then(|properties| xschem::property(properties, "lab"))
                        .filter(|_| nets.0.len() < MOST)
                        .map(|name| (name.to_vec(), (0, 0))),
                );
                sink.shape(
                    "wires",
                    Shape { points: &[numbers(&[x0, y0])?, numbers(&[x1, y1])?], width: Some(0.0), rest: digest(rest) },
                )?
            }
            [b"B", b"5", x0, y0, x1, y1, properties] if let Some(name) = xschem::property(properties, "name") => {
                let direction = xschem::property(properties, "dir").unwrap_or_default();
                sink.item(
                    "port",
                    &excerpt(name),
                    Item { place: shown(&numbers::<4>(&[x0, y0, x1, y1])?), ..unplaced(direction, digest(properties)) },
                )?
            }
            [[b'L' | b'B' | b'A' | b'P' | b'T'], ..] => {
                sink.shape("graphics", Shape { points: &[], width: None, rest: digest(&fields) })?
            }
            [kind @ [_], ..] => sink.item("property", &excerpt(kind), unplaced(b"", digest(&fields)))?,
            _ => fail!(Invalid, "this is no record of xschem"),
        }
    }
    nets.tell(sink)
}

/// Each net with how many pins it joins, and a digest of which.
#[derive(Default)]
struct Nets(BTreeMap<Vec<u8>, (usize, u64)>);

impl Nets {
    fn tell(self, sink: &mut dyn Sink) -> Result<()> {
        let label = |pins| if pins == 0 { String::new() } else { count(pins, "pin") };
        self.0.into_iter().try_for_each(|(name, (pins, rest))| {
            sink.item("net", &excerpt(&name), unplaced(label(pins).as_bytes(), rest))
        })
    }
}

pub fn spice(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    let mut open = Vec::new();
    let mut nets = Nets::default();
    let mut script = None;
    let mut section = Vec::new();
    while let Some(card) = spice::card(scanner)? {
        let lower = card.to_ascii_lowercase();
        match (&words(&lower)[..], &mut script) {
            ([b".endc", ..], _) => sink.item("statement", ".control", unplaced(b"", script.take().unwrap_or(0)))?,
            // Here the order counts.
            (_, Some(script)) => *script = digest((*script, words(&card))),
            ([b".control", ..], _) => script = Some(0),
            ([b".subckt", name, rest @ ..], _) => {
                crate::formats::too_deep(open.len())?;
                open.push((excerpt(name), std::mem::take(&mut nets)));
                sink.cell(&excerpt(name))?;
                let ports = spice::positional(rest);
                ports.iter().zip(1..).try_for_each(|(port, index)| {
                    sink.item("port", &excerpt(port), Item { place: format!("position {index}"), ..unplaced(b"", 0) })
                })?;
                let defaults =
                    String::from_utf8_lossy(&rest[ports.len()..].join(&b' ')).replace(" =", "=").replace("= ", "=");
                let mut defaults = defaults.split_whitespace().map(str::as_bytes);
                defaults.try_for_each(|word| sink.item("parameter", &excerpt(word), unplaced(b"", digest(word))))?
            }
            ([b".ends", ..], _) => {
                std::mem::replace(&mut nets, open.pop().unwrap_or_default().1).tell(sink)?;
                sink.cell(open.last().map_or("", |(name, _)| name))?
            }
            (all @ [[b'.' | b'*', ..], ..], _) => {
                if matches!(
                    all,
                    [b".lib", _] | [b".endl" | b".if" | b".elseif" | b".else" | b".endif" | b".alter" | b".end", ..]
                ) {
                    section = lower.clone();
                }
                sink.item(
                    "statement",
                    &excerpt(&words(&card).join(&b' ')),
                    unplaced(b"", digest((words(&card), &section))),
                )?
            }
            ([name, rest @ ..], _) => {
                let given = spice::positional(rest).len();
                let pins = match name.first() {
                    Some(b'x') => given.saturating_sub(1),
                    Some(b'm' | b'e' | b'g') => 4,
                    Some(b'q' | b'j') => 3,
                    _ => 2,
                };
                for (net, pin) in rest[..pins.min(given)].iter().zip(0..).take(MOST - nets.0.len().min(MOST)) {
                    let (count, sum) = nets.0.entry(net.to_vec()).or_default();
                    (*count, *sum) = (*count + 1, sum.wrapping_add(digest((name, pin))));
                }
                sink.item("instance", &excerpt(name), unplaced(&rest.join(&b' '), digest((rest, &section))))?
            }
            ([], _) => {}
        }
    }
    nets.tell(sink)
}

fn spelled(tokens: &[Token]) -> Vec<u8> {
    let gap = |pair: &[Token]| {
        matches!(
            pair,
            [Token::Word(_) | Token::Mark(b',' | b']' | b'='), Token::Word(_)] | [Token::Word(_), Token::Mark(b'=')]
        )
    };
    let spaced = tokens.iter().enumerate().take(300).map(|(at, token)| {
        [if at > 0 && gap(&tokens[at - 1..=at]) { b" ".as_slice() } else { b"" }, token.spelling()].concat()
    });
    spaced.flatten().collect()
}

fn nesting(token: &Token) -> i32 {
    const OPENING: &str = "( [ { begin case casex casez fork function task generate specify table";
    const CLOSING: &str =
        ") ] } end endcase join join_any join_none endfunction endtask endgenerate endspecify endtable";
    let is_in = |words: &str| {
        i32::from(!matches!(token, Token::Text(_)) && words.split(' ').any(|word| word.as_bytes() == token.spelling()))
    };
    is_in(OPENING) - is_in(CLOSING)
}

/// The parts between the commas that are in no brackets.
fn split(tokens: &[Token]) -> Vec<Vec<Token>> {
    let mut depth = 0;
    tokens
        .split(|token| {
            depth += nesting(token);
            depth == 0 && *token == Token::Mark(b',')
        })
        .map(<[Token]>::to_vec)
        .collect()
}

/// `branch` tells apart what lies on different sides of an `` `ifdef ``.
fn statement(tokens: &[Token], branch: usize, sink: &mut dyn Sink) -> Result<()> {
    let body = tokens.strip_suffix(&[Token::Mark(b';')]).unwrap_or(tokens);
    let whole = |tokens: &[Token]| digest((tokens, branch));
    let last_list = || {
        let mut depth = 0;
        body.iter()
            .rposition(|token| {
                depth += nesting(token);
                depth == 0
            })
            .filter(|_| body.last() == Some(&Token::Mark(b')')))
    };
    let mut declare = |kind, tokens: &[Token], is_ordered: bool| {
        let parts = split(tokens);
        let mut declared = verilog::declared(parts.clone()).into_iter().zip(&parts).zip(1..);
        declared.try_for_each(|(((name, label), part), index)| {
            let place = if is_ordered { format!("position {index}") } else { String::new() };
            let value = &part[part.iter().position(|token| token.spelling() == name).unwrap_or(0)..];
            sink.item(
                kind,
                &excerpt(&name),
                Item {
                    place,
                    ..unplaced(&label, digest((whole(value), parts[0].iter().any(|token| token.is("reg")))))
                },
            )
        })
    };
    match body {
        [] => Ok(()),
        [first, name, ..] if first.is("module") => {
            let ports = last_list().unwrap_or(body.len());
            sink.cell(&excerpt(name.spelling()))?;
            sink.item("header", "parameters", unplaced(&spelled(&body[2..ports.max(2)]), whole(&body[..ports])))?;
            let ports = split(body.get(ports + 1..body.len() - 1).unwrap_or_default());
            let mut named = verilog::declared(ports.clone()).into_iter().zip(&ports).zip(1..);
            named.try_for_each(|(((name, label), all), index)| {
                sink.item(
                    "port",
                    &excerpt(&name),
                    Item { place: format!("position {index}"), ..unplaced(&label, whole(all)) },
                )
            })
        }
        [first, ..] if verilog::is_direction(first) => declare("port", body, false),
        [first, ..] if ["wire", "reg", "logic"].iter().any(|word| first.is(word)) => declare("net", body, false),
        [first, ..]
            if verilog::is_name(first)
                && let Some(name) =
                    last_list().and_then(|at| body[1..at.max(1)].iter().rfind(|token| verilog::is_name(token))) =>
        {
            sink.item("instance", &excerpt(name.spelling()), unplaced(first.spelling(), whole(body)))
        }
        _ => sink.item(
            "statement",
            &String::from_iter(excerpt(&spelled(body)).chars().take(60)),
            unplaced(b"", whole(body)),
        ),
    }
}

pub fn verilog(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    let mut pending = Vec::new();
    let mut depth = 0;
    let mut branch = 0;
    let mut is_whole = false;
    while let Some(token) = tokens::next(scanner)? {
        if (is_whole && !token.is("else")) || token.is("module") || token.is("endmodule") || pending.len() >= MOST {
            statement(&std::mem::take(&mut pending), branch, sink)?;
            depth = 0;
        }
        branch += usize::from(
            ["`ifdef", "`ifndef", "`elsif", "`else", "`endif", "`define", "`undef"].iter().any(|word| token.is(word)),
        );
        depth += nesting(&token);
        is_whole =
            depth <= 0 && (token == Token::Mark(b';') || (nesting(&token) < 0 && matches!(token, Token::Word(_))));
        if token.is("endmodule") { sink.cell("")? } else { pending.push(token) }
    }
    statement(&pending, branch, sink)
}
