//! Makes `docs/commands.md` from the parser, so that the two cannot drift apart.

use std::fmt::Write;

use clap::{Command, CommandFactory};

const INTRODUCTION: &str = "# Commands

This page is made from the parser: `UPDATE_DOCS=1 cargo test --lib reference` rewrites it.

A command finds its mount from its paths, or else from the current directory. `REF` is a path with an optional
[selector](semantics.md#selectors). Every command takes `--json`. The exit status is 0 when done, 1 when refused or
failed, and 2 for a malformed command. Those that stay within the mount also run through
[`.cadfs/ctl`](semantics.md#control-files).

A failure goes to standard error. Under `--json` the last line there is an object: `error` is the cause, `hint` is the
next step or null, and `kind` is one word for programs, such as `usage`, `not_found`, `exists`, `refused`, `busy`,
`offline`, `no_space` or `damaged`. More kinds may be added. What a program that cadfs starts writes is passed on as it
is, and `run` tells how its command ended only by its status and in text. `.cadfs/error` is always text.
";

fn describe(command: &mut Command, page: &mut String) -> std::fmt::Result {
    if command.has_subcommands() {
        let mut listed =
            command.get_subcommands_mut().filter(|inner| !inner.is_hide_set() && inner.get_name() != "help");
        return listed.try_for_each(|inner| describe(inner, page));
    }
    let name = command.get_bin_name().unwrap_or_default().trim_start_matches("cadfs ").to_owned();
    let usage = command.render_usage().to_string().replace("Usage: ", "");
    writeln!(page, "\n## {name}\n\n`{usage}`\n\n{}.", command.get_about().expect("every command has a summary"))?;
    let arguments = command
        .get_arguments()
        .filter(|argument| !argument.is_hide_set() && !["help", "json"].contains(&argument.get_id().as_str()));
    let rows: String =
        arguments.filter_map(|argument| Some(format!("| `{argument}` | {} |\n", argument.get_help()?))).collect();
    if rows.is_empty() { Ok(()) } else { write!(page, "\n| Argument | Meaning |\n|---|---|\n{rows}") }
}

#[test]
fn the_reference_is_what_the_parser_says() {
    let mut command = super::Cli::command();
    let mut page = INTRODUCTION.to_owned();
    command.build();
    describe(&mut command, &mut page).unwrap();
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/commands.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(file, &page).unwrap();
    }
    assert!(std::fs::read_to_string(file).unwrap() == page, "run `UPDATE_DOCS=1 cargo test --lib reference`");
}
