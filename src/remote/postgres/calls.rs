//! What every call over the network shares: where it runs, how long it may take, and how its failure is told.

use std::sync::LazyLock;
use std::time::Duration;

use crate::error::Result;

/// For connecting, and for a call that moves little.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// A call gets a second more for every so many bytes that it may move.
pub const SLOWEST_RATE: usize = 100_000;

pub fn runtime() -> Result<&'static tokio::runtime::Runtime> {
    static RUNTIME: LazyLock<Result<tokio::runtime::Runtime>> = LazyLock::new(|| {
        Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("network").enable_all().build()?)
    });
    RUNTIME.as_ref().map_err(Clone::clone)
}

pub fn patience_for(bytes: usize) -> Duration {
    PATIENCE + Duration::from_secs((bytes / SLOWEST_RATE) as u64)
}

/// An error with all its causes, each once.
pub fn causes(error: &dyn std::error::Error) -> String {
    let all = std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string);
    all.reduce(|so_far, next| if so_far.contains(&next) { so_far } else { format!("{so_far}: {next}") })
        .unwrap_or_default()
}
