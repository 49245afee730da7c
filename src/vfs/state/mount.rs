//! What is kept for one mount.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;

use super::courier::Kernel;
use super::inodes::{Inodes, Route};
use super::listings::Listings;
use super::misses::Misses;
use super::stranded::Stranded;
use crate::error::Result;
use crate::model::{Content, LayerId, MountRecord, Name, ObjectPath, Seq, Time, View};
use crate::repo::builds::Order;
use crate::repo::validation::Sandbox;
use crate::repo::{Tx, contexts};
use crate::vfs::{Ino, Options};

pub struct Mount {
    pub options: Arc<Options>,
    pub record: MountRecord,
    pub kernel: Option<Arc<dyn Kernel>>,
    pub inodes: Inodes,
    pub misses: Misses,
    pub mtimes: Mtimes,
    pub news: Option<News>,
    pub stranded: Stranded,
    pub listings: Listings,
    /// The files that are open for writing.
    pub writing: HashSet<Ino>,
    pub hold: Option<Hold>,
    /// If it is a declared check's.
    pub sandbox: Option<Arc<Sandbox>>,
    pub last_output: Vec<u8>,
    pub last_error: String,
}

/// What has changed under a mount since its watchers were last told.
pub struct News {
    pub before: View,
    /// `None` if any path may have.
    pub paths: Option<BTreeSet<ObjectPath>>,
}

/// The tree as a run found it.
pub struct Hold {
    pub start: View,
    /// The paths that the run has changed, which it sees as they now are.
    pub touched: HashSet<ObjectPath>,
}

/// A newer mtime for a source whose output is out of date.
pub struct Nudge {
    /// It holds for as long as the file has these bytes and has not been touched.
    pub content: Content,
    pub ctime: Time,
    pub mtime: Time,
}

#[derive(Default)]
pub struct Mtimes {
    /// By the number of the departure.
    pub orders: Mutex<HashMap<Seq, Arc<Order>>>,
    pub nudges: HashMap<Route, HashMap<ObjectPath, Nudge>>,
    /// The contexts whose nudges for `@NAME/` are up to date, each with its own layer.
    pub reviewed: HashMap<Name, Option<LayerId>>,
}

impl Mount {
    /// The view that binds the names in a directory on `route`.
    pub fn view(&self, tx: &Tx, route: &Route) -> Result<Arc<View>> {
        static BASE: std::sync::LazyLock<Arc<View>> = std::sync::LazyLock::new(|| View::base().into());
        match route {
            Route::Active if let Some(sandbox) = &self.sandbox => Ok(sandbox.view.clone()),
            Route::Active | Route::Version(_) if self.record.context.is_default() => Ok(BASE.clone()),
            Route::Active | Route::Version(_) => {
                Ok(View { is_active: true, ..contexts::view(tx, &self.record.context)? }.into())
            }
            Route::Context(name) => contexts::view(tx, name).map(Arc::new),
            Route::Fixed(view) => Ok(view.clone()),
        }
    }
}
