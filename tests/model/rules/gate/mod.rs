//! Declared checks and the release gate.

mod examples;
pub mod lint;
mod public_tree;
mod random_releases;

use serde_json::Value;

use super::Mount;

const CHECKS: &str = r#"
[check.lint]
files = ["/*.v"]
run = 'bash lint "$FILE"'

[check.pair]
files = ["/top.v"]
with = "{stem}.ref"
after = ["lint"]
run = 'bash lint "$FILE" "$WITH"'
makes = ["{stem}.v.out"]
"#;

/// `top.v` includes `mid.v`, which includes `leaf.v` from the library that a symlink chooses.
fn set_up(m: &Mount) {
    m.sh("mkdir v1 v2 d; ln -s v1 lib; echo bad > limits");
    for (name, text) in [
        ("lint", lint::SCRIPT),
        (".checks.toml", CHECKS),
        (".cadfs.toml", "search = ['lib']"),
        ("v1/leaf.v", "one\n"),
        ("v2/leaf.v", "two\n"),
        ("mid.v", "`include \"leaf.v\"\n//optional extra\n"),
        ("top.v", "`include \"mid.v\"\n//glob d\n"),
        ("other.v", "//data d/a.txt\n"),
        ("top.ref", "reference\n"),
        ("d/a.txt", "a\n"),
    ] {
        m.write(name, text);
    }
}

/// What a command prints with `--json`, whether or not it then fails.
fn json_of(m: &Mount, command: &str) -> (bool, Value) {
    let outcome = m.attempt(&format!("cadfs {command} --json"));
    let first = serde_json::Deserializer::from_str(&outcome.printed).into_iter().next();
    (outcome.has_succeeded, first.and_then(Result::ok).unwrap_or_default())
}
