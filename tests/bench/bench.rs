//! The benchmark that `scripts/bench` runs. Each group prints rows of one Markdown table.

mod files;
mod flows;
mod history;
mod measure;
mod merging;
mod places;
#[allow(dead_code)]
#[path = "../common/postgres.rs"]
mod postgres;
#[allow(dead_code)]
#[path = "../mount/support/proxy.rs"]
mod proxy;
mod resaves;
mod scale;
mod sizes;
mod team;
mod trees;
mod validation;

use std::path::PathBuf;

use clap::Parser;
use clap::builder::{PossibleValuesParser, TypedValueParser};

#[derive(Parser)]
pub struct Bench {
    /// A directory with `board-history.tar.zst` and `dac/gds/rev1.gds`
    #[arg(long)]
    corpus: Option<PathBuf>,
    #[arg(long, default_value_t = 5)]
    runs: usize,
    /// The size of the `scale` group's large store, in percent of ten million versions
    #[arg(long, default_value = "100", value_parser = PossibleValuesParser::new(["20", "40", "60", "80", "100"]).try_map(|text| text.parse::<usize>()))]
    scale: usize,
    groups: Vec<String>,
    /// `cargo bench` passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

type Group = fn(&Bench);

fn main() {
    let bench = Bench::parse();
    let groups: [(&str, Group); 11] = [
        ("flows", flows::run),
        ("files", files::run),
        ("history", history::run),
        ("sizes", sizes::run),
        ("resaves", resaves::run),
        ("trees", trees::run),
        ("validation", validation::run),
        ("checks", validation::checks),
        ("merging", merging::run),
        ("team", team::run),
        ("scale", scale::run),
    ];
    for name in &bench.groups {
        assert!(groups.iter().any(|(known, _)| known == name), "there is no group named {name}");
    }
    let machine = "echo $(nproc) cores, $(sed -n 's/^model name.*: //p;T;q' /proc/cpuinfo), Linux $(uname -r), $(findmnt -no FSTYPE -T .)";
    println!("{}", places::Place::plain().sh(machine));
    println!("| Work | cadfs | Compared with | Ratio | Target | Met |\n|---|---|---|---|---|---|");
    for (name, run) in groups {
        if bench.groups.is_empty() || bench.groups.iter().any(|chosen| chosen == name) {
            run(&bench);
        }
    }
}
