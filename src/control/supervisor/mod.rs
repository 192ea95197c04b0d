//! One poll of the control loop: estimate, record, dispatch when due, guard, sequence.

mod alarm;
mod checkpoint;
#[path = "believe/date_trust.rs"]
mod date_trust;
#[path = "believe/estimate.rs"]
mod estimate;
mod explain;
#[path = "protect/guard.rs"]
mod guard;
#[path = "protect/shedding.rs"]
mod last_resort;
#[path = "record.rs"]
mod recorder;
mod safe_state;
#[path = "sequence/sequencer.rs"]
mod sequencer;
pub mod settings;
mod signals;
#[path = "believe/tank_limits.rs"]
mod tank_limits;
#[path = "sequence/group.rs"]
mod units;

pub use alarm::{Alarm, AlarmKind};
pub use checkpoint::{Checkpoint, Override};
pub use recorder::Closed;
pub use sequencer::{Phase, Sequencer};
pub use settings::Settings;
pub use signals::{Commands, Layout, Now, RunState, Snapshot, Unit, UnitCommand, UnitReading};

use crate::{
    control::dispatch::{Basis, Controller, Decision, Situation},
    plant::{
        Machine, PerMachine, Setpoints,
        physics::{Flows, Totals},
    },
    series::{Sample, calendar::floor_to},
};
use date_trust::{Date, DateTrust};
use estimate::{Estimate, Estimator, Evidence};
use guard::{Balance, Guard, Headroom};
use last_resort::{RESTORE_MARGIN, Shedding, renewable_limit};
use recorder::Recorder;
use tank_limits::TankLimits;
use units::{Capability, Context, Units};

#[derive(Default)]
pub struct Outcome {
    pub closed: Option<Closed>,
    pub has_decided: bool,
    /// Something happened that a restart must not forget.
    pub has_changed: bool,
}

pub struct Supervisor {
    pub controller: Controller,
    pub settings: Settings,
    pub commands: Commands,
    pub alarms: Vec<Alarm>,
    pub decision: Option<Decision>,
    pub overrides: PerMachine<Option<Override>>,
    /// What the dispatched units deliver now.
    pub delivered: Setpoints,
    /// What the machines are asked for, after overrides and the guard.
    pub guarded: Setpoints,
    layout: Layout,
    date_trust: DateTrust,
    date: Date,
    estimator: Estimator,
    units: Units,
    guard: Guard,
    guard_notes: PerMachine<Option<&'static str>>,
    headroom: Headroom,
    tank_limits: TankLimits,
    shedding: Shedding,
    recorder: Recorder,
    last_poll_s: Option<f64>,
    /// The interval last decided, and the machines that were missing then.
    decided_for: Option<(i64, PerMachine<bool>)>,
    is_emergency_run: bool,
}

impl Supervisor {
    pub fn new(controller: Controller, layout: Layout, settings: Settings) -> Self {
        Self {
            units: Units(vec![Sequencer::default(); layout.units.len()]),
            commands: Commands { renewable_limit: 1.0, ..Commands::default() },
            estimator: Estimator::new(controller.plant()),
            recorder: Recorder::new(controller.plant().interval_s(), Totals::default()),
            controller,
            settings,
            layout,
            alarms: Vec::new(),
            decision: None,
            overrides: PerMachine::default(),
            delivered: Setpoints::default(),
            guarded: Setpoints::default(),
            date_trust: DateTrust::default(),
            date: Date::Unknown,
            guard: Guard::default(),
            guard_notes: PerMachine::default(),
            headroom: Headroom::default(),
            tank_limits: TankLimits::default(),
            shedding: Shedding::default(),
            last_poll_s: None,
            decided_for: None,
            is_emergency_run: false,
        }
    }

    pub fn estimate(&self) -> &Estimate {
        &self.estimator.last
    }

    pub fn totals(&self) -> &Totals {
        &self.recorder.totals
    }

    pub fn units(&self) -> impl Iterator<Item = (&Unit, &Sequencer)> {
        self.layout.units.iter().zip(&self.units.0)
    }

    pub fn trusted_time_s(&self) -> Option<i64> {
        if let Date::Trusted(time_s) = self.date { Some(time_s) } else { None }
    }

    /// Makes the next poll decide afresh, as after new tuning or new knowledge.
    pub fn reconsider(&mut self) {
        self.decided_for = None;
    }

    /// Sets or clears an override. Either also clears the machine's lockouts: someone is attending to it.
    pub fn set_override(&mut self, machine: Machine, wanted: Option<Override>) {
        self.overrides[machine] = wanted;
        let units = self.layout.units.iter().zip(&mut self.units.0);
        units.filter(|(unit, _)| unit.machine == machine).for_each(|(_, sequencer)| sequencer.reset());
        self.reconsider();
    }

    fn age_overrides(&mut self, elapsed_s: f64) {
        for machine in Machine::ALL {
            let aged =
                self.overrides[machine].map(|old| Override { seconds_left: old.seconds_left - elapsed_s, ..old });
            self.overrides[machine] = aged.filter(|aged| aged.seconds_left > 0.0);
        }
    }

    /// The state that a restart must not forget a change of.
    fn milestones(&self) -> impl PartialEq + use<> {
        let units: Vec<(bool, bool)> =
            self.units.0.iter().map(|unit| (unit.is_on(), unit.phase == Phase::Stopped)).collect();
        (units, self.shedding.stages, PerMachine::from_fn(|machine| self.overrides[machine].is_some()))
    }

    pub fn poll(&mut self, now: Now, snapshot: &Snapshot) -> Outcome {
        let elapsed_s =
            (now.monotonic_s - self.last_poll_s.replace(now.monotonic_s).unwrap_or(now.monotonic_s)).max(0.0);
        let (plant, layout, settings) = (self.controller.plant().clone(), self.layout.clone(), self.settings.clone());
        let context = Context { plant: &plant, layout: &layout, settings: &settings, snapshot, elapsed_s };
        let milestones = self.milestones();
        self.alarms.clear();
        self.age_overrides(elapsed_s);
        self.date = self.date_trust.judge(now);

        let bus_is_full = self.estimator.last.battery_kw <= -0.95 * self.headroom.take_kw
            && self.estimator.last.net_load_kw() - self.guarded.supply_kw() < -self.headroom.take_kw;
        self.units.observe(&context, bus_is_full, &mut self.alarms);
        let (kw, units_are_known) = self.units.delivered(&context);
        self.delivered = Setpoints { kw, grid_kw: snapshot.grid_kw.unwrap_or(0.0).max(0.0) };
        let evidence = Evidence {
            snapshot,
            delivered: self.delivered,
            delivered_is_known: units_are_known && snapshot.grid_kw.is_some(),
            elapsed_s,
        };
        let estimate = self.estimator.update(&plant, &layout, &settings.lost_readings, &evidence, &mut self.alarms);
        self.headroom = Headroom::of(&plant, &settings, snapshot, &estimate);
        let closed = self.record(&context, &estimate);

        let balance = self.balance(&context, &estimate);
        let has_decided = self.dispatch_if_due(now, &balance, &estimate);
        self.command(&context, &balance);
        self.raise_own_alarms();
        Outcome { closed, has_decided, has_changed: milestones != self.milestones() }
    }

    fn record(&mut self, context: &Context, estimate: &Estimate) -> Option<Closed> {
        let (snapshot, shed_kw) = (context.snapshot, self.shed_kw());
        let flows = Flows {
            delivered: self.delivered,
            battery_kw: estimate.battery_kw,
            lost_load_kw: shed_kw,
            ..Flows::default()
        };
        let is_running = |machine: Machine| {
            self.units().any(|(unit, sequencer)| {
                unit.machine == machine
                    && !matches!(sequencer.phase, Phase::Stopped | Phase::Starting | Phase::Stopping)
            })
        };
        let running = Setpoints { kw: PerMachine::from_fn(|machine| f64::from(is_running(machine))), grid_kw: 0.0 };
        self.recorder.count(context.plant, &flows, running, snapshot.grid_price_per_kwh, context.elapsed_s);

        let (Date::Trusted(time_s) | Date::Carried(time_s)) = self.date else { return None };
        // History is what the site would have wanted and could have had, so shed load and curtailed power count.
        let conditions = Sample {
            start_s: time_s,
            load_kw: estimate.load_kw + shed_kw,
            solar_kw: estimate.solar_kw + snapshot.curtailed_kw[0],
            wind_kw: estimate.wind_kw + snapshot.curtailed_kw[1],
            grid_price_per_kwh: snapshot.grid_price_per_kwh,
        };
        let longest_s = (3.0 * context.settings.poll_seconds).ceil() as i64;
        let closed = self.recorder.record(
            estimate.powers_are_known.then_some(conditions),
            time_s,
            longest_s,
            estimate.levels,
        )?;
        self.controller.observe(&closed.sample);
        self.trusted_time_s()?;
        self.date_trust.newest_measured_s = closed.sample.start_s + context.plant.interval_s();
        Some(closed)
    }

    pub fn shed_kw(&self) -> f64 {
        if self.settings.shadow { 0.0 } else { self.shedding.shed_kw(&self.layout.stages_kw) }
    }

    fn balance(&mut self, context: &Context, estimate: &Estimate) -> Balance {
        let plant = context.plant;
        let machines = PerMachine::from_fn(|machine| {
            let capability = self.units.capability(context, machine);
            let is_useless = machine == Machine::Electrolyzer && capability.is_last_resort;
            if self.tank_limits.blocks(machine, context, estimate) || is_useless {
                Capability::default()
            } else {
                capability
            }
        });
        let limit = self.commands.renewable_limit;
        let limit_binds = context.snapshot.busiest_renewable_share >= limit - 0.01;
        Balance {
            releasable_kw: if limit_binds { (1.0 - limit) * self.layout.curtailable_kw } else { 0.0 },
            net_load_kw: estimate.net_load_kw() - self.units.uncontrolled_supply_kw(context),
            shed_kw: RESTORE_MARGIN * self.shed_kw(),
            headroom: self.headroom,
            machines,
            max_import_kw: if context.snapshot.grid_kw.is_some() { plant.max_import_kw() } else { 0.0 },
            must_run_diesel: estimate.battery_is_lost,
        }
    }

    fn dispatch_if_due(&mut self, now: Now, balance: &Balance, estimate: &Estimate) -> bool {
        let plant = self.controller.plant();
        let time_s = match self.date {
            Date::Trusted(time_s) | Date::Carried(time_s) => time_s,
            Date::Unknown => now.monotonic_s as i64,
        };
        let start_s = floor_to(time_s, plant.interval_s());
        let is_held_off = |machine: Machine| self.overrides[machine].is_some_and(|held| held.kw == 0.0);
        let unavailable = PerMachine::from_fn(|machine| {
            plant.range_kw(machine).is_some()
                && (balance.machines[machine].range_kw.is_none()
                    || balance.machines[machine].is_last_resort
                    || is_held_off(machine))
        });
        if self.decided_for.replace((start_s, unavailable)) == Some((start_s, unavailable)) {
            return false;
        }
        let live_net_load_kw = Some(estimate.net_load_kw() + self.shed_kw());
        let situation = Situation {
            start_s,
            date_is_trusted: self.date != Date::Unknown,
            levels: estimate.levels,
            live_net_load_kw,
            unavailable,
        };
        self.decision = Some(self.controller.decide(&situation));
        true
    }

    fn command(&mut self, context: &Context, balance: &Balance) {
        let (settings, layout) = (context.settings, context.layout);
        let mut asked = self.decision.map(|decision| decision.setpoints).unwrap_or_default();
        for machine in Machine::ALL {
            asked.kw[machine] = self.overrides[machine].map_or(asked.kw[machine], |held| held.kw);
        }
        if self.overrides.electrolyzer.is_some_and(|held| held.kw > 0.0) && self.overrides.fuel_cell.is_none() {
            asked.kw.fuel_cell = 0.0;
        }
        let guarded = self.guard.apply(&asked, balance, settings, context.elapsed_s);
        (self.guarded, self.guard_notes) = (guarded.setpoints, guarded.notes);
        self.is_emergency_run = guarded.is_emergency || self.is_emergency_run && self.guarded.kw.diesel > 0.0;
        // The policy's timers run from when a machine was asked for; the sequencer adds the waits of the real one.
        // A little is added so that a timer of whole intervals has run out when the last of them ends.
        let fleet = &mut self.controller.memory.fleet;
        fleet.advance(&self.guarded, 0.0);
        for machine in Machine::ALL {
            let minutes = &mut fleet[machine].minutes_in_state;
            *minutes += if *minutes == 0.0 { 1.5 * settings.poll_seconds } else { context.elapsed_s } / 60.0;
        }

        self.shedding.update(&layout.stages_kw, balance, settings, context.elapsed_s);
        let units = self.units.command(context, &self.guarded, guarded.is_emergency);
        let told_kw: f64 = units
            .iter()
            .zip(&layout.units)
            .map(|(command, unit)| unit.machine.supply_sign() * command.map_or(0.0, |command| command.kw))
            .sum();
        let battery_kw = balance.net_load_kw - told_kw - self.guarded.grid_kw;
        // The sources have been lowered already, but an electrolyzer absorbs nothing until it really draws.
        let told_draw_kw = |(command, unit): (&Option<UnitCommand>, &Unit)| {
            command.filter(|_| unit.machine == Machine::Electrolyzer).map(|command| command.kw)
        };
        let undrawn_kw =
            units.iter().zip(&layout.units).filter_map(told_draw_kw).sum::<f64>() - self.delivered.kw.electrolyzer;
        // The guard may fill the battery's limit exactly with fuel, and that is no reason to curtail.
        let slack_kw = 1e-3 * (self.guarded.supply_kw() + self.guarded.kw.electrolyzer);
        let excess_kw = undrawn_kw.max(0.0) - battery_kw - balance.headroom.take_kw - slack_kw;
        self.commands = Commands {
            units,
            battery_kw: battery_kw.clamp(-balance.headroom.take_kw, balance.headroom.last_resort_kw),
            grid_kw: self.guarded.grid_kw,
            renewable_limit: match battery_kw > balance.headroom.give_kw.max(0.0) {
                true => 1.0,
                false => renewable_limit(
                    self.commands.renewable_limit,
                    context.snapshot.busiest_renewable_share,
                    excess_kw,
                    layout.curtailable_kw,
                ),
            },
            shed_stages: self.shedding.stages,
        };
    }

    fn raise_own_alarms(&mut self) {
        if self.shed_kw() > 0.0 {
            let detail = format!("{} of {} stages are off", self.shedding.stages, self.layout.stages_kw.len());
            self.alarms.push(AlarmKind::LoadShed.about("load", detail));
        }
        if self.is_emergency_run && !self.settings.shadow {
            self.alarms.push(
                AlarmKind::EmergencyStart
                    .about("diesel", "started within its rest time, because nothing else could carry the load"),
            );
        }
        if let Some(Basis::Fallback(why)) = self.decision.map(|decision| decision.basis) {
            self.alarms.push(AlarmKind::Fallback.about("dispatch", format!("the rule decides, because {why}")));
        }
        match self.date {
            Date::Trusted(_) => {}
            Date::Carried(_) => self.alarms.push(
                AlarmKind::ClockUntrusted.about("clock", "it has stepped; no history is kept until it has held steady"),
            ),
            Date::Unknown => self.alarms.push(
                AlarmKind::ClockUntrusted
                    .about("clock", "it is unset or behind the stored history; no history is kept"),
            ),
        }
    }
}
