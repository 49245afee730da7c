//! What `scripts/fuzz` feeds with arbitrary bytes. None of it may panic or hang. The tests here run each on mutations
//! of a few seeds, and on every input that has ever broken one.

pub mod scratch;

use std::cell::RefCell;
use std::path::Path;

use crate::command::{Invocation, Statement};
use crate::error::Result;
use crate::formats::design;
use crate::model::{Patterns, Selector, Settings, readings};
use crate::repo::{self, Repo, Surroundings};
use crate::store::{Claim, Disk};
use crate::vfs::{Options, Vfs, Volume};
use crate::{logic, model, text};

pub type Target = fn(&[u8]);

/// Each target with its seeds, one a line.
pub const TARGETS: [(&str, Target, &str); 7] = [
    ("selector", selector, SELECTORS),
    ("command", command, COMMANDS),
    ("journal", journal, "\0\n\x01"),
    ("design", design, DESIGNS),
    ("merge", merge, MERGES),
    ("rules", rules, RULES),
    ("schema", schema, SCHEMAS),
];

const SELECTORS: &str =
    "a@3.gds\na@-1\na@project:2\nd@2026-12-18T10:30:05.5+01:00\n@tapeout\nreplace = ['*.raw']\n!**/[a-z]?/";
const COMMANDS: &str = "create d/f\nderive d/f@1 d/f@project:\nlog --graph d/f\nCHECKIN d/f private 1 project as_child_of 1\n\
    DEFINE_CONTEXT c where d/f is private most_recent_version\ncontext merge c --theirs\ndiff d@1 @c/d\nrestore d@/2\n\
    prune --older-than 3d --keep 1\nundo 4\ndelete d/f@private:1\ncontext create n --at 2026-12-18\nshow 'd/f@-1' --json\n\
    component add d/f d/g@1 --count 2\ncomponents d/f --csv\npropagate d/g --path d/f,d/g\nENABLE_NOTIFY d/f upon update\npath d/f@/1.tree/d/g\n\
    attr set d a.b 1\nattr set d/f@1 connections g.a->g.b\nfind d --attr a.b>=1\ncontext bind c --state working\nlink d/f d --only\nselect d/f@1 --total\n\
    equiv add d/f d/g --rule generate\nevent add --as generate --read d/f --wrote d/g\nvalidate d\nprovenance d/g\nequiv list --history";
const RULES: &str = "q(X) :- e(X, Y), \\+ Y = 'a''b', member(Y, [1, -2.5e3 | _]) ; X is 7 mod 2 // -1. e(f(X), X). % c\n\
    :- table q/1. q(X) :- q(Y), event(E, t, succeed), read(E, \"s\"), X = s(Y). /* c */ q(z).";
const SCHEMAS: &str = "links = '1:n'\r[types.a]\rextends = ['b']\rinherits = ['other']\rfiles = '*.v'\rnotify.upon = ['update']\r[types.b.attributes]\rx = { domain = [1, 2], min = 'y', default = 1, from = [] }\n\
    a.b = 1.0\r[ports]\rx = { 'w.' = [true, 2026-12-18] }\nx[0].a -> y[1:0], b <= 2";
/// CR stands for the end of a line here.
const DESIGNS: &str = "magic\rmagscale 1 2\r<< m >>\rrect 0 0 1 1\ruse a i d\rarray 0 1 2 0 1 2\rtransform 1 0 0 0 1 0\rbox 0 0 1 1\rport 1\r<< end >>\n\
    C {a/ipin.sym} 0 0 0 0 {lab=\"x\"}\rB 5 0 0 1 1 {name=y}\nEESchema\r$Sheet\rF1 \"a\"\rText HLabel\rx\n\
    `define A b\r`ifdef A module m #(1) (input [1:0] a, b); `A #(2) u [3:0] (a), v(); $readmemh(\"f\"); endmodule `else `include \"x\" `endif\n\
    .subckt a b w=1\r+ c\rx1 a / b ; c\r.ends\r.lib 'a b' c\n(k (sheet (property \"Sheetfile\" \"a\")) (gr_arc (start 0 0) (mid 1 1) (end 2 0) (layer Edge.Cuts)))\n\
    use w.p.all; entity e is port (a, b : in t := '0'); end; u : entity w.e port map (\"a.hex\"); -- c\n-f a.f +incdir+b+c d.v // e\n\
    MACRO a PIN b PORT\rLAYER m ; END\rEND b SIZE 1 BY 2 ; END a\nDESIGN a ; COMPONENTS 1 ; - u a + PLACED ( 0 0 ) N ; END DESIGN\n\
    use <a> module m(a = [1]) { import(file = \"x\"); }\nPK\x03\x04PK\x05\x06\n\x1f\x7f\x08\n\
    \x0e\x01A\x14\x7f\x01\0\x05\x06\x02\x02\x01\x01\x01\x07\x07\x15\x20\x04\x02\x03\x02\x06\x1c\x14\x01p\x08\x01\x16\x60\x01\0\x01\x02\x02\n\
    \0\x04\0\x02\0\x06\x06\x06A\0\0\x04\x0b\0\0\x06\x12\x06B\0\0\x08\x13\x02\0\x02\0\x02\0\x0c\x10\x03\0\0\0\x01\0\0\0\x01\0\x04\x11\0\0\x04\x07\0\0\x04\x04\0";

/// A base, with what each side has in place of its middle.
const MERGES: &str = "magic\r<< metal1 >>\r|rect 0 0 4 4\r|rect 0 0 5 4\ruse a i d\rtransform 1 0 0 0 1 0\rbox 0 0 1 1\r|tri 3 3 6 6 ne\r<< labels >>\rflabel m s 0 0 1 1 0 F 1 0 0 0 x\rport 1\r|<< end >>\n\
    v {xschem}\r|N 0 0 9 0 {}\r|C {ipin.sym} 0 0 0 0 {name=p1 lab=a}\r|C {r} 9 0 0 0 {name=p1}\r[\rB 5 0 0 1 1 {name=y}\r]\r|G {}\n\
    (kicad_pcb (version 20211014) (net 1 a) |(via (at 0 0) (size 1) (net 1))|(net 2 b) (arc (start 0 0) (mid 1 1) (end 2 0) (layer F.Cu) (net 2))|(footprint f (at 0 0) (pad 1 smd oval (size 1 2) (layers *.Cu)))|(title_block (date x)))\n\
    \0\x04\0\x02\0\x04\x05\0\0\x06\x06\x06A\0||\0\x04\x0b\0\0\x06\x12\x06A\0\0\x04\x11\0|\0\x04\x08\0\0\x14\x10\x03\0\0\0\x01\0\0\0\x01\0\0\0\x01\0\0\0\x01\0\x04\x11\0|\0\x04\x07\0\0\x04\x04\0";

/// The target that is named like the directory in `CADFS_FUZZ`, into which its seeds are written.
#[cfg(fuzzing)]
pub fn chosen() -> Target {
    static CHOSEN: std::sync::LazyLock<Target> = std::sync::LazyLock::new(|| {
        let corpus = std::path::PathBuf::from(std::env::var_os("CADFS_FUZZ").unwrap());
        let (_, target, seeds) = TARGETS.into_iter().find(|(name, ..)| corpus.ends_with(name)).expect("no such target");
        seeds.lines().zip(0..).for_each(|(seed, n)| std::fs::write(corpus.join(format!("seed{n}")), seed).unwrap());
        target
    });
    *CHOSEN
}

/// A store that is removed when this is dropped.
struct Scratch(tempfile::TempDir);

impl Scratch {
    fn new() -> Self {
        Self(scratch::dir())
    }

    fn claim(&self) -> Claim {
        Claim::take(self.0.path()).unwrap().unwrap()
    }

    fn with_history(&self) -> Vfs {
        let volume = Volume::new(open(self.claim()).unwrap()).unwrap();
        let vfs = volume.attach(Options::default(), None).unwrap();
        run(&vfs, b"create d/g\ncreate d/f\nderive d/f\ncheckin d --to project\nlabel l\ncontext create c").unwrap();
        vfs
    }
}

fn open(claim: Claim) -> Result<Repo> {
    repo::open(claim, Disk::volatile(), Surroundings::real())
}

fn run(vfs: &Vfs, script: &[u8]) -> Result<()> {
    for line in text::lines(&text::decode(script)) {
        if let Some(statement) = Statement::parse_line(crate::command::Host::repo(vfs), line)? {
            vfs.execute(Invocation::within_mount(statement, "fuzz".into()))?;
        }
    }
    Ok(())
}

fn selector(bytes: &[u8]) {
    for (plain, selector) in readings(bytes) {
        assert!(plain.len() < bytes.len());
        if let Selector::Exact(id) = &selector {
            assert_eq!(Selector::parse(format!("{}:{}", id.db, id.number).as_bytes()).as_ref(), Some(&selector));
        }
    }
    Patterns::parse(bytes).verdict(b"a/b", false);
    Settings::parse(bytes).replace.verdict(b"a/b", true);
}

fn rules(bytes: &[u8]) {
    let goal = logic::Term::new("q", [logic::Term::Variable(0)]);
    logic::prove(&logic::Program::parse(bytes), &mut logic::NoFacts, &goal).ok();
}

fn schema(bytes: &[u8]) {
    let text = text::typed(bytes);
    let is_sound = model::Node::parse(bytes).faults.is_empty();
    model::Schema::parse(bytes).type_of_file(b"a/b.v");
    model::Checks::parse(bytes);
    model::Condition::parse(&text).ok();
    let parts = [model::Pins { path: model::ObjectPath::from_stored(b"x.v"), count: 1, ports: vec![text.clone()] }];
    model::check_wiring(model::Role::Correspondence, &text, &["y".into()], &parts).ok();
    if let Ok(edited) = model::with_field(bytes, "a.b", Some(&text))
        && is_sound
    {
        assert_eq!(model::Node::parse(&edited).values.get("a.b"), Some(&text));
    }
}

fn design(bytes: &[u8]) {
    // A seed is one line, so it could not start as OASIS does.
    let oasis = [b"%SEMI-OASIS\r\n", bytes, &[2], &[0; 255]].concat();
    for name in
        [".mag", ".sch", ".v", ".sp", ".kicad_pcb", ".scad", ".fcstd", ".gds", ".vhd", ".f", ".lef", ".def", ".oas"]
    {
        let bytes = if name == ".oas" { &oasis } else { bytes };
        crate::formats::Format::of(name.as_bytes()).unwrap().read(std::io::Cursor::new(bytes));
        let files =
            [bytes, &[]].map(|bytes| [design::File { name: name.into(), open: Box::new(move || Box::new(bytes)) }]);
        assert!(design::compare([&files[0][0]; 2]).unwrap_or_default().is_empty());
        design::compare([&files[0][0], &files[1][0]]).ok();
        design::overlay([&files[0], &files[1]], "", &Default::default()).ok();
    }
}

fn merge(bytes: &[u8]) {
    use crate::formats::merge::{Settlement, merge};
    let [start, base, ours, theirs, end] = Vec::from_iter(bytes.splitn(5, |byte| *byte == b'|'))[..] else { return };
    let texts = [base, ours, theirs].map(|middle| [start, middle, end].concat());
    for (name, settlement) in [".mag", ".sch", ".kicad_pcb", ".gds", ".txt"]
        .into_iter()
        .zip([Settlement::Ours, Settlement::Theirs].iter().cycle())
    {
        let [base, ours, theirs] = texts
            .each_ref()
            .map(|text| design::File { name: name.into(), open: Box::new(move || Box::new(&text[..])) });
        merge(Some(&base), [&ours, &theirs], *settlement).unwrap().write(&mut Vec::new()).unwrap();
    }
}

fn command(bytes: &[u8]) {
    thread_local!(static MOUNT: RefCell<Option<(Vfs, Scratch, usize)>> = const { RefCell::new(None) });
    MOUNT.with_borrow_mut(|mount| {
        mount.take_if(|(.., uses)| *uses == 500);
        let (vfs, _, uses) = mount.get_or_insert_with(|| {
            let scratch = Scratch::new();
            (scratch.with_history(), scratch, 0)
        });
        *uses += 1;
        if let Err(error) = run(vfs, bytes) {
            assert!(error.kind != crate::error::Kind::Damaged, "{error}");
        }
    });
}

/// The input is a list of edits to a sound journal. After an odd first byte the checksums are put right again, so
/// that the edits reach the decoders.
fn journal(bytes: &[u8]) {
    let scratch = Scratch::new();
    crate::command::Host::repo(&scratch.with_history()).store.sync().unwrap();
    edit_journal(&scratch.0.path().join("journal/log"), bytes);
    for repair in [false, true] {
        repo::upkeep::fsck(scratch.claim(), repair, open).ok();
    }
    if let Ok(vfs) = open(scratch.claim()).and_then(Volume::new).and_then(|v| v.attach(Options::default(), None)) {
        for line in text::lines(COMMANDS.as_bytes()) {
            run(&vfs, line).ok();
        }
    }
}

fn edit_journal(file: &Path, input: &[u8]) {
    let mut log = std::fs::read(file).unwrap();
    let mut frames = Vec::new();
    let mut at = 8;
    while let Some(head) = log.get(at..at + 16) {
        let end = at + 16 + u32::from_le_bytes([head[4], head[5], head[6], head[7]]) as usize;
        frames.push(std::mem::replace(&mut at, end)..end);
    }
    for edit in input.get(1..).unwrap_or_default().chunks_exact(3) {
        log[usize::from(u16::from_le_bytes([edit[0], edit[1]])) % at] = edit[2];
    }
    for frame in frames.into_iter().filter(|_| input.first().is_some_and(|first| first % 2 == 1)) {
        let (head, body) = log[frame].split_at_mut(16);
        head[8..12].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        let check = crc32fast::hash(&head[..12]);
        head[12..].copy_from_slice(&check.to_le_bytes());
    }
    std::fs::write(file, log).unwrap();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_journal_record_with_an_empty_key_is_damage() {
        journal(b"\x21\xe1\x21\x21");
        let record = |key: &[u8]| {
            let rows = vec![(key.to_vec().into(), None)];
            crate::store::Record { seq: crate::model::Seq(1), packs: Default::default(), rows }
        };
        let read = |key| crate::store::Record::decode(&crate::store::encode(&record(key)).unwrap());
        assert_eq!([read(b"k"), read(b"")], [Some(record(b"k")), None]);
    }

    #[test]
    fn mutations_of_the_seeds_break_nothing() {
        let mut random = fastrand::Rng::with_seed(8);
        for ((_, target, seeds), rounds) in TARGETS.into_iter().zip([5000, 3000, 60, 600, 100, 3000]) {
            for _ in 0..rounds {
                let mut input = random.choice(seeds.lines().collect::<Vec<_>>()).unwrap().as_bytes().to_vec();
                for _ in 0..random.usize(..8) {
                    let at = random.usize(..=input.len());
                    let donor = seeds.as_bytes()[random.usize(..seeds.len())];
                    input.splice(
                        at..input.len().min(at + random.usize(..2)),
                        [[donor, random.u8(..)][random.usize(..2)]],
                    );
                }
                target(&input);
            }
        }
    }
}
