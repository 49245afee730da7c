//! Each reader on a sample that has the format's traps in it.

use std::io::{Cursor, Write};

use super::{Format, Means, Reading};

fn read(name: &str, bytes: &[u8]) -> Reading {
    Format::of(name.as_bytes()).unwrap().read(Cursor::new(bytes))
}

fn references(reading: &Reading) -> String {
    reading
        .references
        .iter()
        .filter(|r| r.means.is_required() || r.means == Means::FileIfAny)
        .map(|r| format!("{}*{}", String::from_utf8_lossy(&r.name), r.count))
        .collect::<Vec<_>>()
        .join(" ")
}

/// Checks the sample as it is, and as other editors would save it.
#[track_caller]
fn sample(name: &str, text: &str, expected: &str, ports: &[&str]) -> Reading {
    let reading = read(name, text.as_bytes());
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!((references(&reading).as_str(), &reading.fault), (expected, &None));
    assert_eq!(reading.ports, ports);
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    zipped.write_all(text.as_bytes()).unwrap();
    let wide = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in
        [wide, marked.into_bytes(), text.replace('\n', "\r").into(), text.trim_end().into(), zipped.finish().unwrap()]
    {
        assert_eq!(read(&name.to_uppercase(), &bytes), reading);
    }
    reading
}

#[test]
fn magic() {
    let text = "magic\ntech scmos\nmagscale 1 2\n<< checkpaint >>\nrect -900 -900 900 900\n<< metal1 >>\nrect 0 0 20 20\n\
        use via via_0 $PDKPATH/lib\ntransform 1 0 0 0 1 0\nbox 0 0 2 2\n\
        use via via_1\narray 0 2 10 0 1 4\ntransform 0 -1 0 1 0 100\nbox 0 0 2 2\nuse inv *inv_0\ntransform 1 0 0 0 1 0\nbox 0 0 1 1\n\
        << labels >>\nrlabel metal1 0 0 1 1 0 out\nport 2 nsew\nrlabel metal1 0 0 1 1 0 net\nflabel metal1 0 0 1 1 0 FreeSans 9 0 0 0 in\nport 1 n\n<< end >>\n";
    assert_eq!(
        sample("a.mag", text, "$PDKPATH/lib/via.mag*7 inv.mag*1", &["in", "out"]).extent.unwrap().edges,
        [-3.0, 0.0, 10.0, 61.0]
    );
    let fixed = text.replace("<< end", "<< properties >>\nstring FIXED_BBOX 0 0 8 8\n<< end");
    assert_eq!(read("a.mag", fixed.as_bytes()).extent.unwrap().edges, [0.0, 0.0, 4.0, 4.0]);
}

#[test]
fn xschem_and_old_kicad() {
    let text = "v {xschem version=3.0}\nT {a note\nC {not/this.sym\\} 0 0 0 0} 0 0 0 0 1 1 {}\nC {lib/inv} 0 0 0 0 {name=x1}\n\
        C {lib/inv.sym} 0 0 0 0 {name=x2\nvalue=\"\\{a\\}\"}\nC {ipin.sym} 0 0 0 0 {name=p lab=a}\nB 5 0 0 1 1 {name=y dir=out}\n";
    sample("a.sch", text, "lib/inv.sym*2 lib/inv.sch*2 ipin.sym*1 ipin.sch*1", &["in a", "out y"]);
    let old = "EESchema Schematic File Version 4\n$Sheet\nF0 \"amp\" 50\nF1 \"my amp.sch\" 50\n$EndSheet\nText HLabel 1 1 0 50 Input ~ 0\nIN\n";
    sample("a.sch", old, "my amp.sch*1", &["IN"]);
}

#[test]
fn verilog() {
    let text = "`include \"defs.vh\"\n`define CORE core_b\n`define TWO(a) \\\n fake f(a);\n/* gone g(); */\n\
        module top #(parameter W = 8) (input wire [W-1:0] a, b, (* keep *) output reg y = 0);\n\
        `ifdef MISSING skipped s(); `elsif CORE `CORE c(a); `else skipped t(); `endif\n\
        and g(y, a, b); adder #(.W(W)) u0(a), u1(b); // other o();\n\
        generate for (i = 0; i < 2; i = i + 1) begin : row\n bit_cell c [3:0] (.a(a)); end : row endgenerate\n\
        function word_t f(input x); f = x; endfunction\n\
        initial begin : b  run(1); $readmemh(\"rom.hex\", m); $display(\"no n();\"); if (a) run(2); else run(3); end\n\
        helper h(); \\odd$name  \\i[0] (a); endmodule\n\
        module helper(p, q); output q; input [3:0] p; task t; input z; ; endtask endmodule\n";
    let ports =
        ["top input [W-1:0] a", "top input [W-1:0] b", "top output y", "helper input [3:0] p", "helper output q"];
    let reading = sample("a.v", text, "defs.vh*0 core_b*1 adder*2 bit_cell*4 rom.hex*0 odd$name*1 skipped*2", &ports);
    assert_eq!(reading.definitions, [&b"top"[..], b"helper"]);
}

#[test]
fn spice() {
    let text = "xor gate\n.INC 'my models.sp'\n.lib corners.lib tt\n.lib ff\n.endl\n.SUBCKT Top a\n* note\n+ B params: w=1\n\
        X1 a b INV w = 2 ; x9 c d\nx2 a\n+ b inv\nXh a / local $ not this\n.ends\n.subckt local p\n.ends\n.control\nxspice run\n.endc\n";
    sample("a.cir", text, "my models.sp*0 corners.lib*0 inv*2", &["top a", "top b", "local p"]);
}

#[test]
fn kicad() {
    let sheets = "(kicad_sch (text \"(sheet \\\"\") (sheet (property \"Sheet file\" \"a b.kicad_sch\" (id 1)))\n\
        (sheet (property \"Sheetfile\" \"a b.kicad_sch\")) (symbol (property \"Sheetfile\" \"no\")) (hierarchical_label \"CLK\" (shape input)))\n";
    sample("a.kicad_sch", sheets, "a b.kicad_sch*2", &["input CLK"]);
    let board = "(kicad_pcb (gr_line (start 0 0) (end 99 99) (layer \"F.Cu\")) (gr_line (start 0 0) (end 10 0) (layer \"Edge.Cuts\"))\n\
        (gr_arc (start 10 0) (mid 13 1) (end 10 10) (layer \"Edge.Cuts\")))\n";
    assert_eq!(sample("a.kicad_pcb", board, "", &[]).extent.unwrap().edges.map(f64::round), [0.0, 0.0, 15.0, 10.0]);
}

#[test]
fn openscad() {
    let text = "use <lib/gears.scad>\ninclude <a b.scad>\n// use <no.scad>\nmodule lid(w, h = [1, 2]) { module inner() {}\n\
        import(\"lid.stl\", layer = \"no\"); import(convexity = max(1, 2), file = \"x.dxf\"); echo(\"use <no>\"); }\n";
    sample("a.scad", text, "lib/gears.scad*0 a b.scad*0 lid.stl*1 x.dxf*1", &["lid(w,h)"]);
}

#[test]
fn what_cannot_be_read_says_why_and_keeps_what_came_before() {
    let deep = "(".repeat(5000);
    let cases = [
        ("a.mag", "magic\nuse inv i\n<< m1 >>\nrect 0 0 x 1\n", "line 4: 4 numbers were expected", 1),
        ("a.mag", "magic\nuse inv i\n", "cut short", 1),
        ("a.v", "module a; b c(); /* open", "line 1 is never closed", 1),
        ("a.v", "\0\0", "not text", 0),
        ("a.sch", "C {a} 0 0 0 0 {\n", "began on line 1", 0),
        ("a.kicad_sch", &deep, "nested more than 1000 deep", 0),
        ("a.gds", "hello, world", "no GDSII record at byte 0", 0),
        ("a.gds", "\0\x06\0\x02\x02", "cut short", 0),
        ("a.FCStd", "hello", "not a whole FreeCAD document", 0),
    ];
    for (name, text, fault, found) in cases {
        let reading = read(name, text.as_bytes());
        assert!(
            reading.fault.as_ref().is_some_and(|own| own.contains(fault)) && reading.references.len() == found,
            "{reading:?}"
        );
        assert_eq!(read(name, b"").fault, None);
    }
}
