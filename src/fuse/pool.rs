//! Threads for requests that wait. A job never queues behind a running one, up to a limit far above real use.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

const MOST_THREADS: usize = 512;
const IDLE_LIFE: Duration = Duration::from_secs(10);

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    threads: usize,
    idle: usize,
}

#[derive(Clone, Default)]
pub struct Pool(Arc<(Mutex<Queue>, Condvar)>);

/// A reply that a panic drops is answered with `EIO`, so the caller is not left waiting.
pub fn survive(job: impl FnOnce()) {
    if std::panic::catch_unwind(std::panic::AssertUnwindSafe(job)).is_err() {
        log::error!("a request failed on a fault in cadfs");
    }
}

impl Pool {
    pub fn run(&self, job: Job) {
        let mut queue = self.0.0.lock();
        queue.jobs.push_back(job);
        if queue.jobs.len() > queue.idle && queue.threads < MOST_THREADS {
            let pool = self.clone();
            match std::thread::Builder::new().name("worker".into()).spawn(move || pool.work()) {
                Ok(_) => queue.threads += 1,
                Err(error) => log::error!("cannot start a thread: {error}"),
            }
        }
        drop(queue);
        self.0.1.notify_one();
    }

    fn work(&self) {
        let mut queue = self.0.0.lock();
        loop {
            while let Some(job) = queue.jobs.pop_front() {
                MutexGuard::unlocked(&mut queue, || survive(job));
            }
            queue.idle += 1;
            let timed_out = self.0.1.wait_for(&mut queue, IDLE_LIFE).timed_out();
            queue.idle -= 1;
            if timed_out && queue.jobs.is_empty() {
                queue.threads -= 1;
                return;
            }
        }
    }
}
