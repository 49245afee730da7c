//! `ops` and `undo`.

use super::Mount;

/// Each name at and beneath `path`, with its mode and its text.
fn tree(m: &Mount, path: &str) -> String {
    let mode = m.mode(path).unwrap();
    let inside = match mode & libc::S_IFMT {
        libc::S_IFDIR => m.list(path).iter().map(|name| tree(m, &format!("{path}/{name}"))).collect(),
        libc::S_IFREG => m.read(path),
        _ => String::new(),
    };
    format!("{path} {mode:o}\n{inside}")
}

/// All that a person can see of the store, apart from times and the list of operations.
fn everything(m: &Mount) -> String {
    let mut seen = tree(m, ".");
    for context in m.json("context list").as_array().unwrap() {
        seen += &tree(m, &format!("@{}", context["name"].as_str().unwrap()));
    }
    let lines = |command: &str, is_wanted: fn(&&str) -> bool| {
        m.try_ctl(command).unwrap_or_default().lines().filter(is_wanted).collect::<Vec<_>>().join("\n")
    };
    for file in ["d/f", "d/g", "x~"] {
        seen += &lines(&format!("log --json {file}"), |line| !line.contains("\"time\"") && *line != "[]");
    }
    seen += &lines("show d/f", |line| line.contains("default") || line.contains("currency"));
    seen + &m.sh("cadfs layer list; cadfs db checkouts; cadfs status; cadfs context show c")
}

#[track_caller]
fn assert_same(found: &str, expected: &str, operation: &str) {
    assert!(found == expected, "{operation}\n{}", similar::TextDiff::from_lines(expected, found).unified_diff());
}

#[test]
fn every_private_operation_can_be_undone_and_redone() {
    let operations = [
        "echo new > d/f",
        "echo new > d/new",
        "sed -i s/3/4/ d/f",
        "chmod 600 d/f",
        "rm d/f",
        "mv d/f d/h",
        "mv d/g d/f",
        "mv d e",
        "mkdir e",
        "ln -s f d/link",
        "echo new > d@c/f",
        "rm d@c/f",
        "cadfs create d/new",
        "cadfs create d/f",
        "cadfs derive d/f@1 d/f@3",
        "cadfs replace d/f d/g",
        "cadfs promote d/f",
        "cadfs delete d/f@private:1",
        "cadfs delete d/f@3",
        "cadfs split d/f@2",
        "cadfs default d/f@1",
        "cadfs currency d/f@2",
        "cadfs convert x~",
        "cadfs restore d/f@1",
        "cadfs restore d@1",
        "cadfs checkout d/g",
        "cadfs discard d/g",
        "cadfs lock d",
        "cadfs label l",
        "cadfs context create n --from c",
        "cadfs context pin c d/f@1",
        "cadfs context layers c base",
        "cadfs context freeze c",
        "cadfs context merge c",
        "cadfs layer add other d/f@2",
        "cadfs layer delete base",
        "cadfs prune --keep 1",
    ];
    for operation in operations {
        let m = Mount::new();
        m.sh("mkdir d; for n in 1 2 3; do echo $n > d/f; done; echo g > d/g; cadfs checkin d/g --to project; echo g2 > d/g
              echo side > x~; cadfs layer add base d/g@1; cadfs context create c; echo c > @c/only");
        let before = everything(&m);
        m.sh(operation);
        let after = everything(&m);
        assert_ne!(before, after, "{operation}");
        m.try_ctl("undo").unwrap_or_else(|error| panic!("{operation}: {error}"));
        assert_same(&everything(&m), &before, operation);
        m.try_ctl(&format!("undo {}", m.json("ops")[0]["operation"]))
            .unwrap_or_else(|error| panic!("{operation}: {error}"));
        assert_same(&everything(&m), &after, operation);
        m.finish();
    }
}

#[test]
fn undo_walks_back_and_refuses_what_was_built_on_or_shared() {
    let m = Mount::new();
    m.sh("for n in 1 2 3; do echo $n > f; done; cadfs context create c; echo c > @c/g; cadfs context delete c");
    m.refuses(&format!("undo {}", m.json("ops")[4]["operation"]), "f has changed since");
    m.ctl("undo");
    assert_eq!(m.read("@c/g"), "c\n");
    m.ctl("undo\nundo\nundo\nundo");
    m.write("f", "4");
    assert_eq!(m.numbers("f"), [1, 4]);
    m.ctl("checkin f --to project");
    m.refuses("undo", "only private operations");
}
