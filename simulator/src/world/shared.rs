//! Lets states share the parts in which they do not differ.

use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use foldhash::quality::FixedState;

/// A value that is copied only when it is changed, and hashed once for each change.
#[derive(Clone)]
pub struct Shared<T> {
    value: Arc<T>,
    fingerprint: OnceLock<u64>,
}

impl<T: Clone> Shared<T> {
    pub fn new(value: T) -> Self {
        Self { value: Arc::new(value), fingerprint: OnceLock::new() }
    }

    pub fn edit(&mut self) -> &mut T {
        self.fingerprint.take();
        Arc::make_mut(&mut self.value)
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Hash> Hash for Shared<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.get_or_init(|| fingerprint(&self.value)).hash(state);
    }
}

pub fn fingerprint(value: &impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}
