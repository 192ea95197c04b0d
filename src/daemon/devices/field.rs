//! One task for each endpoint, so that a slow line holds up neither the others nor the control loop.

use crate::{
    control::supervisor::Checkpoint,
    daemon::block_on,
    devices::{
        Device, Endpoint, Kept, Orders, Report,
        modbus::{bus::Bus, driver::Driver, link::Link},
        mqtt,
    },
};
use anyhow::{Result, ensure};
use std::{sync::Arc, time::Duration};
use tokio::{
    sync::watch,
    time::{Instant, sleep, timeout},
};

/// The first poll waits this long for devices on a broker to be heard.
const FIRST_MESSAGES_S: f64 = 1.5;
/// How long, at the most, a device is given to show its last command.
const CONFIRMATION_PATIENCE: Duration = Duration::from_secs(4);

/// A poll's number and monotonic time.
type Round = (u64, f64);

#[derive(Default)]
struct Progress {
    read_round: u64,
    finished_round: u64,
    reports: Vec<(usize, Report)>,
}

/// A bus's ends of its channels to the poll.
struct Ends {
    rounds: watch::Receiver<Round>,
    orders: watch::Receiver<(u64, Arc<[Option<Orders>]>)>,
    progress: watch::Sender<Progress>,
}

pub struct Field {
    rounds: watch::Sender<Round>,
    orders: watch::Sender<(u64, Arc<[Option<Orders>]>)>,
    buses: Vec<watch::Receiver<Progress>>,
    /// By device, as of the last snapshot.
    pub reports: Vec<Report>,
}

impl Field {
    /// Contacts nothing yet, so the daemon starts with every device absent.
    pub fn start(devices: &[Device], resumed: Option<&Checkpoint>) -> Result<Self> {
        let (rounds, orders) = (watch::Sender::new((0, 0.0)), watch::Sender::new((0, Arc::from([]))));
        let kept = |device: &Device| Kept::from(resumed, &device.name);
        let mut buses = Vec::new();
        for members in Device::by_endpoint(devices) {
            let (progress, watcher) = watch::channel(Progress::default());
            let ends = Ends { rounds: rounds.subscribe(), orders: orders.subscribe(), progress };
            let own = members.iter().map(|&index| (index, devices[index].without_what_only_probe_reads()));
            if let Endpoint::Mqtt(broker) = &devices[members[0]].endpoint {
                let (broker, own) = (broker.clone(), own.collect());
                // A broker decides how much it sends, so it gets a thread that no poll waits for.
                let serve = move || block_on(async { Ok(run_broker(mqtt::bus::Bus::open(broker, own), ends).await) });
                std::thread::Builder::new().name("mqtt".into()).spawn(serve)?;
            } else {
                let drivers = own.map(|(index, device)| (index, Driver::new(Arc::new(device), kept(&devices[index]))));
                tokio::spawn(run_bus(
                    Bus { transport: Link::shared_by(devices, &members), drivers: drivers.collect() },
                    ends,
                ));
            }
            buses.push(watcher);
        }
        let reports = devices.iter().map(|device| Report { kept: kept(device), ..Report::default() }).collect();
        Ok(Self { rounds, orders, buses, reports })
    }

    async fn wait_for(&mut self, patience: Duration, reached: fn(&Progress) -> u64) {
        let round = self.rounds.borrow().0;
        let all = async {
            for progress in &mut self.buses {
                let _ = progress.wait_for(|progress| reached(progress) >= round).await;
            }
        };
        let _ = timeout(patience, all).await;
    }

    /// Starts a poll. A bus that has not answered within `patience` contributes what it had before.
    pub async fn read(&mut self, now_s: f64, patience: Duration) -> Result<()> {
        self.rounds.send_modify(|round| *round = (round.0 + 1, now_s));
        self.wait_for(patience, |progress| progress.read_round).await;
        for progress in &self.buses {
            ensure!(progress.has_changed().is_ok(), "the task that talks to some devices has died");
            progress.borrow().reports.iter().for_each(|(index, report)| self.reports[*index].clone_from(report));
        }
        Ok(())
    }

    /// Ends the poll. The writes go out in the background.
    pub fn write(&self, orders: Vec<Option<Orders>>) {
        self.orders.send_replace((self.rounds.borrow().0, orders.into()));
    }

    /// Delivers orders that no poll will follow. Returns the devices that may not have taken them.
    pub async fn write_last(
        &mut self,
        orders: Vec<Option<Orders>>,
        now_s: f64,
        patience: Duration,
    ) -> Result<Vec<usize>> {
        // A time far ahead makes every keep-alive and every retry due; the second round reaches devices that came back.
        let (later_s, began) = (now_s + 60.0, Instant::now());
        for round in 1.. {
            // The reports are those of the round before, unless a bus is quick.
            self.read(later_s, Duration::ZERO).await?;
            let is_unconfirmed = self.reports.iter().any(|report| report.awaits_confirmation);
            if round > 2 && (!is_unconfirmed || began.elapsed() > CONFIRMATION_PATIENCE) {
                break;
            }
            self.write(orders.clone());
            self.finished(patience / 2).await;
            sleep(Duration::from_millis(if is_unconfirmed { 100 } else { 0 })).await;
        }
        let is_missed =
            |report: &Report| report.failure.is_some() || report.write_problem.is_some() || report.awaits_confirmation;
        Ok((0..self.reports.len()).filter(|&index| is_missed(&self.reports[index])).collect())
    }

    pub async fn finished(&mut self, patience: Duration) {
        self.wait_for(patience, |progress| progress.finished_round).await;
    }
}

async fn run_bus(mut bus: Bus<Link>, Ends { mut rounds, mut orders, progress }: Ends) -> Option<()> {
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

async fn run_broker(mut bus: mqtt::bus::Bus, Ends { mut rounds, mut orders, progress }: Ends) -> Option<()> {
    while bus.now_s() < FIRST_MESSAGES_S && !bus.has_heard_all() && !bus.has_failed() {
        bus.work().await;
    }
    let mut unfinished: Option<u64> = None;
    loop {
        tokio::select! {
            biased;
            changed = rounds.changed() => {
                changed.ok()?;
                let (round, now_s) = *rounds.borrow_and_update();
                let reports = bus.reports(now_s);
                progress.send_modify(|progress| (progress.read_round, progress.reports) = (round, reports));
            }
            changed = orders.changed() => {
                changed.ok()?;
                let (round, latest) = orders.borrow_and_update().clone();
                bus.take_orders(&latest);
                unfinished = Some(round);
            }
            () = bus.work() => {}
        }
        if let Some(round) = unfinished.take_if(|_| !bus.is_sending()) {
            progress.send_modify(|progress| progress.finished_round = round);
        }
    }
}
