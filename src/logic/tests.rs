use std::collections::BTreeSet;

use super::solver::prove;
use super::*;
use crate::error::Result;

/// The answers to `query(X)`.
fn answers(text: &str) -> Result<BTreeSet<String>> {
    // A random clause may well have a variable only once.
    let text = regex::Regex::new(r"\b[A-Z]").unwrap().replace_all(text, "_$0");
    let program = Program::parse(text.as_bytes());
    assert_eq!(program.fault, None, "{text}");
    Ok(match prove(&program, &mut NoFacts, &Term::new("query", [Term::Variable(0)]))? {
        Outcome::Proved(all) => all.iter().map(|(answer, _)| answer.parts().1[0].show(&[]).replace(' ', "")).collect(),
        Outcome::Stuck(_) => BTreeSet::new(),
    })
}

/// Three strata of three predicates. They recurse freely within a stratum, and negate only those of a lower one.
fn random_program(random: &mut fastrand::Rng) -> String {
    let mut text = String::new();
    for (own, _) in (0..9).flat_map(|own| (0..random.usize(2..7)).map(move |n| (own, n))).collect::<Vec<_>>() {
        let constant = |random: &mut fastrand::Rng| ["0", "1", "2", "3", "-1"][random.usize(..5)];
        if random.u8(..5) < 2 {
            text += &format!("p{own}({}, {}).\n", constant(random), constant(random));
            continue;
        }
        let mut body = Vec::new();
        let mut bound = Vec::new();
        for _ in 0..random.usize(1..4) {
            let [a, b] = [(); 2]
                .map(|()| if random.u8(..5) == 0 { constant(random) } else { ["X", "Y", "Z"][random.usize(..3)] });
            let [p, q] = [(); 2].map(|()| random.usize(..own / 3 * 3 + 3));
            body.push(if random.u8(..6) == 0 {
                format!("(p{p}({a}, {b}) ; p{q}({b}, {a}))")
            } else {
                format!("p{p}({a}, {b})")
            });
            bound.extend([a, b]);
            let [a, b] = [(); 2].map(|()| bound[random.usize(..bound.len())]);
            match random.u8(..14) {
                0 | 1 if own >= 3 => body.push(format!("\\+ p{}({a}, {b})", random.usize(..own / 3 * 3))),
                2 => body.push(format!("{a} {} {b}", ["\\=", "==", "<", ">=", "=\\=", "="][random.usize(..6)])),
                3 => body.push(format!("member({a}, [0, {b} | [2]])")),
                4 => body.push(format!("f({a}, [U]) = f(U, [{b}])")),
                5 => {
                    body.push(format!("W is ({a} * 2 - {b} // 2) mod 3"));
                    bound.push("W");
                }
                _ => {}
            }
        }
        let [a, b] = [(); 2].map(|()| bound[random.usize(..bound.len())]);
        text += &format!("p{own}({a}, {b}) :- {}.\n", body.join(", "));
    }
    // Calls that are ground, half bound and free, in an order that leaves tables half filled.
    for own in (0..9).rev() {
        text += &format!("query(g({own}, X, Y)) :- member(X, [1, 2]), member(Y, [0, 3]), p{own}(X, Y).\n");
        text += &format!("query(h({own}, Y)) :- p{own}(0, Y).\nquery(f({own}, X, Y)) :- p{own}(X, Y).\n");
    }
    text
}

#[test]
fn random_programs_have_the_answers_that_swi_prolog_gives() {
    let dir = tempfile::tempdir().unwrap();
    let mut random = fastrand::Rng::with_seed(3);
    let count = if std::env::var_os("CADFS_SOAK").is_some() { 3000 } else { 200 };
    let programs: Vec<_> = (0..count).map(|_| random_program(&mut random)).collect();
    let tabled: String = (0..9).map(|own| format!(":- table p{own}/2.\n")).collect();
    for (text, n) in programs.iter().zip(0..) {
        std::fs::write(
            dir.path().join(format!("m{n}.pl")),
            format!(":- module(m{n}, []).\n:- style_check(-singleton).\n{tabled}{text}"),
        )
        .unwrap();
    }
    let each = "atom_concat(m, N, M), use_module(M), forall(M:query(A), (write(A), write(' '))), nl";
    let script = format!("forall(between(0, {}, N), ({each})), halt", count - 1);
    let output =
        std::process::Command::new("swipl").args(["-q", "-g", &script]).current_dir(dir.path()).output().unwrap();
    let theirs = String::from_utf8(output.stdout).unwrap();
    assert_eq!(theirs.lines().count(), count, "{}", String::from_utf8_lossy(&output.stderr));
    assert!(theirs.split(' ').count() > 20 * count);
    for (text, line) in programs.iter().zip(theirs.lines()) {
        assert_eq!(answers(text).unwrap(), line.split_whitespace().map(String::from).collect(), "{text}");
    }
}

#[test]
fn left_recursion_over_a_cycle_ends() {
    let text = "query(X) :- path(a, X). path(X, Y) :- path(X, Z), edge(Z, Y). path(X, Y) :- edge(X, Y). edge(a, b). edge(b, a).";
    assert_eq!(answers(text).unwrap(), ["a".into(), "b".into()].into());
}

#[test]
fn a_runaway_proof_stops_and_names_its_limit() {
    for (text, limit) in [
        ("query(z). query(s(X)) :- query(X).", "5,000,000 steps"),
        ("query(X) :- query(f(X)).", "more than 1000 deep"),
        ("query(X) :- query(f(X, X)).", "5,000,000 steps"),
        ("query(_) :- up(0). up(N) :- M is N + 1, up(M).", "10,000 nested calls"),
        ("query(X) :- \\+ query(X).", "its own negation"),
        ("query(X) :- X is 9223372036854775807 + 1.", "for a number"),
    ] {
        let error = answers(text).unwrap_err();
        assert!(error.cause().contains(limit), "{text}: {error}");
    }
}

#[test]
fn a_fault_has_its_line_and_column() {
    for (text, fault) in [
        ("a.\r\nb :- a\r\nc.", "line 3, column 1: an operator, a comma or a full stop"),
        ("a :-\n  shell('rm -r /').", "line 2, column 3: shell/1 is not defined"),
        (":- consult('/etc/passwd').", "line 1, column 1: a file of rules holds clauses"),
        ("a :- X.", "line 1, column 1: a goal is a name"),
        ("ok(V) :-\n  event(E, DRC, succeed), read(E, V).", "line 2, column 12: the variable DRC is used only once"),
        ("ok(Layout) :- event(E, _Tool, succeed), read(E, Layuot).", "line 1, column 4: the variable Layout"),
        ("a :- a, !.", "line 1, column 9: rules are Horn clauses"),
        ("event(1, lvs, succeed).", "line 1, column 1: event/3 is built in"),
        ("a('b).", "line 1, column 3: this quote is not closed"),
        (" /* a", "line 1, column 2: this comment is not closed"),
        (&"(".repeat(100_000), "line 1, column 1002: this is nested"),
        (&format!("a({}1).", "1+".repeat(100_000)), "line 1, column 2004: this is nested"),
    ] {
        let found = Program::parse(text.as_bytes()).fault.unwrap();
        assert!(found.starts_with(fault), "{found}");
    }
}

#[test]
fn a_rule_that_needs_no_event_is_known_by_its_line() {
    let program = Program::parse(
        b"ran(V) :- event(E, drc, succeed), read(E, V).
        both(V) :- ran(V), signed(V).
        either(V) :- ran(V).
        either(V) :- ran(V) ; signed(V).
        signed(V) :- attribute(V, signed, yes).
        unfailed(V) :- \\+ ran(V).
        looping(V) :- looping(V).",
    );
    let line = |name| program.holds_without_events(&Term::new(name, [Term::Variable(0)]));
    assert_eq!(
        ["ran", "both", "either", "signed", "unfailed", "looping"].map(line),
        [None, None, Some(4), Some(5), Some(6), None]
    );
    assert_eq!([program.negates("read"), program.negates("attribute")], [true, false]);
}
