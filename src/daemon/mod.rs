//! The running service: the control loop, and the threads that keep slow work away from it.
//!
//! | Thread | If it is slow |
//! |---|---|
//! | main: the loop, and a task for each endpoint | Older readings count until they expire. The watchdog ends a stall |
//! | mqtt, one for each broker | Its readings expire. Only the latest values are kept, so a flood takes no room |
//! | holds | A poll that has changed them waits a second at most |
//! | store | Jobs queue, within a limit, and an alarm is raised |
//! | plan, learn | The old values stay in use. With none, the rule decides after a minute |
//! | advise, expect | The old figures stay on show |
//! | clients, home-assistant, messages | Only they wait |
//! | reload | The old settings stay |
//! | log | Lines are dropped |

mod background;
mod clients;
mod control_loop;
mod devices;
pub mod start_test;
mod storage;

pub use clients::{phones::INVITATION_LASTS, socket};
pub use storage::PAGE_ROWS;

use crate::{
    config::Config,
    store::InstanceLock,
    telemetry::{self, Archive, Board},
};
use anyhow::{Result, ensure};
use background::{learner, reload};
use clients::{archive, desk::Desk, home_assistant, phones::Phones};
use std::{
    future::Future,
    io::ErrorKind,
    net::{SocketAddr, TcpListener},
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};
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
    let listen = config.daemon.listen;
    let http = TcpListener::bind(listen);
    // An address that is not up yet, as after a power cut, is no reason to leave the plant without control.
    ensure!(
        !http.as_ref().is_err_and(|error| error.kind() == ErrorKind::AddrInUse),
        "{listen} is in use; is another islet running?"
    );
    let control = socket::bind(&config.daemon.control_socket())
        .inspect_err(|error| warn!("status and overrides are not available: {error:#}"))
        .ok();

    let board = Board::new()?;
    let (storage, news) = storage::Storage::start(&config)?;
    let (order_sender, orders) = tokio::sync::mpsc::channel(8);
    let phones = Arc::new(Mutex::new(Phones::load(config.daemon.state_dir.clone())));
    let services = socket::Services { board: board.clone(), storage: storage.clone(), orders: order_sender, phones };
    let desk = Desk::new(services.clone(), config.daemon.ingress_from, config_path.into());
    if let Some(settings) = config.home_assistant.clone() {
        let services = services.clone();
        std::thread::Builder::new().name("home-assistant".into()).spawn(move || {
            learner::lower_priority();
            block_on(async {
                home_assistant::serve(settings, services).await;
                Ok(())
            })
        })?;
    }
    // Clients get a thread of their own, so that none of them can delay a poll.
    std::thread::Builder::new().name("clients".into()).spawn(move || {
        learner::lower_priority();
        block_on(async {
            let (archive, enquiries) = archive::channel();
            tokio::try_join!(
                serve_http(http, listen, services.board.clone(), archive, desk),
                archive::serve(enquiries, services.storage.clone()),
                socket::serve(control, services)
            )
        })
        .inspect_err(|error| warn!("clients are no longer served: {error:#}"))
    })?;
    let reloads = reload::Watcher::start(config_path)?;
    block_on(control_loop::run(config, simulator_clock, control_loop::Links { board, storage, news, orders, reloads }))
}

async fn serve_http(
    mut bound: std::io::Result<TcpListener>,
    listen: SocketAddr,
    board: Board,
    archive: Archive,
    desk: Desk,
) -> Result<()> {
    bound.as_ref().inspect_err(|error| warn!("cannot listen on {listen}, and will keep trying: {error}")).ok();
    loop {
        if let Ok(listener) = bound {
            info!("status page and metrics at http://{}/", listener.local_addr()?);
            return telemetry::serve(listener, board, archive, desk).await;
        }
        tokio::time::sleep(Duration::from_secs(5)).await;
        bound = TcpListener::bind(listen);
    }
}
