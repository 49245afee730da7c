//! Whenever a changed file is called the same design, its tool makes the same of it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use regex::bytes::Regex;

use super::support::scaled;
use crate::error::Result;
use crate::formats::design::{File, compare};

const ORACLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/oracles");
/// Larger files take long, and have nothing that the smaller lack.
const LARGEST: u64 = 100_000;

/// GDS by its records, OASIS by its bytes, and text by its words and marks, or now and then by its lines.
fn tokens<'a>(extension: &str, bytes: &'a [u8], random: &mut fastrand::Rng) -> Vec<&'a [u8]> {
    thread_local!(static TOKEN: Regex = Regex::new(r"(?s-u)\w+|[ \t]+|.").unwrap());
    match extension {
        "gds" if random.bool() => {
            let mut rest = bytes;
            let record = || rest.split_off(..usize::from(u16::from_be_bytes(*rest.first_chunk()?)).max(2));
            std::iter::from_fn(record).collect()
        }
        "gds" | "oas" => bytes.chunks(1).collect(),
        _ if random.u8(..4) == 0 => bytes.split_inclusive(|byte| *byte == b'\n').collect(),
        _ => TOKEN.with(|token| token.find_iter(bytes).map(|found| found.as_bytes()).collect()),
    }
}

fn mutant(extension: &str, bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut tokens = Vec::from_iter(tokens(extension, bytes, random).into_iter().map(<[u8]>::to_vec));
    // Headers are short, and hold much of what is said not to count.
    let reach = if random.u8(..5) == 0 { tokens.len().min(60) } else { tokens.len() };
    let at = random.usize(..reach);
    let near = (at + random.usize(1..4)).min(tokens.len() - 1);
    match random.u8(..6) {
        0 => tokens[at].clear(),
        1 => tokens.swap(at, near),
        2 => tokens[at] = tokens[random.usize(..tokens.len())].clone(),
        3 => tokens[at] = tokens[at].repeat(2),
        4 => tokens[at].iter_mut().filter(|byte| byte.is_ascii_alphabetic()).for_each(|byte| *byte ^= 0x20),
        _ => {
            let byte = random.usize(..tokens[at].len());
            tokens[at][byte] ^= 1 << random.u8(..3);
        }
    }
    tokens.concat()
}

fn is_called_the_same(extension: &str, both: [&[u8]; 2]) -> bool {
    let files =
        both.map(|bytes| File { name: format!("a.{extension}").into(), open: Box::new(move || Box::new(bytes)) });
    compare(files.each_ref()).is_ok_and(|differences| differences.is_empty())
}

/// The tokens of preprocessed Verilog, with each run of neighbouring instances in one order.
fn verilog_statements(text: &[u8]) -> Vec<u8> {
    const OPERATORS: &str =
        r"<<<?=?|>>>?=?|[=!]=[=?]?|\|[-=]>|[<>+*/%&|^-]=|&&|\|\||\*\*|\+\+|--|->|::|~[&|^]|\^~|[+-]:";
    thread_local!(static PATTERNS: [Regex; 2] = [
        Regex::new(&format!(r#"(?s-u)"(\\.|[^"\\])*"|'?[\w$]+|{OPERATORS}|\S"#)).unwrap(),
        Regex::new(r"(?s-u)^ ?\w+ (# \(.*\) )?\w+ \(.*\) $").unwrap(),
    ]);
    let [token, instance] = PATTERNS.with(Clone::clone);
    let spaced = Vec::from_iter(token.find_iter(text).map(|found| found.as_bytes())).join(&b' ');
    let mut statements = Vec::from_iter(spaced.split(|byte| *byte == b';'));
    statements.chunk_by_mut(|a, b| instance.is_match(a) && instance.is_match(b)).for_each(<[_]>::sort);
    statements.join(&b';')
}

/// What the tool makes of each of the files, each of which stands where the first does, under its name.
fn results(top: &Path, design: &Path, versions: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let extension = design.extension().unwrap().to_str().unwrap();
    let ask = |files: &[PathBuf]| {
        let mut tool = Command::new("timeout");
        tool.args(["7200", &format!("{ORACLES}/results")]).args(files).current_dir(top).env("HOME", top);
        assert!(tool.status().unwrap().success());
        Vec::from_iter(files.iter().map(|file| fs::read(top.join(format!("{}.result", file.display()))).unwrap()))
    };
    // These tools start slowly, and do not mind what a file is called.
    if ["gds", "oas", "lef", "def", "kicad_pcb"].contains(&extension) {
        let suffix = if extension == "lef" { "apart/" } else { "" };
        fs::create_dir_all(top.join("apart")).unwrap();
        let named = |number| design.with_file_name(format!("{suffix}mutant{number}.{extension}"));
        let files = Vec::from_iter((0..versions.len()).map(named));
        files.iter().zip(versions).for_each(|(file, bytes)| fs::write(top.join(file), bytes).unwrap());
        return ask(&files);
    }
    let mut results = Vec::from_iter(versions.iter().rev().flat_map(|bytes| {
        fs::write(top.join(design), bytes).unwrap();
        ask(&[design.to_owned()])
    }));
    results.reverse();
    results
        .iter()
        .map(|result| if matches!(extension, "v" | "sv") { verilog_statements(result) } else { result.clone() })
        .collect()
}

/// The line of a mutant at which it first differs.
fn changed_line(design: &[u8], mutant: &[u8]) -> String {
    let at = design.iter().zip(mutant).take_while(|(a, b)| a == b).count();
    let around = |bytes: &[u8]| bytes[at.saturating_sub(30)..(at + 50).min(bytes.len())].escape_ascii().to_string();
    format!("at {at}\n    {}\n    {}", around(design), around(mutant))
}

fn mutate(extension: &str) {
    let scratch = tempfile::tempdir().unwrap();
    let top = scratch.path();
    assert!(Command::new(format!("{ORACLES}/designs")).arg(top).arg(extension).status().unwrap().success());
    let files = walkdir::WalkDir::new(top).sort_by_file_name().into_iter().map(Result::unwrap);
    let is_design = |file: &walkdir::DirEntry| {
        file.path().extension().is_some_and(|end| end == extension)
            && (1..LARGEST).contains(&file.metadata().unwrap().len())
    };
    let mut designs =
        Vec::from_iter(files.filter(is_design).map(|file| file.path().strip_prefix(top).unwrap().to_owned()));
    let mut random = fastrand::Rng::with_seed(20);
    random.shuffle(&mut designs);
    designs.truncate(scaled(1, usize::MAX));
    let each = 10_000usize.div_ceil(designs.len());
    let mut tried = 0;
    let mut same = 0;
    let mut damaged = 0;
    let mut wrong = Vec::new();
    for design in &designs {
        let bytes = fs::read(top.join(design)).unwrap();
        let mutants =
            std::iter::repeat_with(|| mutant(extension, &bytes, &mut random)).filter(|mutant| *mutant != bytes);
        let mutants = mutants
            .take(each)
            .inspect(|_| tried += 1)
            .filter(|mutant| is_called_the_same(extension, [&bytes, mutant]))
            .take(scaled(5, usize::MAX));
        let versions = Vec::from_iter([bytes.clone()].into_iter().chain(mutants));
        let results = results(top, design, &versions);
        // A file that its tool refuses has no result to keep.
        if [&b"refused"[..], b"% Error", b":error:", b"Error on line"]
            .iter()
            .any(|sign| results[0].windows(sign.len()).any(|part| part == *sign))
        {
            continue;
        }
        same += versions.len() - 1;
        // cadfs does not check the index of an OASIS file, or the values of its standard properties.
        let is_only_damaged = |result: &[u8]| extension == "oas" && result.starts_with(b"refused");
        damaged += results.iter().filter(|result| is_only_damaged(result)).count();
        let differing =
            versions.iter().zip(&results).filter(|(_, result)| **result != results[0] && !is_only_damaged(result));
        wrong.extend(differing.map(|(mutant, _)| format!("{} {}", design.display(), changed_line(&bytes, mutant))));
    }
    println!(
        "{extension}: {tried} mutants of {} files, {same} called the same, {damaged} of those refused",
        designs.len()
    );
    assert!(
        wrong.is_empty(),
        "{} are not the same to the tool:\n{}",
        wrong.len(),
        wrong[..wrong.len().min(12)].join("\n")
    );
    assert!(damaged <= 20, "{damaged} are refused by the tool");
    assert!(same > 0, "nothing was called the same, so nothing was tried");
}

macro_rules! formats {
    ($($extension:ident)*) => {$(
        #[test]
        #[ignore = "it needs the CAD tools; scripts/test runs it"]
        fn $extension() {
            mutate(stringify!($extension));
        }
    )*};
}

formats!(v sv vhdl cir mag sch gds oas lef def kicad_pcb);
