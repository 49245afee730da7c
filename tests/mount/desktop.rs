//! Desktop programs and a file server, run for real: the KiCad editors in a window, LibreOffice, and Samba.
//! They are slow and large, so `scripts/soak` installs and runs them.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::json;

use crate::support::{Mount, Running, eventually, free_port};

fn last_operation(m: &Mount) -> String {
    m.json("ops")[0]["summary"].as_str().unwrap().into()
}

/// Gives the mount's programs a display, and KiCad the settings that a first run would ask for.
fn start_display(m: &mut Mount) -> Running {
    let mut server = m.command("Xvfb");
    server.current_dir(&m.dir).args(["-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x900x24"]);
    let mut server = Running(server.stdout(Stdio::piped()).spawn().unwrap());
    let number = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    m.env.push(("DISPLAY", format!(":{number}")));
    m.sh(r#"for release in 6.0 7.0 8.0 9.0; do
                mkdir -p ~/.config/kicad/$release; cd ~/.config/kicad/$release
                echo '(sym_lib_table)' > sym-lib-table; echo '(fp_lib_table)' > fp-lib-table
                echo '{"meta": {"version": 2}, "system": {"autosave_interval": 2}}' > kicad_common.json
                echo '{"system": {"first_run_shown": true}}' | tee eeschema.json > pcbnew.json
            done"#);
    server
}

struct Editor<'a> {
    m: &'a Mount,
    program: Running,
}

impl<'a> Editor<'a> {
    fn open(m: &'a Mount, program: &str, file: &str) -> Self {
        let editor =
            Self { m, program: Running(m.command(program).arg(m.path(file)).current_dir(&m.dir).spawn().unwrap()) };
        eventually("the design is loaded", || editor.title().starts_with("ecc83-pp"));
        editor
    }

    fn title(&self) -> String {
        self.m.sh("xdotool search --onlyvisible --name Editor getwindowname || true")
    }

    fn press(&self, keys: &str) {
        self.m.sh(&format!(
            "xdotool search --onlyvisible --name Editor windowfocus mousemove 640 400; for key in {keys}; do sleep 1; xdotool key $key; done"
        ));
    }

    fn rotate_everything(&self) {
        self.press("Escape ctrl+a r");
        eventually("the design is changed", || self.title().starts_with('*'));
    }

    fn save(&self) {
        self.press("ctrl+s");
        eventually("the design is saved", || !self.title().starts_with('*'));
    }

    fn quit(mut self) {
        self.press("ctrl+q");
        eventually("the editor has quit", || self.program.0.try_wait().unwrap().is_some());
    }
}

#[test]
#[ignore = "scripts/soak runs it"]
fn the_kicad_editors() {
    for (program, file) in [("eeschema", "ecc83-pp.kicad_sch"), ("pcbnew", "ecc83-pp.kicad_pcb")] {
        let mut m = Mount::new();
        let _display = start_display(&mut m);
        m.sh("cp /usr/share/kicad/demos/ecc83/ecc83-pp.kicad_{pro,sch,pcb} .; cadfs context create c");
        let editor = Editor::open(&m, program, file);
        for number in [2, 3] {
            editor.rotate_everything();
            eventually("there is an autosave", || m.path(&format!("_autosave-{file}")).exists());
            editor.save();
            assert_eq!(last_operation(&m), format!("save {file}@{number}"));
            assert_eq!(m.json(&format!("show {file}"))["parents"], json!([number - 1]));
        }
        assert!(m.history().keys().all(|name| name.starts_with("ecc83-pp.kicad_")), "{:?}", m.history());

        m.sh(&format!("sed -i 's/(paper \"A4\")/(paper \"A3\")/' {file}; grep -q A3 {file}"));
        editor.rotate_everything();
        editor.save();
        assert_eq!(m.json(&format!("show {file}"))["alternative_to"], "4");
        m.ctl("context use c");
        editor.quit();
        m.ctl("context use");
        assert!(
            m.list(".").iter().all(|name| !name.contains("autosave") && !name.ends_with(".lck")),
            "{:?}",
            m.list(".")
        );
        m.refuses("restore .", "removed from");
        m.finish();
    }
}

#[test]
#[ignore = "scripts/soak runs it"]
fn libreoffice() {
    let m = Mount::new();
    for round in 1..=3 {
        m.sh(&format!(
            "echo part,{round} > $OUTSIDE/bom.csv; soffice --headless --convert-to ods --outdir . $OUTSIDE/bom.csv"
        ));
    }
    assert_eq!(m.history(), BTreeMap::from([("bom.ods".into(), 3)]));
    assert_eq!(m.list("."), ["bom.ods"]);
    m.sh("soffice --headless --convert-to csv --outdir $OUTSIDE/old @2/bom.ods; grep -x part,2 $OUTSIDE/old/bom.csv");
}

#[test]
#[ignore = "scripts/soak runs it"]
fn samba() {
    let m = Mount::new();
    let port = free_port();
    let own = m.dir.join("samba");
    fs::create_dir(&own).unwrap();
    let places =
        ["private", "lock", "state", "cache", "pid"].map(|kind| format!("{kind} directory = {}\n", own.display()));
    let settings = format!(
        "[global]\ninterfaces = 127.0.0.1\nbind interfaces only = yes\nsmb ports = {port}\ndisable netbios = yes\n\
         load printers = no\nmap to guest = bad user\nguest account = root\nncalrpc dir = {0}\nlog file = {0}/log\n{1}\
         [chip]\npath = {2}\nguest ok = yes\nread only = no\n",
        own.display(),
        places.concat().replace("private directory", "private dir"),
        m.point.display()
    );
    fs::write(own.join("smb.conf"), settings).unwrap();
    let mut server = m.command("/usr/sbin/smbd");
    server.current_dir(&own).args(["--foreground", "--no-process-group", "-s", "smb.conf"]);
    let server = Running(server.spawn().unwrap());
    eventually("Samba listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    let client = |commands: &str| {
        m.sh(&format!("cd $OUTSIDE; smbclient -s samba/smb.conf -N -p {port} //127.0.0.1/chip -c '{commands}'"))
    };

    m.sh("cd $OUTSIDE; for n in 1 2 3 4; do echo $n > v$n; done");
    client("mkdir d; cd d; put v1 part.dwg");
    for number in [2, 3] {
        client(&format!("cd d; put v{number} A1.tmp; rename part.dwg B2.tmp; rename A1.tmp part.dwg; del B2.tmp"));
    }
    client("cd d; put v4 part.dwg; get part.dwg@2 old");
    assert_eq!(m.texts("d/part.dwg"), ["1\n", "2\n", "3\n", "4\n"]);
    assert_eq!(m.history(), BTreeMap::from([("d/part.dwg".into(), 4)]));
    assert_eq!((m.json("ops").as_array().unwrap().len(), m.sh("cat $OUTSIDE/old")), (5, "2\n".into()));
    m.ctl("undo\nundo");
    assert_eq!(client("get d/part.dwg - ").lines().find(|line| line.len() == 1), Some("2"));
    client("deltree d");
    assert_eq!(last_operation(&m), "rm -r d");
    m.sh("cadfs undo; grep -x 2 d/part.dwg");
    drop(server);
}
