//! `diff` on designs, checked against KLayout's and pcbnew's own answers where they give one.

use std::collections::BTreeSet;

use crate::support::Mount;

/// What differs between the last two versions, as `CELL KIND NAME CHANGE`.
fn found(m: &Mount, file: &str) -> BTreeSet<String> {
    let line =
        |one: &serde_json::Value| ["cell", "kind", "name", "change"].map(|key| one[key].as_str().unwrap()).join(" ");
    let answer = m.json(&format!("diff {file}"));
    answer[0]["design"]
        .as_array()
        .unwrap_or_else(|| panic!("{answer}"))
        .iter()
        .map(|one| line(one).trim().into())
        .collect()
}

/// The second text is the first in another order, and the third is a change.
#[track_caller]
fn compares(file: &str, [first, same, changed]: [&str; 3], expected: &[&str]) {
    let m = Mount::new();
    m.write(file, first);
    for form in [same.to_owned(), format!("\u{feff}{}", same.replace('\n', "\r\n"))] {
        m.write(file, form);
        assert_eq!(
            m.ctl(&format!("diff {file}@1 {file}"))
                .lines()
                .map(|line| line.ends_with(": same design"))
                .collect::<Vec<_>>(),
            [true]
        );
    }
    m.write(file, changed);
    assert_eq!(Vec::from_iter(found(&m, file)), expected);
}

#[test]
fn magic() {
    let cell = |time, rects, x, port| {
        format!(
            "magic\ntech scmos\ntimestamp {time}\n<< metal1 >>\n{rects}use fet fet_0\ntimestamp {time}\ntransform 1 0 {x} 0 1 0\n\
             box 0 0 4 4\n<< labels >>\nrlabel metal1 0 0 1 1 1 {port}\nport 1 n\n<< end >>\n"
        )
    };
    let texts = [
        cell(1, "rect 0 0 4 4\nrect 8 0 9 9\n", 0, "in"),
        cell(2, "rect 8 0 9 9\nrect 0 0 4 4\n", 0, "in"),
        cell(2, "rect 0 0 4 4\n", 20, "out"),
    ];
    let expected = [
        "instance fet_0 moved",
        "label in removed",
        "label out added",
        "layer metal1 changed",
        "port in removed",
        "port out added",
    ];
    compares("top.mag", texts.each_ref().map(String::as_str), &expected);
}

#[test]
fn xschem() {
    let resistor = "C {res.sym} 0 0 0 0 {name=R1 value=1k}\n";
    let pin = "C {ipin.sym} 9 0 0 0 {name=p1 lab=in}\n";
    let texts =
        [format!("v {{xschem version=3.0}}\n{resistor}{pin}"), format!("v {{xschem version=3.4}}\n{pin}{resistor}")];
    let changed = "v {xschem version=3.4}\nC {res.sym} 40 0 0 0 {name=R1 value=1k}\nN 0 0 40 0 {lab=mid}\n";
    compares(
        "amp.sch",
        [&texts[0], &texts[1], changed],
        &["instance R1 moved", "layer wires added", "net mid added", "port in removed"],
    );
}

#[test]
fn spice() {
    let texts = [
        "* Monday\n.subckt div a b\nR1 a m 1k\nR2 m b 1k\n.ends\n",
        "* Tuesday\n.SUBCKT div a b\nR2 m b\n+ 1k\nR1 a m 1k\n.ends\n",
        "* Tuesday\n.subckt div a b c\nR1 a m 2k\nR2 m b 1k\n.ends\n.subckt spare x\n.ends\n",
    ];
    compares("div.spice", texts, &["cell spare added", "div instance r1 changed", "div port c added"]);
}

#[test]
fn verilog() {
    let texts = [
        "// Monday\nmodule top(input a);\nwire n;\ninv one(a, n);\ninv two(n);\nendmodule\n",
        "module top (input a); /* Tuesday */\n  wire n;\n  inv two (n);\n  inv one (a, n);\nendmodule\n",
        "module top(input a, output y);\ninv one(a, y);\nendmodule\n",
    ];
    let expected = ["top instance one changed", "top instance two removed", "top net n removed", "top port y added"];
    compares("top.v", texts, &expected);
}

/// Prints the cells and layers that KLayout finds different between `$old` and `$new`.
const KLAYOUT_DIFF: &str = r##"a, b = [$old, $new].map { |file| l = RBA::Layout.new; l.read(file); l }
d = RBA::LayoutDiff.new; cell = layer = nil
d.on_begin_cell { |c, _| cell = c.name }
d.on_begin_layer { |info, _, _| layer = "layer #{info.layer}/#{info.datatype}" }
%w[polygon path box text].each { |kind| d.send("on_begin_#{kind}_differences") { puts "#{cell} #{layer}" } }
%w[a b].each do |side|
  d.send("on_cell_in_#{side}_only") { |c| puts "cell #{c.name}" }
  d.send("on_instance_in_#{side}_only") { |i, _| puts "#{cell} instances #{(side == 'a' ? a : b).cell(i.cell_index).name}" }
end
d.compare(a, b, RBA::LayoutDiff::Verbose | RBA::LayoutDiff::NoLayerNames)"##;

#[test]
fn gds_agrees_with_klayout_on_random_edits() {
    let m = Mount::new();
    let edit = r#"r = Random.new($seed.to_i); l = RBA::Layout.new
box = -> { x, y = r.rand(1000), r.rand(1000); RBA::Box.new(x, y, x + 10 + r.rand(90), y + 10 + r.rand(90)) }
add = ->(c, n) { c.shapes(l.layer(n, 0)).insert([box.(), RBA::Text.new("t", r.rand(99), 0), RBA::Path.new([box.().p1, box.().p2], 4)].sample(random: r)) }
place = ->(c) { l.cell("TOP").insert(RBA::CellInstArray.new(c.cell_index, RBA::Trans.new(r.rand(4), false, r.rand(900), 0))) }
File.exist?($f) ? l.read($f) : (l.create_cell("TOP"); 5.times { |n| c = l.create_cell("C#{n}"); place.(c); 12.times { |k| add.(c, k % 3) } })
3.times do
  c = l.cell("C#{r.rand(5)}"); shapes = c.shapes(l.layer(r.rand(3), 0))
  case r.rand(6)
  when 0 then add.(c, r.rand(3))
  when 1 then shapes.each.first&.delete
  when 2 then shapes.each.first&.transform(RBA::Trans.new(7, 0))
  when 3 then place.(c)
  when 4 then l.cell("TOP").each_inst.first.set_property(61, "name#{$seed}")
  else l.create_cell("NEW")
  end
end unless $seed == "0"
l.write($f)"#;
    std::fs::write(m.dir.join("edit.rb"), edit).unwrap();
    std::fs::write(m.dir.join("diff.rb"), KLAYOUT_DIFF).unwrap();
    for (file, seeds) in [("chip.gds", 1..5), ("chip.gds.gz", 5..7)] {
        let edit = |seed: u32| m.sh(&format!("klayout -b -r $OUTSIDE/edit.rb -rd f={file} -rd seed={seed}"));
        edit(0);
        for seed in seeds {
            edit(seed);
            let compare = format!(
                "cp {file}@-1 $OUTSIDE/{file}; klayout -b -r $OUTSIDE/diff.rb -rd old=$OUTSIDE/{file} -rd new={file}"
            );
            let theirs: BTreeSet<String> = m.sh(&compare).lines().map(String::from).collect();
            let ours: BTreeSet<String> =
                found(&m, file).iter().map(|line| line.rsplit_once(' ').unwrap().0.into()).collect();
            assert!(!ours.is_empty() && ours == theirs, "seed {seed}: {ours:?}, and KLayout {theirs:?}");
        }
        m.sh("sleep 1");
        edit(0);
        assert!(m.ctl(&format!("diff {file}")).ends_with(": same design\n"));
    }
}

#[test]
fn kicad() {
    let board = |parts: &[(&str, &str)]| {
        let part =
            |(name, at): &(&str, &str)| format!("(footprint R (at {at}) (fp_text reference {name} (at 0 0 0)))\n");
        format!("(kicad_pcb\n{})\n", parts.iter().map(part).collect::<String>())
    };
    let texts = [
        board(&[("R1", "1 2 270"), ("R2", "5 5")]),
        board(&[("R2", "5.0 5 360"), ("R1", "1 2 -90")]),
        board(&[("R1", "1 2 90"), ("R3", "5 5")]),
    ];
    let expected = ["footprint R1 moved", "footprint R2 removed", "footprint R3 added"];
    compares("board.kicad_pcb", texts.each_ref().map(String::as_str), &expected);
}

#[test]
fn an_instances_properties_count_and_a_renamed_top_cell_is_drawn_over_its_successor() {
    Mount::new().check(
        r#"
        $ edit() { echo "l = RBA::Layout.new; $1; l.write('a.gds')" > ~/edit.rb; klayout -b -r ~/edit.rb; }
        $ edit 'c = l.create_cell("C"); c.shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, 9, 9)); l.create_cell("TOP").insert(RBA::CellInstArray.new(c.cell_index, RBA::Trans.new))'
        $ edit 'l.read("a.gds"); l.top_cell.each_inst.first.set_property(61, "first")'; cadfs diff a.gds
        a.gds@1 and a.gds@2 differ:
          in TOP:
            instances of C changed: 1 with other properties
        $ edit 'l.read("a.gds"); l.top_cell.name = "CHIP"'; cadfs diff a.gds --svg - | grep -o 'class="[a-z]*"' | sort -u
        class="same"
        "#,
    );
}

#[test]
fn a_board_agrees_with_pcbnew_on_what_moved() {
    let m = Mount::new();
    let pcbnew = |script: &str| {
        let open = "import pcbnew; b = pcbnew.LoadBoard('board.kicad_pcb'); all = sorted(b.GetFootprints(), key=lambda f: f.GetReference())";
        m.sh(&format!("/usr/bin/python3 -c \"{open}\n{script}\npcbnew.SaveBoard('board.kicad_pcb', b)\""))
    };
    m.sh("cp /usr/share/kicad/demos/pic_programmer/pic_programmer.kicad_pcb board.kicad_pcb");
    let places = "for f in all: print(f.GetReference(), f.GetPosition(), f.GetOrientation(), f.GetLayerName())";
    let before = pcbnew(places);
    let after = pcbnew(&format!(
        "for f in all[::7]: f.Move(pcbnew.wxPoint(254000, 0))\nall[1].SetOrientation(450)\nall[2].SetValue('other')\n{places}"
    ));
    let moved = before.lines().zip(after.lines()).filter(|(old, new)| old != new);
    let theirs = Vec::from_iter(moved.map(|(line, _)| format!("footprint {} moved", line.split(' ').next().unwrap())));
    let (ours, others): (Vec<_>, Vec<_>) =
        found(&m, "board.kicad_pcb").into_iter().partition(|line| line.ends_with(" moved"));
    assert!(theirs.len() > 5 && others.len() == 1, "{others:?}");
    assert_eq!(ours, theirs);
    m.sh("cadfs diff board.kicad_pcb --svg $OUTSIDE/overlay.svg; grep -q 'class=\"added\"' $OUTSIDE/overlay.svg");
}

#[test]
fn directories_labels_configurations_broken_files_and_other_tools() {
    Mount::new().check(
        r#"
        $ mkdir rtl; echo 'module leaf; endmodule' > rtl/leaf.v; echo 'module top; leaf one(); endmodule' > rtl/top.v
        $ printf '\0one' > 'odd $name.bin'; echo junk > bad.gds; cadfs label old
        $ echo 'module leaf; wire n; endmodule' > rtl/leaf.v; echo '// note' >> rtl/top.v; printf '\0two' > 'odd $name.bin'
        $ cadfs diff rtl@old rtl | grep -v '^[-+@]'
        rtl/leaf.v@1 and rtl/leaf.v@2 differ:
          in leaf:
            net n added[..]
        rtl/top.v@1 and rtl/top.v@2: same design
        $ cadfs diff --recursive rtl/top.v | grep -c '@1 and'
        2
        $ cadfs diff 'odd $name.bin' --tool 'cat -v'; echo
        ^@one^@two
        $ echo more >> bad.gds; cadfs diff bad.gds
        bad.gds@1 and bad.gds@2 cannot be compared as designs: [..]
        ...
        +more
        $ cadfs diff rtl/top.v --svg out.svg # fails
        $ test ! -e out.svg
        $ for n in 4 5; do printf 'magic\n<< metal1 >>\nrect 0 0 %s 4\n<< end >>\n' $n > a.mag; done
        $ echo mine > ~/b.mag; cadfs diff --svg ~/b.mag a.mag # fails
        $ cat ~/b.mag; cadfs diff --svg ~/b.svg a.mag; cadfs diff --svg ~/b.svg a.mag
        mine
        "#,
    );
}
