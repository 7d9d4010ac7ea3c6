//! Remembers whether this process, or one that it was forked from, has read a secret.

use std::sync::atomic::{AtomicBool, Ordering};

static MAY_BE_IN_MEMORY: AtomicBool = AtomicBool::new(false);

/// To be called before a key or a password is read. From then on, no child of this process can
/// become a relay or a name lookup.
pub fn note_reading() {
    MAY_BE_IN_MEMORY.store(true, Ordering::Relaxed);
}

pub(super) fn may_be_in_memory() -> bool {
    MAY_BE_IN_MEMORY.load(Ordering::Relaxed)
}
