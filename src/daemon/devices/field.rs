//! One task for each endpoint, so that a slow line holds up neither the others nor the control loop.

use crate::{
    control::supervisor::Checkpoint,
    daemon::block_on,
    devices::{
        Device, Endpoint, Instructions, Kept, Report,
        modbus::{bus::Bus, driver::Driver, link::Link},
        mqtt,
    },
};
use anyhow::{Result, ensure};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::{sync::watch, time::timeout};

/// The first poll waits this long for devices on a broker to be heard.
const FIRST_MESSAGES_S: f64 = 1.5;

/// One poll.
#[derive(Clone, Copy)]
struct Round {
    number: u64,
    /// The poll's own time, which a simulator's clock may drive, and the real one.
    now_s: f64,
    began: Instant,
    is_hurried: bool,
}

#[derive(Default)]
struct Progress {
    read_round: u64,
    finished_round: u64,
    reports: Vec<(usize, Report)>,
}

/// A bus's ends of its channels to the poll.
struct Ends {
    rounds: watch::Receiver<Round>,
    instructions: watch::Receiver<(u64, Arc<[Option<Instructions>]>)>,
    progress: watch::Sender<Progress>,
}

pub struct Field {
    rounds: watch::Sender<Round>,
    instructions: watch::Sender<(u64, Arc<[Option<Instructions>]>)>,
    buses: Vec<watch::Receiver<Progress>>,
    /// By device, as of the last snapshot.
    pub reports: Vec<Report>,
}

impl Field {
    /// Contacts nothing yet, so the daemon starts with every device absent. Those that are not `wanted` stay so.
    pub fn start(devices: &[Device], resumed: Option<&Checkpoint>, wanted: impl Fn(usize) -> bool) -> Result<Self> {
        let round = Round { number: 0, now_s: 0.0, began: Instant::now(), is_hurried: false };
        let (rounds, instructions) = (watch::Sender::new(round), watch::Sender::new((0, Arc::from([]))));
        let kept = |device: &Device| Kept::from(resumed, &device.name);
        let mut buses = Vec::new();
        for mut members in Device::by_endpoint(devices) {
            members.retain(|&index| wanted(index));
            if members.is_empty() {
                continue;
            }
            let (progress, watcher) = watch::channel(Progress::default());
            let ends = Ends { rounds: rounds.subscribe(), instructions: instructions.subscribe(), progress };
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
        Ok(Self { rounds, instructions, buses, reports })
    }

    async fn wait_for(&mut self, patience: Duration, reached: fn(&Progress) -> u64) {
        let round = self.rounds.borrow().number;
        let all = async {
            for progress in &mut self.buses {
                let _ = progress.wait_for(|progress| reached(progress) >= round).await;
            }
        };
        let _ = timeout(patience, all).await;
    }

    /// Starts a poll. A bus that has not answered within `patience` contributes what it had before.
    pub async fn read(&mut self, now_s: f64, patience: Duration) -> Result<()> {
        self.rounds
            .send_modify(|round| *round = Round { number: round.number + 1, now_s, began: Instant::now(), ..*round });
        self.wait_for(patience, |progress| progress.read_round).await;
        for progress in &self.buses {
            ensure!(progress.has_changed().is_ok(), "the task that talks to some devices has died");
            progress.borrow().reports.iter().for_each(|(index, report)| self.reports[*index].clone_from(report));
        }
        Ok(())
    }

    /// Ends the poll. The writes go out in the background.
    pub fn write(&self, instructions: Vec<Option<Instructions>>) {
        self.instructions.send_replace((self.rounds.borrow().number, instructions.into()));
    }

    /// From now on a device that has failed is tried again at each poll.
    pub fn hurry(&self) {
        self.rounds.send_if_modified(|round| {
            round.is_hurried = true;
            false
        });
    }

    pub async fn finished(&mut self, patience: Duration) {
        self.wait_for(patience, |progress| progress.finished_round).await;
    }
}

async fn run_bus(mut bus: Bus<Link>, Ends { mut rounds, mut instructions, progress }: Ends) -> Option<()> {
    let reports = |bus: &Bus<Link>| bus.reports().map(|(index, report)| (index, report.clone())).collect();
    loop {
        rounds.changed().await.ok()?;
        let Round { number: round, now_s, began, is_hurried } = *rounds.borrow_and_update();
        if is_hurried {
            bus.drivers.iter_mut().for_each(|(_, driver)| driver.hurry());
        }
        bus.read(now_s).await;
        progress.send_modify(|progress| (progress.read_round, progress.reports) = (round, reports(&bus)));
        let latest = instructions.wait_for(|instructions| instructions.0 >= round).await.ok()?.1.clone();
        bus.write(&latest, now_s, || began.elapsed().as_secs_f64()).await;
        bus.retry(now_s).await;
        progress.send_modify(|progress| progress.finished_round = round);
    }
}

async fn run_broker(mut bus: mqtt::bus::Bus, Ends { mut rounds, mut instructions, progress }: Ends) -> Option<()> {
    while bus.now_s() < FIRST_MESSAGES_S && !bus.has_heard_all() && !bus.has_failed() {
        bus.work().await;
    }
    let mut unfinished: Option<u64> = None;
    loop {
        tokio::select! {
            biased;
            changed = rounds.changed() => {
                changed.ok()?;
                let Round { number: round, now_s, .. } = *rounds.borrow_and_update();
                let reports = bus.reports(now_s);
                progress.send_modify(|progress| (progress.read_round, progress.reports) = (round, reports));
            }
            changed = instructions.changed() => {
                changed.ok()?;
                let (round, latest) = instructions.borrow_and_update().clone();
                let Round { now_s, began, .. } = *rounds.borrow();
                bus.take_instructions(&latest, now_s + began.elapsed().as_secs_f64());
                unfinished = Some(round);
            }
            () = bus.work() => {}
        }
        if let Some(round) = unfinished.take_if(|_| !bus.is_sending()) {
            progress.send_modify(|progress| progress.finished_round = round);
        }
    }
}
