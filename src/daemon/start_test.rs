//! Starts one genset, sees its power and stops it, so that a start that does nothing is found at commissioning.

use super::{block_on, devices::field::Field, termination};
use crate::{
    config::Config,
    control::supervisor::{Checkpoint, Mode, Remark, RunState, StartSignal, UnitReading, settings::Timing},
    devices::{Assembly, Device, Orders, site::Readings},
    plant::{Unit, physics::Levels},
    store::{self, InstanceLock},
    text::{duration, quoted, shell_word},
};
use anyhow::{Context, Result, anyhow, bail, ensure};
use std::{
    io::ErrorKind,
    os::unix::fs::{MetadataExt, chown},
    path::Path,
    time::Duration,
};
use tokio::{
    signal::unix::{SignalKind, signal},
    time::{Instant, sleep},
};

/// Less than this share of its rating is no power.
const LEAST_POWER_SHARE: f64 = 0.02;
const PROVEN_AFTER_S: f64 = 5.0;
/// A panel's own warm-up may add this much.
const LONGEST_WARM_UP_S: f64 = 1800.0;
/// Long enough for a device on MQTT that cannot be asked.
const FIRST_READING_S: f64 = 25.0;
const PATIENCE: Duration = Duration::from_secs(10);

/// How the test talks with the operator.
pub trait Operator {
    fn tell(&mut self, text: &str);
    fn agrees_to(&mut self, question: &str) -> bool;
}

struct Test<'a> {
    config: &'a Config,
    genset: &'a Unit,
    timing: Timing,
    /// The genset's device and its parts.
    devices: Vec<Device>,
    field: Field,
    began: Instant,
    was_stopped_by_hand: bool,
}

pub fn run(config: &Config, config_path: &Path, name: &str, operator: &mut impl Operator) -> Result<()> {
    let genset = find(config, name)?;
    let _lock = InstanceLock::acquire(&config.daemon.state_dir, config_path)
        .context("stop islet first, or use `islet override`")?;
    let assembly = Assembly::all(&config.devices)
        .find(|assembly| assembly.device.drives == Some(genset.id))
        .context("it has no [[device]]")?;
    ensure!(
        assembly.reads_power(),
        "nothing measures its power, so no start can be proven; give it a meter as its part"
    );
    let checkpoint = checkpoint(&config.daemon.state_dir)?;
    let is_held = |checkpoint: &Checkpoint| {
        checkpoint.units.iter().any(|(name, own)| {
            own.custody.is_held
                && (*name == assembly.device.name || config.devices.iter().all(|device| device.name != *name))
        })
    };
    ensure!(
        !checkpoint.as_ref().is_some_and(is_held),
        "someone stopped it by hand. When it is safe, start islet and run `islet override {} auto`",
        shell_word(&genset.name)
    );
    let question = format!(
        "This starts the {}. See that no one is working on it, and that the battery is not full.",
        genset.label()
    );
    ensure!(operator.agrees_to(&question), "nothing was started");
    let devices: Vec<Device> = assembly.members().map(|index| config.devices[index].clone()).collect();
    block_on(async {
        let field = Field::start(&devices, checkpoint.as_ref())?;
        let timing = config.supervisor.timing[genset.id];
        let mut test =
            Test { config, genset, timing, devices, field, began: Instant::now(), was_stopped_by_hand: false };
        let outcome = test.run(operator).await;
        if test.was_stopped_by_hand {
            save_a_hold(config, checkpoint, &assembly.device.name)
                .context("someone stopped it, and that could not be saved")?;
            operator
                .tell(&format!("islet will not start it until `islet override {} auto`.", shell_word(&genset.name)));
        }
        outcome
    })
}

fn save_a_hold(config: &Config, checkpoint: Option<Checkpoint>, device: &str) -> Result<()> {
    let mut checkpoint =
        checkpoint.unwrap_or(Checkpoint { levels: Levels::initial(&config.plant), ..Checkpoint::default() });
    checkpoint.units.entry(device.into()).or_default().custody.is_held = true;
    let state_dir = &config.daemon.state_dir;
    store::write_checkpoint_file(state_dir, &checkpoint)?;
    // The service could not read a file that root had made.
    let owner = state_dir.metadata()?;
    Ok(chown(state_dir.join(store::CHECKPOINT_FILE), Some(owner.uid()), Some(owner.gid()))?)
}

fn find<'a>(config: &'a Config, name: &str) -> Result<&'a Unit> {
    let is_its_device =
        |genset: &Unit| config.devices.iter().any(|device| device.name == name && device.drives == Some(genset.id));
    config.plant.gensets().find(|genset| genset.name == name || is_its_device(genset)).with_context(|| {
        let names: Vec<&str> = config.plant.gensets().map(|genset| genset.name.as_str()).collect();
        format!("this site has no genset {} in service; there are: {}", quoted(name), names.join(", "))
    })
}

/// A hold that cannot be seen must not be taken for none.
fn checkpoint(state_dir: &Path) -> Result<Option<Checkpoint>> {
    match std::fs::read_dir(state_dir) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied && state_dir.exists() => {
            bail!(
                "cannot read {}, which says whether someone has stopped it; run this as islet's user",
                state_dir.display()
            )
        }
        _ => {
            let (checkpoint, path) = (store::read_checkpoint_file(state_dir), state_dir.join(store::CHECKPOINT_FILE));
            ensure!(
                checkpoint.is_some() || !path.exists(),
                "cannot read {}, which says whether someone has stopped it; start islet once to mend it",
                path.display()
            );
            Ok(checkpoint)
        }
    }
}

fn check_that_it_may_run(reading: &UnitReading) -> Result<()> {
    ensure!(reading.is_auto(), "it is not in automatic, or its autostart is off");
    ensure!(reading.remark != Some(Remark::OutOfFuel), "it is stopped for lack of fuel");
    ensure!(reading.state != RunState::Fault, "it reports a fault");
    ensure!(
        reading.start_signal != StartSignal::Withdrawn,
        "someone else stopped it, or the request to run did not hold"
    );
    Ok(())
}

impl Test<'_> {
    fn now_s(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    fn has_power(&self, reading: &UnitReading) -> bool {
        reading.kw.is_some_and(|kw| kw > LEAST_POWER_SHARE * self.genset.max_kw())
    }

    fn turns(&self, reading: &UnitReading) -> bool {
        self.has_power(reading) || matches!(reading.state, RunState::WarmingUp | RunState::Running | RunState::Stopping)
    }

    fn trouble(&self) -> Option<String> {
        let mut reports = self.devices.iter().zip(&self.field.reports);
        reports.find_map(|(device, report)| {
            Some(format!("{}: {}", device.name, report.failure.as_ref().or(report.write_problem.as_ref())?))
        })
    }

    async fn read(&mut self) -> Result<Option<UnitReading>> {
        sleep(Duration::from_secs_f64(self.config.daemon.poll_seconds.min(2.0))).await;
        let now_s = self.now_s();
        self.field.read(now_s, PATIENCE).await?;
        let readings = Readings {
            plant: &self.config.plant,
            devices: &self.devices,
            reports: &self.field.reports,
            oldest_s: now_s,
        };
        Ok(readings.snapshot().modules.first().copied().flatten())
    }

    fn orders(&self, run: bool, kw: f64) -> Vec<Option<Orders>> {
        vec![
            Some(Orders { run: Some(run), power_kw: Some(kw), rated_kw: self.genset.max_kw(), ..Orders::default() });
            self.devices.len()
        ]
    }

    async fn run(&mut self, operator: &mut impl Operator) -> Result<()> {
        self.check_that_it_is_ready().await?;
        let (interrupted, mut hung_up) = (termination()?, signal(SignalKind::hangup())?);
        let outcome = tokio::select! {
            outcome = self.prove(operator) => outcome,
            () = interrupted => Err(anyhow!("the test was interrupted")),
            _ = hung_up.recv() => Err(anyhow!("the terminal has gone")),
        };
        let missed = self.field.write_last(self.orders(false, 0.0), self.now_s(), PATIENCE).await?;
        let is_told = missed.iter().all(|&index| !self.devices[index].takes_orders());
        ensure!(
            is_told,
            "the stop may not have reached it, so see to it by hand; {}",
            self.trouble().unwrap_or_default()
        );
        operator.tell("It is told to stop.");
        outcome?;
        self.see_it_stop().await?;
        operator.tell("It has stopped. islet can start and stop this genset.");
        Ok(())
    }

    async fn check_that_it_is_ready(&mut self) -> Result<()> {
        loop {
            let reading = self.read().await?.filter(|reading| reading.kw.is_some());
            self.field.write(Vec::new());
            if let Some(reading) = reading {
                ensure!(!self.turns(&reading), "it is running already");
                return check_that_it_may_run(&reading);
            }
            ensure!(
                self.now_s() < FIRST_READING_S,
                "it cannot be read; {}",
                self.trouble().unwrap_or("run `islet probe`".into())
            );
        }
    }

    /// Any loss of contact ends the test, since a person may stop the engine unseen.
    async fn keep_running(&mut self, kw: f64) -> Result<UnitReading> {
        let reading =
            self.read().await?.with_context(|| format!("contact was lost; {}", self.trouble().unwrap_or_default()))?;
        let is_withdrawn =
            reading.start_signal == StartSignal::Withdrawn && reading.is_auto() && reading.state != RunState::Fault;
        self.was_stopped_by_hand = is_withdrawn || reading.mode == Mode::StopPressed;
        check_that_it_may_run(&reading)?;
        self.field.write(self.orders(true, kw));
        Ok(reading)
    }

    async fn prove(&mut self, operator: &mut impl Operator) -> Result<()> {
        let Timing { start_timeout_s, warm_up_s, cool_down_s, .. } = self.timing;
        let allowed_s = start_timeout_s + warm_up_s + self.config.supervisor.guard.follow_seconds;
        operator.tell(&format!("Starting. It has {} to give power; Ctrl-C stops it.", duration(allowed_s)));
        let (asked_s, mut turning_since_s, mut power_since_s) = (self.now_s(), None, None);
        let kw = loop {
            // Where nothing shows that it turns, only a load can.
            let is_warm = self.now_s() - turning_since_s.unwrap_or(asked_s + start_timeout_s) >= warm_up_s;
            let load_kw = self.genset.min_kw().max(0.3 * self.genset.max_kw());
            let reading = self.keep_running(if is_warm || warm_up_s == 0.0 { load_kw } else { 0.0 }).await?;
            let now_s = self.now_s();
            if self.turns(&reading) && turning_since_s.is_none() {
                turning_since_s = Some(now_s);
                operator.tell(&format!("It runs, after {}.", duration(now_s - asked_s)));
            }
            power_since_s = if self.has_power(&reading) { power_since_s.or(Some(now_s)) } else { None };
            if power_since_s.is_some_and(|since_s| now_s - since_s >= PROVEN_AFTER_S) {
                break reading.kw.unwrap_or(0.0);
            }
            let extra_s = if reading.state == RunState::WarmingUp { LONGEST_WARM_UP_S } else { 0.0 };
            if now_s - asked_s > allowed_s + extra_s && power_since_s.is_none() {
                bail!(self.failure_in_words(turning_since_s.is_some()));
            }
        };
        operator.tell(&format!("It gives {kw:.1} kW."));
        let unloaded_s = self.now_s();
        while self.now_s() - unloaded_s < cool_down_s {
            self.keep_running(0.0).await?;
        }
        Ok(())
    }

    fn failure_in_words(&self, has_turned: bool) -> String {
        if let Some(trouble) = self.trouble() {
            format!("it did not start; {trouble}")
        } else if has_turned {
            "it ran and gave no power; check its breaker, and that the inverter accepts it and has a use for it".into()
        } else {
            "the start was taken, and nothing happened; check the wiring to its remote start, and that its panel is in automatic".into()
        }
    }

    async fn see_it_stop(&mut self) -> Result<()> {
        let told_s = self.now_s();
        while self.now_s() - told_s < self.timing.stop_timeout_s {
            let reading = self.read().await?;
            self.field.write(Vec::new());
            if reading.is_some_and(|reading| reading.kw.is_some() && !self.turns(&reading)) {
                return Ok(());
            }
        }
        bail!("it started, but still runs after being told to stop; something else may be holding it")
    }
}
