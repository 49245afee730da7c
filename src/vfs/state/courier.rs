//! The way to the kernel's caches.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::error::Result;
use crate::model::ObjectPath;
use crate::vfs::Ino;

/// The kernel's caches for one mount.
pub trait Kernel: Send + Sync {
    /// Drops every cached name at once. False if the kernel cannot. Never waits.
    fn forget_all_names(&self) -> bool;
    /// Waits for the directory's lock.
    fn forget_name(&self, parent: Ino, name: &[u8]);
    /// Never waits.
    fn forget_attributes(&self, ino: Ino);
    /// Has the kernel send what has been written to the file, and drop its pages. Waits until that is taken.
    fn write_back(&self, ino: Ino);
}

/// Names for one kernel to drop.
#[derive(Clone)]
pub struct Notice {
    pub kernel: Arc<dyn Kernel>,
    pub names: Vec<(Ino, ObjectPath)>,
}

/// Delivers notices from a thread of its own, which holds no lock and answers no request.
pub struct Courier(mpsc::Sender<(Vec<Notice>, mpsc::Sender<()>)>);

impl Courier {
    pub fn start() -> Result<Self> {
        let (sender, receiver) = mpsc::channel::<(Vec<Notice>, mpsc::Sender<()>)>();
        std::thread::Builder::new().name("invalidate".into()).spawn(move || {
            for (notices, _dropped_when_done) in receiver {
                for Notice { kernel, names } in notices {
                    names.iter().for_each(|(parent, path)| kernel.forget_name(*parent, path.name()));
                }
            }
        })?;
        Ok(Self(sender))
    }

    /// Waits up to `patience` for the delivery, and then falls back on dropping every name.
    pub fn deliver(&self, notices: Vec<Notice>, patience: Duration) {
        if notices.is_empty() {
            return;
        }
        let kernels: Vec<_> = notices.iter().map(|notice| notice.kernel.clone()).collect();
        let (done, finished) = mpsc::channel();
        if self.0.send((notices, done)).is_ok()
            && !patience.is_zero()
            && finished.recv_timeout(patience) == Err(mpsc::RecvTimeoutError::Timeout)
        {
            for kernel in kernels {
                kernel.forget_all_names();
            }
        }
    }
}
