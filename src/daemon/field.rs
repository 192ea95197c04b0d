//! One task for each endpoint, so that a slow line holds up neither the others nor the control loop.

use crate::{
    control::supervisor::Checkpoint,
    devices::{
        Device, Kept, Orders, Report,
        modbus::{bus::Bus, driver::Driver, link::Link},
    },
};
use anyhow::{Result, ensure};
use std::{sync::Arc, time::Duration};
use tokio::{sync::watch, task::JoinHandle, time::timeout};

/// A poll's number and monotonic time.
type Round = (u64, f64);

#[derive(Default)]
struct Progress {
    read_round: u64,
    finished_round: u64,
    reports: Vec<(usize, Report)>,
}

pub struct Field {
    rounds: watch::Sender<Round>,
    orders: watch::Sender<(u64, Arc<[Option<Orders>]>)>,
    buses: Vec<(watch::Receiver<Progress>, JoinHandle<Option<()>>)>,
    /// By device, as of the last snapshot.
    pub reports: Vec<Report>,
}

impl Field {
    /// Contacts nothing yet, so the daemon starts with every device absent.
    pub fn start(devices: &[Device], resumed: Option<&Checkpoint>) -> Self {
        let (rounds, orders) = (watch::Sender::new((0, 0.0)), watch::Sender::new((0, Arc::from([]))));
        let driver = |index: usize| {
            let name = &devices[index].name;
            let kept = resumed.map_or(Kept::default(), |resumed| Kept {
                flash_writes: resumed.flash_writes.get(name).cloned().unwrap_or_default(),
                ceiling_kw: resumed.ceilings_kw.get(name).copied(),
            });
            Driver::new(Arc::new(devices[index].without_what_only_probe_reads()), kept)
        };
        let start_bus = |members: Vec<usize>| {
            let transport = Link::shared_by(devices, &members);
            let bus = Bus { transport, drivers: members.into_iter().map(|index| (index, driver(index))).collect() };
            let (progress, watcher) = watch::channel(Progress::default());
            (watcher, tokio::spawn(run_bus(bus, rounds.subscribe(), orders.subscribe(), progress)))
        };
        let buses = Device::by_endpoint(devices).into_iter().map(start_bus).collect();
        Self { rounds, orders, buses, reports: (0..devices.len()).map(|index| driver(index).report).collect() }
    }

    async fn wait_for(&mut self, patience: Duration, reached: fn(&Progress) -> u64) {
        let round = self.rounds.borrow().0;
        let all = async {
            for (progress, _) in &mut self.buses {
                let _ = progress.wait_for(|progress| reached(progress) >= round).await;
            }
        };
        let _ = timeout(patience, all).await;
    }

    /// Starts a poll. A bus that has not answered within `patience` contributes what it had before.
    pub async fn read(&mut self, now_s: f64, patience: Duration) -> Result<()> {
        self.rounds.send_modify(|round| *round = (round.0 + 1, now_s));
        self.wait_for(patience, |progress| progress.read_round).await;
        for (progress, task) in &self.buses {
            ensure!(!task.is_finished(), "a Modbus task has died");
            progress.borrow().reports.iter().for_each(|(index, report)| self.reports[*index].clone_from(report));
        }
        Ok(())
    }

    /// Ends the poll. The writes go out in the background.
    pub fn write(&self, orders: Vec<Option<Orders>>) {
        self.orders.send_replace((self.rounds.borrow().0, orders.into()));
    }

    pub async fn finished(&mut self, patience: Duration) {
        self.wait_for(patience, |progress| progress.finished_round).await;
    }
}

async fn run_bus(
    mut bus: Bus<Link>,
    mut rounds: watch::Receiver<Round>,
    mut orders: watch::Receiver<(u64, Arc<[Option<Orders>]>)>,
    progress: watch::Sender<Progress>,
) -> Option<()> {
    let reports = |bus: &Bus<Link>| bus.reports().map(|(index, report)| (index, report.clone())).collect();
    loop {
        rounds.changed().await.ok()?;
        let (round, now_s) = *rounds.borrow_and_update();
        bus.read(now_s).await;
        progress.send_modify(|progress| (progress.read_round, progress.reports) = (round, reports(&bus)));
        let latest = orders.wait_for(|orders| orders.0 >= round).await.ok()?.1.clone();
        bus.write(&latest, now_s).await;
        bus.retry(now_s).await;
        progress.send_modify(|progress| progress.finished_round = round);
    }
}
