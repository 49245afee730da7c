//! A top that is exported alone gives its tool the same result as the whole tree does, and brings no bystander.

use crate::support::Mount;

/// `files` has a line `=== NAME` before each file. The tool has to print `expected` in the mount and in the export.
#[track_caller]
fn loads_alone(files: &str, prepare: &str, top: &str, tool: &str, expected: &str) -> Mount {
    let m = Mount::new();
    for file in files.split("=== ").skip(1) {
        let (name, text) = file.split_once('\n').unwrap();
        m.sh(&format!("mkdir -p \"$(dirname '{name}')\""));
        m.write(name, text.lines().map(|line| line.trim_start().to_owned() + "\n").collect::<String>());
    }
    let said = m.sh(&format!("{prepare}; cp -a . $OUTSIDE/whole; cadfs export {top} $OUTSIDE/alone"));
    assert!(!said.contains("left out") && !said.contains("may need more"), "{said}");
    let [whole, alone] = ["whole", "alone"].map(|dir| m.sh(&format!("cd $OUTSIDE/{dir}; {tool}")));
    assert!(whole.contains(expected) && whole == alone, "{whole}\n{alone}");
    assert_eq!(m.sh("find $OUTSIDE/alone -name '*bystander*'"), "");
    let status = m.json("status");
    assert!(
        ["unresolved", "unreadable", "doubts", "cycles"].iter().all(|list| status[list] == serde_json::json!([])),
        "{status}"
    );
    m
}

#[test]
fn systemverilog_with_packages_interfaces_macros_and_a_list() {
    let files = r#"
        === all.f
        +incdir+inc // headers
        defines.v
        -f pkg/packages.f
        -y rtl
        rtl/top.sv
        === pkg/packages.f
        pkg/base.sv pkg/w_pkg.sv
        === pkg/base.sv
        package base; localparam B = 4; endpackage
        === pkg/w_pkg.sv
        package w_pkg; localparam W = 2 * base::B; endpackage
        === defines.v
        `define DEPTH 3
        === inc/config.svh
        `include "deeper.h"
        === inc/deeper.h
        `define RAM ram_b
        `define WITH_LEAF
        `define PAD(name) pad name();
        === rtl/top.sv
        `include "config.svh"
        module top import w_pkg::*; (input clk, output [W-1:0] y);
        default clocking cb @(posedge clk); endclocking
        bus_if b(); user u(b);
        `ifdef WITH_LEAF leaf #(`DEPTH) l(); `elsif OTHER other o(); `endif
        `RAM #(.IMAGE("boot.hex")) r();
        `PAD(p)
        assign y = 0;
        endmodule
        === rtl/user.sv
        module user(bus_if.rx b); endmodule
        === rtl/bus_if.sv
        interface bus_if; logic v; modport rx(input v); endinterface
        === rtl/leaf.sv
        module leaf #(N = 1); endmodule
        === rtl/other.sv
        module other; endmodule
        === rtl/pad.sv
        module pad; endmodule
        === rtl/ram_b.sv
        module ram_b #(IMAGE = ""); reg [7:0] m [0:0]; initial $readmemh(IMAGE, m); endmodule
        === boot.hex
        00
        === rtl/bystander.sv
        module bystander; endmodule
    "#;
    let tool =
        "cat boot.hex rtl/other.sv; verilator --xml-only --xml-output /dev/stdout --timing -f all.f | grep '<cell '";
    let m = loads_alone(files, "echo 'search = [\"inc\"]' > .cadfs.toml", "all.f", tool, "submodname=\"pad\"");
    m.sh("cadfs export rtl/top.sv $OUTSIDE/top; cd $OUTSIDE/top; test -e defines.v -a -e pkg/base.sv");
    // A header that changes takes its users along, and a check need not read what is under a condition.
    m.sh(
        "echo 'module ram_c #(IMAGE = 0); endmodule' > rtl/ram_c.sv; cadfs status; sed -i s/ram_b/ram_c/ inc/deeper.h",
    );
    assert!(m.ctl("components rtl/top.sv").contains("rtl/ram_c.sv@1"));
    m.write(".checks.toml", "check.lint = { files = ['top.sv'], run = 'verilator --lint-only --timing -f all.f' }");
    m.sh("cadfs check");
    m.sh("rm .cadfs.toml; echo '`include \"deeper.h\"' > new.v");
    assert_eq!(m.json("status")["search_suggestions"], serde_json::json!({ "verilog": ["inc"] }));
}

#[test]
fn vhdl_with_bodies_and_architectures_in_files_of_their_own() {
    let files = r#"
        === top.vhd
        library ieee; use ieee.std_logic_1164.all; use work.Sizes.all;
        entity top is end;
        architecture a of top is
        component Leaf port (a : in std_logic := '0'); end component;
        signal s : std_logic := std_logic'('1');
        begin
        u0 : leaf port map (a => s); -- u9 : entity work.bystander;
        u1 : entity work.mid(rtl) generic map (n => twice(2));
        end;
        === lib/sizes.vhd
        package sizes is function twice(n : integer) return integer; end;
        === lib/sizes_body.vhd
        package body sizes is function twice(n : integer) return integer is begin return 2 * n; end; end;
        === mid.vhd
        entity mid is generic (n : integer); end entity;
        === mid_rtl.vhd
        architecture rtl of mid is begin process begin report "n is " & integer'image(n); wait; end process; end;
        === leaf.vhdl
        library ieee; use ieee.std_logic_1164.all;
        entity leaf is port (a : in std_logic; b, c : out bit_vector(3 downto 0)); end;
        architecture x of leaf is begin assert false report "leaf" severity note; end;
        === bystander.vhd
        entity bystander is end;
    "#;
    let tool = "ghdl -i $(find . -name '*.vhd*'); ghdl -m top > /dev/null; ghdl -r top | sort";
    let m = loads_alone(files, "true", "top.vhd", tool, "n is 4");
    let ports = ["leaf in std_logic a", "leaf out bit_vector(3 downto 0) b", "leaf out bit_vector(3 downto 0) c"];
    assert_eq!(m.json("show leaf.vhdl")["ports"], serde_json::json!(ports));
    m.sh("cadfs export mid.vhd $OUTSIDE/mid; test -e $OUTSIDE/mid/mid_rtl.vhd");
    assert!(m.sh("cadfs checkin mid.vhd --to public").contains("mid_rtl.vhd has its architecture or body"));
    m.sh("echo 'entity leaf is end;' > simulated.vhd");
    assert!(m.ctl("components top.vhd").contains("leaf is taken from leaf.vhdl, and simulated.vhd defines it too"));
}

#[test]
fn spice_through_files_with_any_extension() {
    let files = "
        === sim/top.cir
        * deck
        .lib ../models/all.lib tt
        .INC '../cells.spice'
        V1 a 0 1
        X1 a 0 res
        X2 a 0 pair
        .op
        .end
        === models/all.lib
        .lib tt
        .include corners/tt
        .endl
        .lib ff
        .include corners/ff
        .endl
        === models/corners/tt
        .param r=1k
        .include ../devices.mod
        === models/corners/ff
        .param r=2k
        === models/devices.mod
        .subckt res a b
        R1 a b {r}
        .ends
        === cells.spice
        .subckt pair a b
        R1 a b 1k
        .ends
        === sim/bystander.spice
        .subckt res a b
        .ends
        .subckt pair a b
        .ends
    ";
    loads_alone(
        files,
        "true",
        "sim/top.cir",
        "cat models/corners/ff; cd sim; ngspice -b top.cir 2>&1 | grep branch",
        "-2.00000e-03",
    );
}

#[test]
fn magic_by_its_startup_script_and_through_a_symlink() {
    let cell = |name: &str, uses: &[&str]| {
        let uses: String =
            uses.iter().map(|used| format!("use {used}\ntransform 1 0 0 0 1 0\nbox 0 0 4 4\n")).collect();
        format!("=== {name}.mag\nmagic\ntech scmos\n<< metal1 >>\nrect 0 0 4 4\n{uses}<< end >>\n")
    };
    let files = [
        cell("top", &["cells/res r0 cells", "via v0", "linked l0"]),
        cell("cells/res", &[]),
        cell("lib/via", &[]),
        cell("runs/one/linked", &[]),
        cell("lib/bystander", &[]),
        "=== .magicrc\naddpath lib\n".into(),
    ];
    let tool = "printf '%s\\n' 'load top' 'select top cell' expand 'quit -noprompt' | magic -dnull -noconsole -T scmos 2>&1 | grep -c \"couldn't be read\" || true";
    let m = loads_alone(&files.concat(), "ln -s one runs/last; ln -s runs/last/linked.mag .", "top.mag", tool, "0");
    m.sh("cd $OUTSIDE/alone; test -L linked.mag -a -e linked.mag -a -e cells/res.mag -a -e lib/via.mag");
}

#[test]
fn xschem_by_its_startup_script_with_vectors_and_code() {
    let files = r#"
        === xschemrc
        append XSCHEM_LIBRARY_PATH :[file dirname [info script]]/lib
        === top.sch
        v {xschem version=3.1.0 file_version=1.2}
        C {amp.sym} 0 0 0 0 {name=x1[3:0]}
        C {code.sym} 0 0 0 0 {name=s1 value="
        .include models.inc
        .op"}
        === lib/code.sym
        K {type=netlist_commands}
        === models.inc
        .include more.inc
        === more.inc
        .param a=1
        === lib/amp.sym
        K {type=subcircuit format="@name @pinlist @symname" template="name=x1 schematic=bystander.sch" schematic=amp_fast.sch}
        === lib/amp_fast.sch
        v {xschem version=3.1.0 file_version=1.2}
        === lib/bystander.sch
        v {xschem version=3.1.0 file_version=1.2}
    "#;
    let m = loads_alone(files, "true", "top.sch", "ls xschemrc more.inc lib/amp*", "amp_fast.sch");
    assert!(m.ctl("components --bom top.sch").contains(" 4  lib/amp_fast.sch@1"));
}

#[test]
fn a_board_takes_its_project_and_what_it_uses_of_its_own_libraries() {
    let m = Mount::new();
    m.sh("cp -r /usr/share/kicad/demos/pic_programmer p; cadfs export p/pic_programmer.kicad_pcb $OUTSIDE/b; cadfs export p/pic_programmer.kicad_sch $OUTSIDE/s");
    let ask = "b = pcbnew.LoadBoard('pic_programmer.kicad_pcb'); print(b.GetDesignSettings().m_TrackMinWidth, b.GetNetClasses().GetCount())";
    let [whole, alone] =
        ["p", "$OUTSIDE/b/p"].map(|dir| m.sh(&format!("cd {dir}; /usr/bin/python3 -B -c \"import pcbnew; {ask}\"")));
    assert_eq!(whole, alone);
    m.sh(r#"cd $OUTSIDE/b/p; grep -o '(model "${KIPRJMOD}/[^"]*' *.kicad_pcb | cut -d/ -f2- | xargs ls; ls fp-lib-table libs/*.pretty/*.kicad_mod
        cd $OUTSIDE/s/p; ls *.kicad_pro sym-lib-table libs/*.kicad_sym"#);
}

#[test]
fn a_def_takes_the_lefs_of_its_cells_and_layers() {
    let files = "
        === top.def
        VERSION 5.8 ; DESIGN top ; UNITS DISTANCE MICRONS 1000 ; DIEAREA ( 0 0 ) ( 9000 4000 ) ;
        COMPONENTS 2 ;
        - u0 inv + PLACED ( 0 0 ) N ; # - u9 bystander ;
        - u1 inv
        + PLACED ( 2000 0 ) FS ;
        END COMPONENTS
        PINS 1 ; - a + NET a + DIRECTION INPUT ; END PINS
        END DESIGN
        === tech.lef
        VERSION 5.8 ;
        LAYER m1
        TYPE ROUTING ; WIDTH 0.1 ;
        END m1
        === cells.lef
        MACRO inv SIZE 1 BY 2 ;
        PIN y DIRECTION OUTPUT ; PORT
        LAYER m1 ; RECT 0 0 1 1 ;
        END
        END y
        END inv
        === bystander.lef
        MACRO bystander
        END bystander
    ";
    let tool = "echo 'l = RBA::Layout.new; l.read(\"top.def\"); puts l.top_cell.child_instances, l.cell(\"inv\").dbbox' > ../t.rb; cat tech.lef; klayout -b -r ../t.rb";
    let m = loads_alone(files, "true", "top.def", tool, "2\n(0,0;1,2)");
    let [design, cells] = ["top.def", "cells.lef"].map(|file| m.json(&format!("show {file}")));
    assert_eq!(
        serde_json::json!([design["ports"], design["box"], cells["ports"]]),
        serde_json::json!([["input a"], [0.0, 0.0, 9.0, 4.0], ["inv output y"]])
    );
    assert!(
        m.sh("sed -i 's/2000 0/3000 0/' top.def; cadfs diff top.def")
            .contains("instance u1 moved: from 2000 0 FS to 3000 0 FS")
    );
    assert!(m.sh("sed -i 's/0 0 1 1/0 0 1 2/' cells.lef; cadfs diff cells.lef").contains("port y changed"));
}

#[test]
fn the_less_usual_ways_to_name_a_file_are_followed() {
    let m = Mount::new();
    m.sh(r#"printf '%s\n' 'primitive udp(o, i); output o; input i; table 0:1; endtable endprimitive' > udp.v
        echo 'module top; udp (a, b); endmodule' > top.v; echo 'top.v tb.cpp' > all.f; echo '`include "d.vams"' > r.va
        printf '%s\n' '*' '.hdl "r.va"' .control 'load old.raw' .endc .end > top.cir; echo '(kicad_sch)' > p.kicad_sch
        printf '%s\n' magic '<< properties >>' 'string GDS_FILE v.gds' '<< end >>' > top.mag; touch tb.cpp d.vams old.raw .spiceinit v.gds
        echo {} > p.kicad_pro; touch a.kicad_wks; cadfs status; printf '{\n  "page_layout_descr_file": "a.kicad_wks",\n' > p.kicad_pro"#);
    for (top, parts) in [
        ("all.f", "udp.v tb.cpp"),
        ("top.cir", "d.vams old.raw .spiceinit"),
        ("top.mag", "v.gds"),
        ("p.kicad_sch", "a.kicad_wks"),
    ] {
        let said = m.sh(&format!("cadfs export {top} $OUTSIDE/{top}; cd $OUTSIDE/{top}; ls {parts}"));
        assert!(!said.contains("may need more"), "{said}");
    }
}

#[test]
fn what_is_not_sure_is_said_by_status_an_export_and_a_release() {
    let m = Mount::new();
    m.sh(r#"mkdir a b; echo 'module leaf; endmodule' > a/leaf.v; echo 'module leaf; wire w; endmodule' > b/leaf.v
        echo 'module top; leaf l(); `CORE c(); initial $readmemh({dir, ".hex"}, m); endmodule' > top.v; echo x > board.SchDoc
        echo '<?xml version="1.0"?><eagle/>' > eagle.sch; cadfs component add top.v board.SchDoc"#);
    for command in ["status", "export top.v $OUTSIDE/x", "checkin top.v --to public"] {
        let said = m.sh(&format!("cadfs {command} | sed '/^Not checked in/,$d'"));
        for doubt in [
            "leaf is taken from a/leaf.v, and b/leaf.v defines it too",
            "which module `CORE",
            "which file line 1 reads",
            "does not read Altium",
        ] {
            assert!(said.contains(doubt) && !said.contains("eagle"), "{command}: {said}");
        }
    }
}

#[test]
fn an_import_a_helper_module_and_the_same_bytes_raise_no_alarm() {
    let m = Mount::new();
    m.sh("cd $OUTSIDE; git init -q -b main r; cd r; commit() { git add .; git -c user.name=A -c user.email=a@example.invalid commit -qm x; }
        echo 'module leaf(input a); endmodule' > leaf.v; echo 'module top(input a); leaf u(a); endmodule' > top.v; commit
        echo 'module leaf(input a, b); endmodule' > leaf.v; commit");
    m.sh("cadfs import --git $OUTSIDE/r");
    assert_eq!(m.stale(), [""; 0]);
    m.sh("cadfs checkin . --to project; cadfs derive leaf.v");
    assert_eq!(m.stale(), [""; 0]);
    m.sh("sed -i '1i module helper(input h); endmodule' leaf.v; cadfs checkin leaf.v --to project; sed -i 's/input a/output a/' *.v");
    let refusal = m.sh("fails cadfs checkin . --to project 2>&1");
    assert!(refusal.contains("leaf.v@") && refusal.contains("top.v@"), "{refusal}");
}

#[test]
fn a_nearer_definition_or_a_packages_own_header_raises_no_alarm() {
    let m = Mount::new();
    m.sh(r#"mkdir far near; echo 'package p; endpackage' > far/p.sv; echo 'module top; import p::*; endmodule' > near/top.sv; cadfs status
        echo 'package p; `include "c.svh"
        endpackage' > near/p.sv; echo 'class c; p::t x; endclass' > near/c.svh"#);
    assert_eq!(m.ctl("components --recursive near/top.sv"), "near/p.sv@1\n  near/c.svh@1\n");
    assert_eq!(m.stale(), [""; 0]);
}
