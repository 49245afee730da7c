//! Which versions `prune` takes.

use serde_json::json;

use super::Mount;

#[test]
fn prune_keeps_what_is_referred_to_and_joins_the_graph() {
    let m = Mount::new();
    m.sh("echo 1 > f; echo 2 > f; cadfs label l; echo 3 > f; echo 4 > f; cadfs checkin f --to project
          for n in 5 6 7 8 9; do echo $n > f; done; cadfs context create c; cadfs context pin c f@6");
    m.refuses("prune", "--keep");
    assert_eq!(m.ctl("prune --older-than 1d"), "Nothing to prune.\n");
    assert_eq!(m.ctl("prune --keep 2 --dry-run"), "  f@1\n  f@3\n  f@5\n  f@7\nWould prune 4 versions.\n");
    assert_eq!(m.numbers("f").len(), 9);
    m.ctl("prune f --keep 2");
    assert_eq!(m.numbers("f"), [2, 4, 6, 8, 9]);
    assert_eq!(
        [2, 4, 6, 8].map(|n| m.json(&format!("show f@{n}"))["parents"].clone()),
        [json!([]), json!([2]), json!([4]), json!([6])]
    );
    assert_eq!(m.read("@8/f"), "8\n");
    m.ctl("prune --older-than 2999-01-01\ngc");
    assert!(!m.exists("@8/f"));
    assert_eq!(m.texts("f"), ["2\n", "4\n", "6\n", "9\n"]);
    m.refuses("undo", "reclaimed");
    m.finish();
}
