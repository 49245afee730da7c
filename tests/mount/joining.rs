//! Getting a project from its URL alone: `join`, and `export --from`.

use crate::support::{Mount, Team, text};

/// A project whose `top.v` uses a library's cell, with a release and the label `tapeout`.
fn project() -> (Team, Mount) {
    let team = Team::new(0, &["lead", "ann", "ci"]);
    let owner = team.found("cells", &["lead", "ann"]);
    owner.sh("echo 'module inv(input a, output y); assign y = ~a; endmodule' > inv.v; cadfs checkin . --to project");
    let lead = team.join("lead");
    lead.sh(&format!(
        r#"cadfs db add cells {} --at lib; cadfs db member project ci --reader
           echo 'module top; wire y; inv one(0, y); initial #1 $display("y is %b", y); endmodule' > top.v
           printf 'test:\n\tiverilog -o sim top.v lib/inv.v && vvp sim\n' > Makefile
           cadfs checkin . --to project; echo notes > notes; cadfs checkin notes --to public
           cadfs label tapeout; cadfs context share tapeout; echo broken > top.v; cadfs checkin top.v --to project"#,
        team.url("lead", "cells")
    ));
    (team, lead)
}

#[test]
fn one_command_gives_a_newcomer_the_same_tree_or_says_what_is_missing() {
    let (team, lead) = project();
    let join = |m: &Mount, url: &str| m.outside(&["join", url, "project", "--store", "store"]);
    let ann = Mount::unmounted();
    assert!(!join(&ann, &team.url("ann", "missing")).status.success() && !ann.store.exists());
    for _ in 0..2 {
        let output = join(&ann, &team.url("ann", "project"));
        assert!(output.status.success() && text(&output).contains("the library `cells` at lib"), "{}", text(&output));
        assert_eq!(ann.tree(""), lead.tree(""));
        ann.ctl("update --hold");
    }
    ann.finish();

    let outsider = Mount::unmounted();
    let output = join(&outsider, &team.url("ci", "project"));
    assert!(!output.status.success() && text(&output).contains("ci is not a reader"), "{}", text(&output));
    assert!(outsider.ctl("status").contains("cells, at lib: not as .libraries.toml asks"));
    let export = |role| outsider.outside(&["export", "--from", &team.url(role, "project"), ".", role]);
    assert!(!export("ci").status.success() && !outsider.dir.join("ci").exists() && export("ann").status.success());
    outsider
        .sh(&format!("diff -r -x CADFS-MANIFEST ~/ann {}; fails ls -d $TMPDIR/cadfs-export-*", lead.point.display()));
}

/// The job is the manual's `sh` block that starts with `# In CI`.
#[test]
fn the_ci_job_in_the_manual_builds_a_label_with_no_fuse() {
    let (team, _lead) = project();
    let page = include_str!("../../docs/routines.md");
    let job = page.split("```sh\n").find(|block| block.starts_with("# In CI")).unwrap().split("```").next().unwrap();
    let runner = Mount::unmounted();
    let without_fuse = format!("mount --bind /dev/null /dev/fuse; if cadfs mount probe; then exit 1; fi\n{job}");
    let mut command = runner.command("unshare");
    let output = command
        .env("PROJECT_URL", team.url("ci", "project"))
        .args(["-m", "bash", "-ec", &without_fuse])
        .output()
        .unwrap();
    assert!(output.status.success() && text(&output).contains("y is 1"), "{}", text(&output));
}
