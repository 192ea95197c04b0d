//! Reads the configuration again on SIGHUP, or when the file changes.

use crate::config::Config;
use anyhow::Result;
use std::{
    path::{Path, PathBuf},
    sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, channel, sync_channel},
    time::Duration,
};

const CHECK_EVERY: Duration = Duration::from_millis(500);

pub struct Watcher {
    requests: SyncSender<()>,
    pub results: Receiver<Result<Config>>,
}

impl Watcher {
    pub fn start(path: &Path) -> Result<Self> {
        let ((requests, requested), (results, received), path) = (sync_channel(1), channel(), path.to_owned());
        let loaded = contents(&path);
        std::thread::Builder::new().name("reload".into()).spawn(move || watch(path, loaded, &requested, &results))?;
        Ok(Self { requests, results: received })
    }

    pub fn request(&self) {
        let _ = self.requests.try_send(());
    }
}

fn contents(path: &Path) -> Option<String> {
    crate::text::read_file(path, 1).ok()
}

/// Comparing contents by path catches every way of saving, renames included. A change counts once it has held
/// for two looks, so a file that is half written is not read.
fn watch(path: PathBuf, mut loaded: Option<String>, requested: &Receiver<()>, results: &Sender<Result<Config>>) {
    let mut seen = loaded.clone();
    loop {
        let request = requested.recv_timeout(CHECK_EVERY);
        let before = std::mem::replace(&mut seen, contents(&path));
        if request == Err(RecvTimeoutError::Disconnected) {
            return;
        }
        if request.is_ok() || seen == before && seen != loaded {
            loaded.clone_from(&seen);
            let _ = results.send(Config::load(&path));
        }
    }
}
