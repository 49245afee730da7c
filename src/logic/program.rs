//! A file of rules, checked so that every goal in it means something.

use std::collections::{HashMap, HashSet};

use super::Term;
use super::lexer::Fault;
use super::parser::{Parser, Sentence};

/// What a file has unless it defines the name itself.
const PRELUDE: &str = "member(X, [X|_]). member(X, [_|T]) :- member(X, T).
    append([], L, L). append([H|T], L, [H|R]) :- append(T, L, R).
    generate(Source, Derived) :- event(E, generate, succeed), read(E, Source), wrote(E, Derived).";

/// The facts that a caller supplies. A file may define any but the first three for itself.
const FACTS: [(&str, usize); 8] = [
    ("event", 3),
    ("read", 2),
    ("wrote", 2),
    ("argument", 2),
    ("by_hand", 1),
    ("file", 2),
    ("uses", 2),
    ("attribute", 3),
];

pub const COMPARISONS: [&str; 6] = ["<", ">", "=<", ">=", "=:=", "=\\="];

pub struct Clause {
    pub head: Term,
    pub body: Term,
    pub variables: Vec<String>,
}

#[derive(Default)]
struct Predicate {
    clauses: Vec<Clause>,
    /// Its answers may depend on which of its arguments are bound, so no goal is moved across it.
    is_ordered: bool,
}

#[derive(Default)]
pub struct Program {
    predicates: HashMap<(String, usize), Predicate>,
    /// A program with a fault has no clauses.
    pub fault: Option<String>,
    /// The predicates that can hold with no event, each with the line of a clause by which it can.
    eventless: HashMap<(String, usize), usize>,
}

fn key(term: &Term) -> (String, usize) {
    (term.parts().0.into(), term.parts().1.len())
}

fn is_built_in(goal: &Term) -> bool {
    match goal.parts() {
        ("true" | "fail" | "false", []) | ("\\+" | "not", [_]) => true,
        (name, [_, _]) => [",", ";", "=", "\\=", "==", "\\==", "is"].contains(&name) || COMPARISONS.contains(&name),
        _ => false,
    }
}

/// Every goal in a body, the connectives included.
pub fn goals(body: &Term) -> Vec<&Term> {
    let mut found = Vec::new();
    let mut pending = vec![body];
    while let Some(goal) = pending.pop() {
        found.push(goal);
        if let ("," | ";", inner @ [_, _]) | ("\\+" | "not", inner @ [_]) = goal.parts() {
            pending.extend(inner.iter().rev());
        }
    }
    found
}

/// Whether a body can hold by the goals that are `free` alone.
fn can_hold(body: &Term, is_free: &dyn Fn(&Term) -> bool) -> bool {
    match body.parts() {
        (",", [first, second]) => can_hold(first, is_free) && can_hold(second, is_free),
        (";", [first, second]) => can_hold(first, is_free) || can_hold(second, is_free),
        _ => is_free(body),
    }
}

fn sentences(text: &str) -> Result<Vec<Sentence>, Fault> {
    let mut parser = Parser::new(text)?;
    std::iter::from_fn(|| parser.sentence().transpose()).collect()
}

impl Program {
    pub fn parse(file: &[u8]) -> Self {
        let describe = |((line, column), cause): Fault| format!("line {line}, column {column}: {cause}");
        let compiled = super::on_a_deep_stack(|| Self::compile(&crate::text::typed(file)).map_err(describe));
        compiled
            .unwrap_or_else(|error| Err(error.cause().into()))
            .unwrap_or_else(|fault| Self { fault: Some(fault), ..Self::default() })
    }

    /// Returns the body, if the sentence is a clause.
    fn add(&mut self, sentence: &Sentence) -> Result<Option<Term>, Fault> {
        let (head, body) = match sentence.term.parts() {
            // Every predicate is tabled, and its clauses may be anywhere.
            (":-", [directive]) if let ("table" | "discontiguous" | "dynamic", [named]) = directive.parts() => {
                for indicator in goals(named) {
                    if let ("/", [name, Term::Integer(arity)]) = indicator.parts()
                        && !FACTS[..3].contains(&(name.parts().0, *arity as usize))
                    {
                        self.predicates.entry((name.parts().0.into(), *arity as usize)).or_default();
                    }
                }
                return Ok(None);
            }
            (":-" | "?-", [_]) => {
                return Err((sentence.place, "a file of rules holds clauses, and runs no directives".into()));
            }
            (":-", [head, body]) => (head.clone(), body.clone()),
            _ => (sentence.term.clone(), Term::atom("true")),
        };
        let (name, arity) = key(&head);
        if name.is_empty() {
            return Err((sentence.place, "a clause starts with a name, in lower case".into()));
        }
        if is_built_in(&head) || FACTS[..3].contains(&(&name, arity)) {
            return Err((sentence.place, format!("{name}/{arity} is built in, and cannot be defined")));
        }
        let clause = Clause { head, body: body.clone(), variables: sentence.variables.clone() };
        self.predicates.entry((name, arity)).or_default().clauses.push(clause);
        Ok(Some(body))
    }

    fn compile(text: &str) -> Result<Self, Fault> {
        let mut program = Self::default();
        let mut prelude = Self::default();
        let own = sentences(text)?;
        let bodies = own.iter().map(|sentence| program.add(sentence)).collect::<Result<Vec<_>, _>>()?;
        sentences(PRELUDE)?.iter().try_for_each(|sentence| prelude.add(sentence).map(drop))?;
        prelude.predicates.extend(program.predicates);
        let mut program = prelude;
        for (sentence, body) in own.iter().zip(&bodies) {
            let is_misspelt = |goal: &&Term| match goal.parts() {
                ("event", [_, _, outcome]) => !["", "succeed", "fail"].contains(&outcome.parts().0),
                _ => false,
            };
            if let Some(goal) = body.iter().flat_map(goals).find(is_misspelt) {
                let place = sentence.uses.get(&key(goal)).copied().unwrap_or(sentence.place);
                return Err((place, "an event's outcome is `succeed` or `fail`".into()));
            }
            let mut goals = body.iter().flat_map(goals);
            if let Some(goal) =
                goals.find(|goal| !is_built_in(goal) && !program.is_fact(goal) && !program.defines(goal))
            {
                let cause = match key(goal) {
                    (name, _) if name.is_empty() => "a goal is a name, not a variable or a number".into(),
                    (name, _) if name == "!" || name == "->" => {
                        format!("rules are Horn clauses, and have no `{name}`; use `;` and `\\+`")
                    }
                    (name, arity) => format!("{name}/{arity} is not defined"),
                };
                return Err((sentence.uses.get(&key(goal)).copied().unwrap_or(sentence.place), cause));
            }
        }
        if let Some((place, name)) = own.iter().find_map(|sentence| sentence.singletons.first()) {
            let cause = format!(
                "the variable {name} is used only once, so it matches anything; write '{name}' for the name, or _{name} if that is meant"
            );
            return Err((*place, cause));
        }
        program.find_ordered();
        program.eventless = program.find_eventless(&own);
        Ok(program)
    }

    fn find_ordered(&mut self) {
        let mut callers = HashMap::<_, Vec<_>>::new();
        let mut pending = Vec::new();
        for (name, predicate) in &self.predicates {
            for goal in predicate.clauses.iter().flat_map(|clause| goals(&clause.body)) {
                callers.entry(key(goal)).or_default().push(name.clone());
                pending.extend(Self::is_test(goal).then(|| name.clone()));
            }
        }
        while let Some(name) = pending.pop() {
            pending.extend(callers.remove(&name).unwrap_or_default());
            self.predicates.entry(name).or_default().is_ordered = true;
        }
    }

    fn find_eventless(&self, sentences: &[Sentence]) -> HashMap<(String, usize), usize> {
        let mut found = HashMap::new();
        let mut callers = HashMap::<_, Vec<_>>::new();
        let clauses = sentences.iter().filter_map(|sentence| match sentence.term.parts() {
            (":-", [head, body]) => Some((key(head), body.clone(), sentence.place.0)),
            (":-", [_]) => None,
            _ => Some((key(&sentence.term), Term::atom("true"), sentence.place.0)),
        });
        let clauses: Vec<_> = clauses.collect();
        for clause @ (_, body, _) in &clauses {
            goals(body).into_iter().for_each(|goal| callers.entry(key(goal)).or_default().push(clause));
        }
        let own: HashSet<_> = clauses.iter().map(|(name, ..)| name).collect();
        let mut pending: Vec<_> = clauses.iter().rev().collect();
        while let Some((name, body, line)) = pending.pop() {
            let is_free = |goal: &Term| match goal.parts() {
                _ if own.contains(&key(goal)) => found.contains_key(&key(goal)),
                (name, _) => {
                    !["event", "read", "wrote", "argument", "by_hand", "generate", "fail", "false"].contains(&name)
                }
            };
            if !found.contains_key(name) && can_hold(body, &is_free) {
                found.insert(name.clone(), *line);
                pending.extend(callers.remove(name).unwrap_or_default());
            }
        }
        found
    }

    /// The line of a clause by which the goal can hold with no event at all.
    pub fn holds_without_events(&self, goal: &Term) -> Option<usize> {
        self.eventless.get(&key(goal)).copied()
    }

    /// Whether leaving out a fact of this name could make something hold that otherwise would not.
    pub fn negates(&self, fact: &str) -> bool {
        let bodies = self.predicates.values().flat_map(|predicate| &predicate.clauses).map(|clause| &clause.body);
        let negations = bodies.flat_map(goals).filter(|goal| ["\\+", "not"].contains(&goal.parts().0));
        let mut pending: Vec<_> = negations.flat_map(goals).collect();
        let mut seen = HashSet::new();
        while let Some(goal) = pending.pop() {
            if seen.insert(key(goal)) {
                pending.extend(self.clauses(goal).iter().flat_map(|clause| goals(&clause.body)));
            }
        }
        seen.iter().any(|(name, _)| name == fact)
    }

    fn is_test(goal: &Term) -> bool {
        is_built_in(goal) && ![",", ";", "=", "true"].contains(&goal.parts().0)
    }

    /// Whether it defines the name, with any number of arguments.
    pub fn has_name(&self, name: &str) -> bool {
        self.predicates.keys().any(|(known, _)| known == name)
    }

    pub fn defines(&self, goal: &Term) -> bool {
        self.predicates.contains_key(&key(goal))
    }

    pub(super) fn is_fact(&self, goal: &Term) -> bool {
        FACTS.contains(&(goal.parts().0, goal.parts().1.len())) && !self.defines(goal)
    }

    /// Whether a fact that comes after the goal may be looked up before it.
    pub(super) fn can_wait(&self, goal: &Term) -> bool {
        self.is_fact(goal) || self.predicates.get(&key(goal)).is_some_and(|predicate| !predicate.is_ordered)
    }

    pub(super) fn clauses(&self, goal: &Term) -> &[Clause] {
        self.predicates.get(&key(goal)).map_or(&[], |predicate| &predicate.clauses)
    }
}
