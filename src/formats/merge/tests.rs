//! Each row has a design, and what each side replaces in it.

use super::{Settlement, Why, merge};
use crate::error::Result;
use crate::formats::design::File;

fn merged(name: &str, texts: [&[u8]; 3], settlement: Settlement) -> Result<Vec<u8>, Vec<Why>> {
    let [base, ours, theirs] = texts.map(|text| File { name: name.into(), open: Box::new(move || Box::new(text)) });
    let merger = merge(Some(&base), [&ours, &theirs], settlement).unwrap();
    let mut out = Vec::new();
    merger.write(&mut out).unwrap();
    if merger.report.is_settled() { Ok(out) } else { Err(merger.report.conflicts.iter().map(|it| it.why).collect()) }
}

type Edits<'a> = &'a [[&'a str; 2]];

#[track_caller]
fn edit(name: &str, base: &str, sides: [Edits; 2], settlement: Settlement) -> Result<String, Vec<Why>> {
    let [ours, theirs] = sides.map(|edits| {
        edits.iter().fold(base.to_owned(), |text, [old, new]| {
            assert!(text.contains(old), "{old}");
            text.replace(old, new)
        })
    });
    merged(name, [base, &ours, &theirs].map(str::as_bytes), settlement).map(|bytes| String::from_utf8(bytes).unwrap())
}

#[track_caller]
fn conflicts(name: &str, base: &str, [ours, theirs]: [Edits; 2], why: Why) {
    for sides in [[ours, theirs], [theirs, ours]] {
        let found = edit(name, base, sides, Settlement::None);
        assert!(found.as_ref().is_err_and(|all| all.contains(&why)), "{found:?}");
    }
}

#[test]
fn text_keeps_its_encoding_and_takes_a_change_of_it() {
    let wide = |text: &str| Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    let [base, ours, theirs, both] = ["µ\r\n-\r\nb", "1\r\n-\r\nb", "µ\r\n-\r\nΩ", "1\r\n-\r\nΩ"].map(wide);
    assert_eq!(merged("a", [&base, &ours, &theirs], Settlement::None), Ok(both));
    let texts: [&[u8]; 3] = [b"a\n-\ncaf\xe9\n", b"a\r\n-\r\ncaf\xe9s\r\n", b"b\n-\ncaf\xe9\n"];
    assert_eq!(merged("a", texts, Settlement::None).unwrap(), b"b\r\n-\r\ncaf\xe9s\r\n");
    assert!(merged("a", [b"a\n-\n\0", b"b\n-\n\0", b"a\n-\n\0\0"], Settlement::Markers).is_err());
}

const BOARD: &str = r#"(kicad_pcb (version 20211014)
  (layers (0 "F.Cu" signal) (1 "In1.Cu" signal))
  (net 0 "")
  (net 1 "a")
  (footprint "R" (layer "F.Cu") (tedit 1) (tstamp f) (at 10 10) (fp_text reference "R1") (pad "1" smd rect (at 1 0) (size 1 1) (layers "F.Cu") (net 1 "a")))
  (segment (start 0 0) (end 5 0) (width 0.2) (layer "F.Cu") (net 1) (tstamp s))
  (zone (net 1) (layer "F.Cu") (tstamp z) (polygon (pts (xy 0 0) (xy 50 0) (xy 0 50))) (filled_polygon (pts (xy 1 1))))
)
"#;

fn track(place: &str, layer: &str, net: u8) -> String {
    format!("  (segment {place} (width 0.2) (layer \"{layer}\") (net {net}) (tstamp \"{place}\"))\n  (zone")
}

#[test]
fn a_board_matches_nets_by_name_and_keeps_every_other_byte() {
    let [left, right] = [track("(start 0 20) (end 5 20)", "F.Cu", 2), track("(start 0 30) (end 5 30)", "F.Cu", 1)];
    let ours: Edits =
        &[["(net 1 \"a\")\n", "(net 1 \"a\")\n  (net 2 \"b\")\n"], ["  (zone", &left], ["xy 1 1", "xy 2 2"]];
    let theirs: Edits = &[
        ["(net 1", "(net 2"],
        ["(net 0 \"\")", "(net 0 \"\")\n  (net 1 \"c\")"],
        ["  (zone", &right],
        ["xy 1 1", "xy 3 3"],
        ["tedit 1", "tedit 2"],
    ];
    let expected = BOARD
        .replace("(net 1 \"a\")\n", "(net 1 \"a\")\n  (net 2 \"b\")\n  (net 3 \"c\")\n")
        .replace("  (zone", &left)
        .replace("  (zone", &right.replace("net 1", "net 3"));
    let expected = expected.replace("xy 1 1", "xy 2 2").replace("tedit 1", "tedit 2");
    assert_eq!(edit("a.kicad_pcb", BOARD, [ours, theirs], Settlement::None).unwrap(), expected);
}

#[test]
fn the_winner_of_a_conflict_is_not_shorted_by_the_losers_other_changes() {
    let theirs: Edits = &[["at 10 10", "at 40 40"], ["  (zone", &track("(start 31 20) (end 31 35)", "F.Cu", 0)]];
    let result = edit("a.kicad_pcb", BOARD, [&[["at 10 10", "at 30 30"]], theirs], Settlement::Ours);
    assert_eq!(result, Ok(BOARD.replace("at 10 10", "at 30 30")));
}

#[test]
fn a_board_conflicts() {
    let check = |sides: [Edits; 2], why| conflicts("a.kicad_pcb", BOARD, sides, why);
    check(
        [&[["\"a\"", "\"renamed\""]], &[["  (zone", &track("(start 0 20) (end 5 20)", "F.Cu", 1)]]],
        Why::UsesRemoved,
    );
    check(
        [&[[" (1 \"In1.Cu\" signal)", ""]], &[["  (zone", &track("(start 0 20) (end 5 20)", "In1.Cu", 1)]]],
        Why::UsesRemoved,
    );
    check(
        [&[["at 10 10", "at 30 30"]], &[["  (zone", &track("(start 11 10) (end 11 15)", "F.Cu", 1)]]],
        Why::TouchesRemoved,
    );
    check(
        [
            &[["(end 5 0) (width 0.2)", "(end 5 1) (width 0.2)"], ["tstamp s", "tstamp t"]],
            &[["(start 0 0) (end 5 0)", "(start 0 9) (end 5 9)"], ["tstamp s", "tstamp u"]],
        ],
        Why::ReplacedByBoth,
    );
    check([&[["  (zone", "  (novelty a)\n  (zone"]], &[["  (zone", "  (novelty b)\n  (zone"]]], Why::OneName);
    let text = "  (gr_text \"REVISION B\" (at 20 20) (layer \"F.Cu\") (effects (font (size 1 1))))\n  (zone";
    check([&[["  (zone", text]], &[["  (zone", &track("(start 23 10) (end 23 30)", "F.Cu", 1)]]], Why::Touching);
    check([&[["20211014", "20221018"]], &[["at 10 10", "at 9 9"]]], Why::ChangedByBoth);
}

const SHEET: &str = r#"(kicad_sch (version 20211123)
  (lib_symbols (symbol "R" (symbol "R_1_1" (pin passive line (at 0 4 270)))))
  (symbol (lib_id "R") (at 10 10 90) (unit 1) (uuid a) (property "Reference" "R1"))
  (symbol_instances (path "/a" (reference "R1") (unit 1)))
)
"#;

#[test]
fn a_schematic_keeps_the_library_symbols_in_use_and_lets_wires_cross() {
    let first = SHEET.lines().nth(2).unwrap();
    let added = |name: &str, uuid: &str, at: &str| {
        first.replace("R1", name).replace("uuid a", uuid).replace("10 10", at) + "\n  (symbol_instances"
    };
    let without: Edits = &[
        [first, ""],
        [SHEET.lines().nth(1).unwrap(), "  (lib_symbols)"],
        [" (path \"/a\" (reference \"R1\") (unit 1))", ""],
    ];
    let new: Edits =
        &[["  (symbol_instances", &(added("R2", "uuid b", "50 50") + " (path \"/b\" (reference \"R2\") (unit 1))")]];
    let result = edit("a.kicad_sch", SHEET, [without, new], Settlement::None).unwrap();
    assert!(result.contains("R_1_1") && result.contains("/b") && !result.contains("\"R1\""), "{result}");
    conflicts("a.kicad_sch", SHEET, [new, &[["  (symbol_instances", &added("R2", "uuid c", "90 90")]]], Why::OneName);
    let wire = |points: &str| format!("  (wire (pts {points}) (uuid \"{points}\"))\n  (symbol_instances");
    let [across, down, ending] = ["(xy 0 50) (xy 40 50)", "(xy 20 40) (xy 20 60)", "(xy 20 40) (xy 20 50)"].map(wire);
    assert!(
        edit(
            "a.kicad_sch",
            SHEET,
            [&[["  (symbol_instances", &across]], &[["  (symbol_instances", &down]]],
            Settlement::None
        )
        .is_ok()
    );
    conflicts(
        "a.kicad_sch",
        SHEET,
        [&[["  (symbol_instances", &across]], &[["  (symbol_instances", &ending]]],
        Why::Touching,
    );
    conflicts(
        "a.kicad_sch",
        SHEET,
        [&[["10 10", "70 70"]], &[["  (symbol_instances", &wire("(xy 6 10) (xy 0 10)")]]],
        Why::TouchesRemoved,
    );
}

#[test]
fn xschem_keeps_an_order_of_ports_and_renumbers_labels() {
    let [a, b] = ["C {ipin.sym} 0 0 0 0 {name=p1 lab=a}\n", "C {ipin.sym} 0 20 0 0 {name=p2 lab=b}\n"];
    let wire = "N 0 0 9 0 {lab=#net1}\n";
    let base = [wire, a, b].concat();
    let port = |y: u8, name: &str| format!("{b}C {{opin.sym}} 0 {y} 0 0 {{name=p3 lab={name}}}\n");
    let swapped: Edits = &[[&[a, b].concat(), &[b, a].concat()], ["net1", "net2"]];
    let result = edit("a.sch", &base, [&[["net1", "net3"], ["0 20", "0 30"]], swapped], Settlement::None).unwrap();
    assert!(result.ends_with(&[&b.replace("0 20", "0 30"), a].concat()), "{result}");
    let [x, y]: [Edits; 2] = [&[[b, &port(40, "x")]], &[[b, &port(60, "y")]]];
    let result = edit("a.sch", &base, [x, y], Settlement::None).unwrap();
    assert!(result.contains("name=p3") && result.contains("name=p4"), "{result}");
    assert_eq!(edit("a.sch", &base, [y, x], Settlement::None).unwrap(), result);
    conflicts("a.sch", "v 20110115 2\nN 1\n\nN 2\n", [&[["N 1", "N 3"]], &[["N 2", "N 4"]]], Why::ChangedByBoth);
}

#[test]
fn a_pin_that_is_renamed_keeps_its_place_and_a_wire_takes_one_name() {
    let pins = "B 5 0 0 1 1 {name=a}\nB 5 0 5 1 6 {name=b}\n";
    for [ours, theirs] in [
        [["=a", "=z"], ["=b", "=y"]],
        [["=b}\n", "=b}\nB 5 0 9 1 10 {name=c}\n"], ["0 0 1 1 {name=a", "3 0 4 1 {name=x"]],
    ] {
        let both = pins.replace(ours[0], ours[1]).replace(theirs[0], theirs[1]);
        assert_eq!(edit("a.sym", pins, [&[ours], &[theirs]], Settlement::None), Ok(both));
    }
    conflicts("a.sym", pins, [&[["=a", "=x"]], &[["=a", "=y"]]], Why::ChangedByBoth);
    let [power, ground] = ["2 0 0 0 {name=l1 lab=VDD}", "7 0 0 0 {name=l1 lab=GND}"]
        .map(|label| format!("{{}}\nC {{lab_pin.sym}} {label}\n"));
    conflicts("a.sch", "N 0 0 9 0 {}\n", [&[["{}\n", &power]], &[["{}\n", &ground]]], Why::Touching);
}

#[test]
fn magic_merges_across_grids_and_keeps_a_subcells_directory() {
    let instance = |name: &str, x: u8| format!("use leaf  {name}\ntransform 1 0 {x} 0 1 9\nbox 0 0 1 1\n");
    let [first, second] = [instance("l0 lib", 0), instance("l1", 5)];
    let base = format!("magic\ntech t\ntimestamp 1\n<< metal1 >>\nrect 0 0 9 2\n{first}{second}<< end >>\n");
    let finer: Edits = &[
        ["t\ntime", "t\nmagscale 1 2\ntime"],
        ["0 0 9 2", "0 0 19 4"],
        ["1 9", "1 18"],
        ["0 5 0", "0 10 0"],
        ["box 0 0 1 1", "box 0 0 2 2"],
    ];
    let other: Edits = &[["rect 0 0", "rect -3 0"], [&first, ""], [" l1", " l1 lib"]];
    let expected = "magic\ntech t\nmagscale 1 2\ntimestamp 2\n<< metal1 >>\nrect -6 0 19 4\nuse leaf  l1 lib\ntransform 1 0 10 0 1 18\nbox 0 0 2 2\n<< end >>\n";
    assert_eq!(edit("a.mag", &base, [finer, other], Settlement::None).unwrap(), expected);
    conflicts("a.mag", &base, [&[["metal1", "metal3"]], &[["metal1", "metal5"]]], Why::ReplacedByBoth);
    let added = |name, x| instance(name, x) + "<< end";
    let theirs: Edits = &[[&second, ""], ["<< end", &added("far", 90)], ["<< end", &added("b", 50)]];
    let settled = edit("a.mag", &base, [&[["<< end", &added("a", 50)]], theirs], Settlement::Ours).unwrap();
    assert!(settled.contains("  far") && !settled.contains("  l1") && !settled.contains("  b"), "{settled}");
    let moved = |to| [["rect 0 0 9 2", to]];
    conflicts("a.mag", &base, [&moved("rect 0 20 9 22"), &moved("rect 0 30 9 32")], Why::ReplacedByBoth);
}

/// Each cell is a letter, followed by those that it places.
fn library(cells: &str) -> Vec<u8> {
    let record = |kind: u8, body: &[u8]| [&[0, body.len() as u8 + 4, kind, 0], body].concat();
    let mut bytes = record(0, &[0, 3]);
    for cell in cells.split(' ').map(str::as_bytes) {
        bytes.extend([record(5, b""), record(6, &[cell[0], 0])].concat());
        for used in &cell[1..] {
            bytes.extend(
                [record(10, b""), record(0x12, &[*used, 0]), record(0x10, &[0; 8]), record(0x11, b"")].concat(),
            );
        }
        bytes.extend(record(7, b""));
    }
    [bytes, record(4, b"")].concat()
}

#[test]
fn gds_is_left_with_no_cell_missing_and_none_inside_itself() {
    let result =
        |cells: [&str; 3], settlement| merged("a.gds", cells.map(library).each_ref().map(Vec::as_slice), settlement);
    for (cells, why, ours, theirs) in [
        (["A B", "AB B", "A BA"], Why::Circular, "AB B", "A BA"),
        (["A BC C", "A", "AB BC C"], Why::UsesRemoved, "A", "AB BC C"),
    ] {
        assert_eq!(result(cells, Settlement::None).unwrap_err()[0], why);
        assert_eq!(
            [Settlement::Ours, Settlement::Theirs].map(|way| result(cells, way).unwrap()),
            [ours, theirs].map(library)
        );
    }
}
