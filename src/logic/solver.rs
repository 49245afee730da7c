//! Proving a goal.
//!
//! Each call has a table of its answers. A call that meets itself takes the answers so far, and the outermost call of
//! such a cycle is evaluated again until no table grows. Within a body, a fact that can be looked up by what is
//! already bound goes ahead of those that would have to be searched for.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::program::{COMPARISONS, Clause, goals};
use super::term::{Bindings, Budget, MOST_STEPS};
use super::{Program, Term, arithmetic};
use crate::error::{Result, fail};

const DEEPEST_CALL: usize = 10_000;
/// No table that is unfinished has been read.
const NONE: usize = usize::MAX;

pub trait Facts: Send {
    /// Ground instances of the goal, among which are all that are true of what it binds. Others are ignored.
    fn look_up(&mut self, name: &str, arguments: &[Term]) -> Result<Vec<Vec<Term>>>;
}

pub enum Outcome {
    /// Each answer, with the facts that its first proof rests on.
    Proved(Vec<(Term, Vec<Term>)>),
    /// The goals at which the attempt that came furthest stopped.
    Stuck(String),
}

type Answer = (Term, Rc<[Term]>);

#[derive(Default)]
struct Table {
    answers: Vec<Answer>,
    known: HashSet<Term>,
    is_complete: bool,
    is_active: bool,
    /// The round in which it was last evaluated, and the outermost unfinished evaluation that it then relied on.
    round: usize,
    relies_on: usize,
}

#[derive(Clone)]
struct Branch {
    /// The last is next.
    goals: Vec<Term>,
    bindings: Bindings,
    facts: Vec<Term>,
    progress: usize,
}

struct Solver<'a> {
    program: &'a Program,
    facts: &'a mut dyn Facts,
    budget: Budget,
    numbers: HashMap<Term, usize>,
    tables: Vec<Table>,
    unfinished: Vec<usize>,
    evaluations: usize,
    answers: usize,
    round: usize,
    relies_on: usize,
    depth: usize,
    stuck: (usize, String),
}

pub fn prove(program: &Program, facts: &mut dyn Facts, goal: &Term) -> Result<Outcome> {
    super::on_a_deep_stack(|| {
        let mut solver = Solver {
            program,
            facts,
            budget: Budget(MOST_STEPS),
            numbers: HashMap::new(),
            tables: Vec::new(),
            unfinished: Vec::new(),
            evaluations: 0,
            answers: 0,
            round: 1,
            relies_on: NONE,
            depth: 0,
            stuck: (0, goal.show(&[])),
        };
        let answers = solver.call(goal, 0)?;
        Ok(match answers.is_empty() {
            true => Outcome::Stuck(solver.stuck.1),
            false => Outcome::Proved(answers.into_iter().map(|(term, facts)| (term, facts.to_vec())).collect()),
        })
    })?
}

impl Solver<'_> {
    fn call(&mut self, goal: &Term, progress: usize) -> Result<Vec<Answer>> {
        let number = *self.numbers.entry(goal.clone()).or_insert(self.tables.len());
        self.tables.resize_with(self.numbers.len(), Table::default);
        match &self.tables[number] {
            table if table.is_complete => {}
            table if table.is_active || table.round == self.round => {
                self.relies_on = self.relies_on.min(table.relies_on)
            }
            _ if self.depth >= DEEPEST_CALL => {
                fail!(TooLarge, "the proof was stopped at its limit of 10,000 nested calls")
            }
            _ => self.evaluate(goal, number, progress)?,
        }
        self.budget.spend(self.tables[number].answers.len(), 0)?;
        Ok(self.tables[number].answers.clone())
    }

    fn evaluate(&mut self, goal: &Term, number: usize, progress: usize) -> Result<()> {
        (self.evaluations, self.depth) = (self.evaluations + 1, self.depth + 1);
        let own = self.evaluations;
        let outer = self.relies_on;
        let mark = self.unfinished.len();
        (self.tables[number].is_active, self.tables[number].relies_on) = (true, own);
        loop {
            let before = self.answers;
            self.unfinished.truncate(mark);
            self.unfinished.push(number);
            self.relies_on = NONE;
            if self.try_clauses(goal, number, progress)? {
                // One proof settles a ground goal. What was tried on the way was cut short, and is not to be reused.
                self.round += usize::from(self.unfinished.len() > mark + 1);
                self.unfinished.truncate(mark + 1);
            } else if self.relies_on < own {
                (self.tables[number].round, self.tables[number].relies_on) = (self.round, self.relies_on);
                break;
            } else if self.relies_on != NONE && self.answers != before {
                self.round += 1;
                continue;
            }
            self.unfinished.drain(mark..).for_each(|done| self.tables[done].is_complete = true);
            self.relies_on = NONE;
            break;
        }
        (self.tables[number].is_active, self.depth, self.relies_on) =
            (false, self.depth - 1, self.relies_on.min(outer));
        Ok(())
    }

    /// True if the goal is ground and has been proved.
    fn try_clauses(&mut self, goal: &Term, number: usize, progress: usize) -> Result<bool> {
        let is_ground = goal.is_ground();
        for clause in self.program.clauses(goal) {
            let mut bindings = Bindings(vec![None; clause.variables.len()]);
            let wanted = bindings.import(goal, &mut self.budget)?;
            if !bindings.unify(&clause.head, &wanted, &mut self.budget)? {
                continue;
            }
            let mut branches = vec![Branch { goals: vec![clause.body.clone()], bindings, facts: Vec::new(), progress }];
            while let Some(proved) = self.next_proof(&mut branches, clause)? {
                let answer = proved.bindings.variant(&wanted, &mut self.budget)?;
                if self.tables[number].known.insert(answer.clone()) {
                    self.tables[number].answers.push((answer, proved.facts.into()));
                    self.answers += 1;
                }
                if is_ground {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn next_proof(&mut self, branches: &mut Vec<Branch>, clause: &Clause) -> Result<Option<Branch>> {
        while let Some(mut branch) = branches.pop() {
            let Some(goal) = self.choose(&mut branch) else { return Ok(Some(branch)) };
            let before = branches.len();
            self.step(&goal, &branch, branches, clause)?;
            if branches.len() == before && branch.progress >= self.stuck.0 {
                self.stuck = (branch.progress + 1, self.describe(&goal, &branch, clause)?);
            }
        }
        Ok(None)
    }

    fn choose(&self, branch: &mut Branch) -> Option<Term> {
        // A conjunction is opened up as far as the first goal that nothing may pass.
        let mut start = branch.goals.len();
        while let Some(goal) = start.checked_sub(1).map(|at| branch.goals[at].clone()) {
            match goal.parts() {
                (",", [first, second]) => {
                    branch.goals.splice(start - 1..start, [second.clone(), first.clone()]);
                    start += 1;
                }
                _ if self.program.can_wait(&goal) => start -= 1,
                _ => break,
            }
        }
        let is_bound = |at: &usize, argument: usize| {
            let goal = &branch.goals[*at];
            let is_key = self.program.is_fact(goal) && (argument == 0 || ["read", "wrote"].contains(&goal.parts().0));
            is_key && !matches!(branch.bindings.walk(&goal.parts().1[argument]), Term::Variable(_))
        };
        let best = (0..2).find_map(|argument| (start..branch.goals.len()).rfind(|at| is_bound(at, argument)));
        best.or(branch.goals.len().checked_sub(1)).map(|at| branch.goals.remove(at))
    }

    fn fork(&mut self, branch: &Branch) -> Result<Branch> {
        self.budget.spend(1 + (branch.goals.len() + branch.bindings.0.len() + branch.facts.len()) / 4, 0)?;
        Ok(branch.clone())
    }

    /// Adds the branches that follow from the goal, the first on top.
    fn step(&mut self, goal: &Term, branch: &Branch, branches: &mut Vec<Branch>, clause: &Clause) -> Result<()> {
        if let (";", either @ [_, _]) = goal.parts() {
            for alternative in either.iter().rev() {
                branches.push(self.fork(branch)?);
                branches.last_mut().into_iter().for_each(|next| next.goals.push(alternative.clone()));
            }
            return Ok(());
        }
        let resolved = branch.bindings.resolve(goal, &mut self.budget)?;
        let mut next = self.fork(branch)?;
        let holds = match resolved.parts() {
            ("true", []) => true,
            ("fail" | "false", []) => false,
            ("\\+" | "not", [inner]) => {
                !self.is_provable(Branch { goals: vec![inner.clone()], ..next.clone() }, clause)?
            }
            ("=", [a, b]) => next.bindings.unify(a, b, &mut self.budget)?,
            ("\\=", [a, b]) => !next.bindings.clone().unify(a, b, &mut self.budget)?,
            ("==", [a, b]) => a == b,
            ("\\==", [a, b]) => a != b,
            ("is", [result, sum]) => next.bindings.unify(result, &arithmetic::evaluate(sum)?, &mut self.budget)?,
            (test, [a, b]) if COMPARISONS.contains(&test) => arithmetic::compare(test, a, b)?,
            _ => return self.match_answers(&resolved, branch, branches),
        };
        branches.extend(holds.then_some(next));
        Ok(())
    }

    fn is_provable(&mut self, branch: Branch, clause: &Clause) -> Result<bool> {
        let outer = std::mem::replace(&mut self.relies_on, NONE);
        let stuck = std::mem::replace(&mut self.stuck, (NONE, String::new()));
        let is_proved = self.next_proof(&mut vec![branch], clause)?.is_some();
        if self.relies_on != NONE {
            let name = clause.head.parts().0;
            fail!(Invalid, "`{name}` depends on its own negation, so it has no meaning");
        }
        (self.relies_on, self.stuck) = (outer, stuck);
        Ok(is_proved)
    }

    fn match_answers(&mut self, goal: &Term, branch: &Branch, branches: &mut Vec<Branch>) -> Result<()> {
        let (name, arguments) = goal.parts();
        let answers = if self.program.is_fact(goal) {
            let facts = self.facts.look_up(name, arguments)?.into_iter().map(|arguments| Term::new(name, arguments));
            facts.map(|fact| (fact.clone(), Rc::from([fact]))).collect()
        } else {
            let variant = Bindings::default().variant(goal, &mut self.budget)?;
            self.call(&variant, branch.progress + 1)?
        };
        for (answer, facts) in answers.iter().rev() {
            let mut next = self.fork(branch)?;
            let answer = next.bindings.import(answer, &mut self.budget)?;
            if next.bindings.unify(goal, &answer, &mut self.budget)? {
                self.budget.spend(facts.len() * branch.facts.len() / 16, 0)?;
                next.facts.extend(facts.iter().filter(|fact| !branch.facts.contains(fact)).cloned());
                next.progress += 1;
                branches.push(next);
            }
        }
        Ok(())
    }

    /// The failed goal. For a fact about an event, all that the clause asks of that event, whichever was being tried.
    fn describe(&mut self, goal: &Term, branch: &Branch, clause: &Clause) -> Result<String> {
        let event = |goal: &Term| {
            goal.parts().1.first().filter(|_| ["event", "read", "wrote"].contains(&goal.parts().0)).cloned()
        };
        let mut shown = vec![goal];
        let mut bindings = branch.bindings.clone();
        if let Some(Term::Variable(index)) = event(goal).filter(|_| self.program.is_fact(goal)) {
            shown = goals(&clause.body).into_iter().filter(|other| event(other) == event(goal)).collect();
            bindings.0[index] = None;
        }
        let shown = shown.into_iter().map(|goal| Ok(bindings.resolve(goal, &mut self.budget)?.show(&clause.variables)));
        Ok(shown.collect::<Result<Vec<_>>>()?.join(", "))
    }
}
