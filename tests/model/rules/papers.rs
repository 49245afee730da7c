//! The worked examples in the papers that the model comes from.

use serde_json::json;

use super::Mount;

fn bound(m: &Mount, path: &str) -> String {
    m.json(&format!("show {path}"))["name"].as_str().unwrap().to_owned()
}

/// Chou and Kim, section 4.2: A has two versions, B one and C two, which allows four contexts.
#[test]
fn four_contexts_over_three_objects() {
    let m = Mount::new();
    ["A1", "A2", "B1", "C1", "C2"].iter().for_each(|bytes| m.write(&bytes[..1], bytes));
    let choices = [(1, 1), (1, 2), (2, 1), (2, 2)];
    for (a, c) in choices {
        m.ctl(&format!("DEFINE_CONTEXT c{a}{c} WHERE A IS private {a} B is private 1 C is PRIVATE {c}"));
    }
    for (a, c) in choices {
        m.ctl(&format!("USE_CONTEXT c{a}{c}"));
        assert_eq!(m.sh("cat A B C"), format!("A{a}B1C{c}"));
    }
    m.ctl("use_context c11\nuse_context");
    assert_eq!(m.sh("cat A B C"), "A2B1C2");
}

/// Chou and Kim, section 4.2: private, then project, then public, each by its own default.
#[test]
fn the_search_order_from_a_private_database() {
    let m = Mount::new();
    m.sh("echo -n public > f; cadfs checkin f --to public
          for v in project1 project2; do echo -n $v > f; cadfs checkin f --to project; done; echo -n private > f");
    assert_eq!(m.read("f"), "private");
    m.ctl("DELETE f private 1");
    assert_eq!([m.read("f"), bound(&m, "f")], ["project2", "project:2"]);
    m.ctl("SET_DEFAULT f in project to 1");
    assert_eq!([m.read("f"), m.read("f@project:"), m.read("f@public:")], ["project1", "project1", "public"]);
    m.ctl("DELETE f project 1");
    assert_eq!([m.read("f"), bound(&m, "f")], ["public", "public:1"]);
}

/// Katz, Chang and Bhateja, Figure 3.1. Their V0 is version 1 here.
#[test]
fn currency_confines_derivation() {
    let m = Mount::new();
    let derives = |v: u32| drop(m.ctl(&format!("derive ALU@{}", v + 1)));
    let blocked =
        |all: &[u32]| all.iter().for_each(|v| m.refuses(&format!("derive ALU@{}", v + 1), "currency confines"));
    m.ctl("create ALU\ncurrency ALU@1");
    [0, 0, 0, 3].into_iter().for_each(derives);
    m.ctl("currency ALU@3");
    blocked(&[0, 1, 3, 4]);
    [2, 5, 2].into_iter().for_each(derives);
    for currency in [5, 6] {
        m.ctl(&format!("currency ALU@{}", currency + 1));
        blocked(&[2, 7]);
    }
    m.write("ALU", "a save derives from the current version too");
    let log = m.json("log ALU");
    let parents: Vec<_> = log.as_array().unwrap().iter().map(|version| version["parents"].clone()).collect();
    assert_eq!(json!(parents[..8]), json!([[], [1], [1], [1], [4], [3], [6], [3]]));
    assert_eq!(m.read("ALU@7"), m.read("ALU"));
    m.ctl("currency --clear ALU");
    derives(0);
}

/// Katz, Chang and Bhateja, Figure 3.2.
#[test]
fn the_five_environments_of_four_layers() {
    let m = Mount::new();
    m.sh("for v in 0 1 2; do echo -n $v > ALU; echo -n $v > RegFile; done");
    m.ctl("layer add 0 ALU@1 RegFile@1\nlayer add 1 ALU@2 RegFile@2\nlayer add 2 ALU@3\nlayer add 3 RegFile@3");
    m.ctl("context create env\ncontext use env");
    for (layers, versions) in [("0 1 2 3", "22"), ("0 1 2", "21"), ("0 1", "11"), ("0", "00"), ("0 3", "02")] {
        m.ctl(&format!("context layers env {layers}"));
        assert_eq!(m.read("ALU") + &m.read("RegFile"), versions, "{layers}");
    }
    m.ctl("context pin env ALU@2\nlayer remove 3 RegFile");
    assert_eq!(m.read("ALU") + &m.read("RegFile"), "10");
    m.refuses("layer delete 0", "uses layer");
}

/// Chou and Kim, Figure 7.
#[test]
fn every_statement_of_the_language() {
    let m = Mount::new();
    m.write("data", "new");
    let steps = [
        ("CREATE f", "1"),
        ("Replace f 1 With data", "1"),
        ("DERIVE f private 1", "2"),
        ("promote f 2", "2"),
        ("DERIVE f", "3"),
        ("SET_DEFAULT f TO most_recent_working_version", "2"),
        ("set_default f in private to MOST_RECENT_TRANSIENT_VERSION", "3"),
        ("set_default f to 1", "1"),
        ("set_default f to most_recent_version", "3"),
        ("SPLIT f 3", "3"),
        ("CHECKIN f 2 project", "3"),
        ("CHECKIN f private 3 project AS_CHILD_OF 1", "3"),
        ("CHECKOUT f project 1 as_child_of 1", "4"),
        ("CHECKOUT f 2", "5"),
        ("DELETE f", "4"),
        ("CHECKIN f project public", "4"),
        ("DEFINE_CONTEXT c WHERE f IS project most_recent_version", "4"),
        ("USE_CONTEXT c", "project:2"),
        ("CHECKIN f 4 project as_child_of 2", "project:3"),
        ("USE_CONTEXT", "4"),
    ];
    for (statement, binding) in steps {
        m.ctl(statement);
        assert_eq!(
            [bound(&m, "f"), m.read("f")],
            [binding, if statement == "CREATE f" { "" } else { "new" }],
            "{statement}"
        );
    }
    assert_eq!(
        ["f@3", "f@4", "f@project:2"].map(|name| m.json(&format!("show {name}"))["parents"].clone()),
        [json!([]), json!([1]), json!([1])]
    );
    m.refuses("SET_DEFAULT f", "not a whole");
    m.refuses("DEFINE_CONTEXT d where f is nowhere 1", "names no version");
}
