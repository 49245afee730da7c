//! The parent of a save is the version that its author started from, so no save buries work that it has not seen.

use std::fs;

use serde_json::json;

use crate::support::{Mount, scaled};

/// The oracle is the test's own record of which version each edit was made in.
#[test]
fn random_editors_and_copies_get_the_version_that_they_started_from() {
    for seed in 0..scaled(3, 200) as u64 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let m = Mount::new();
        m.sh("seq 100 > f");
        let mut lines = Vec::from_iter(1..=100);
        random.shuffle(&mut lines);
        let mut story = format!("seed {seed}");
        for step in 0..12 {
            let started = m.json("show f")["version"].clone();
            let is_editor = random.bool();
            let is_overtaken = random.bool();
            let way = random.usize(..3);
            story += &format!("; editor {is_editor}, overtaken {is_overtaken}, way {way}");
            let loaded = if is_editor { m.read("f") } else { m.sh("cat f") };
            if is_overtaken {
                m.sh(&format!("sed -i '{}s/$/ theirs/' f", lines.pop().unwrap()));
            }
            let mut mine: Vec<_> = loaded.lines().map(|line| format!("{line}\n")).collect();
            mine[lines.pop().unwrap() - 1] = format!("mine {step}\n");
            if is_editor {
                // It opens the file again, to back it up.
                m.read("f");
                m.write(["f", "tmp", "f"][way], mine.concat());
                fs::rename(m.path("tmp"), m.path("f")).ok();
            } else {
                if random.u8(..3) == 0 {
                    m.remount();
                }
                fs::write(m.dir.join("copy"), mine.concat()).unwrap();
                m.sh(["cp $OUTSIDE/copy f", "mv $OUTSIDE/copy f", "rsync -I $OUTSIDE/copy f"][way]);
            }
            let saved = m.json("show f");
            assert_eq!(saved["parents"], json!([started]), "{story}");
            assert_eq!(saved["alternative_to"].is_string(), is_overtaken, "{story}");
        }
    }
}

#[test]
fn a_tool_that_has_reloaded_and_a_file_that_is_made_anew_raise_no_alarm() {
    let m = Mount::new();
    m.sh("seq 40 > f");
    m.read("f");
    m.sh("echo theirs >> f");
    m.write("f", m.read("f") + "mine\n");
    m.sh("for n in 1 22 3 44; do echo \"run $n\" > report; cat report; date +%N > report; done; cat f; seq 50 90 > f");
    assert_eq!(m.json("status")["alternatives"], json!([]));
}

#[test]
fn layouts_and_archives_are_traced_whatever_their_dates_and_packing() {
    let m = Mount::new();
    m.sh(r#"cd $OUTSIDE; cat > edit.rb <<'END'
l = RBA::Layout.new
File.exist?($from) ? l.read($from) : 300.times { |n| l.create_cell("c#{n}").shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, n + 1, 5)) }
l.cell($cell).shapes(l.layer(2, 0)).insert(RBA::Box.new(0, 0, 7, 7))
l.write($to)
END
edit() { klayout -b -r edit.rb -rd from=$1 -rd cell=$2 -rd to=$3; }
part() { freecadcmd -c "import os; d = App.openDocument('$1') if os.path.exists('$1') else App.newDocument(); d.Objects or [d.addObject('Part::Box', f'c{n}') for n in range(3)]; d.$2.Length = 2${2#c}; d.recompute(); d.saveAs('$3')"; }
for end in gds gds.gz FCStd; do
    tool=edit; [ $end != FCStd ] || tool=part
    $tool none c0 base.$end; sleep 1; $tool base.$end c1 theirs.$end; $tool base.$end c2 stale.$end; $tool theirs.$end c2 fresh.$end
    for mine in stale fresh; do
        cp base.$end project/$mine.$end; cat project/$mine.$end > /dev/null
        cp theirs.$end project/$mine.$end; cp $mine.$end project/$mine.$end
    done
done"#);
    for end in ["gds", "gds.gz", "FCStd"] {
        assert_eq!(m.json(&format!("show stale.{end}"))["parents"], json!([1]), "{end}");
        assert_eq!(m.json(&format!("show fresh.{end}"))["parents"], json!([2]), "{end}");
    }
}

#[test]
fn a_copy_that_comes_back_cannot_bury_a_colleagues_check_in_even_offline() {
    let server = crate::support::Postgres::start("");
    let url = server.url("root", "postgres");
    let [theirs, mine] = [Mount::new(), Mount::new()];
    theirs.sh(&format!(
        "cadfs db init {url}; cadfs db add project {url}; seq 40 | tee f g; cadfs checkin . --to project"
    ));
    mine.sh(&format!("cadfs db add project {url}; cp f g $OUTSIDE"));
    theirs.sh("sed -i '2s/$/ fixed/' f g; cadfs checkin . --to project");
    mine.sh("cadfs sync; echo mine | tee -a $OUTSIDE/f $OUTSIDE/g; cp $OUTSIDE/f f");
    mine.refuses("checkin f --to project", "has moved on");
    server.control("stop");
    mine.sh("cp $OUTSIDE/g g");
    assert_eq!(mine.json("show g")["alternative_to"], "project:2");
}
