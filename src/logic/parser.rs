//! From tokens to terms, with Prolog's standard operators.

use std::collections::HashMap;

use super::Term;
use super::lexer::{Fault, Lexer, Place, Token};
use super::term::{CONS, DEEPEST, infix};

fn prefix(name: &str) -> Option<[u32; 2]> {
    match name {
        ":-" | "?-" => Some([1200, 1199]),
        "table" | "dynamic" | "discontiguous" => Some([1150, 1149]),
        "\\+" => Some([900, 900]),
        "-" => Some([200, 200]),
        _ => None,
    }
}

pub struct Sentence {
    pub term: Term,
    pub place: Place,
    pub variables: Vec<String>,
    /// Where each name is first used with each number of arguments.
    pub uses: HashMap<(String, usize), Place>,
    /// The variables that it has only once, and whose names do not say that this is meant.
    pub singletons: Vec<(Place, String)>,
}

pub struct Parser {
    singletons: Vec<(Place, String)>,
    lexer: Lexer,
    place: Place,
    token: Token,
    variables: Vec<String>,
    uses: HashMap<(String, usize), Place>,
}

/// A term with its height.
type Parsed = (Term, usize);

impl Parser {
    pub fn new(text: &str) -> Result<Self, Fault> {
        let mut lexer = Lexer::new(text);
        let (place, token) = lexer.next()?;
        Ok(Self { lexer, place, token, variables: Vec::new(), uses: HashMap::new(), singletons: Vec::new() })
    }

    fn advance(&mut self) -> Result<Token, Fault> {
        let next;
        (self.place, next) = self.lexer.next()?;
        Ok(std::mem::replace(&mut self.token, next))
    }

    fn accept(&mut self, token: &Token) -> Result<bool, Fault> {
        if self.token == *token { self.advance().map(|_| true) } else { Ok(false) }
    }

    fn expect(&mut self, token: &Token, what: &str) -> Result<(), Fault> {
        if self.accept(token)? { Ok(()) } else { Err((self.place, format!("{what} was expected here"))) }
    }

    fn check_depth(&self, depth: usize) -> Result<(), Fault> {
        if depth > DEEPEST {
            Err((self.place, format!("this is nested, or a list is long, beyond the limit of {DEEPEST}")))
        } else {
            Ok(())
        }
    }

    fn build(&mut self, place: Place, name: &str, arguments: Vec<Parsed>) -> Result<Parsed, Fault> {
        let height = 1 + arguments.iter().map(|(_, height)| *height).max().unwrap_or(0);
        self.check_depth(height)?;
        self.uses.entry((name.into(), arguments.len())).or_insert(place);
        Ok((Term::new(name, Vec::from_iter(arguments.into_iter().map(|(term, _)| term))), height))
    }

    fn arguments(&mut self, depth: usize) -> Result<Vec<Parsed>, Fault> {
        let mut arguments = vec![self.term(999, depth)?];
        while self.accept(&Token::Mark(','))? {
            arguments.push(self.term(999, depth)?);
        }
        Ok(arguments)
    }

    fn variable(&mut self, place: Place, name: String) -> Result<Parsed, Fault> {
        let index =
            self.variables.iter().position(|known| *known == name && name != "_").unwrap_or(self.variables.len());
        if index >= DEEPEST {
            return Err((self.place, format!("a clause may have at most {DEEPEST} variables")));
        }
        if index < self.variables.len() {
            self.singletons.retain(|(_, single)| *single != name);
        } else {
            self.singletons.extend((!name.starts_with('_')).then(|| (place, name.clone())));
            self.variables.push(name);
        }
        Ok((Term::Variable(index), 1))
    }

    fn primary(&mut self, most: u32, depth: usize) -> Result<Parsed, Fault> {
        let place = self.place;
        if matches!(self.token, Token::End | Token::FullStop | Token::Mark(')' | ']' | '|' | ',')) {
            return Err((place, "a term was expected here".into()));
        }
        match (self.advance()?, self.token.clone()) {
            (Token::Number(number), _) => Ok((number, 1)),
            (Token::Variable(name), _) => self.variable(place, name),
            (Token::Functor(name), _) => {
                let arguments = self.arguments(depth)?;
                self.expect(&Token::Mark(')'), "a comma or `)`")?;
                self.build(place, &name, arguments)
            }
            (Token::Mark('('), _) => {
                let inner = self.term(1200, depth)?;
                self.expect(&Token::Mark(')'), "`)`").map(|()| inner)
            }
            (Token::Mark(_), next) => {
                let items = if next == Token::Mark(']') { Vec::new() } else { self.arguments(depth)? };
                let tail = if self.accept(&Token::Mark('|'))? { self.term(999, depth)? } else { (Term::atom("[]"), 1) };
                self.expect(&Token::Mark(']'), "a comma or `]`")?;
                items.into_iter().rev().try_fold(tail, |tail, item| self.build(place, CONS, vec![item, tail]))
            }
            (Token::Name(name), Token::Number(number)) if name == "-" => {
                self.advance().map(|_| (Term::from_text(&format!("-{}", number.show(&[]))), 1))
            }
            (Token::Name(name), next)
                if let Some([_, operand]) = prefix(&name).filter(|[priority, _]| *priority <= most)
                    && !matches!(&next, Token::FullStop | Token::Mark(')' | ']' | '|' | ','))
                    && !matches!(&next, Token::Name(next) if infix(next).is_some() && prefix(next).is_none()) =>
            {
                let operand = self.term(operand, depth)?;
                self.build(place, &name, vec![operand])
            }
            (Token::Name(name) | Token::Quoted(name), _) => self.build(place, &name, Vec::new()),
            _ => Err((place, "a term was expected here".into())),
        }
    }

    fn term(&mut self, most: u32, depth: usize) -> Result<Parsed, Fault> {
        self.check_depth(depth)?;
        let mut left = self.primary(most, depth + 1)?;
        let mut priority = 0;
        loop {
            let (place, name) = match &self.token {
                Token::Name(name) | Token::Functor(name) => (self.place, name.clone()),
                Token::Mark(',') => (self.place, ",".into()),
                _ => return Ok(left),
            };
            let Some([own, _, right]) = infix(&name).filter(|[own, left, _]| *own <= most && priority <= *left) else {
                return Ok(left);
            };
            // In `X=(a)` the parenthesis is the operand's.
            if matches!(self.token, Token::Functor(_)) {
                self.token = Token::Mark('(')
            } else {
                drop(self.advance()?)
            }
            let right = self.term(right, depth + 1)?;
            (left, priority) = (self.build(place, &name, vec![left, right])?, own);
        }
    }

    pub fn sentence(&mut self) -> Result<Option<Sentence>, Fault> {
        if self.token == Token::End {
            return Ok(None);
        }
        let place = self.place;
        let (term, _) = self.term(1200, 0)?;
        self.expect(&Token::FullStop, "an operator, a comma or a full stop")?;
        Ok(Some(Sentence {
            term,
            place,
            variables: std::mem::take(&mut self.variables),
            uses: std::mem::take(&mut self.uses),
            singletons: std::mem::take(&mut self.singletons),
        }))
    }
}
