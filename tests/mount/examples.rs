//! Each real design, exported alone, gives its tool the same result as it does in the tree that it came in.

use crate::support::{Mount, ORACLES, scaled};

/// A mount with the designs, a plain copy of them in `whole`, and the tops to try.
fn laid_out(extension: &str) -> (Mount, Vec<String>) {
    let m = Mount::new();
    m.sh(&format!("{ORACLES}/designs $OUTSIDE/whole {extension}; cp -r $OUTSIDE/whole/. ."));
    let found = m.sh(&format!("find . -name '*.{extension}' -printf '%P\\n' | sort"));
    let mut tops = Vec::from_iter(found.lines().map(String::from));
    fastrand::Rng::with_seed(2).shuffle(&mut tops);
    tops.truncate(scaled(2, usize::MAX));
    (m, tops)
}

#[test]
fn every_example_loads_alone() {
    let mut wrong = Vec::new();
    for extension in ["v", "cir", "mag", "sch", "def", "kicad_pcb", "scad"] {
        let (m, tops) = laid_out(extension);
        assert!(!tops.is_empty());
        for top in &tops {
            m.sh(&format!("rm -rf $OUTSIDE/alone; cadfs export '{top}' $OUTSIDE/alone"));
            let [whole, alone] = ["whole", "alone"].map(|dir| {
                m.sh(&format!("cd $OUTSIDE/{dir}; ELABORATE=1 {ORACLES}/results '{top}'; cat '{top}.result'"))
            });
            wrong.extend((whole != alone).then(|| top.clone()));
        }
        println!("{extension}: {} tops", tops.len());
    }
    assert_eq!(wrong, [""; 0]);
}

/// How often each module is beneath the top, by verilator's elaboration of the files in the list that are there.
const VERILATOR: &str = r#"instances() {
    sed 's#${DESIGN_RTL_DIR}#system_verilog/rtl#' $OUTSIDE/whole/system_verilog/cv32e40p_fpu_manifest.flist | grep '^[+s]' |
        while read -r line; do [[ $line != +* && ! -e $(realpath -m $line) ]] || echo $line; done > list
    mkdir -p system_verilog/rtl
    verilator --xml-only --xml-output /dev/stdout --timing -Wno-fatal -f list --top-module $1 $2 2>&1 |
        grep -o 'submodname="[^"]*"\|^%Error[^:]*' | sort | uniq -c
}"#;

#[test]
#[ignore = "it needs the processors; scripts/soak fetches them"]
fn every_module_of_a_systemverilog_processor_elaborates_alone() {
    let (m, _) = laid_out("sv");
    // It has two copies of one library, and the list says which is meant.
    let doubted = m.sh("cadfs components system_verilog/rtl/cv32e40p_fp_wrapper.sv; rm -r system_verilog/rtl/fpnew");
    assert!(doubted.contains("fpnew_top.sv defines it too"), "{doubted}");
    m.write(".cadfs.toml", "[search]\nverilog = ['system_verilog/rtl/vendor/pulp_platform_common_cells/include', 'system_verilog/bhv/include']\n");
    let listed = m.sh(
        "cd system_verilog; grep -o '/.*\\.s\\?v$' cv32e40p_fpu_manifest.flist | grep -v '_pkg\\|/\\.\\./\\|_ff\\.sv'",
    );
    let mut elaborated = 0;
    for file in listed.lines() {
        let module = file.rsplit(['/', '.']).nth(1).unwrap();
        m.sh(&format!("rm -rf $OUTSIDE/alone; cadfs export system_verilog/rtl{file} $OUTSIDE/alone"));
        let [whole, alone] = ["whole", "alone"]
            .map(|dir| m.sh(&format!("{VERILATOR}; cd $OUTSIDE/{dir}; instances {module} '' || true")));
        assert!(whole == alone, "{module}\n{whole}\n{alone}");
        // Some cannot be elaborated with the defaults of their parameters.
        elaborated += usize::from(whole.contains(module));
    }
    println!("{elaborated} modules");
    assert!(elaborated > 40);
}

#[test]
#[ignore = "it needs the processors; scripts/soak fetches them"]
fn every_entity_of_a_vhdl_processor_elaborates_alone() {
    let (m, _) = laid_out("vhdl");
    let entities = m.sh("grep -ioP '^entity \\K\\w+' vhdl/*.vhdl");
    let mut elaborated = 0;
    for (file, entity) in entities.lines().filter_map(|line| line.split_once(':')) {
        m.sh(&format!("rm -rf $OUTSIDE/alone; cadfs export {file} $OUTSIDE/alone"));
        // Of two units of one name, both trees have the one that cadfs chose. Some need libraries that are not there.
        let [whole, alone] = ["whole", "alone"].map(|dir| {
            m.sh(&format!(
                "cd $OUTSIDE/alone; chosen=$(find vhdl -name '*.vhd*'); units=$(grep -hioP '^(entity|package) \\K\\w+(?= is)' $chosen | paste -sd'|')
                 cd $OUTSIDE/{dir}; rm -f *.cf
                 others=$(grep -LiE \"^library (osvvm|unisim|vunit_lib)|^(entity|package) ($units) is\" vhdl/*.vhdl vhdl/fpga/*.vhd* 2> /dev/null || true)
                 ghdl -i --std=08 $others $chosen 2> /dev/null; ghdl --elab-order --std=08 {entity} 2>&1 | sort || true"
            ))
        });
        assert!(whole == alone, "{entity}\n{whole}\n{alone}");
        elaborated += usize::from(whole.lines().any(|line| line == file));
    }
    println!("{elaborated} entities");
    assert!(elaborated > 40);
}

/// Makes a part and two levels of assemblies, of links, arrays, groups and links to those, and prints how many parts
/// FreeCAD shows in the top.
const ASSEMBLE: &str = "import os, random
pick = random.Random(int(os.environ['SEED']))
def document(name):
    made = App.newDocument(name); made.saveAs(os.path.abspath(name + '.FCStd')); return made
part = document('part'); outer = [part.addObject('Part::Box')]; part.recompute(); part.save()
for name in ['middle', 'top']:
    made = document(name); loose = []; local = []
    for _ in range(7):
        if len(loose) > 1 and pick.random() < 0.3:
            new = made.addObject('App::Part'); new.addObjects([loose.pop(), loose.pop()])
        else:
            new = made.addObject('App::Link'); new.setLink(pick.choice(outer + outer + local))
            new.ShowElement = pick.random() < 0.5; new.ElementCount = pick.choice([0, 0, 2, 3])
        new.Placement.Base = App.Vector(pick.random(), 0, 0); loose.append(new); local.append(new)
    whole = made.addObject('App::Part'); whole.addObjects(loose); outer = outer + [whole]; made.recompute(); made.save()
print('solids', len(Part.getShape(whole).Solids))";

#[test]
fn a_bill_of_materials_has_as_many_parts_as_freecad_shows() {
    let m = Mount::new();
    std::fs::write(m.dir.join("assemble.py"), format!("import Part\n{ASSEMBLE}")).unwrap();
    for seed in 0..scaled(2, 100) {
        let made = m.sh(&format!("mkdir {seed}; cd {seed}; SEED={seed} freecadcmd $OUTSIDE/assemble.py 2>&1"));
        let solids = made.split_once("solids ").unwrap_or_else(|| panic!("{made}")).1.lines().next().unwrap();
        let bill = m.ctl(&format!("components --bom {seed}/top.FCStd"));
        assert!(bill.contains(&format!(" {solids}  {seed}/part.FCStd")), "seed {seed}: {solids}\n{bill}");
        let count = "import Part; top = App.openDocument('top.FCStd'); print('solids', len(Part.getShape([x for x in top.Objects if x.TypeId == 'App::Part'][-1]).Solids))";
        let alone = m.sh(&format!(
            "cadfs export {seed}/top.FCStd $OUTSIDE/{seed}; cd $OUTSIDE/{seed}/{seed}; freecadcmd -c \"{count}\" 2>&1"
        ));
        assert!(alone.contains(&format!("solids {solids}\n")), "{alone}");
    }
}

#[test]
fn a_bill_of_materials_has_as_many_of_each_cell_as_klayout_finds_in_magics_masks() {
    let (m, mut tops) = laid_out("mag");
    tops.push("tutorial/tut11a.mag".into());
    let count = "l = RBA::Layout.new; l.read('a.gds'); n = Hash.new(0); walk = ->(c, k) { c.each_inst { |i| n[i.cell.name] += k * i.size; walk.(i.cell, k * i.size) } }
        walk.(l.cell($top), 1); n.sort.each { |name, k| puts [name, k].join(' ') }";
    std::fs::write(m.dir.join("count.rb"), count).unwrap();
    for cell in tops.iter().filter_map(|top| top.strip_prefix("tutorial/")?.strip_suffix(".mag")) {
        let theirs = m.sh(&format!(
            "cd $OUTSIDE/whole/tutorial; printf '%s\\n' 'load {cell}' 'gds write a' 'quit -noprompt' | magic -dnull -noconsole -T scmos > /dev/null 2>&1
             klayout -b -r $OUTSIDE/count.rb -rd top={cell}"
        ));
        let bill = format!(
            "cadfs components --bom tutorial/{cell}.mag | sed -n 's#^ *\\([0-9]*\\)  tutorial/\\(.*\\).mag@1#\\2 \\1#p' | sort"
        );
        assert_eq!(m.sh(&bill), theirs, "{cell}");
    }
}
