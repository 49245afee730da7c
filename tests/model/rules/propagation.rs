//! The papers' examples of configurations, notification and propagation.

use serde_json::json;

use super::{Mount, scaled};

/// Saves each object once and gives it its components. `suffix` is `@1` for static bindings.
fn design(uses: &[(&str, &str)], suffix: &str) -> Mount {
    let m = Mount::new();
    let names: std::collections::BTreeSet<_> =
        uses.iter().flat_map(|(name, parts)| parts.split(' ').chain([*name])).collect();
    names.iter().for_each(|name| m.write(name, format!("{name}1")));
    for (name, parts) in uses {
        parts.split(' ').for_each(|part| drop(m.ctl(&format!("component add {name} {part}{suffix}"))));
    }
    m
}

/// With static and with dynamic bindings.
fn designs<'a>(uses: &'a [(&str, &str)]) -> impl Iterator<Item = Mount> + 'a {
    ["@1", ""].into_iter().map(|suffix| design(uses, suffix))
}

/// The hierarchy that a version recorded, on one line.
fn shape(m: &Mount, name: &str) -> String {
    let parts = m.json(&format!("components --recursive --recorded {name}"));
    let describe = |part: &serde_json::Value| {
        let db = if part["database"] == "private" {
            String::new()
        } else {
            format!("{}:", part["database"].as_str().unwrap_or("?"))
        };
        format!(
            "{}{}@{db}{}",
            ".".repeat(part["depth"].as_u64().unwrap() as usize - 1),
            part["path"].as_str().unwrap(),
            part["version"]
        )
    };
    parts.as_array().unwrap().iter().map(describe).collect::<Vec<_>>().join(" ")
}

const DIAMOND: [(&str, &str); 3] = [("B", "A"), ("C", "A"), ("D", "B C")];

/// Katz and Chang, Figure 3.2 (i).
#[test]
fn both_paths_merge_into_one_configuration() {
    for m in designs(&DIAMOND) {
        m.write("A", "A2");
        assert!(m.ctl("propagate A --dry-run").contains("Made D@2 from 1") && m.numbers("D") == [1]);
        assert_eq!(m.ctl("propagate A"), "Made B@2 from 1\nMade C@2 from 1\nMade D@2 from 1\n");
        assert_eq!([shape(&m, "D@1"), shape(&m, "D@2")], ["B@1 .A@1 C@1 .A@1", "B@2 .A@2 C@2 .A@2"]);
        assert_eq!(
            [1, 2].map(|n| ["A", "B", "D"].map(|part| m.read(&format!("D@/{n}.tree/{part}"))).concat()),
            ["A1B1D1", "A2B1D1"]
        );
        assert_eq!((m.ctl("propagate A").as_str(), m.stale().len()), ("Nothing to propagate.\n", 0));
        m.ctl("undo");
        assert_eq!(m.numbers("D"), [1]);
    }
}

/// Katz and Chang, Figure 3.2 (ii).
#[test]
fn each_path_may_have_a_configuration_of_its_own() {
    for m in designs(&DIAMOND) {
        m.write("A", "A2");
        assert!(m.ctl("propagate A --path D,B,A").contains("Stopped at C: it is not on a chosen path"));
        assert_eq!(m.json("status")["clashes"][0]["path"], "D");
        m.refuses("path D@2", "reaches both A@1 and A@2");
        assert!(
            m.read(".cadfs/ctl").len() > 1 && !m.exists("D@/2.tree") && m.read(".cadfs/error").contains("cadfs fork")
        );
        m.ctl("propagate A --path D@1,C,A");
        assert_eq!([shape(&m, "D@2"), shape(&m, "D@3")], ["B@2 .A@2 C@1 .A@1", "B@1 .A@1 C@2 .A@2"]);
        assert_eq!(m.json("show D@3")["parents"], json!([1]));
        m.sh("cadfs fork A@1 old; cadfs component remove B@1 A; cadfs component add B old; cadfs component rebind D B");
        let tree = m.sh("cadfs path D").strip_suffix("/D\n").unwrap().to_owned();
        assert_eq!(["A", "old"].map(|part| m.read(&format!("{tree}/{part}"))), ["A2", "A1"]);
    }
}

/// Katz and Chang, Figure 5.1.
#[test]
fn a_group_makes_one_configuration_where_single_check_ins_make_one_each() {
    for (commands, versions) in [
        ("checkin B --to project --propagate\ncheckin C --to project --propagate", 3),
        ("checkin B C --to project --propagate", 2),
    ] {
        let m = design(&[("A", "B C")], "@1");
        m.sh("cadfs checkin A --to project; echo 2 > B; echo 2 > C");
        m.ctl(commands);
        assert_eq!(
            (m.json("show A@project:")["version"].clone(), shape(&m, "A@project:")),
            (json!(versions), "B@project:2 C@project:2".into())
        );
    }
}

/// Katz and Chang, Figure 5.2: of four uses, the two in the middle.
#[test]
fn a_change_goes_along_selected_paths() {
    for m in designs(&[("P", "A"), ("Q", "A"), ("R", "A"), ("S", "A"), ("B", "P Q"), ("C", "R S"), ("D", "B C")]) {
        m.write("A", "A2");
        m.refuses("propagate A --path D,C,Q,A", "not a component of C");
        m.ctl("checkin A --to project --propagate --path D,B,Q,A --path D,C,R,A");
        assert_eq!(shape(&m, "D@2"), "B@2 .P@1 ..A@1 .Q@2 ..A@2 C@2 .R@2 ..A@2 .S@1 ..A@1");
        assert_eq!(m.ctl("components D@project: --bom").matches("2  A@project:").count(), 2);
    }
}

#[test]
fn a_change_goes_along_the_check_out_path() {
    for m in designs(&DIAMOND) {
        m.sh("cadfs checkin D --to project; cadfs checkout A --along D,C; echo A2 > A; echo A3 > A; cadfs propagate A --checkout-path");
        assert_eq!(shape(&m, "D"), "B@1 .A@1 C@2 .A@3");
    }
}

const WITH_A_HOLE: [(&str, &str); 2] = [("A", "B C"), ("B", "D E")];

/// Katz and Chang, Figures 6.1 and 6.2: A, C and D are checked out singly, and B lies between.
#[test]
fn a_group_check_in_fills_the_holes() {
    for m in designs(&WITH_A_HOLE) {
        m.sh("cadfs checkin A --to project; for f in A C D; do cadfs checkout $f; echo new > $f; done; cadfs checkin A C D --to project --propagate");
        assert_eq!(shape(&m, "A@project:2"), "B@project:2 .D@project:2 .E@project:1 C@project:2");
        assert_eq!((m.read("B@project:2").as_str(), m.numbers("A")), ("B1", vec![1, 2]));
    }
}

/// Katz and Chang, section 6.2.
#[test]
fn a_group_check_out_fills_the_holes() {
    for m in designs(&WITH_A_HOLE) {
        m.sh("echo top > T; cadfs component add T A; cadfs checkin T --to project");
        assert!(m.ctl("checkout A C D").ends_with("Made B@2 from 1, between them\n"));
        m.write("D", "new");
        assert_eq!((m.read("A@/2.tree/D").as_str(), m.numbers("T"), m.numbers("E")), ("new", vec![1], vec![1]));
    }
}

#[test]
fn the_order_within_a_group_does_not_matter() {
    for seed in 0..scaled(10, 200) as u64 {
        let outcomes = [0, 1].map(|order| {
            let m = Mount::new();
            let mut random = fastrand::Rng::with_seed(seed);
            (0..9).for_each(|n| m.write(&format!("n{n}"), "1"));
            for (part, composite) in (1..9).flat_map(|composite| (0..composite).map(move |part| (part, composite))) {
                if random.u8(..3) == 0 {
                    m.ctl(&format!("component add n{composite} n{part}{}", ["", "@1"][random.usize(..2)]));
                }
            }
            let mut group: Vec<_> =
                (0..9).filter(|n| *n == 0 || random.u8(..3) == 0).map(|n| format!("n{n}")).collect();
            group.iter().for_each(|name| m.write(name, "2"));
            fastrand::Rng::with_seed(order).shuffle(&mut group);
            m.ctl(&format!("propagate {}", group.join(" ")));
            let shapes =
                [0, 1, 2, 3, 4, 5, 6, 7, 8].map(|n| (m.numbers(&format!("n{n}")).len(), shape(&m, &format!("n{n}"))));
            assert!(
                shapes.iter().all(|(versions, shape)| *versions <= 2
                    && !group.iter().any(|name| shape.contains(&format!("{name}@1")))),
                "{seed}: {shapes:?}"
            );
            assert_eq!(m.stale(), [""; 0], "seed {seed}");
            shapes
        });
        assert_eq!(outcomes[0], outcomes[1], "seed {seed}");
    }
}

/// Katz and Chang, sections 5.3 and 5.4.
#[test]
fn propagation_says_where_it_stopped_and_why() {
    let cell = |right: u32, port: &str| {
        format!(
            "magic\n<< metal1 >>\nrect 0 0 {right} 10\n<< labels >>\nrlabel metal1 0 0 1 1 0 {port}\nport 1 n\n<< end >>\n"
        )
    };
    let instance = |name: &str, x: u32| format!("use {name} i{x}\ntransform 1 0 {x} 0 1 0\nbox 0 0 10 10\n");
    let cases = [
        ("", cell(9, "a"), "--within 1", "Made mid.mag@2 from 1\nStopped at top.mag: it is outside the neighbourhood"),
        ("independent", cell(9, "a"), "", "Made mid.mag@2 from 1\nStopped at top.mag: mid.mag is independent"),
        ("timestamps", cell(9, "a"), "", "Stopped at mid.mag: timestamps: leaf.mag@2 was saved after mid.mag"),
        ("interface", cell(9, "b"), "", "Stopped at mid.mag: interface: leaf.mag@2 has other ports than version 1"),
        ("containment", cell(11, "a"), "", "Stopped at mid.mag: containment: leaf.mag@2 reaches outside mid.mag"),
        (
            "",
            cell(21, "a"),
            "--check partitioning",
            "Stopped at mid.mag: partitioning: leaf.mag@2 overlaps an instance of leaf.mag",
        ),
        ("interface containment partitioning", cell(9, "a"), "", "Made mid.mag@2 from 1\nMade top.mag@2 from 1"),
    ];
    for (constraints, changed, flags, outcome) in cases {
        let m = Mount::new();
        m.write("leaf.mag", cell(10, "a"));
        m.write("mid.mag", format!("magic\n{}{}<< end >>\n", instance("leaf", 0), instance("leaf", 20)));
        m.write("top.mag", format!("magic\n{}<< end >>\n", instance("mid", 0)));
        m.ctl(&format!("constrain mid.mag {constraints}"));
        m.write("leaf.mag", changed);
        assert_eq!(m.ctl(&format!("propagate leaf.mag {flags}")).trim(), outcome);
    }
}

/// Chou and Kim, section 4.2.
#[test]
fn a_dynamic_binding_searches_from_its_composites_database() {
    let m = design(&[("A", "B")], "");
    m.sh("cadfs checkin A --to public; echo 2 > B; cadfs checkin A --to project; echo 3 > B; cadfs checkin B --to project; echo 4 > B");
    let used = |name: &str| m.json(&format!("components {name}"))[0].clone();
    let summary = |name| json!([used(name)["database"], used(name)["version"], used(name)["binding"]]);
    assert_eq!(
        ["A", "A@project:1", "A@public:1"].map(summary),
        [json!(["private", 4, "dynamic"]), json!(["project", 2, "dynamic"]), json!(["public", 1, "static"])]
    );
    m.ctl("delete B@project:1");
    assert_eq!(summary("A@project:1"), json!(["public", 1, "dynamic"]));
    m.ctl("checkin A --to public");
    assert_eq!([shape(&m, "A@public:1"), shape(&m, "A@public:2")], ["B@public:1", "B@public:2"]);
}

/// Chou and Kim, section 5.3: the approval was of a version that has gone, so a time alone would miss it.
#[test]
fn deleting_an_approved_version_makes_its_composite_stale_again() {
    let m = design(&[("a", "b"), ("top", "a")], "");
    m.sh("echo 2 > b; cadfs approve a; cadfs derive b; echo 3 > b");
    assert_eq!(m.stale(), ["a"]);
    assert_eq!(m.json("status --deep")["stale_below"], json!([{"path": "top", "stale": ["a"]}]));
    m.ctl("approve a");
    assert_eq!(m.stale(), [""; 0]);
    m.ctl("delete b@3");
    m.rebuild_index();
    assert_eq!(
        m.json("status")["stale"][0]["components"],
        json!([{"path": "b", "reason": "deleted", "approved": "3", "now": "2"}])
    );
    m.sh("echo 2 > a; cadfs approve top; cadfs context create c; cadfs context pin c b@1");
    assert_eq!(m.stale(), [""; 0]);
    m.ctl("context use c");
    assert_eq!(m.json("status")["stale"][0]["components"][0]["reason"], "rebound");
}

/// Ahmed and Navathe, section 5.3.
#[test]
fn swapping_a_components_version_makes_no_version_and_adding_one_does() {
    let m = design(&[("B", "D E"), ("C", "F G"), ("A", "B C")], "@1");
    m.sh("cadfs promote .; echo 2 > D; echo 1 > H; cadfs component rebind B@1 D@2; cadfs component add C H@1; cadfs component rebind A C@2");
    assert_eq!(["A", "B", "C"].map(|name| m.numbers(name).len()), [1, 1, 2]);
    assert_eq!([shape(&m, "A@1"), shape(&m, "C@1")], ["B@1 .D@2 .E@1 C@2 .F@1 .G@1 .H@1", "F@1 G@1"]);
    assert_eq!(m.ctl("components C --common"), "F@1  (static)\nG@1  (static)\n");
    m.ctl("checkin A --to project\npromote --release A@project:1");
    m.refuses("component rebind A@public:1 C@public:1", "bound for good");
    m.refuses("component rebind A@project:1 C@1", "cannot refer to");
}

#[test]
fn a_check_in_takes_its_components_and_renumbers_static_ones() {
    let m = design(&[("top", "leaf")], "");
    m.sh("for n in 2 3 4; do echo $n > leaf; done; cadfs component add top leaf@3");
    m.refuses("checkin top --to project --only", "nothing was checked in:\n  leaf@3");
    assert_eq!(m.ctl("checkin top --to project"), "Checked in leaf@3 as project:1\nChecked in top@1 as project:1\n");
    assert_eq!(
        (shape(&m, "top@project:1").as_str(), m.read("top@/project:1.tree/leaf").as_str()),
        ("leaf@project:1", "3\n")
    );
    assert_eq!(m.ctl("where-used leaf@3"), "top@1  uses leaf@3 × 1  (static)\n");
    m.ctl("prune --keep 1");
    assert_eq!(m.numbers("leaf"), [1, 3, 4]);
}

#[test]
fn messages_come_at_once_or_at_check_in_and_last() {
    let m = design(&[("top", "leaf")], "");
    let inbox = || {
        m.json("inbox --clear")
            .as_array()
            .unwrap()
            .iter()
            .map(|item| format!("{} {}", item["event"].as_str().unwrap(), item["version"]))
            .collect::<Vec<_>>()
    };
    m.ctl("ENABLE_NOTIFY leaf private 1 upon update creation with immediate message");
    m.sh("cadfs replace leaf top; sed -i s/1/2/ leaf; cadfs delete leaf@2");
    m.remount();
    assert!(m.read(".cadfs/inbox").contains("update of leaf@1 by "));
    assert_eq!(inbox(), ["update 1", "creation 2"]);
    m.ctl("DISABLE_NOTIFY leaf\nnotify top --components --deferred --upon update");
    m.write("leaf", "3");
    assert_eq!(inbox(), [""; 0]);
    m.ctl("checkin top --to project\nnotify top --off\ncheckout leaf\nenable_notify leaf 4");
    assert_eq!(inbox()[0], "update 3");
    m.ctl("delete leaf@project:1");
    assert_eq!(inbox(), ["deletion 1"]);
    assert_eq!(m.ctl("notify leaf"), "leaf: a message at once upon update, deletion, creation\n");
    m.write("leaf", "5");
    assert_eq!(inbox()[0], "update 4");
}
