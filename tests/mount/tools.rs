//! Real tools on a real mount: each save is one version with the right bytes, a load makes none, and no temporary
//! leaves history. What cannot run headless is replayed call by call.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{PermissionsExt, symlink};

use crate::support::{Mount, errno, eventually};

/// Runs `save N` for N from 1 to 3, each followed by `load`, and checks the history of `file`.
/// `others` are the other files that may have a history.
#[track_caller]
fn saves_and_loads(m: &Mount, file: &str, others: &[&str], save: &str, load: &str) {
    let mut expected = m.versions(file);
    for round in 1..=3 {
        m.sh(&format!("N={round}; {save}"));
        expected.push(m.bytes(file));
        let operations = m.ctl("ops");
        let loaded = m.sh(&format!("N={round}; {load}"));
        assert_eq!(m.ctl("ops"), operations, "a load changed something: {loaded}");
        assert_eq!(m.numbers(file).len(), expected.len(), "round {round}:\n{operations}");
    }
    m.remount();
    assert!(m.versions(file) == expected);
    let history = m.history();
    assert!(history.keys().all(|name| name == file || others.contains(&name.as_str())), "{history:?}");
    assert_eq!(m.json("status")["alternatives"], serde_json::json!([]));
}

#[test]
fn klayout() {
    let m = Mount::new();
    m.sh(r#"cat > $OUTSIDE/save.rb <<'END'
l = RBA::Layout.new
File.exist?("alu.gds") ? l.read("alu.gds") : l.create_cell("ALU")
l.top_cell.shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, $n.to_i, 10))
l.write("alu.gds")
END
echo 'l = RBA::Layout.new; l.read($f); puts l.top_cell.shapes(l.layer(1, 0)).size' > $OUTSIDE/load.rb"#);
    let load = "test $(klayout -b -r $OUTSIDE/load.rb -rd f=alu.gds) = $N; test $(klayout -b -r $OUTSIDE/load.rb -rd f=alu@1.gds) = 1";
    saves_and_loads(&m, "alu.gds", &[], "klayout -b -r $OUTSIDE/save.rb -rd n=$N", load);
}

pub const MAGIC: &str = r#"run() { printf '%s\n' "$@" 'quit -noprompt' | magic -dnull -noconsole -T scmos; }"#;

#[test]
fn magic() {
    let save = format!("{MAGIC}; run 'load cell' \"box 0 0 ${{N}}0 10\" 'paint metal1' 'save cell'");
    let load = format!("{MAGIC}; run 'load cell' 'select top cell' box | grep \"lambda: *${{N}}0 x 10\"");
    saves_and_loads(&Mount::new(), "cell.mag", &[], &save, &load);
}

#[test]
fn magic_saves_several_times_in_one_run_and_loads_an_old_hierarchy() {
    let m = Mount::new();
    m.sh(&format!(
        "{MAGIC}; mkdir lib; cd lib
         run 'load child' 'box 0 0 10 10' 'paint metal1' 'save child' 'load top' 'box 0 0 1 1' 'getcell child' 'save top'
         cadfs label old
         sleep 1 # magic trusts a parent's record of a cell that has the same time, to the second
         run 'load child' 'box 0 0 20 10' 'paint metal1' 'save child' 'box 0 0 30 10' 'paint metal1' 'save child'"
    ));
    assert_eq!(m.history(), BTreeMap::from([("lib/child.mag".into(), 3), ("lib/top.mag".into(), 1)]));
    assert_eq!(m.json("show lib/child.mag")["parents"], serde_json::json!([2]));
    for (dir, width) in [("lib@old", 10), ("lib", 30)] {
        m.sh(&format!("{MAGIC}; run 'load {dir}/top' 'select top cell' expand 'flatten flat' 'load flat' 'select top cell' box | grep 'lambda: *{width} x 10'"));
    }
}

#[test]
fn xschem() {
    let m = Mount::new();
    m.write("inv.sch", "v {xschem version=2.9.5 file_version=1.1}\nC {res.sym} 0 0 0 0 {name=R1 value=1k}\n");
    let save = "echo \"xschem wire 0 ${N}00 100 ${N}00; xschem save; exit\" | xschem -x -r inv.sch; grep \"^N 0 ${N}00 \" inv.sch";
    saves_and_loads(&m, "inv.sch", &[], save, "xschem -x -q -r inv.sch");
}

#[test]
fn kicad_pcbnew() {
    let m = Mount::new();
    m.sh("cp /usr/share/kicad/demos/ecc83/ecc83-pp.kicad_pcb board.kicad_pcb");
    let open = "/usr/bin/python3 -c \"import pcbnew; b = pcbnew.LoadBoard('board.kicad_pcb')";
    let save = format!("{open}; b.GetTitleBlock().SetRevision('r$N'); pcbnew.SaveBoard('board.kicad_pcb', b)\"");
    let load = format!("{open}; assert b.GetTitleBlock().GetRevision() == 'r$N'\"");
    saves_and_loads(&m, "board.kicad_pcb", &["board.kicad_pro"], &save, &load);
}

#[test]
fn freecad() {
    let save = "freecadcmd -c \"import os; p = os.path.abspath('part.FCStd'); \
                d = App.openDocument(p) if os.path.exists(p) else App.newDocument(); d.addObject('Part::Box', 'b$N'); d.saveAs(p)\"";
    let load =
        "freecadcmd -c \"print('objects', len(App.openDocument('$PWD/part.FCStd').Objects))\" | grep -a \"objects $N\"";
    saves_and_loads(&Mount::new(), "part.FCStd", &[], save, load);
}

const VERILOG: &str =
    "echo \"module top(output [7:0] y); assign y = $N; initial \\$display(\\\"n$N\\\"); endmodule\" > $OUTSIDE/top.v";

#[test]
fn yosys() {
    let save = format!("{VERILOG}; yosys -q -p \"read_verilog $OUTSIDE/top.v; synth; write_verilog net.v\"");
    saves_and_loads(
        &Mount::new(),
        "net.v",
        &[],
        &save,
        "yosys -q -p 'read_verilog net.v; design -reset; read_verilog net@1.v'",
    );
}

#[test]
fn iverilog() {
    saves_and_loads(
        &Mount::new(),
        "sim",
        &[],
        &format!("{VERILOG}; iverilog -o sim $OUTSIDE/top.v"),
        "vvp sim | grep n$N; ./sim@1 | grep n1",
    );
}

#[test]
fn vim() {
    for backup in ["no", "yes"] {
        let vim = format!("vim -es -u NONE -i NONE --cmd 'set nocp backupskip= backupcopy={backup} updatecount=200'");
        saves_and_loads(
            &Mount::new(),
            "notes",
            &[],
            &format!("{vim} -c \"normal o$N\" -c wq notes"),
            &format!("{vim} -c q notes"),
        );
    }
}

#[test]
fn sed() {
    let m = Mount::new();
    m.write("f", "0\n");
    saves_and_loads(&m, "f", &[], "sed -i \"s/$/$N/\" f", "sed -n p f");
}

#[test]
fn rsync() {
    saves_and_loads(
        &Mount::new(),
        "f",
        &[],
        "seq ${N}000 > $OUTSIDE/f; rsync -a $OUTSIDE/f .",
        "rsync -a $OUTSIDE/f .; rsync -a . $OUTSIDE/copy",
    );
}

#[test]
fn git() {
    let m = Mount::new();
    m.sh("git init -q -b main; git config user.name test; git config user.email test@example.invalid
          for n in 1 2; do echo $n > f; git add f; git commit -qm $n; done; git checkout -q HEAD~; git checkout -q main; git gc -q; git fsck");
    assert_eq!(m.texts("f"), ["1\n", "2\n", "1\n", "2\n"]);
    assert_eq!(m.history(), BTreeMap::from([("f".into(), 4)]));
    m.remount();
    assert_eq!(m.sh("git fsck; git status --short; git log --format=%s"), "2\n1\n");
}

#[test]
fn sqlite() {
    for mode in ["delete", "wal"] {
        let save = format!(
            "sqlite3 db \"pragma journal_mode={mode}; create table if not exists t(n); insert into t values($N)\""
        );
        let load = "for v in $(seq $N); do test $(sqlite3 db@$v 'select count(*) from t') = $v; done; sqlite3 db 'select * from t'";
        saves_and_loads(&Mount::new(), "db", &[], &save, load);
    }
}

#[test]
fn a_database_that_stays_open_gets_versions_that_include_its_log() {
    let m = Mount::new();
    let mut shell = m
        .command("sqlite3")
        .arg("db")
        .stdin(std::process::Stdio::piped())
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    let mut input = shell.stdin.take().unwrap();
    let rows = |name: &str| m.sh(&format!("test -e {name} && sqlite3 {name} 'select count(*) from t' 2>&1 || true"));
    writeln!(input, "pragma journal_mode=wal; create table t(n); insert into t values(1);").unwrap();
    eventually("the first commit is a version", || rows("db@latest") == "1\n");
    let first = m.numbers("db").pop().unwrap();
    writeln!(input, "insert into t values(2); begin; insert into t values(3);").unwrap();
    eventually("the second commit is a version", || rows("db@latest") == "2\n");
    assert_eq!(rows(&format!("db@{first}")), "1\n");
    drop(input);
    assert!(shell.wait().unwrap().success());
    m.ctl(&format!("restore db@{first}"));
    assert_eq!(m.sh("sqlite3 db 'pragma integrity_check; select count(*) from t'"), "ok\n1\n");
}

#[test]
fn the_kicad_editors_replayed() {
    let m = Mount::new();
    m.sh("echo -n 1 | tee top.kicad_sch sub.kicad_sch");
    for round in ["2", "3", "3"] {
        m.write("~top.kicad_sch.lck", "host");
        m.write("_autosave-top.kicad_sch", round);
        for sheet in ["top.kicad_sch", "sub.kicad_sch"] {
            let temporary = m.dir.join("eeschemaXXXX");
            fs::write(&temporary, round).unwrap();
            assert_eq!(errno(fs::rename(&temporary, m.path(sheet))), Some(libc::EXDEV));
            fs::remove_file(m.path(sheet)).unwrap();
            let mut options = File::options();
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
            options.write(true).create(true).open(m.path(sheet)).unwrap().write_all(round.as_bytes()).unwrap();
            fs::set_permissions(m.path(sheet), Permissions::from_mode(0o644)).unwrap();
        }
        m.sh("mkdir -p top-backups; date +%N | tee top-backups/top.zip top.kicad_prl fp-info-cache; rm _autosave-* ./~*.lck");
    }
    assert_eq!(m.history(), BTreeMap::from([("sub.kicad_sch".into(), 3), ("top.kicad_sch".into(), 3)]));
    assert_eq!(m.texts("top.kicad_sch"), ["1", "2", "3"]);
    assert_eq!(m.sh("stat -c %a top.kicad_sch@{1,2,3}"), "644\n644\n644\n");
}

#[test]
fn libreoffice_and_emacs_replayed() {
    let m = Mount::new();
    m.write("f", "0");
    for round in ["1", "2"] {
        m.write(".~lock.f#", "user");
        symlink("user@host.1", m.path(".#f")).unwrap();
        m.write("#f#", round);
        let mut temporary = File::create_new(m.path("lu123.tmp")).unwrap();
        temporary.set_permissions(Permissions::from_mode(0o600)).unwrap();
        temporary.write_all(round.as_bytes()).and_then(|()| temporary.sync_all()).unwrap();
        drop(temporary);
        fs::rename(m.path("lu123.tmp"), m.path("f")).unwrap();
        fs::set_permissions(m.path("f"), Permissions::from_mode(0o644)).unwrap();
        (0..3).for_each(|_| drop(File::options().read(true).write(true).open(m.path("f")).unwrap()));
        m.sh("rm .~lock.f# .#f ./#f#");
    }
    assert_eq!((m.texts("f"), m.history().len()), (["0", "1", "2"].map(String::from).to_vec(), 1));
}

#[test]
fn virtuoso_replayed() {
    let m = Mount::new();
    m.sh("mkdir -p lib/inv/layout");
    let view = |name: &str| m.path(&format!("lib/inv/layout/{name}"));
    for round in ["1", "2"] {
        let mut lock = File::create_new(view("layout.oa.cdslck.host.42")).unwrap();
        fs::hard_link(view("layout.oa.cdslck.host.42"), view("layout.oa.cdslck")).unwrap();
        lock.write_all(b"LockStakeVersion 1.1").unwrap();
        drop(lock);
        assert_eq!(fs::read(view("layout.oa.cdslck")).unwrap(), b"LockStakeVersion 1.1");
        assert_eq!(
            errno(fs::hard_link(view("layout.oa.cdslck.host.42"), view("layout.oa.cdslck"))),
            Some(libc::EEXIST)
        );
        for (name, bytes) in
            [("layout.oa", round), ("master.tag", "layout.oa"), ("data.dm", round), ("layout.oa%", round)]
        {
            fs::write(view(name), bytes).unwrap();
        }
        m.sh("rm lib/inv/layout/*cdslck*");
        // The pause is what ends a burst.
        std::thread::sleep(std::time::Duration::from_millis(2200));
    }
    assert_eq!(m.numbers("lib/inv/layout"), [1, 2]);
    assert_eq!(m.list("lib/inv/layout@1"), ["data.dm", "layout.oa", "master.tag"]);
    assert_eq!([m.read("lib/inv/layout@1/data.dm"), m.read("lib/inv/layout@2/layout.oa")], ["1", "2"]);
    assert_eq!(m.history().len(), 3);
    assert_eq!(m.ctl("lock lib/inv/layout/data.dm"), "Locked lib/inv/layout\n");
    assert_eq!(m.ctl("promote lib/inv/layout/data.dm").lines().count(), 3);
    assert_eq!(m.ctl("checkin lib/inv/layout/layout.oa --to project").lines().count(), 3);
}
