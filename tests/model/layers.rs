//! The subjects of the model depend one way.

use std::path::Path;

use regex::Regex;

#[test]
fn a_subject_names_only_those_before_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/repo");
    let list = std::fs::read_to_string(root.join("mod.rs")).unwrap();
    let subjects: Vec<_> = list.lines().filter_map(|line| line.split_once("mod ")?.1.strip_suffix(';')).collect();
    let imports = Regex::new(r"(?:crate::repo|super::super)::(?:\{([^;]*)\};|(\w+))").unwrap();
    let mut uses = 0;
    for (place, subject) in subjects.iter().enumerate() {
        for file in walkdir::WalkDir::new(root.join(subject)).into_iter().flatten().filter(|item| item.path().is_file())
        {
            let source = std::fs::read_to_string(file.path()).unwrap();
            let imported = imports.captures_iter(&source).map(|found| found.get(1).or(found.get(2)).unwrap().as_str());
            for name in imported.flat_map(|list| list.split(|c: char| !c.is_alphanumeric())) {
                assert!(!subjects[place + 1..].contains(&name), "{} uses {name}", file.path().display());
                uses += usize::from(subjects[..place].contains(&name));
            }
        }
    }
    assert!(uses > 100, "only {uses} imports were found");
}
