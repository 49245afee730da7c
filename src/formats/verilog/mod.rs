//! Verilog and SystemVerilog. Nothing is elaborated: an instance in a `generate` counts once, whatever its condition.
//!
//! Ports and counts follow the macros that the file itself defines. If that passes over any branch, the file is read
//! again with every branch taken, and what else that finds are alternatives.

mod mentions;
mod source;

use std::collections::HashMap;
use std::io::{Read, Seek};

use source::Source;

use super::scanner::Scanner;
use super::tokens::Token;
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

impl Source<'_, '_> {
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

    /// After the parenthesis of a system task that reads a file.
    fn file_argument(&mut self, task: &[u8]) -> Result<()> {
        let line = self.line();
        let arguments = self.list(b')')?;
        let is_read = |mode: &Vec<Token>| matches!(&mode[..], [Token::Text(mode)] if mode.starts_with(b"r"));
        if task == b"$fopen" && !arguments.get(1).is_some_and(is_read) {
            return Ok(());
        }
        let piece = |token: &Token| match token {
            Token::Text(text) => Some(text.clone()),
            Token::Word(name) => self.mentions.constants.get(name).cloned(),
            Token::Mark(mark) => b"{,}".contains(mark).then(Vec::new),
        };
        match (&arguments[0][..], arguments[0].iter().map(piece).collect::<Option<Vec<_>>>()) {
            (_, Some(pieces)) => self.reading.refer(&pieces.concat(), Means::File, 0, None)?,
            ([Token::Word(name)], _) if name.starts_with(b"`") => {}
            _ => self.reading.doubt(format!("there is no telling which file line {line} reads")),
        }
        Ok(())
    }
}

pub fn is_name(token: &Token) -> bool {
    static RESERVED: std::sync::LazyLock<std::collections::HashSet<&[u8]>> = std::sync::LazyLock::new(|| {
        KEYWORDS
            .split_whitespace()
            .chain(["module", "endmodule", "endinterface", "endprimitive", "endprogram", "endtable"])
            .map(str::as_bytes)
            .collect()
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

fn read_modules(source: &mut Source) -> Result<()> {
    let mut open = Vec::<Module>::new();
    let mut last = Token::Mark(b';');
    // There, a direction declares no port.
    let mut in_routine = false;
    while let Some(token) = source.next()? {
        match token.spelling() {
            _ if !matches!(token, Token::Word(_)) => {}
            b"interface" if source.next_if(|next| next.is("class"))?.is_some() => {}
            b"package" | b"checker" => {
                source.next_if(|token| token.is("automatic") || token.is("static"))?;
                source.name()?.map_or(Ok(()), |name| source.reading.define(name))?
            }
            b"module" | b"macromodule" | b"primitive" | b"interface" | b"program"
                if !last.is("virtual") && !last.is("extern") =>
            {
                too_deep(open.len())?;
                open.push(header(source)?);
            }
            b"endmodule" | b"endprimitive" | b"endinterface" | b"endprogram" => {
                let Module { name, order, kinds } = open.pop().unwrap_or_default();
                order
                    .iter()
                    .try_for_each(|port| source.reading.port(&[name.as_slice(), &kinds[port], port].join(&b' ')))?;
                in_routine = false;
            }
            b"import" | b"export" | b"extern" | b"modport" | b"typedef" => drop(source.list(b';')?),
            // A prototype, and the choice of a default clocking, have no body.
            b"function" | b"task" => in_routine = source.list(b';').map(|_| !last.is("with") && !last.is("virtual"))?,
            b"clocking" => in_routine = source.list(b';')?.concat().len() > 1,
            b"endfunction" | b"endtask" | b"endclocking" | b"endclass" => {
                in_routine = false;
                if source.mark(b':')? {
                    source.name()?;
                }
            }
            task @ (b"$readmemh" | b"$readmemb" | b"$sdf_annotate" | b"$fopen") if source.mark(b'(')? => {
                source.file_argument(task)?
            }
            _ if is_direction(&token) && !in_routine && last != Token::Mark(b'(') && last != Token::Mark(b',') => {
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
            name if (is_name(&token) || name.starts_with(b"`"))
                && !open.is_empty()
                && !matches!(last, Token::Mark(b'.' | b'@' | b'#' | b'\'' | b'=')) =>
            {
                let count = source.instances()?;
                if count > 0 {
                    let means = if is_name(&token) { Means::Definition } else { Means::Macro };
                    source.reading.refer(name, means, count, None)?;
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

pub fn read(mut file: impl Read + Seek, reading: &mut Reading) -> Result<()> {
    let mut has_skipped = false;
    let result = Scanner::text(&mut file)?.read_with(|scanner| {
        let mut source = Source::new(scanner, reading, false);
        let result = read_modules(&mut source);
        has_skipped = source.has_skipped;
        result
    });
    if has_skipped {
        let mut all = Reading::default();
        file.rewind()?;
        // With every branch taken it need not be well formed.
        read_modules(&mut Source::new(&mut Scanner::text(file)?, &mut all, true)).ok();
        reading.add_alternatives(all)?;
    }
    // A file of macros alone may be compiled ahead of others, and so be needed by them.
    let macros = Vec::from_iter(reading.meanings.keys().filter(|_| reading.definitions.is_empty()).cloned());
    macros.into_iter().try_for_each(|name| reading.define(name)).and(result)
}
