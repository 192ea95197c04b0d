//! The running service: the control loop, and the threads that keep slow work away from it.

mod clock;
mod control_loop;
mod field;
mod journal;
mod keeper;
mod learner;
mod reload;
mod report;
pub mod socket;

pub use keeper::PAGE_ROWS;

use crate::{
    config::Config,
    store::InstanceLock,
    telemetry::{self, Board},
};
use anyhow::{Context, Result, ensure};
use std::{future::Future, net::TcpListener, path::Path};
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

/// Everything runs on the calling thread.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // A name lookup may hang in a blocking thread, and must not hold up the exit.
    runtime.shutdown_background();
    result
}

/// Resolves on SIGTERM or Ctrl-C. The handlers are in place once this returns.
pub fn termination() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

/// Runs the site until told to stop. With `simulator_clock`, time is that of a simulator in lockstep.
pub fn run(config_path: &Path, simulator_clock: Option<String>) -> Result<()> {
    learner::keep_heap_small();
    let config = Config::load(config_path)?;
    ensure!(!config.devices.is_empty(), "{}: there is no [[device]] to run", config_path.display());
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o027));
    let _lock = InstanceLock::acquire(&config.daemon.state_dir, config_path)?;
    let http = TcpListener::bind(config.daemon.listen)
        .with_context(|| format!("cannot listen on {}; is another islet running?", config.daemon.listen))?;
    info!("status page and metrics at http://{}/", http.local_addr()?);
    let control = socket::bind(&config.daemon.control_socket())
        .inspect_err(|error| warn!("status and overrides are not available: {error:#}"))
        .ok();

    let board = Board::new()?;
    let (keeper, notices) = keeper::Keeper::start(&config)?;
    let (override_sender, overrides) = tokio::sync::mpsc::channel(8);
    let services = socket::Services { board: board.clone(), keeper: keeper.clone(), overrides: override_sender };
    // Clients get a thread of their own, so that none of them can delay a poll.
    std::thread::Builder::new().name("clients".into()).spawn(move || {
        learner::lower_priority();
        block_on(async {
            tokio::try_join!(telemetry::serve(http, services.board.clone()), socket::serve(control, services))
        })
        .inspect_err(|error| warn!("clients are no longer served: {error:#}"))
    })?;
    let reloads = reload::Watcher::start(config_path)?;
    block_on(control_loop::run(
        config,
        simulator_clock,
        control_loop::Links { board, keeper, notices, overrides, reloads },
    ))
}
