//! The model, tested in one process: no kernel, no root and no waiting. It is compiled into the library's tests.

mod conformance;
mod layers;
mod long_operations;
mod mutants;
mod reconciling;
mod replay;
mod rules;
mod simulation;
mod support;

/// The rules again, with `project` and `public` on a server.
#[test]
fn the_rules_hold_on_the_in_process_server() {
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    again.args(rules::ON_A_SERVER).arg("--test-threads=4").env(support::USE_SERVER, "in-process");
    let output = again.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains("rules::papers::"), "{report}");
}
