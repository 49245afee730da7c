//! The check of the gate's tests: a file fails if it, or any that it draws in, has the word that `limits` forbids.

use std::fs;
use std::path::Path;

pub const SCRIPT: &str = include_str!("lint");

/// What the check asks of a tree. Symlinks are followed.
pub trait Files {
    fn read(&mut self, path: &str) -> Option<String>;
    fn list(&mut self, dir: &str) -> Vec<String>;
}

/// A plain directory, which notes each answer that it gives.
pub struct Plain<'a> {
    pub top: &'a Path,
    pub answers: Vec<String>,
}

impl Files for Plain<'_> {
    fn read(&mut self, path: &str) -> Option<String> {
        let text = fs::read_to_string(self.top.join(path)).ok();
        let real = self.top.join(path).canonicalize().ok();
        self.answers.push(format!("{path} {:?} {text:?}", real.as_ref().map(|real| real.strip_prefix(self.top))));
        text
    }

    fn list(&mut self, dir: &str) -> Vec<String> {
        let items = fs::read_dir(self.top.join(dir)).into_iter().flatten();
        let mut names: Vec<_> = items.map(|item| item.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

fn scan(files: &mut dyn Files, text: &str, forbidden: &str, depth: usize) -> Option<()> {
    (depth < 8).then_some(())?;
    for line in text.lines() {
        let (first, second) = line.split_once(' ').unwrap_or((line, ""));
        let name = second.trim_matches('"');
        let drawn = match first {
            _ if first == forbidden => return None,
            "`include" => vec![files.read(name).or_else(|| files.read(&format!("lib/{name}")))?],
            "//data" => vec![files.read(name)?],
            "//optional" => Vec::from_iter(files.read(name)),
            "//glob" => {
                let names = files.list(name).into_iter().filter(|file| file.ends_with(".txt"));
                names.map(|file| files.read(&format!("{name}/{file}"))).collect::<Option<_>>()?
            }
            _ => Vec::new(),
        };
        drawn.iter().try_for_each(|text| scan(files, text, forbidden, depth + 1))?;
    }
    Some(())
}

/// None if it fails, and otherwise the output that it has if there is a partner.
pub fn lint(files: &mut dyn Files, file: &str, partner: &str) -> Option<String> {
    files.read("lint")?;
    let limits = files.read("limits")?;
    let mut output = String::new();
    for path in [file, partner].into_iter().filter(|path| !path.is_empty()) {
        let text = files.read(path)?;
        scan(files, &text, limits.trim(), 0)?;
        output += &text;
    }
    Some(output)
}
