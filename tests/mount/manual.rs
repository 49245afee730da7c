//! The examples in the manual. Each page's `console` blocks run in order, in one shell on a new mount.

use std::fs;
use std::path::Path;

use crate::support::Mount;

#[test]
fn the_examples_print_what_the_manual_says() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = fs::read_dir(top.join("docs")).unwrap().map(|item| item.unwrap().path()).chain([top.join("README.md")]);
    let mut examples = 0;
    for page in pages.filter(|page| page.extension().is_some_and(|extension| extension == "md")) {
        let text = fs::read_to_string(&page).unwrap();
        let blocks: Vec<_> = text.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
        if !blocks.is_empty() {
            println!("{}", page.display());
            Mount::new().check(&blocks.concat());
        }
        examples += blocks.len();
    }
    assert!(examples >= 10);
}
