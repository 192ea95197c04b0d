//! Learns in the background, politely, and gives the memory back afterwards.

use crate::{
    planning::{Knowledge, LearnSettings},
    plant::Plant,
    store::PackedRows,
};
use anyhow::{Result, anyhow};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// More threads would raise the peak of memory for little gain.
const MOST_THREADS: usize = 4;

/// What to learn for.
#[derive(Clone)]
pub struct Subject {
    pub plant: Plant,
    pub settings: LearnSettings,
}

impl Subject {
    /// Values are learned whatever the policy, so that switching to it loses nothing.
    pub fn of(config: &crate::config::Config) -> Self {
        Self {
            plant: config.plant.clone(),
            settings: LearnSettings { with_values: true, ..config.tuning.learn_settings() },
        }
    }

    pub fn fingerprint(&self) -> u32 {
        crc32fast::hash(
            &serde_json::to_vec(&(&self.plant, &self.settings, env!("CARGO_PKG_VERSION"))).unwrap_or_default(),
        )
    }

    pub fn learn(&self, history: PackedRows) -> Result<Knowledge> {
        let threads = std::thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).start_handler(|_| lower_priority()).build()?;
        let learn =
            || pool.install(|| Knowledge::learn_from_each(&self.plant, history.samples(&self.plant), &self.settings));
        catch_unwind(AssertUnwindSafe(learn)).map_err(|_| anyhow!("the learner failed"))
    }
}

/// On Linux this affects only the calling thread.
pub fn lower_priority() {
    let _ = rustix::process::nice(10);
}

/// glibc keeps freed memory for itself unless asked.
#[allow(unsafe_code)]
pub fn release_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: malloc_trim takes no pointer and may be called from any thread.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Keeps large buffers out of the heaps, from where they could not all be given back.
#[allow(unsafe_code)]
pub fn keep_heap_small() {
    #[cfg(target_env = "gnu")]
    // SAFETY: mallopt only sets a threshold.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}
