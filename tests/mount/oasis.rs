//! OASIS, beside KLayout.

use serde_json::json;

use crate::support::Mount;

/// Draws a seeded layout, and writes it plainly, then packed with repetitions, then with one shape moved.
const DRAW: &str = r#"r = Random.new($seed.to_i); l = RBA::Layout.new; top = l.create_cell("TOP"); n = -> { r.rand(-900..900) }
point = -> { RBA::Point.new(n.(), n.()) }
3.times do |k|
  c = l.create_cell("C#{k}"); s = c.shapes(l.layer(k, r.rand(3)))
  40.times { |i| s.insert(RBA::Box.new(0, 0, 9, 20).moved(i % 8 * 30, i / 8 * 50)); s.insert(RBA::Box.new(0, 0, 7, 7).moved(n.(), n.())) }
  s.insert(RBA::Polygon.new(RBA::Box.new(point.(), point.())).round_corners(0, 40, 8)).set_property(5, "net#{k}")
  s.insert((RBA::Region.new(RBA::Box.new(0, 0, 90, 50)) | RBA::Region.new(RBA::Box.new(0, 0, 20, 200))))
  s.insert(RBA::Path.new([RBA::Point.new(0, 0), RBA::Point.new(2000, 0), RBA::Point.new(2000, n.() + 1000)], 20, 10 * k, 3))
  top.insert(RBA::CellInstArray.new(c.cell_index, RBA::Trans.new(r.rand(8), point.()), RBA::Vector.new(70, 0), RBA::Vector.new(0, 90), 3, k + 1))
  top.insert(RBA::CellInstArray.new(c.cell_index, RBA::ICplxTrans.new(2.0, 90.0, true, n.(), n.())))
end
box = top.dbbox; puts [box.left, box.bottom, box.right, box.top].map { |x| x.round(3) }.inspect
top.shapes(l.layer(9, 0)).insert(RBA::Text.new("clk", 1, 1))
save = ->(level) { o = RBA::SaveLayoutOptions.new; o.format = "OASIS"; o.oasis_compression_level = level
  o.oasis_write_cblocks = o.oasis_strict_mode = level > 0; l.write("a.oas", o) }
save.(0); save.(10); l.cell("C1").shapes(l.cell("C1").layout.layer_indexes[1]).each.first.transform(RBA::Trans.new(1, 0)); save.(10)"#;

#[test]
fn cells_box_and_differences_are_klayouts() {
    let m = Mount::new();
    std::fs::write(m.dir.join("draw.rb"), DRAW).unwrap();
    for seed in 0..3 {
        let theirs: [f64; 4] = serde_json::from_str(
            &m.sh(&format!("mkdir {seed}; cd {seed}; klayout -b -r $OUTSIDE/draw.rb -rd seed={seed}")),
        )
        .unwrap();
        let file = format!("{seed}/a.oas");
        let shown = m.json(&format!("show {file}@2"));
        assert!(
            (0..4).all(|edge| (shown["box"][edge].as_f64().unwrap() - theirs[edge]).abs() < 1e-6),
            "{shown} {theirs:?}"
        );
        assert_eq!(shown["ports"], json!(["clk"]));
        assert_eq!(
            m.sh(&format!("cadfs components --bom {file} | awk '{{ printf \"%s %s,\", $1, $2 }}'")),
            "4 C0,7 C1,10 C2,1 TOP,"
        );
        assert!(m.ctl(&format!("diff {file}@1 {file}@2")).ends_with(": same design\n"));
        let said = m.ctl(&format!("diff {file}"));
        assert!(said.contains("in C1:") && said.ends_with(" changed: 1 moved\n"), "{said}");
        m.sh(&format!("cadfs diff {file} --svg $OUTSIDE/a.svg; grep -q '<path' $OUTSIDE/a.svg"));
    }
}

/// KLayout reads trapezoids, and writes them as polygons.
#[test]
fn every_kind_of_trapezoid_has_klayouts_outline() {
    let mut file = b"%SEMI-OASIS\r\n\x01\x031.0\x00\xe8\x07\x00\0\0\0\0\0\0\0\0\0\0\0\0\x0e\x01T".to_vec();
    for number in 0..26 {
        let size = if (8..16).contains(&number) { [10, 50] } else { [50, 10] };
        let (fields, size) = match number {
            16..=19 | 22 | 23 | 25 => (0xc3, &size[..1]),
            20 | 21 => (0xa3, &size[1..]),
            _ => (0xe3, &size[..]),
        };
        file.extend([&[26, fields, number, 0, number], size].concat());
    }
    for (layer, fields) in [(30, 0x63), (33, 0xe3)] {
        file.extend([
            23,
            fields,
            layer,
            0,
            60,
            50,
            6,
            9,
            24,
            fields,
            layer + 1,
            0,
            60,
            50,
            7,
            25,
            fields,
            layer + 2,
            0,
            60,
            50,
            8,
        ]);
    }
    file.extend([[2, 0xfc, 1].as_slice(), &[0; 253]].concat());
    let m = Mount::new();
    m.write("a.oas", file);
    m.sh("echo 'l = RBA::Layout.new; l.read(\"a.oas\"); l.write(\"a.oas\")' > $OUTSIDE/t.rb; klayout -b -r $OUTSIDE/t.rb");
    assert_eq!(m.ctl("diff a.oas"), "a.oas@1 and a.oas@2: same design\n");
}
