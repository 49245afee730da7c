//! Verilog and SystemVerilog. Nothing is elaborated: an instance in a `generate` counts once, whatever its condition.
//! Conditional compilation follows the macros that the file itself defines.

use std::collections::HashMap;

use super::scanner::Scanner;
use super::tokens::{self, Token};
use super::{Means, Reading, too_deep};
use crate::error::{Result, fail};

/// The words that can stand before a name and a parenthesis, or between them, without making an instance.
const KEYWORDS: &str = "alias always always_comb always_ff always_latch and assert assign assume automatic begin bit buf bufif0 bufif1 \
    byte case casex casez checker class clocking cmos const constraint cover covergroup coverpoint cross deassign default defparam disable do else \
    end endcase endchecker endclass endclocking endfunction endgenerate endgroup endproperty endsequence endspecify endtask enum expect export extends \
    extern final for force foreach forever fork function generate genvar if iff import initial inout input inside int integer \
    intersect join join_any join_none let localparam logic longint matches modport nand negedge new nmos nor not notif0 notif1 or \
    output parameter pmos posedge priority property pulldown pullup rcmos real ref reg release repeat restrict return rnmos rpmos rtran \
    rtranif0 rtranif1 sequence shortint signed specify static string struct supply0 supply1 task throughout time tran tranif0 tranif1 tri \
    typedef union unique unique0 unsigned until var virtual void wait wand while wire with within wor xnor xor";

/// A longer list of ports or declaration is cut here.
const MOST_TOKENS: usize = 200_000;

/// The tokens that are compiled, with simple macros expanded.
struct Source<'a, 'b> {
    scanner: &'a mut Scanner<'b>,
    reading: &'a mut Reading,
    /// A macro's value is kept only if it is one word.
    macros: HashMap<Vec<u8>, Option<Token>>,
    /// For each open `ifdef`: whether this branch is taken, and whether any has been.
    conditions: Vec<(bool, bool)>,
    ahead: Option<Token>,
}

impl Source<'_, '_> {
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
        too_deep(self.conditions.len())
    }

    fn define(&mut self, is_active: bool) -> Result<()> {
        let name = self.word()?;
        let first = self.scanner.take_while(|byte| byte != b'\n')?;
        let mut line = first.clone();
        while line.trim_ascii_end().ends_with(b"\\") && self.scanner.next()?.is_some() {
            line = self.scanner.take_while(|byte| byte != b'\n')?;
        }
        let mut body = Scanner::text(first.as_slice())?;
        let value = tokens::next(&mut body).ok().flatten().filter(|_| matches!(tokens::next(&mut body), Ok(None)));
        if is_active {
            self.reading.hold(name.len() + first.len())?;
            self.macros.insert(name, value);
        }
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Token>> {
        if self.ahead.is_some() {
            return Ok(self.ahead.take());
        }
        while let Some(token) = tokens::next(self.scanner)? {
            let is_active = self.conditions.iter().all(|(taken, _)| *taken);
            match token.spelling() {
                _ if !matches!(token, Token::Word(_)) && is_active => return Ok(Some(token)),
                directive @ (b"`ifdef" | b"`ifndef" | b"`elsif" | b"`else" | b"`endif") => self.condition(directive)?,
                b"`define" => self.define(is_active)?,
                _ if !is_active => {}
                b"`undef" => self.word().map(|name| drop(self.macros.remove(&name)))?,
                b"`include" => {
                    let named = tokens::next(self.scanner)?.map(|token| self.expanded(token));
                    if let Some(Token::Text(file)) = named {
                        self.reading.refer(&file, Means::File, 0, None)?;
                    }
                }
                b"`timescale" | b"`default_nettype" => drop(self.scanner.take_while(|byte| byte != b'\n')?),
                _ => return Ok(Some(self.expanded(token))),
            }
        }
        Ok(None)
    }

    fn expanded(&self, token: Token) -> Token {
        token.spelling().strip_prefix(b"`").and_then(|name| self.macros.get(name)?.clone()).unwrap_or(token)
    }

    fn next_if(&mut self, wanted: impl Fn(&Token) -> bool) -> Result<Option<Token>> {
        self.ahead = self.next()?;
        Ok(self.ahead.take_if(|token| wanted(token)))
    }

    fn mark(&mut self, mark: u8) -> Result<bool> {
        Ok(self.next_if(|token| *token == Token::Mark(mark))?.is_some())
    }

    fn name(&mut self) -> Result<Option<Vec<u8>>> {
        Ok(self.next_if(is_name)?.map(|name| name.spelling().to_vec()))
    }

    /// The tokens up to `end`, outside any brackets, split at the commas there.
    fn list(&mut self, end: u8) -> Result<Vec<Vec<Token>>> {
        let mut items = vec![Vec::new()];
        let mut depth = 0usize;
        let mut held = 0;
        while let Some(token) = self.next()? {
            held += 1 + token.spelling().len() / 32;
            match token {
                Token::Mark(mark) if mark == end && depth == 0 => return Ok(items),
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

    fn skip_parameters(&mut self) -> Result<()> {
        if self.mark(b'#')? {
            if self.mark(b'(')? { drop(self.list(b')')?) } else { drop(self.next()?) }
        }
        Ok(())
    }

    /// After a name: how many instances of it follow.
    fn instances(&mut self) -> Result<u64> {
        self.skip_parameters()?;
        let mut count = 0u64;
        while self.name()?.is_some() {
            let mut elements = 1;
            if self.mark(b'[')? {
                let bounds: Vec<_> =
                    self.list(b']')?.concat().iter().map(|token| super::number(token.spelling())).collect();
                elements = if let [Some(first), None, Some(last)] = bounds[..] {
                    ((first - last).abs() + 1.0) as u64
                } else {
                    1
                };
            }
            if !self.mark(b'(')? {
                break;
            }
            count = self.list(b')').map(|_| count.saturating_add(elements))?;
            if !self.mark(b',')? {
                break;
            }
        }
        Ok(count)
    }
}

pub fn is_name(token: &Token) -> bool {
    static RESERVED: std::sync::LazyLock<std::collections::HashSet<&[u8]>> = std::sync::LazyLock::new(|| {
        KEYWORDS.split_whitespace().chain(["module", "endmodule", "endinterface"]).map(str::as_bytes).collect()
    });
    let starts_well = token.spelling().first().is_some_and(|first| !first.is_ascii_digit() && !b"$`".contains(first));
    matches!(token, Token::Word(word) if starts_well && !RESERVED.contains(word.as_slice()))
}

pub fn is_direction(token: &Token) -> bool {
    ["input", "output", "inout", "ref"].iter().any(|word| token.is(word))
}

/// Each declared name with its direction and range, which carry on from one item to the next.
pub fn declared(items: Vec<Vec<Token>>) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut ports = Vec::new();
    let mut kind = Vec::new();
    for item in items {
        let item = item.split(|token| *token == Token::Mark(b'=')).next().unwrap_or_default();
        let item = &item[item.iter().position(is_direction).unwrap_or(0)..];
        let outside = item.iter().enumerate().scan(0, |depth, (at, token)| {
            *depth += i32::from(*token == Token::Mark(b'[')) - i32::from(*token == Token::Mark(b']'));
            Some((*depth == 0 && is_name(token)).then_some(at))
        });
        let Some(at) = outside.flatten().last() else { continue };
        if at > 0 {
            // Whether a port is a net or a variable is no concern of its users.
            let parts =
                item[..at].iter().filter(|token| !["wire", "reg", "logic", "var"].iter().any(|word| token.is(word)));
            kind = parts
                .flat_map(|token| [token.spelling(), if is_direction(token) { b" " } else { b"" }].concat())
                .take(200)
                .collect();
        }
        ports.push((item[at].spelling().to_vec(), kind.trim_ascii().to_vec()));
    }
    ports
}

/// A module whose end has not been reached.
#[derive(Default)]
struct Module {
    name: Vec<u8>,
    order: Vec<Vec<u8>>,
    kinds: HashMap<Vec<u8>, Vec<u8>>,
}

fn header(source: &mut Source) -> Result<Module> {
    source.next_if(|token| token.is("automatic") || token.is("static"))?;
    let name = source.name()?.unwrap_or_default();
    while source.next_if(|token| token.is("import"))?.is_some() {
        source.list(b';')?;
    }
    source.skip_parameters()?;
    let ports = if source.mark(b'(')? { declared(source.list(b')')?) } else { Vec::new() };
    source.reading.define(name.clone())?;
    Ok(Module { name, order: ports.iter().map(|(name, _)| name.clone()).collect(), kinds: ports.into_iter().collect() })
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut source = Source { scanner, reading, macros: HashMap::new(), conditions: Vec::new(), ahead: None };
    let mut open = Vec::<Module>::new();
    let mut last = Token::Mark(b';');
    let mut in_routine = false;
    while let Some(token) = source.next()? {
        match token.spelling() {
            _ if !matches!(token, Token::Word(_)) => {}
            b"module" | b"macromodule" | b"primitive" | b"interface" | b"program"
                if !last.is("virtual") && !last.is("extern") =>
            {
                too_deep(open.len())?;
                open.push(header(&mut source)?);
            }
            b"endmodule" | b"endprimitive" | b"endinterface" | b"endprogram" => {
                let Module { name, order, kinds } = open.pop().unwrap_or_default();
                order
                    .iter()
                    .try_for_each(|port| source.reading.port(&[name.as_slice(), &kinds[port], port].join(&b' ')))?;
                in_routine = false;
            }
            b"import" | b"export" | b"extern" | b"modport" | b"typedef" => drop(source.list(b';')?),
            b"function" | b"task" | b"clocking" | b"endfunction" | b"endtask" | b"endclocking" => {
                in_routine = !token.spelling().starts_with(b"end")
            }
            b"$readmemh" | b"$readmemb" if source.mark(b'(')? => {
                if let Some(Token::Text(file)) = source.next()? {
                    source.reading.refer(&file, Means::File, 0, None)?;
                }
            }
            _ if in_routine => {}
            _ if is_direction(&token) && last != Token::Mark(b'(') && last != Token::Mark(b',') => {
                source.ahead = Some(token.clone());
                for (port, kind) in declared(source.list(b';')?) {
                    open.last_mut()
                        .and_then(|module| module.kinds.get_mut(&port))
                        .into_iter()
                        .for_each(|known| known.clone_from(&kind));
                }
            }
            // A block's label is not a module's name.
            word if (word.starts_with(b"end") || word == b"begin" || word == b"fork")
                && !is_name(&token)
                && source.mark(b':')? =>
            {
                drop(source.name()?)
            }
            name if is_name(&token)
                && !open.is_empty()
                && !matches!(last, Token::Mark(b'.' | b'@' | b'#' | b'\'' | b'=')) =>
            {
                let count = source.instances()?;
                if count > 0 {
                    source.reading.refer(name, Means::Definition, count, None)?;
                }
            }
            _ => {}
        }
        last = token;
    }
    if let Some(name) = open.pop().map(|module| crate::text::excerpt(&module.name)) {
        fail!(Invalid, "the module {name} has no end, so the file may have been cut short");
    }
    Ok(())
}
