//! Terms, and the bindings of their variables.

use std::sync::Arc;

use crate::error::{Result, fail};

/// Of a term. A list is as deep as it is long.
pub const DEEPEST: usize = 1000;
pub const MOST_STEPS: usize = 5_000_000;

/// An operator's priority, and the highest that its left and right operands may have.
pub fn infix(name: &str) -> Option<[u32; 3]> {
    Some(match name {
        ":-" => [1200, 1199, 1199],
        ";" => [1100, 1099, 1100],
        "->" => [1050, 1049, 1050],
        "," => [1000, 999, 1000],
        "=" | "\\=" | "==" | "\\==" | "is" | "<" | ">" | "=<" | ">=" | "=:=" | "=\\=" => [700, 699, 699],
        "+" | "-" => [500, 500, 499],
        "*" | "/" | "//" | "mod" => [400, 400, 399],
        _ => return None,
    })
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Variable(usize),
    Integer(i64),
    /// Its bits.
    Float(u64),
    /// With no arguments, an atom.
    Compound(Arc<str>, Arc<[Term]>),
}

pub const CONS: &str = "[|]";

impl Term {
    pub fn new(name: &str, arguments: impl Into<Arc<[Term]>>) -> Self {
        Self::Compound(name.into(), arguments.into())
    }

    pub fn atom(name: &str) -> Self {
        Self::new(name, [])
    }

    /// A number if the text is one, and otherwise an atom.
    pub fn from_text(text: &str) -> Self {
        let float =
            || text.parse::<f64>().ok().filter(|number| number.is_finite()).map(|number| Self::Float(number.to_bits()));
        text.parse().ok().map(Self::Integer).or_else(float).unwrap_or_else(|| Self::atom(text))
    }

    /// The name and the arguments. Both are empty for a variable or a number.
    pub fn parts(&self) -> (&str, &[Term]) {
        if let Self::Compound(name, arguments) = self { (name, arguments) } else { ("", &[]) }
    }

    pub fn is_ground(&self) -> bool {
        !matches!(self, Self::Variable(_)) && self.parts().1.iter().all(Self::is_ground)
    }

    /// As it would be typed, with `names` for the first variables.
    pub fn show(&self, names: &[String]) -> String {
        let all = |terms: &[Term]| terms.iter().map(|term| term.show(names)).collect::<Vec<_>>();
        match (self, self.parts()) {
            (Self::Variable(index), _) => names.get(*index).map_or("_", String::as_str).into(),
            (Self::Integer(number), _) => number.to_string(),
            (Self::Float(bits), _) => format!("{:?}", f64::from_bits(*bits)),
            (_, (CONS, pair @ [_, _])) => format!("[{}]", all(pair).join("|")),
            (_, (name, pair @ [_, _])) if infix(name).is_some() => all(pair).join(&format!(" {name} ")),
            (_, (name, arguments)) => {
                let is_word =
                    name.starts_with(char::is_lowercase) && name.chars().all(|c| c.is_alphanumeric() || c == '_');
                let name = if is_word || name == "[]" || name == "\\+" {
                    name.into()
                } else {
                    format!("'{}'", name.replace('\\', "\\\\").replace('\'', "''"))
                };
                if arguments.is_empty() { name } else { format!("{name}({})", all(arguments).join(", ")) }
            }
        }
    }
}

/// What is left of a proof's steps.
pub struct Budget(pub usize);

impl Budget {
    pub fn spend(&mut self, steps: usize, depth: usize) -> Result<()> {
        if depth > DEEPEST {
            fail!(TooLarge, "the proof built a term that is nested more than {DEEPEST} deep, and was stopped");
        }
        let Some(left) = self.0.checked_sub(steps) else {
            fail!(TooLarge, "the proof was stopped at its limit of 5,000,000 steps")
        };
        self.0 = left;
        Ok(())
    }
}

#[derive(Clone, Default)]
pub struct Bindings(pub Vec<Option<Term>>);

impl Bindings {
    pub fn walk<'a>(&'a self, mut term: &'a Term) -> &'a Term {
        while let Term::Variable(index) = term
            && let Some(Some(bound)) = self.0.get(*index)
        {
            term = bound;
        }
        term
    }

    /// The term with its bound variables replaced, and the others renumbered by `rename`.
    pub fn rebuild(
        &self,
        term: &Term,
        rename: &mut dyn FnMut(usize) -> usize,
        budget: &mut Budget,
        depth: usize,
    ) -> Result<Term> {
        budget.spend(1, depth)?;
        Ok(match self.walk(term) {
            Term::Variable(index) => Term::Variable(rename(*index)),
            Term::Compound(name, arguments) if !arguments.is_empty() => {
                let arguments = arguments.iter().map(|argument| self.rebuild(argument, rename, budget, depth + 1));
                Term::Compound(name.clone(), arguments.collect::<Result<_>>()?)
            }
            other => other.clone(),
        })
    }

    pub fn resolve(&self, term: &Term, budget: &mut Budget) -> Result<Term> {
        self.rebuild(term, &mut |index| index, budget, 0)
    }

    /// As `resolve`, with the variables numbered in order, so that terms which differ only in their names are equal.
    pub fn variant(&self, term: &Term, budget: &mut Budget) -> Result<Term> {
        let mut seen = std::collections::HashMap::new();
        let mut rename = |index| {
            let next = seen.len();
            *seen.entry(index).or_insert(next)
        };
        self.rebuild(term, &mut rename, budget, 0)
    }

    /// A copy of a term from elsewhere, with variables that are new here.
    pub fn import(&mut self, term: &Term, budget: &mut Budget) -> Result<Term> {
        let first = self.0.len();
        let mut count = 0;
        let mut rename = |index: usize| {
            count = count.max(index + 1);
            first + index
        };
        let copy = Self::default().rebuild(term, &mut rename, budget, 0)?;
        self.0.resize(first + count, None);
        Ok(copy)
    }

    /// With the occurs check, so no term ever contains itself. After a failure the bindings are of no use.
    pub fn unify(&mut self, a: &Term, b: &Term, budget: &mut Budget) -> Result<bool> {
        let mut pending = vec![(a.clone(), b.clone())];
        while let Some((a, b)) = pending.pop() {
            budget.spend(1, 0)?;
            match (self.walk(&a).clone(), self.walk(&b).clone()) {
                // The later is bound to the earlier, which has a name to show.
                (Term::Variable(a), Term::Variable(b)) => {
                    self.0[a.max(b)] = (a != b).then_some(Term::Variable(a.min(b)))
                }
                (Term::Variable(index), value) | (value, Term::Variable(index)) => {
                    let mut occurs = false;
                    let mut note = |other| {
                        occurs |= other == index;
                        other
                    };
                    self.0[index] = Some(self.rebuild(&value, &mut note, budget, 0)?);
                    if occurs {
                        return Ok(false);
                    }
                }
                (Term::Compound(f, xs), Term::Compound(g, ys)) if f == g && xs.len() == ys.len() => {
                    pending.extend(xs.iter().cloned().zip(ys.iter().cloned()))
                }
                (Term::Compound(..), _) => return Ok(false),
                (a, b) if a != b => return Ok(false),
                _ => {}
            }
        }
        Ok(true)
    }
}
