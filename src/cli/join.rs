//! `join`: a mount, and then `db join` in it.

use std::path::PathBuf;

use clap::Args;

use super::{client, locate, mount};
use crate::error::{Kind, Result, fail};
use crate::remote::{Address, Credentials, Network, RealNetwork};

#[derive(Args)]
pub struct Arguments {
    /// The project, as postgresql://ROLE@HOST:PORT/DATABASE
    url: String,
    /// An empty or missing directory
    dir: PathBuf,
    /// Where the history is kept; by default a directory under $XDG_DATA_HOME/cadfs that goes with DIR
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
}

pub fn join(Arguments { url, dir, store }: &Arguments, json: bool) -> Result<()> {
    // A slip in the URL leaves no mount behind.
    let environment = super::environment();
    let address = Address::parse(url, &environment)?;
    if RealNetwork.reach(address, Credentials::of(environment)).about()?.is_public {
        fail!(Invalid, "that is a public database"; "give the URL of the project, which brings its public database along");
    }
    let point = mount::provide(dir, store.as_deref(), json)?;
    let mounted = locate::mounted_at(&point)?.ok_or(Kind::NotFound)?;
    let words = ["db", "join"].into_iter().chain(json.then_some("--json")).chain(["--", url]);
    client::send_words(&mounted, words.map(Into::into).collect())
}
