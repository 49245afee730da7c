//! Another project's tree, under one directory.

use serde_json::json;

use super::checkins::{fields, pair};
use super::{Mount, Team};

/// The library's own store. Its `inv` is made of its `parts/fet`, and it has the label `v1`.
fn cells(team: &Team) -> Mount {
    let owner = team.found("cells", &["cy", "ann", "bob"]);
    owner.sh(
        "mkdir parts; echo fet1 > parts/fet; echo inv1 > inv; echo unused > unused; cadfs component add inv parts/fet",
    );
    owner.sh("cadfs checkin . --to project; cadfs label v1; cadfs context share v1");
    owner
}

#[test]
fn it_shows_the_other_projects_tree_through_every_kind_of_change_and_colleagues_get_it() {
    let (team, ann, bob) = pair();
    let owner = cells(&team);
    // The project once had a copy of its own there.
    ann.sh("mkdir ip ip/std; echo copy > ip/std/inv; cadfs checkin . --to project");
    let add = format!("cadfs db add std {} --at ip/std", team.url("ann", "cells"));
    ann.sh(&format!("fails {add}; rm -r ip; cadfs checkin . --to project; {add}; cadfs checkin ip/std --to project"));
    for change in [
        "echo inv2 > inv",
        "mv parts devices",
        "rm unused; mkdir unused",
        "chmod 755 inv",
        "rm -r unused; echo 1 > unused",
    ] {
        owner.sh(&format!("{change}; cadfs checkin . --to project"));
        for m in [&ann, &bob] {
            assert_eq!(m.sh("cadfs sync --strict; cadfs status"), "Context: default\n");
            assert_eq!(m.tree("ip/std/"), owner.tree(""), "{change}");
        }
        bob.remount();
    }
    assert_eq!(bob.sh("fails test -e @project:/ip; cat ip/std/inv@std:1"), "inv1\n");
    assert!(bob.ctl("components ip/std/inv").contains("ip/std/devices/fet@std:1"));

    bob.sh("cadfs label then; cadfs update --hold");
    owner.sh("echo inv3 > inv; cadfs checkin . --to project");
    assert_eq!(bob.sh("cadfs sync; cat ip/std/inv; cadfs update --follow > /dev/null; cat ip/std/inv"), "inv2\ninv3\n");
    ann.sh("cadfs db detach std; fails test -e ip; cadfs checkin . --to project");
    bob.sh("cadfs sync; cadfs gc --drop-cache");
    bob.remount();
    assert_eq!(bob.sh("ls .; cat @then/ip/std/inv; cadfs status"), "d\ninv2\nContext: default\n");
    [ann, bob].iter().for_each(Mount::finish);
}

#[test]
fn it_is_read_only_until_checked_out_and_its_changes_go_back_to_it() {
    let (team, ann, _bob) = pair();
    let owner = cells(&team);
    ann.sh(&format!("cadfs db add std {} --at lib", team.url("ann", "cells")));
    assert!(!ann.try_write("lib/inv", b"no") && ann.read(".cadfs/error").contains("cadfs checkout lib/inv"));
    assert!(!ann.try_write("lib/new", b"no"));
    ann.sh("fails rm lib/inv; fails mv lib/parts lib/other; fails mv lib elsewhere; fails mkdir lib/dir");
    ann.sh("cadfs checkout lib/parts; sed -i s/1/2/ lib/parts/fet; echo cap > lib/parts/cap; cadfs lock lib/inv");
    ann.sh("echo top > top; cadfs component add top lib/inv");
    ann.refuses("checkin top --to project", "has a change that its library lacks");
    ann.refuses("checkin lib/parts --to project", "belongs to the library");
    ann.refuses("checkin d --to std", "is not in the library");
    ann.refuses("db detach std", "is not checked in");
    assert!(ann.ctl("checkin lib --to project").contains("Left the changes in lib/"));
    ann.sh("cadfs checkin . --to std; cadfs approve lib/inv top; cadfs checkin . --to project");
    assert_eq!(owner.sh("cadfs sync; cat parts/fet parts/cap; ls ."), "fet2\ncap\ninv\nparts\nunused\n");
    assert_eq!(fields(&owner.json("status")["locks"], &["path", "user"]), json!([["inv", "ann"]]));
    assert!(!ann.try_write("lib/parts/fet", b"no") && !ann.exists("@project:/lib"));
    assert_eq!(ann.json("status")["not_checked_in"], json!([]));
}

#[test]
fn a_pin_holds_status_tells_of_a_newer_label_and_a_release_records_which() {
    let (team, ann, bob) = pair();
    let owner = cells(&team);
    let add = format!("cadfs db add std {} --at lib --pin", team.url("ann", "cells"));
    owner.sh("echo fet2 > parts/fet; rm unused; cadfs checkin . --to project; cadfs label v2; cadfs context share v2");
    ann.sh(&format!("fails {add} v9; fails test -e lib; {add} v1; echo top > top; cadfs component add top lib/inv; cadfs checkin top --to project"));
    assert_eq!(bob.sh("cadfs sync; cat lib/parts/fet lib/unused"), "fet1\nunused\n");
    assert!(bob.ctl("status").contains("pinned at `v1`, and the newer `v2` is out"));
    assert!(bob.ctl("components top --recursive").contains("lib/parts/fet@std:1"));

    assert!(ann.ctl("checkin . --to public").contains("It uses the library std at `v1` (std:c1)"));
    assert_eq!(bob.sh("cadfs sync; cat @public:/lib/parts/fet; fails test -e @public:/lib/unused"), "fet1\n");
    assert_eq!(bob.json("show top@public:1")["libraries"], json!([{"name": "std", "label": "v1", "checkin": 1}]));
    ann.sh("cadfs label tapeout; cadfs context share tapeout");
    ann.sh("sed -i s/v1/v2/ .libraries.toml; cadfs checkin .libraries.toml --to project");
    assert_eq!(bob.sh("cadfs sync; cat lib/parts/fet @tapeout/lib/parts/fet; ls lib"), "fet2\nfet1\ninv\nparts\n");
    assert_eq!(bob.stale(), owner.stale().iter().map(|path| format!("lib/{path}")).collect::<Vec<_>>());
    assert_eq!(bob.sh("cadfs revert c3 > /dev/null; cat lib/parts/fet"), "fet1\n");
}

#[test]
fn the_file_is_read_as_editors_save_it_and_leads_to_no_other_server() {
    let (team, ann, _bob) = pair();
    let _owner = cells(&team);
    let database = team.url("ann", "cells").rsplit('/').next().unwrap().to_owned();
    ann.write(
        ".libraries.toml",
        format!("\u{feff}# Ours\r\n[Library.Std]\r\nDatabase = '{database}'\r\nat = './lib/'\r\n"),
    );
    assert_eq!(ann.sh("cadfs sync --strict; cat lib/inv"), "inv1\n");
    ann.write(".libraries.toml", "[library.std]\nat = lib\n");
    assert!(ann.ctl("status").contains(".libraries.toml: line 2") && ann.exists("lib/inv"));
    ann.sh("fails cadfs sync --strict; fails cadfs checkin .libraries.toml --to project");
    ann.sh("cadfs context create c; cadfs context use c; echo '' > .libraries.toml");
    assert!(ann.ctl("status").contains("only that of `default` is used"));
    ann.sh("cadfs context use default");
    ann.write(".libraries.toml", "[library.far]\ndatabase = 'postgresql://far.invalid/cells'\nat = 'far'\n");
    assert!(
        ann.sh("fails cadfs sync --strict; cadfs status")
            .contains("`cadfs db add far postgresql://far.invalid/cells --at far`")
    );
    assert!(!ann.exists("lib") && !ann.exists("far"));
}

#[test]
fn one_that_is_detached_after_a_release_leaves_no_cells_in_the_project() {
    let (team, ann, bob) = pair();
    let _owner = cells(&team);
    ann.sh(&format!("cadfs db add std {} --at lib", team.url("ann", "cells")));
    ann.sh(
        "echo top > top; cadfs component add top lib/inv; cadfs checkin . --to project; cadfs checkin top --to public",
    );
    ann.sh("cadfs db detach std; cadfs checkin . --to project");
    for m in [&ann, &bob] {
        assert_eq!(m.sh("cadfs sync; ls .; ls @project:/; cat @public:/lib/inv"), "d\ntop\nd\ntop\ninv1\n");
    }
}
