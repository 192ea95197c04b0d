//! Where the control loop leaves its latest status for others to pick up.

use super::status::Status;
use prometheus::{Histogram, HistogramOpts};
use std::{
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

type Posting = (Arc<Status>, Instant);

/// The lock is held only to copy a pointer, so no reader can hold up the loop.
#[derive(Clone)]
pub struct Board {
    latest: Arc<Mutex<Option<Posting>>>,
    pub(super) dispatch_seconds: Histogram,
}

impl Board {
    pub fn new() -> prometheus::Result<Self> {
        let options = HistogramOpts::new(
            "islet_dispatch_duration_seconds",
            "Time that a poll with a dispatch step takes to decide.",
        );
        let dispatch_seconds =
            Histogram::with_opts(options.buckets(prometheus::exponential_buckets(0.000_125, 2.0, 12)?))?;
        Ok(Self { latest: Arc::default(), dispatch_seconds })
    }

    pub fn publish(&self, status: Status) {
        let posting = (Arc::new(status), Instant::now());
        let _old = self.latest.lock().unwrap_or_else(PoisonError::into_inner).replace(posting);
    }

    /// With its age.
    pub fn latest(&self) -> Option<(Arc<Status>, Duration)> {
        self.latest
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
            .map(|(status, posted)| (status, posted.elapsed()))
    }

    pub fn observe_dispatch(&self, took: Duration) {
        self.dispatch_seconds.observe(took.as_secs_f64());
    }
}
