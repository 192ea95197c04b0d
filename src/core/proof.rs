//! The start test: starts one genset or module, sees its power and stops it. It only wishes, as the policy does.

use crate::{
    config::Config,
    control::supervisor::{Module, ModuleControl, Phase, Remark, Sent, Supervisor, TestStep, Trouble, UnitReading},
    devices::Report,
    plant::Unit,
    text::{duration, quoted},
};
use anyhow::{Error, Result, anyhow, bail};

/// Less than this share of its rating is no power.
const LEAST_POWER_SHARE: f64 = 0.02;
/// It is asked for this share of its rating, or for its minimum load.
const LOAD_SHARE: f64 = 0.3;
const PROVEN_AFTER_S: f64 = 5.0;
/// Long enough for a device on MQTT that cannot be asked.
const FIRST_READING_S: f64 = 25.0;
/// The tank, the interlocks and the auxiliaries may be slower than the machine itself.
const OTHERS_READ_WITHIN_S: f64 = 5.0;
/// A stop that a device has not taken by then may never reach it.
const STOP_TAKEN_WITHIN_S: f64 = 15.0;

enum Stage {
    Looking,
    AwaitingTheStarter,
    Starting {
        has_turned: bool,
        running_since_s: Option<f64>,
        power_since_s: Option<f64>,
    },
    CoolingDown,
    /// With what has gone wrong, if anything has.
    Withdrawing(Option<Error>),
    Stopping,
}

pub struct Proof {
    unit: Unit,
    device: usize,
    stage: Stage,
    since_s: f64,
    pub messages: Vec<String>,
}

/// What one poll shows of the machine.
struct Look<'a> {
    control: &'a ModuleControl,
    reading: Option<UnitReading>,
    /// What keeps it from running, apart from its own trouble.
    hindrance: Option<String>,
    /// What its devices complain of, if anything.
    complaint: Option<String>,
    in_stage_s: f64,
    now_s: f64,
}

impl Proof {
    pub fn new(unit: Unit, device: usize) -> Self {
        Self { unit, device, stage: Stage::Looking, since_s: 0.0, messages: Vec::new() }
    }

    pub fn step(&self) -> TestStep {
        match self.stage {
            Stage::Looking => TestStep::Look,
            Stage::AwaitingTheStarter | Stage::Starting { .. } => {
                TestStep::Run { kw: self.unit.module_min_kw().max(LOAD_SHARE * self.unit.module_max_kw()) }
            }
            Stage::CoolingDown | Stage::Stopping => TestStep::Stop,
            Stage::Withdrawing(_) => TestStep::Abort,
        }
    }

    fn enter(&mut self, stage: Stage, now_s: f64) {
        (self.stage, self.since_s) = (stage, now_s);
    }

    /// After each poll. Returns the verdict once there is one.
    pub fn follow(
        &mut self,
        config: &Config,
        supervisor: &Supervisor,
        reports: &[Report],
        is_interrupted: bool,
        now_s: f64,
    ) -> Option<Result<()>> {
        let mut modules = supervisor.modules().zip(&supervisor.picture().measured.modules);
        let ((_, control), &reading) = modules.find(|((module, _), _)| module.device == self.device)?;
        let is_its_auxiliary = |own: &Module| own.auxiliary.is_some() && own.unit == self.unit.id;
        let mut auxiliaries =
            supervisor.modules().filter(|(own, seen)| is_its_auxiliary(own) && !seen.is_out_of_service());
        let missed = auxiliaries.find(|(_, seen)| !seen.is_usable() && seen.trouble() != Some(Trouble::StarterCools));
        let hindrance = missed
            .map(|(own, _)| format!("{} cannot run", quoted(&own.name)))
            .or(supervisor.picture().tank_bars[self.unit.id].map(str::to_owned))
            .or(control.is_out_of_service().then(|| "it is out of service".into()));
        let complaint = config.devices.iter().zip(reports).find_map(|(device, report)| {
            Some(format!("{}: {}", device.name, report.failure.as_ref().or(report.write_problem.as_ref())?))
        });
        let look = Look { control, reading, hindrance, complaint, in_stage_s: now_s - self.since_s, now_s };
        let outcome = match self.stage {
            Stage::Withdrawing(_) => return self.see_the_stop_taken(&look),
            _ if is_interrupted => Err(anyhow!("the test was interrupted")),
            Stage::Stopping => return self.see_it_stop(config, &look),
            Stage::Looking => self.see_that_it_is_ready(&look),
            Stage::AwaitingTheStarter => self.see_it_asked(config, &look),
            Stage::Starting { .. } => self.see_it_give_power(config, &look),
            Stage::CoolingDown => self.see_it_cool_down(&look),
        };
        let error = outcome.err()?;
        if matches!(self.stage, Stage::Looking | Stage::Stopping) {
            return Some(Err(error));
        }
        self.enter(Stage::Withdrawing(Some(error)), now_s);
        None
    }

    fn see_that_it_is_ready(&mut self, look: &Look) -> Result<()> {
        let awaits_others = look.hindrance.is_some() || look.control.trouble() == Some(Trouble::Interlocked);
        if awaits_others && look.now_s < OTHERS_READ_WITHIN_S {
            return Ok(());
        }
        if look.reading.is_none_or(|reading| reading.kw.is_none()) {
            if look.now_s < FIRST_READING_S {
                return Ok(());
            }
            bail!("it cannot be read; {}", look.complaint.as_deref().unwrap_or("run `islet probe`"));
        }
        if look.control.is_turning() || self.has_power(look) {
            bail!("it is running already");
        }
        check_that_it_may_run(look)?;
        if !look.control.is_usable() {
            self.messages.push("Its starter must first cool from the last start. Ctrl-C ends the test.".into());
        }
        self.enter(Stage::AwaitingTheStarter, look.now_s);
        Ok(())
    }

    fn see_it_asked(&mut self, config: &Config, look: &Look) -> Result<()> {
        check_that_it_may_run(look)?;
        if look.control.is_on() {
            let timeout = duration(config.supervisor.timing[self.unit.id].start_timeout_s);
            self.messages.push(format!("Starting. It has {timeout} to run; Ctrl-C stops it."));
            self.enter(Stage::Starting { has_turned: false, running_since_s: None, power_since_s: None }, look.now_s);
        }
        Ok(())
    }

    fn see_it_give_power(&mut self, config: &Config, look: &Look) -> Result<()> {
        check_that_it_may_run(look)?;
        let has_power = self.has_power(look);
        let Stage::Starting { has_turned, running_since_s, power_since_s } = &mut self.stage else { return Ok(()) };
        if look.control.is_turning() && !std::mem::replace(has_turned, true) {
            self.messages.push(format!("It runs, after {}.", duration(look.in_stage_s)));
        }
        *running_since_s = running_since_s.or((look.control.phase() == Phase::Running).then_some(look.now_s));
        *power_since_s = if has_power { power_since_s.or(Some(look.now_s)) } else { None };
        let allowed_s = config.supervisor.timing[self.unit.id].start_timeout_s + config.supervisor.guard.follow_seconds;
        let is_overdue = !has_power && running_since_s.is_some_and(|since_s| look.now_s - since_s > allowed_s);
        if !look.control.is_on() || is_overdue {
            bail!(failure_in_words(look, *has_turned));
        }
        if power_since_s.is_some_and(|since_s| look.now_s - since_s >= PROVEN_AFTER_S) {
            let verb = if self.unit.id.is_sink() { "takes" } else { "gives" };
            self.messages
                .push(format!("It {verb} {:.1} kW.", look.reading.and_then(|reading| reading.kw).unwrap_or(0.0)));
            self.enter(Stage::CoolingDown, look.now_s);
        }
        Ok(())
    }

    fn see_it_cool_down(&mut self, look: &Look) -> Result<()> {
        check_that_it_may_run(look)?;
        if matches!(look.control.phase(), Phase::Stopping | Phase::Stopped) {
            self.enter(Stage::Withdrawing(None), look.now_s);
        }
        Ok(())
    }

    fn see_the_stop_taken(&mut self, look: &Look) -> Option<Result<()>> {
        let is_taken =
            !look.control.may_be_asking() || look.reading.is_some_and(|reading| matches!(reading.sent, Sent::Stop(_)));
        if !is_taken {
            let complaint = look.complaint.as_deref().unwrap_or_default();
            let missed = || Err(anyhow!("the stop may not have reached it, so see to it by hand; {complaint}"));
            return (look.in_stage_s > STOP_TAKEN_WITHIN_S).then(missed);
        }
        self.messages.push("It is told to stop.".into());
        self.since_s = look.now_s;
        match std::mem::replace(&mut self.stage, Stage::Stopping) {
            Stage::Withdrawing(Some(error)) => Some(Err(error)),
            _ => None,
        }
    }

    fn see_it_stop(&mut self, config: &Config, look: &Look) -> Option<Result<()>> {
        let is_read = look.reading.is_some_and(|reading| reading.kw.is_some());
        if is_read && !look.control.is_turning() && !self.has_power(look) {
            let kind = if self.unit.id.is_genset() { "genset" } else { "stack" };
            self.messages.push(format!("It has stopped. islet can start and stop this {kind}."));
            return Some(Ok(()));
        }
        let runs_on =
            || Err(anyhow!("it started, but still runs after being told to stop; something else may be holding it"));
        (look.in_stage_s > config.supervisor.timing[self.unit.id].stop_timeout_s).then(runs_on)
    }

    fn has_power(&self, look: &Look) -> bool {
        let least_kw = if self.unit.id.is_stack() { self.unit.module_min_kw() / 2.0 } else { 0.0 };
        let least_kw = least_kw.max(LEAST_POWER_SHARE * self.unit.module_max_kw());
        look.reading.and_then(|reading| reading.kw).is_some_and(|kw| kw > least_kw)
    }
}

/// Any loss of contact ends the test, since a person may stop the engine unseen.
fn check_that_it_may_run(look: &Look) -> Result<()> {
    let is_dry = look.reading.is_some_and(|reading| reading.remark == Some(Remark::OutOfFuel));
    match look.control.trouble() {
        Some(Trouble::Unreachable) => bail!("contact was lost; {}", look.complaint.as_deref().unwrap_or_default()),
        Some(Trouble::Taken) if look.control.is_held() => {
            bail!("someone else stopped it, or the request to run did not hold")
        }
        Some(Trouble::Taken) => bail!("it is not in automatic, or its autostart is off"),
        Some(Trouble::HoldNotKnown) => bail!("it is not known whether someone has stopped it"),
        Some(Trouble::Interlocked) => bail!("an interlock bars it, or cannot be read"),
        Some(Trouble::Fault) if is_dry => bail!("it is stopped for lack of fuel"),
        Some(Trouble::Fault) => bail!("it reports a fault"),
        Some(Trouble::FailedStop) => bail!("it has not finished its last stop"),
        Some(Trouble::Paused(_) | Trouble::StarterCools) | None => {
            look.hindrance.as_ref().map_or(Ok(()), |why| bail!("{why}"))
        }
    }
}

fn failure_in_words(look: &Look, has_turned: bool) -> String {
    if let Some(complaint) = &look.complaint {
        format!("it did not start; {complaint}")
    } else if has_turned {
        "it ran and gave no power; check its breaker, and that the inverter accepts it and has a use for it".into()
    } else {
        "the start was taken, and nothing happened; check the wiring to its remote start, and that its panel is in automatic".into()
    }
}
