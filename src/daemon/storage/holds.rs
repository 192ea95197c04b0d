//! Writes the holds on a thread of their own, so that they never wait behind an import or a year of history.

use crate::{control::supervisor::Holds, store};
use anyhow::Result;
use std::{path::PathBuf, sync::mpsc, time::Duration};
use tokio::{sync::oneshot, time::timeout};
use tracing::warn;

/// A disk that takes longer must not keep the lights off.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct HoldsWriter {
    jobs: mpsc::Sender<(Holds, oneshot::Sender<()>)>,
}

impl HoldsWriter {
    pub fn start(state_dir: PathBuf) -> Result<Self> {
        let (jobs, received) = mpsc::channel::<(Holds, oneshot::Sender<()>)>();
        std::thread::Builder::new().name("holds".into()).spawn(move || {
            let mut is_failing = false;
            for (holds, done) in received {
                let outcome = store::write_holds(&state_dir, &holds);
                if let (Err(error), false) = (&outcome, is_failing) {
                    warn!("holds and starts are not stored: {error:#}");
                }
                is_failing = outcome.is_err();
                let _ = done.send(());
            }
        })?;
        Ok(Self { jobs })
    }

    /// Returns once they are on the disk, or it has failed or proved too slow.
    pub async fn write(&self, holds: Holds) {
        let (done, written) = oneshot::channel();
        let _ = self.jobs.send((holds, done));
        let _ = timeout(PATIENCE, written).await;
    }
}
