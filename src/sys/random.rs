//! Numbers that tell one thing from all others of its kind. They are no secrets.

/// The model takes such numbers only from this.
pub trait Random: Send + Sync {
    fn next(&self) -> u64;
}

pub struct SystemRandom;

impl Random for SystemRandom {
    fn next(&self) -> u64 {
        random()
    }
}

/// A number that no other call, in any process, is likely to give.
pub fn random() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), std::time::SystemTime::now())
}
