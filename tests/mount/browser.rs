//! Every view and action of `cadfs browse`, clicked through in Chromium.

use serde_json::json;

use crate::support::{Browser, Mount, browse, eventually};
use crate::tools::MAGIC;

const AWKWARD: [&str; 6] = [
    "<img src=x onerror=alert(1)>.v",
    "a \"b\" 'c' & #d?e=%41+.txt",
    "--help",
    "größe 回路.txt",
    "icon@2x.png",
    "two\nlines",
];
const DOWN: &str = "\u{e015}";
const ENTER: &str = "\u{e007}";
const RIGHT: &str = "\u{e014}";

/// `cpu` uses `adder` through both `alu` and `fpu`.
fn diamond() -> Mount {
    let m = Mount::new();
    m.sh("echo 'module adder(input a); endmodule' > adder.v
          for unit in alu fpu; do echo \"module $unit(input a); adder one(a); endmodule\" > $unit.v; done
          echo 'module cpu(input a); alu left(a); fpu right(a); endmodule' > cpu.v; cadfs status");
    m
}

#[test]
fn awkward_names_and_contents_stay_text_in_every_view() {
    let m = Mount::new();
    m.sh("mkdir '<b>dir'; cd '<b>dir'; printf one > $'caf\\xe9'; printf two > $'caf\\xe9'");
    for name in AWKWARD {
        m.write(name, "// first\n");
        m.write(name, "// <script>alert(2)</script>\n");
    }
    let b = Browser::open(&m, &[]);
    for name in AWKWARD {
        b.click(&format!("file-{name}"));
        for (tab, words) in [
            ("History", "Versions"),
            ("Hierarchy", "no components"),
            ("Validation", "Provenance"),
            ("Compare", "<script>alert(2)"),
        ] {
            b.click(&format!("tab-{tab}"));
            b.shows("main", &format!("{name}@2"));
            b.shows("main", words);
        }
        b.click("tab-History");
        b.click("version-1");
        b.click("restore");
        eventually("it is restored", || m.read(name) == "// first\n");
        b.click("close");
    }
    b.click("file-<b>dir");
    b.choose("#main a", "caf");
    b.click("tab-Compare");
    b.shows("main", "1one1two");
    assert_eq!(b.value("document.querySelectorAll('img, b, body script').length"), 0);
}

#[test]
fn the_tree_follows_saves_and_has_search_marks_contexts_bookmarks_and_keys() {
    let m = diamond();
    m.sh("mkdir lib; echo x > lib/Deep.txt; cadfs attr set lib process sky130; cadfs label old
          cadfs checkin fpu.v --to project; cadfs lock fpu.v");
    let b = Browser::open(&m, &["adder.v"]);
    b.shows("main", "adder.v@1");
    b.shows("file-fpu.v", "locked");
    m.write("adder.v", "module adder(input a); wire carry; endmodule\n");
    b.shows("main", "adder.v@2");
    b.shows("file-alu.v", "stale");
    b.choose("#context option", "old");
    b.shows("main", "adder.v@1");
    assert_eq!(m.read(".cadfs/context"), "old\n");
    b.choose("#context option", "default");
    b.shows("main", "adder.v@2");

    b.click("home");
    b.keys("/deep");
    eventually("the search narrows the tree", || !b.text("tree").contains("adder"));
    b.keys(&[DOWN, ENTER].concat());
    b.shows("main", "processsky130othernode: lib/.node.toml@1");
    b.keys("3");
    b.shows("main", "Provenance");
    b.post("refresh", json!({}));
    b.shows("main", "lib/Deep.txt@1");
    b.shows("main", "Provenance");

    let paper = |scheme: &str| {
        let features = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
        b.post("goog/cdp/execute", json!({"cmd": "Emulation.setEmulatedMedia", "params": features}));
        b.value("Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0])").as_u64().unwrap()
    };
    assert!(paper("dark") < 64 && paper("light") > 192);
    let fetched =
        "performance.getEntriesByType('resource').filter(({name}) => !name.startsWith(location.origin)).length";
    assert_eq!(b.value(fetched), 0);
}

#[test]
fn a_change_is_propagated_along_a_chosen_path_then_approved_checked_in_and_released() {
    let m = diamond();
    m.write("adder.v", "module adder(input a); wire carry; endmodule\n");
    let b = Browser::open(&m, &["cpu.v"]);
    b.click("tab-Hierarchy");
    b.choose(".graph a", "adder.v");
    b.choose(".paths label", "alu.v");
    assert_eq!(b.value("document.querySelectorAll('.edge.on').length"), 2);
    b.click("rehearse");
    b.shows("preview", "cpu.v@2");
    assert_eq!(m.numbers("cpu.v"), [1]);
    b.click("apply");
    b.shows("notice", "Made cpu.v@2");
    assert_eq!(["alu.v", "fpu.v", "cpu.v"].map(|name| m.numbers(name).len()), [2, 1, 2]);

    b.click("tab-History");
    b.click("file-fpu.v");
    b.shows("file-fpu.v", "stale");
    b.click("approve");
    eventually("the mark goes", || !b.text("file-fpu.v").contains("stale"));
    b.type_in("message", "-- <i>ready</i>");
    b.click("checkin");
    b.shows("version-project:1", "project:1");
    assert_eq!(m.json("show fpu.v@project:1")["message"], "-- <i>ready</i>");
    assert_eq!(b.value("document.querySelectorAll('.versions .edge.copy').length"), 1);

    m.sh("echo 'lint(A) :- event(E, lint, succeed), read(E, A).' > .rules.pl; cadfs equiv add adder.v --rule lint");
    b.click("file-adder.v");
    b.click("tab-Validation");
    b.shows("main", "not proved lint");
    m.sh("cadfs run --as lint -- cat adder.v");
    b.shows("main", "lint succeeded");
    b.click("tab-History");
    b.choose("#database option", "public");
    b.press("checkin");
    b.post("alert/accept", json!({}));
    b.shows("notice", "Released adder.v");
}

#[test]
fn a_wide_hierarchy_is_pruned() {
    let m = Mount::new();
    m.sh("for n in {1..40}; do echo \"module part$n; endmodule\" > part$n.v; done
          echo module top\\; part{1..40}' i();' endmodule > top.v");
    let b = Browser::open(&m, &["top.v"]);
    b.click("tab-Hierarchy");
    b.shows("main", "36 more");
}

#[test]
fn two_layouts_are_overlaid_with_pan_zoom_and_layers() {
    let m = Mount::new();
    m.sh(&format!(
        "{MAGIC}; run 'load cell' 'box 0 0 20 10' 'paint metal1' 'box 0 20 20 24' 'paint poly' 'save cell' \
         'box 30 0 40 10' 'paint metal1' 'save cell' 'box 0 20 20 24' 'erase poly' 'save cell'"
    ));
    let b = Browser::open(&m, &["cell.mag"]);
    b.click("tab-Compare");
    b.shows("main", "layer polysiliconremoved");
    b.choose("#old option", "1");
    b.shows("main", "layer metal1changed1 added");
    let drawn = || {
        b.value("[...document.querySelectorAll('#picture path')].filter((path) => path.getBoundingClientRect().width).length")
    };
    assert_eq!(drawn(), 3);
    // The picture stays in sight while the page is drawn again.
    let watch = "window.wasLost = false; delete document.body.dataset.drawn;
        new MutationObserver(() => (wasLost ||= !document.querySelector('#picture svg')))
            .observe(document.body, {childList: true, subtree: true});
        dispatchEvent(new Event('refresh')); dispatchEvent(new Event('refresh'));";
    b.post("execute/sync", json!({"script": watch, "args": []}));
    b.settle();
    assert_eq!(b.value("wasLost"), false);
    assert_eq!(drawn(), 3);
    b.click("layer-metal1");
    assert_eq!(drawn(), 1);
    let sight = |part: &str| {
        b.value(&format!("document.querySelector('#picture svg').viewBox.baseVal.{part}")).as_f64().unwrap()
    };
    let left = sight("x");
    let width = sight("width");
    b.click("in");
    assert!(sight("width") < width);
    b.click("out");
    b.type_in("picture", RIGHT);
    assert!(sight("x") > left + width / 10.0);
    b.click("fit");
    let drag = json!([{"type": "pointerMove", "origin": b.value("document.getElementById('picture')"), "x": 0, "y": 0},
        {"type": "pointerDown", "button": 0}, {"type": "pointerMove", "origin": "pointer", "x": 90, "y": 0}, {"type": "pointerUp", "button": 0}]);
    b.post("actions", json!({"actions": [{"type": "pointer", "id": "mouse", "actions": drag}]}));
    assert!(sight("x") < left);
    b.click("form");
    b.shows("main", "rect 30 0 40 10");
}

#[test]
fn a_layout_too_large_to_draw_says_so_and_can_be_redrawn_in_part() {
    let m = Mount::new();
    m.sh(r#"cat > $OUTSIDE/make.rb <<'END'
l = RBA::Layout.new; top, bit = l.create_cell("TOP"), l.create_cell("<bit>")
bit.shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, 5, 5))
top.insert(RBA::CellInstArray.new(bit.cell_index, RBA::Trans.new, RBA::Vector.new(10, 0), RBA::Vector.new(0, 10), 30000, 30000))
l.write("ram.gds"); top.shapes(l.layer(2, 0)).insert(RBA::Box.new(0, 0, 90000, 90000)); l.write("ram.gds")
END
klayout -b -r $OUTSIDE/make.rb"#);
    let b = Browser::open(&m, &["ram.gds"]);
    b.click("tab-Compare");
    b.shows("main", "too large to draw in full");
    b.click("in");
    b.click("detail");
    assert_eq!(b.value("location.hash.includes('window=')"), true);
    b.choose("#cell option", "<bit>");
    assert!(!b.text("main").contains("too large to draw in full"));
}

#[test]
fn only_loopback_requests_with_the_token_and_no_other_origin_are_answered() {
    let m = diamond();
    let (_server, url) = browse(&m, &["--port", "0"]);
    let site = url.trim_end_matches('/').rsplit_once('/').unwrap().0;
    let port = url.split([':', '/']).nth(4).unwrap();
    let status = |arguments: &str| m.sh(&format!("curl -s --noproxy '*' -o /dev/null -w '%{{http_code}}' {arguments}"));
    let restore = format!(r#"-d '["restore", "adder.v@1"]' {url}run"#);
    m.write("adder.v", "changed");
    for (arguments, expected) in [
        (url.clone(), "200"),
        (format!("-H 'Origin: {site}' -d '[\"ls\"]' {url}run"), "200"),
        (format!("{site}/"), "403"),
        (format!("{site}/{}/", "0".repeat(32)), "403"),
        (format!("-H 'Host: example.invalid:{port}' {restore}"), "403"),
        (format!("-H 'Origin: http://example.invalid' {restore}"), "403"),
        (format!("-H 'Origin: null' {restore}"), "403"),
        (format!("{url}run"), "404"),
        (format!(r#"-d '["run", "--", "true"]' {url}run"#), "400"),
        (format!(r#"-d '["diff", "adder.v", "--tool=true"]' {url}run"#), "400"),
        (format!(r#"-d '["diff", "adder.v", "--svg", "file"]' {url}run"#), "400"),
    ] {
        assert_eq!(status(&arguments), expected, "{arguments}");
    }
    assert_eq!(m.read("adder.v"), "changed");
    let loopback = format!(" 0100007F:{:04X} 00000000:0000 0A", port.parse::<u16>().unwrap());
    assert!(std::fs::read_to_string("/proc/net/tcp").unwrap().contains(&loopback));
}
