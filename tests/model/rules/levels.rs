//! Versions at every level of a design: the STAR paper's examples, and what becomes of links and schemas.

use super::Mount;

/// Figure 3. The Vehicle level is the top directory, and the Automobile level a node in it.
#[test]
fn fiat_uno_has_versions_at_two_levels_linked_many_to_many() {
    let m = Mount::new();
    m.check(
        "
        $ mkdir uno uno/auto; cadfs attr set uno motor 1300 fuel gas; cadfs attr set uno fuel alcohol
        $ cadfs attr set uno/auto name cs; cadfs link uno/auto uno/.node.toml@1; cadfs attr set uno motor 1000 fuel gas
        $ cadfs attr set uno/auto name mille; cadfs attr set uno/auto name elx accessories radio
        $ cadfs ascendants --all uno/auto/.node.toml@1
        uno/.node.toml@1
        uno/.node.toml@2
        $ for which in first recent; do cadfs attr get uno/auto/.node.toml@1 fuel --via $which; done
        gas
        alcohol
        $ cadfs ascendants --current uno/auto
        uno/.node.toml@3
        $ cadfs descendants --all uno; cadfs descendants --first uno; cadfs descendants uno/.node.toml@1
        uno/auto/.node.toml@2
        uno/auto/.node.toml@3
        uno/auto/.node.toml@2
        uno/auto/.node.toml@1
        $ cadfs show --complete --via first uno/auto/.node.toml@1
        ...
          ascendants
            uno/.node.toml@1
          attributes
            fuel = gas  (other; node: uno/.node.toml@1)
            motor = 1300  (other; node: uno/.node.toml@1)
            name = cs  (other; own: uno/auto/.node.toml@1)
        $ cadfs link --remove uno/auto uno # fails
        cadfs: uno/.node.toml@3 is the only version of that node that uno/auto/.node.toml@3 is linked to
        ...
        $ cadfs link uno uno/auto # fails
        ",
    );
    assert_eq!(m.sh("cadfs ascendants --current uno/auto/.node.toml@1"), "");
}

/// Table 1, then a partial and a total selection.
#[test]
fn risco_is_built_in_the_order_of_table_1_and_selected_both_ways() {
    const G: &str = "RISCO/struct";
    const V: &str = "RISCO/struct/obj";
    for context in ["", "context create old\ncontext use old"] {
        let m = Mount::new();
        m.sh(&format!("mkdir RISCO {G} {V}"));
        for [area, blocks, clock, state] in [["20", "4", "in", "RS1"], ["18", "5", "inout", "RS2"]] {
            m.ctl(&format!(
                "attr set RISCO max_area {area}\nattr set {G} blocks {blocks}\nattr set {V} ports.clock {clock}"
            ));
            m.sh(&format!("echo {state} > {V}/state"));
        }
        m.check(&format!(
            "
            $ cadfs ascendants {V}/state@1; cadfs ascendants {V}/.node.toml@2; cadfs ascendants {V}/state --in RISCO
            RISCO/struct/obj/.node.toml@1
            RISCO/struct/.node.toml@1
            RISCO/.node.toml@1
            RISCO/struct/.node.toml@2
            RISCO/.node.toml@2
            RISCO/.node.toml@2
            "
        ));
        let current = || {
            let script =
                format!("cat {V}/state; for key in max_area blocks ports.clock; do cadfs attr get {V} $key; done");
            m.sh(&script).trim_end().replace('\n', " ")
        };
        m.ctl(context);
        assert_eq!(m.ctl(&format!("select {V}/state@1")), "Selected RISCO/struct/obj/state@1\n");
        assert_eq!(current(), "RS1 18 5 inout");
        for (dir, version, selected) in
            [(G, ".node.toml@1", "RS1 20 4 inout"), (V, "state@2", "RS2 18 5 inout"), (V, "state@1", "RS1 20 4 in")]
        {
            m.ctl(&format!("select --total {dir}/{version}"));
            assert_eq!(current(), selected);
        }
        assert_eq!(m.sh(&format!("echo RS3 > {V}/state; cadfs attr get {V}/state max_area")), "20\n");
    }
}

#[test]
fn a_mapping_refuses_a_link_and_flags_a_save() {
    for (mapping, two_above, two_beneath) in
        [("n:m", true, true), ("1:n", false, true), ("n:1", true, false), ("1:1", false, false)]
    {
        let m = Mount::new();
        m.sh(&format!(
            "echo 'links = \"{mapping}\"' > .schema.toml; cadfs attr set . a 1; cadfs attr set . a 2; echo 1 > f"
        ));
        assert_eq!(m.try_ctl("link f .node.toml@1").is_ok(), two_above, "{mapping}");
        m.write("f", "2");
        assert_eq!(m.ctl("status").contains("is already linked to f@1"), !two_beneath, "{mapping}");
        assert_eq!(m.try_ctl("checkin f --to project -n").is_ok(), two_beneath, "{mapping}");
        m.sh("cadfs attr set . a 3; cadfs link --only f .; cadfs checkin f --to project");
    }
}

#[test]
fn nodes_and_the_schema_travel_with_a_version_and_stay_while_it_needs_them() {
    let m = Mount::new();
    m.check(
        "
        $ mkdir d; echo 'attributes.size = \"integer\"' > d/.schema.toml; cadfs attr set d limit 1; echo 1 > d/f
        $ cadfs attr set d/f size 5; cadfs attr set d limit 2; echo 'attributes.size = \"text\"' > d/.schema.toml
        $ cadfs checkin d/f --only --to project
        Checked in d/.schema.toml@1 as project:1
        Checked in d/.node.toml@1 as project:1
        Checked in d/f@1 as project:1
        $ cadfs attr list d/f@project:1; cadfs attr get d limit
        limit = 1  (other; node: d/.node.toml@project:1)
        size = 5  (other; own: d/f@project:1)
        2
        $ cadfs attr set d/f@project:1 size big # fails
        $ cadfs checkout d/f; cadfs show d/f
        Checked out d/f@project:1 as 2
        ...
          schema    d/.schema.toml@1
        ...
        $ echo 2 > d/f; cadfs show d/f; cadfs attr set d/f size big; cadfs attr get d/f limit
        ...
          schema    d/.schema.toml@2
        ...
        Set size on d/f@2
        2
        $ cadfs attr set d limit 3; cadfs attr set d limit 4
        $ cadfs prune --keep 1 d/.node.toml
          d/.node.toml@3
        Pruned [..]
        $ cadfs delete d/.node.toml@private:2 # fails
        cadfs: d/.node.toml@2 cannot be deleted while d/f@2 is linked to it
        ...
        $ mv d e; cadfs attr list e/f
        limit = 2  (other; node: e/.node.toml@2)
        size = big  (other; own: e/f@2)
        ",
    );
    m.rebuild_index();
    assert_eq!(m.ctl("attr get e/f@1 limit"), "1\n");
    m.finish();
}

#[test]
fn a_faulty_file_is_saved_reported_by_line_and_not_checked_in() {
    let m = Mount::new();
    m.write(".schema.toml", "[types.cell.attributes]\narea = 'number'\nowner = { required = true }\n");
    for (file, text, fault) in [
        (".node.toml", "a = 1\nb = \n", ".node.toml: line 2: "),
        (
            ".node.toml",
            "type = 'cell'\nowner = 'ann'\narea = 'large'\n",
            "line 3: `area` is `large`, and must be a number",
        ),
        (".node.toml", "\ntype = 'gate'\n", "line 2: `type` is `gate`, which .schema.toml@1 does not declare"),
        (".node.toml", "type = 'cell'\n", "`owner` is required"),
        (".node.toml", &format!("a = {}", "[".repeat(100_000)), ".node.toml: line 1: "),
        (".node.toml", &"# long\n".repeat(200_000), "larger than 1 MiB"),
        (".schema.toml", "[types.cell]\nlinks = '2:2'\n", "line 2: `types.cell.links`: `2:2` is not one of"),
    ] {
        m.write(file, text);
        assert_eq!(m.read(file), text);
        assert!(m.ctl("status").contains(fault), "{}", m.ctl("status"));
        m.write("beneath", text);
        m.refuses("checkin beneath --to project", fault.trim_start_matches(".node.toml"));
    }
}

#[test]
fn the_files_work_as_windows_editors_save_them() {
    let m = Mount::new();
    let wide = |text: &str| ["\u{feff}", text].concat().encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let forms: [fn(&str) -> Vec<u8>; 3] =
        [|text| ["\u{feff}", text].concat().into(), wide, |text| text.chars().map(|c| c as u8).chain([0x1a]).collect()];
    for form in forms {
        m.write(".schema.toml", form("[Attributes]\r\nunit = { Domain = ['mm²'] }\r\n"));
        m.write(".node.toml", form("# µ\r\nunit = 'mm²'\r\n"));
        assert_eq!(m.ctl("attr get . unit"), "mm²\n");
        m.refuses("attr set . unit m", "must be one of mm²");
        m.ctl("attr set . area 2");
        assert_eq!(m.read(".node.toml"), "\u{feff}# µ\r\nunit = 'mm²'\r\narea = 2\r\n");
        assert_eq!(m.json("status")["faults"], serde_json::json!([]));
    }
}
