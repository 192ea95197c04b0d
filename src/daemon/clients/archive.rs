//! Fetches past records for the page, slowly enough that no client can keep the store from saving.

use crate::{
    daemon::storage::{Job, Storage},
    telemetry::{Archive, Enquiry},
};
use anyhow::{Result, anyhow};
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, oneshot};

const MOST_WAITING: usize = 8;
/// After each enquiry it rests for this long, and as long again as the enquiry took.
const PAUSE: Duration = Duration::from_millis(50);

pub fn channel() -> (Archive, mpsc::Receiver<Enquiry>) {
    mpsc::channel(MOST_WAITING)
}

pub async fn serve(mut enquiries: mpsc::Receiver<Enquiry>, storage: Storage) -> Result<()> {
    while let Some((times_s, client)) = enquiries.recv().await {
        let ((reply, replied), began) = (oneshot::channel(), Instant::now());
        storage.send(Job::Records(times_s, reply));
        let _ = client.send(replied.await.unwrap_or_else(|_| Err(anyhow!("the store is too busy"))));
        tokio::time::sleep(PAUSE + began.elapsed()).await;
    }
    Ok(())
}
