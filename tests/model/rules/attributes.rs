//! Attributes and their classes, with Ahmed and Navathe's examples, and interfaces.

use super::Mount;

const ADDER: &str = r#"
[types.circuit.attributes]
Name = { class = "invariant" }
Designer = { class = "other" }
Input = { kind = "interface" }
Output = { kind = "interface" }
Link = { kind = "correspondence" }
Connection = { kind = "interconnection" }
[types.ripple]
extends = "circuit"
[types.lookahead]
extends = "circuit"
inherits = ["interface", "other"]
[types.unrelated]
"#;

/// Section 3.1. The files are opaque, so attributes give the interfaces.
fn adder() -> Mount {
    let m = Mount::new();
    m.write(".schema.toml", ADDER);
    m.sh("echo 1 > adder; echo 1 > slice; cadfs component add adder slice --count 4
        for f in adder slice; do cadfs attr set --object $f type circuit; done
        cadfs attr set slice Input 'X, Y, Ci' Output 'Co, Z'
        cadfs attr set adder Name add4 Designer ann Input 'X[4], Y[4]' Output 'Z[5]'");
    m
}

#[test]
fn the_four_bit_adder_is_classified_and_wired() {
    let m = adder();
    let carries: Vec<_> = (0..3).map(|n| format!("slice[{n}].Co -> slice[{}].Ci", n + 1)).collect();
    m.ctl(&format!(
        "attr set adder Connection '{}' Link 'X[0] -> slice[0].X; Z[4] -> slice[3].Co'",
        carries.join(", ")
    ));
    let listed = m.json("attr list adder");
    let classes = listed
        .as_array()
        .unwrap()
        .iter()
        .map(|one| ["name", "kind", "class"].map(|key| one[key].as_str().unwrap()).join(" "));
    assert_eq!(
        classes.collect::<Vec<_>>(),
        [
            "Connection interconnection significant",
            "Designer descriptive other",
            "Input interface invariant",
            "Link correspondence significant",
            "Name descriptive invariant",
            "Output interface invariant",
            "components aggregation significant",
            "type descriptive other",
        ]
    );
    m.refuses("attr set adder Connection 'slice[3].Co -> slice[4].Ci'", "numbered 0 to 3");
    m.refuses("attr set adder Connection 'slice[0].Carry -> slice[1].Ci'", "slice has no port `Carry`");
    m.refuses("attr set adder Connection 'X[0] -> slice[0].X'", "only components' ports");
    m.refuses("attr set adder Link 'W -> slice[0].X'", "it has no port `W`");
    m.refuses("attr set adder Link 'X[0] -> gate.X'", "`gate` is not one of its components");
    m.ctl("attr set slice Output 'Carry, Z'");
    assert!(m.ctl("status").contains("adder: `Connection` does not fit: slice has no port `Co`"));
    m.refuses("checkin adder --to project", "slice has no port `Co`");
}

#[test]
fn every_cell_of_table_4_2() {
    for (preparation, version, significant, other) in [
        ("status", "adder@1", "adder@1", true),
        ("promote adder", "adder@1", "adder@2, a new version", true),
        ("checkin adder --to public", "adder@public:1", "adder@2, a new version", false),
    ] {
        let m = adder();
        m.write("slice", "2");
        m.ctl(preparation);
        for invariant in ["Name", "Input"] {
            m.refuses(&format!("attr set {version} {invariant} x"), "is invariant");
        }
        assert_eq!(m.try_ctl(&format!("attr set {version} Designer bob")).is_ok(), other);
        assert_eq!(m.ctl(&format!("attr get {version} Designer")), if other { "bob\n" } else { "ann\n" });
        // The exception for a stable version: another version of a component, with no mutation.
        assert_eq!(m.try_ctl(&format!("component rebind {version} slice@1")).is_ok(), other);
        assert_eq!(m.numbers("adder"), [1]);
        assert_eq!(
            m.ctl(&format!("attr set {version} Link 'Y[0] -> slice[0].Y'")),
            format!("Set Link on {significant}\n")
        );
        assert_eq!(m.try_ctl(&format!("attr get {version} Link")).is_ok(), significant == version);
        assert_eq!(m.ctl("attr get adder components"), "slice\n");
        m.ctl("attr set adder Name add-4");
        assert_eq!(m.ctl(&format!("attr get {version} Name")), "add-4\n");
    }
}

#[test]
fn alternative_roots_have_their_own_types_and_a_subtype_may_inherit_only_some_classes() {
    let m = adder();
    m.sh("cadfs attr set adder type ripple; echo 2 > adder");
    m.refuses("attr set adder type lookahead", "has the type of the version that it was derived from");
    m.ctl("create adder");
    m.refuses("attr set adder type unrelated", "not a subtype of the object's `circuit`");
    m.ctl("attr set adder type lookahead");
    assert_eq!([m.ctl("attr get adder@2 type"), m.ctl("attr get adder@3 type")], ["ripple\n", "lookahead\n"]);
    assert_eq!(m.ctl("attr get adder@3 Output"), "Z[5]\n");
    assert!(m.try_ctl("attr get adder@3 Name").is_err() && m.try_ctl("attr get adder@2 Name").is_ok());
    m.refuses("attr set adder Link x", "does not inherit `Link`");
}

/// Katz and Chang, section 3.2.
#[test]
fn each_attribute_takes_its_default_from_where_the_schema_says() {
    let m = Mount::new();
    let sources = ["object", "parent", "composite", "equivalent", "node"];
    let declared = sources.map(|source| format!("{source} = {{ from = ['{source}'] }}\n")).concat();
    m.write(".schema.toml", format!("[attributes]\n{declared}none = {{ from = [], default = 'fresh' }}\n"));
    m.sh("for f in cell top twin; do echo 1 > $f; done; cadfs component add top cell; cadfs equiv add cell twin --rule same");
    for (holder, value) in
        [("--object cell", "object"), ("cell", "parent"), ("top", "composite"), ("twin", "equivalent"), (".", "node")]
    {
        m.ctl(&format!("attr set {holder} none {value} {}", sources.map(|name| format!("{name} {value}")).join(" ")));
    }
    m.write("cell", "2");
    for source in sources {
        let found = m.json(&format!("attr get cell {source}"));
        assert_eq!([&found["value"], &found["source"]], [source; 2]);
    }
    assert_eq!(m.ctl("attr get cell none"), "fresh\n");
}

#[test]
fn a_release_keeps_its_defaults_and_a_changed_attribute_is_checked_in() {
    Mount::new().check(
        "
        $ echo 1 > f; cadfs attr set --object f owner ann; cadfs checkin f --to public; cadfs attr set --object f owner bob
        $ cadfs attr get f@public:1 owner; cadfs attr get f owner
        ann
        bob
        $ cadfs checkin f --to project; cadfs attr set f note -5; cadfs checkin f --to project; cadfs checkin f --to project
        Checked in f@1 as project:1
        Set note on f@1
        Checked in f@1 as project:2
        Nothing to check in: project has it all.
        $ cadfs attr set f note new; cadfs undo > /dev/null; cadfs attr get f note; cadfs attr unset f note; cadfs attr get f note # fails
        Set note on f@1
        -5
        Unset note on f@1
        ...
        ",
    );
}

#[test]
fn a_save_that_changes_the_ports_is_kept_but_goes_nowhere_until_it_is_accepted() {
    let m = Mount::new();
    m.sh("echo -n > leaf.v; echo 'module leaf(input a); endmodule' > leaf.v; echo 'module top; leaf l(); endmodule' > top.v");
    assert_eq!(m.json("status")["interfaces"], serde_json::json!([]));
    m.write("leaf.v", "module leaf(input b); endmodule");
    assert!(m.ctl("status").contains("leaf.v@3 adds leaf input b; drops leaf input a"));
    for command in [
        "component rebind top.v leaf.v@3",
        "component add top.v leaf.v@3",
        "checkin top.v --to project",
        "promote --release leaf.v",
    ] {
        m.refuses(command, "changes the object's interface");
    }
    assert!(m.ctl("propagate leaf.v").starts_with("Stopped at top.v"));
    m.sh("cadfs fork leaf.v other.v; cadfs checkin other.v --to project; rm other.v; mv leaf.v cell.v");
    m.refuses("checkin cell.v --to project", "changes the object's interface");
    m.sh("cadfs accept cell.v; cadfs checkin cell.v@2 --to project; cadfs checkin cell.v --to project");
    assert_eq!(m.json("status")["interfaces"], serde_json::json!([]));
    m.ctl("restore cell.v@2");
    m.refuses("checkin cell.v --to project", "drops leaf input b");
}

#[test]
fn a_schema_asks_for_messages() {
    let m = Mount::new();
    m.write(".schema.toml", "[types.pad]\nfiles = '*.pad'\nnotify = ['update']\n");
    m.sh("for n in 1 2; do echo $n > io.pad; echo $n > other; done");
    let inbox = m.ctl("inbox");
    assert!(inbox.contains("update of io.pad@2") && !inbox.contains("other"), "{inbox}");
}

#[test]
fn a_limit_that_cannot_be_applied_is_reported() {
    let m = Mount::new();
    for (limit, node, fault) in [
        ("max_area", "max_area = '2.5 um2'", "`max_area`, which is `2.5 um2` and not a number"),
        ("max_area", "max_area = '2,5'", "which is `2,5` and not a number"),
        ("max_aera", "max_area = 2.5", "`max_aera`, which has no value here"),
    ] {
        m.write(".schema.toml", format!("[attributes]\narea = {{ domain = 'number', max = '{limit}' }}"));
        m.write(".node.toml", node);
        m.write("g", node);
        m.refuses("attr set g area 99", fault);
    }
    m.write(".schema.toml", "[attributes]\narea = { domain = 'number', max = '2,5' }");
    assert!(m.ctl("status").contains("line 2: `area`: its limit `2,5` is neither a number"));
    m.write(".schema.toml", "[attributes]\narea = { domain = 'number', max = 'most' }\nmost = 'text'");
    m.sh("cadfs attr set g area 99; cadfs attr set . most lots; echo y > g");
    assert!(m.ctl("status").contains("`area` is limited by `most`, which is `lots`"));
}
