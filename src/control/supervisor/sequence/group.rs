//! All gensets and stack modules: which of them can be used, and how a machine's power is shared among them.

use super::{
    Alarm, Layout, Settings, Snapshot, UnitCommand,
    sequencer::{Phase, Rules, Sequencer, Trouble},
};
use crate::plant::{Machine, PerMachine, Plant, Setpoints};

/// What a machine can do now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Capability {
    /// Nothing if no unit can be used.
    pub range_kw: Option<(f64, f64)>,
    /// The most it can deliver by the next poll.
    pub ready_kw: f64,
    pub is_resting: bool,
    /// No usable unit has followed its setpoints, so only the guard may call on it.
    pub is_last_resort: bool,
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub plant: &'a Plant,
    pub layout: &'a Layout,
    pub settings: &'a Settings,
    pub snapshot: &'a Snapshot,
    pub elapsed_s: f64,
}

impl<'a> Context<'a> {
    fn members(&self, machine: Machine) -> impl Iterator<Item = usize> + 'a {
        self.layout.units.iter().enumerate().filter(move |(_, unit)| unit.machine == machine).map(|(index, _)| index)
    }

    /// The curve's first point is one module's minimum load; its last is all modules at their rating.
    fn rules(&self, machine: Machine) -> Rules<'a> {
        let (min_kw, total_kw) = self.plant.range_kw(machine).unwrap_or_default();
        let max_kw = total_kw / self.members(machine).count().max(1) as f64;
        let diesel = self.plant.diesel.as_ref().filter(|_| machine == Machine::Diesel);
        Rules {
            min_kw: min_kw.min(max_kw),
            max_kw,
            ramp_kw_per_s: diesel
                .and_then(|diesel| diesel.ramp_kw_per_minute)
                .map_or(f64::INFINITY, |ramp| ramp / 60.0),
            min_run_s: diesel.map_or(0.0, |diesel| 60.0 * diesel.min_run_minutes),
            min_rest_s: diesel.map_or(0.0, |diesel| 60.0 * diesel.min_rest_minutes),
            timing: self.settings.timing[machine],
            guard: &self.settings.guard,
        }
    }
}

/// In the order of [`Layout::units`].
#[derive(Clone, Debug)]
pub struct Units(pub Vec<Sequencer>);

impl Units {
    /// `bus_is_full` excuses a source that delivers less than it was told.
    pub fn observe(&mut self, context: &Context, bus_is_full: bool, alarms: &mut Vec<Alarm>) {
        for ((sequencer, unit), &reading) in self.0.iter_mut().zip(&context.layout.units).zip(&context.snapshot.units) {
            let is_excused = context.settings.shadow || bus_is_full && unit.machine != Machine::Electrolyzer;
            sequencer.observe(
                reading,
                &context.rules(unit.machine),
                context.elapsed_s,
                unit.takes_setpoint && !is_excused,
            );
            if context.settings.shadow {
                sequencer.mirror();
            }
            if context.plant.range_kw(unit.machine).is_some() {
                alarms.extend(sequencer.alarm(&unit.name));
            }
        }
    }

    /// What each machine delivers, and whether that is all measured. A unit with no meter is taken at its word.
    pub fn delivered(&self, context: &Context) -> (PerMachine<f64>, bool) {
        let (mut kw, mut is_known) = (PerMachine::default(), true);
        for ((sequencer, unit), reading) in self.0.iter().zip(&context.layout.units).zip(&context.snapshot.units) {
            let assumed_kw =
                if reading.is_some() && sequencer.phase == Phase::Running { sequencer.commanded_kw } else { 0.0 };
            let measured_kw = reading.and_then(|reading| reading.kw);
            kw[unit.machine] += measured_kw.unwrap_or(assumed_kw).max(0.0);
            is_known &= measured_kw.is_some() || sequencer.phase == Phase::Stopped;
        }
        (kw, is_known)
    }

    /// The supply of units that run but cannot be commanded, such as a genset in manual.
    pub fn uncontrolled_supply_kw(&self, context: &Context) -> f64 {
        let supply_kw = |index: usize| {
            context.layout.units[index].machine.supply_sign()
                * context.snapshot.units[index].and_then(|reading| reading.kw).unwrap_or(0.0).max(0.0)
        };
        (0..self.0.len())
            .filter(|&index| matches!(self.0[index].trouble, Some(Trouble::NotInAuto | Trouble::FailedStop)))
            .map(supply_kw)
            .sum()
    }

    pub fn capability(&self, context: &Context, machine: Machine) -> Capability {
        let rules = context.rules(machine);
        let usable = || context.members(machine).map(|index| &self.0[index]).filter(|sequencer| sequencer.is_usable());
        let most_kw = usable().count() as f64 * rules.max_kw;
        let is_barred = machine == Machine::Electrolyzer
            && context.members(Machine::FuelCell).any(|index| self.may_run_out_of_hand(context, index));
        let mut capability = Capability {
            range_kw: (most_kw > 0.0 && !is_barred).then_some((rules.min_kw, most_kw)),
            ready_kw: usable().map(|sequencer| sequencer.ready_kw(&rules, context.settings.poll_seconds)).sum(),
            is_resting: usable().any(|sequencer| sequencer.is_resting(&rules)),
            is_last_resort: usable().all(|sequencer| sequencer.distrust_s > 0.0),
        };
        // A genset that takes no setpoint gives what its load draws from it, and no asking will raise that.
        let is_unsteered = |&index: &usize| !context.layout.units[index].takes_setpoint && capability.ready_kw > 0.0;
        if let Some(index) = context.members(machine).find(is_unsteered).filter(|_| machine == Machine::Diesel) {
            let kw = context.snapshot.units[index]
                .and_then(|reading| reading.kw)
                .unwrap_or(self.0[index].commanded_kw)
                .max(1e-3);
            (capability.range_kw, capability.ready_kw) = (Some((kw, kw)), kw);
        }
        capability
    }

    /// Whether a unit may be running although islet cannot stop it.
    fn may_run_out_of_hand(&self, context: &Context, index: usize) -> bool {
        let sequencer = &self.0[index];
        match sequencer.trouble {
            Some(Trouble::Unreachable) => {
                sequencer.phase != Phase::Stopped
                    && context.plant.range_kw(context.layout.units[index].machine).is_some()
            }
            Some(Trouble::NotInAuto | Trouble::FailedStop) => sequencer.is_turning(),
            _ => false,
        }
    }

    pub fn command(&mut self, context: &Context, wanted: &Setpoints, is_emergency: bool) -> Vec<Option<UnitCommand>> {
        let mut commands = vec![None; self.0.len()];
        for machine in Machine::ALL {
            let rules = context.rules(machine);
            let total_kw = if self.is_interlocked(context, machine) { 0.0 } else { wanted.kw[machine] };
            for (index, kw) in self.stage(context, machine, total_kw) {
                commands[index] =
                    self.0[index].command(kw, &rules, context.elapsed_s, is_emergency && machine == Machine::Diesel);
            }
        }
        commands
    }

    /// A stack waits until the other has been seen to stop. If that one will not stop or cannot be seen, the fuel
    /// cell may still run, because the lights depend on it.
    fn is_interlocked(&self, context: &Context, machine: Machine) -> bool {
        let mut others = match machine {
            Machine::Diesel => return false,
            Machine::Electrolyzer => context.members(Machine::FuelCell),
            Machine::FuelCell => context.members(Machine::Electrolyzer),
        };
        others.any(|index| match self.0[index].trouble {
            Some(Trouble::Unreachable | Trouble::NotInAuto | Trouble::FailedStop) => {
                machine == Machine::Electrolyzer && self.may_run_out_of_hand(context, index)
            }
            _ => self.0[index].phase != Phase::Stopped,
        })
    }

    /// Shares a total evenly among the fewest modules that can carry it. Running modules stay on while they can;
    /// the next to start is the one with the fewest hours, and the next to stop the one with the most.
    fn stage(&self, context: &Context, machine: Machine, total_kw: f64) -> Vec<(usize, f64)> {
        let rules = context.rules(machine);
        let mut order: Vec<usize> = context.members(machine).collect();
        let rank = |index: usize| (!self.0[index].is_usable(), self.0[index].distrust_s > 0.0, !self.0[index].is_on());
        order.sort_by(|&a, &b| rank(a).cmp(&rank(b)).then(self.0[a].run_hours.total_cmp(&self.0[b].run_hours)));
        let usable = order.iter().filter(|&&index| self.0[index].is_usable()).count();
        let running = order.iter().filter(|&&index| self.0[index].is_usable() && self.0[index].is_on()).count();
        let count = if total_kw > 0.0 && rules.max_kw > 0.0 {
            let needed = (total_kw / rules.max_kw - 1e-9).ceil() as usize;
            let sustainable = ((total_kw / rules.min_kw + 1e-9) as usize).max(1);
            // Where the total falls between two module counts, an electrolyzer takes less and a source gives more.
            let count = needed.max(running.min(sustainable));
            (if machine == Machine::Electrolyzer { count.min(sustainable) } else { count }).min(usable)
        } else {
            0
        };
        order
            .into_iter()
            .enumerate()
            .map(|(place, index)| (index, if place < count { total_kw / count as f64 } else { 0.0 }))
            .collect()
    }
}
