//! Days of one-second polls on a grid that can collapse, with random faults, lies, load steps, overrides and restarts.

use super::*;
use crate::control::supervisor::{Phase, RunState};

/// The slowest ramp, from nothing to the rating.
const RAMP_S: f64 = 31.0;
/// Time enough for a healthy source to start, warm up and ramp.
const TIME_TO_DELIVER_S: f64 = START_DELAY_S + 30.0 + RAMP_S;
/// A sample that jumps is believed at the second read.
const READS_TO_BELIEVE: u64 = 2;
const STAGES: std::ops::Range<usize> = 9..12;

#[derive(Debug, Default)]
struct Tally {
    polls: usize,
    faults: usize,
    load_steps: usize,
    restarts: usize,
    diesel_starts: usize,
    emergency_starts: usize,
    sheddings: usize,
    seconds_shed: usize,
    outages: usize,
    /// Those in which the load passed the inverter's overload limit before any command could act.
    sudden_outages: usize,
}

#[derive(Default)]
struct Watch {
    /// When each device last had a fault, had not been read enough since one, or was locked out for one.
    faulty_s: [f64; 12],
    reads_when_faulty: [u64; 12],
    /// When the diesel last started or stopped turning.
    diesel_switch_s: Option<f64>,
    short_since_s: f64,
    /// When the battery last could take no more.
    saturated_s: f64,
    /// When the battery was last within its rating.
    unstrained_s: f64,
}

/// The truth just before a poll.
struct Before {
    diesel_was_told: bool,
    diesel_was_turning: bool,
    stages: usize,
    served_kw: f64,
    could_carry_kw: f64,
    outages: u64,
}

fn disturb(rig: &mut Rig, rng: &mut fastrand::Rng, tally: &mut Tally) {
    use Fault::*;
    let device = rng.usize(..12);
    match rng.u32(..7200) {
        0..3 => {
            let kinds = match device {
                LOAD => &[Silent, NotAvailable, Frozen, Reversed, Scaled, Glitch][..],
                SOLAR | WIND => &[Silent, NotAvailable, Frozen, Reversed, Scaled, Glitch, Late],
                BATTERY => &[Silent, NotAvailable, Derated, Derated, Frozen, Reversed, Scaled, Glitch],
                TANK => &[Silent, NotAvailable, Frozen, Glitch],
                9.. => &[Late],
                _ => &[
                    Silent,
                    NotAvailable,
                    FailsToStart,
                    StoppedAtPanel,
                    Tripped,
                    IgnoresSetpoint,
                    SlowToStop,
                    Reversed,
                    Glitch,
                    Late,
                ],
            };
            rig.fault(device, *rng.choice(kinds).unwrap());
            tally.faults += 1;
        }
        3..53 => rig.fault(device, None),
        53..57 => {
            rig.world().extra_load_kw = if rng.bool() { 0.0 } else { rng.f64() * 110.0 - 30.0 };
            tally.load_steps += 1;
        }
        57 if rng.u8(..4) == 0 => {
            rig.restart();
            tally.restarts += 1;
        }
        58 => rig.hold(rng.choice(Machine::ALL).unwrap(), rng.choice([0.0, 15.0, 40.0]).unwrap(), 1800.0),
        59 if rng.u8(..8) == 0 => rig.clock_error_s = rng.choice([0.0, 0.0, 0.0, -7200.0, 86_400.0]).unwrap(),
        _ => {}
    }
}

fn check_commands(rig: &Rig) {
    let (plant, commands) = (&rig.config.plant, &rig.supervisor.commands);
    let mut told = crate::plant::PerMachine::<bool>::default();
    for ((unit, sequencer), command) in rig.supervisor.modules().zip(&commands.modules) {
        let Some(command) = command else { continue };
        let (min_kw, total_kw) = plant.unit(unit.unit).map(|unit| (unit.min_kw(), unit.max_kw())).unwrap();
        let max_kw = if unit.unit.machine() == Machine::Electrolyzer { total_kw / 2.0 } else { total_kw };
        let is_unloaded = command.kw == 0.0 && (!command.run || unit.unit.machine() == Machine::Diesel);
        let may_be_loaded = command.run || sequencer.runs_unbidden();
        assert!(is_unloaded || may_be_loaded && (min_kw..=max_kw).contains(&command.kw), "{unit:?} {command:?}");
        told[unit.unit.machine()] |= command.run;
    }
    assert!(!(told.electrolyzer && told.fuel_cell), "both stacks at {}", rig.second);
    assert!((0.0..=1.0).contains(&commands.renewable_limit) && commands.shed_stages <= 3);
    assert!((-plant.battery.max_charge_kw..=plant.battery.max_discharge_kw).contains(&commands.battery_kw));
}

fn diesel_is_turning(rig: &Rig) -> bool {
    matches!(rig.bus.transport.devices[DIESEL].unit.state, RunState::Running | RunState::Stopping)
}

fn diesel_is_told(rig: &Rig) -> bool {
    rig.supervisor
        .modules()
        .next()
        .is_some_and(|(_, sequencer)| sequencer.is_on() || sequencer.phase == Phase::CoolingDown)
}

impl Before {
    fn of(rig: &Rig, stages: usize) -> Self {
        let world = &rig.bus.transport;
        let battery_kw = (60.0 * world.battery_derating())
            .min(world.plant.battery.can_give_kw(world.levels.battery_kwh - 1.6, 20.0 / 3600.0));
        let rating_if_delivering = |unit: usize, kw: f64| {
            let has_fuel = unit == DIESEL || world.levels.tank_kg > 20.1;
            if rig.kw(unit) > 0.0 && world.devices[unit].fault == Fault::None && has_fuel { kw } else { 0.0 }
        };
        // An electrolyzer that cannot be told to stop is load like any other.
        let is_silent = |module: &usize| world.devices[*module].fault == Fault::Silent;
        let unreachable_kw: f64 = ELECTROLYZERS.into_iter().filter(is_silent).map(|module| rig.kw(module)).sum();
        Self {
            diesel_was_told: diesel_is_told(rig),
            diesel_was_turning: diesel_is_turning(rig),
            stages,
            served_kw: rig.kw(LOAD) + unreachable_kw - rig.kw(SOLAR) - rig.kw(WIND),
            could_carry_kw: battery_kw + rating_if_delivering(DIESEL, 45.0) + rating_if_delivering(FUEL_CELL, 40.0),
            outages: world.inverter.outages,
        }
    }
}

impl Watch {
    fn note_faults(&mut self, rig: &Rig) {
        for (index, device) in rig.bus.transport.devices.iter().enumerate() {
            let reads = rig.reports.get(index).map_or(0, |report| report.reads);
            let is_faulty = !matches!(device.fault, Fault::None | Fault::Derated);
            if is_faulty {
                self.reads_when_faulty[index] = reads;
            }
            let is_about_it =
                |alarm: &Alarm| alarm.kind == AlarmKind::FailedStart && alarm.subject == device.device.name;
            if reads < self.reads_when_faulty[index] + READS_TO_BELIEVE || rig.alarms.iter().any(is_about_it) {
                self.faulty_s[index] = rig.second;
            }
        }
    }

    fn is_sound(&self, rig: &Rig, device: usize, for_s: f64) -> bool {
        rig.second - self.faulty_s[device] > 1.0 + for_s
    }

    /// With a meter or the battery unreadable or lying, the controller cannot know the headroom that the checks do.
    fn sees_all(&self, rig: &Rig) -> bool {
        (0..=TANK).all(|device| self.is_sound(rig, device, 0.0))
    }

    fn check_diesel_timers(&mut self, rig: &Rig, before: &Before, tally: &mut Tally) {
        let in_state_s = self.diesel_switch_s.map_or(f64::INFINITY, |switch_s| rig.second - switch_s);
        let is_usable = rig.supervisor.modules().next().unwrap().1.alarm("", "").is_none();
        if diesel_is_told(rig) && !before.diesel_was_told {
            let is_emergency = rig.has_alarm(AlarmKind::EmergencyStart);
            // One that is found running is taken over, which is no start.
            let has_rested = in_state_s >= 900.0 || rig.bus.transport.devices[DIESEL].unit.state == RunState::Running;
            assert!(has_rested || is_emergency, "rest broken at {}", rig.second);
            tally.diesel_starts += 1;
            tally.emergency_starts += usize::from(is_emergency);
        } else if before.diesel_was_told && before.diesel_was_turning && !diesel_is_told(rig) {
            let has_had_a_fault = !self.is_sound(rig, DIESEL, in_state_s);
            assert!(in_state_s >= 1800.0 || !is_usable || has_had_a_fault, "run cut short at {}", rig.second);
        }
        if diesel_is_turning(rig) != before.diesel_was_turning {
            self.diesel_switch_s = Some(rig.second);
        }
    }

    fn check_shedding_is_needed(&self, rig: &Rig, before: &Before, tally: &mut Tally) {
        if rig.supervisor.commands.shed_stages > before.stages {
            tally.sheddings += 1;
            let Before { served_kw, could_carry_kw, .. } = *before;
            let sources_are_sound = [DIESEL, FUEL_CELL].iter().all(|&unit| self.is_sound(rig, unit, RAMP_S));
            let is_excused = !self.sees_all(rig) || !sources_are_sound;
            // What the losses were last reckoned at may still be fading.
            let unmetered_kw = rig.supervisor.picture().estimate.unmetered_kw.max(0.0);
            assert!(
                served_kw + unmetered_kw > could_carry_kw - 0.01 || is_excused,
                "needless shedding at {}: {served_kw} of {could_carry_kw}; {:?}; {:?}",
                rig.second,
                rig.bus.transport.flows,
                rig.complaints()
            );
        }
    }

    /// While load is off and the battery is at its limit, every healthy source must be at full power.
    fn check_no_source_idles(&mut self, rig: &Rig, before: &Before) {
        let (world, stages) = (&rig.bus.transport, STAGES.filter(|&stage| rig.is_told_to_run(stage)).count());
        let battery_kw = 60.0 * world.battery_derating();
        if stages == 0 || before.served_kw + 20.0 * stages as f64 <= battery_kw + 85.0 || !self.sees_all(rig) {
            self.short_since_s = rig.second;
        }
        if world.flows.battery_kw <= -0.9 * world.charge_limit_kw() {
            self.saturated_s = rig.second;
        }
        if rig.second - self.short_since_s > TIME_TO_DELIVER_S && rig.second - self.saturated_s > RAMP_S {
            let is_sound = |unit: usize| self.is_sound(rig, unit, TIME_TO_DELIVER_S);
            let stacks_are_sound = (FUEL_CELL..9).all(is_sound) && world.levels.tank_kg > 24.0;
            assert!(rig.kw(DIESEL) > 44.9 || !is_sound(DIESEL), "the diesel idles at {}", rig.second);
            assert!(rig.kw(FUEL_CELL) > 39.9 || !stacks_are_sound, "the fuel cell idles at {}", rig.second);
        }
    }

    fn count_outages(&mut self, rig: &Rig, before: &Before, tally: &mut Tally) {
        let world = &rig.bus.transport;
        if world.inverter.outages > before.outages {
            let is_sudden = rig.second - self.unstrained_s <= 3.0 && world.levels.battery_kwh > 9.0;
            tally.outages += 1;
            tally.sudden_outages += usize::from(is_sudden);
            if !is_sudden {
                let faults: Vec<Fault> = world.devices.iter().map(|device| device.fault).collect();
                println!("outage at {} with {:.0} kWh and {faults:?}", rig.second, world.levels.battery_kwh);
            }
        }
        if rig.kw(BATTERY) <= 60.0 * world.battery_derating() {
            self.unstrained_s = rig.second;
        }
    }
}

fn soak(seed: u64, days: usize, tally: &mut Tally) {
    println!("seed {seed}");
    let (mut rng, history_days) = (fastrand::Rng::with_seed(seed), 30 + 45 * (seed as usize % 8));
    let mut history = testing::weather(&testing::plant(), seed, history_days + days + 1);
    let weather = history.split_off(96 * history_days);
    let (mut rig, mut watch) =
        (Rig::of_site(&Rig::site_text(""), &history, weather, Realism::Real(seed)), Watch::default());
    rig.world().levels.tank_kg = rng.choice([30.0, 250.0, 495.0]).unwrap();
    for _ in 0..days * 86_400 {
        // A restart blanks the commands until its first poll, and then resumes the stages that were off.
        let stages = rig.supervisor.commands.shed_stages;
        disturb(&mut rig, &mut rng, tally);
        watch.note_faults(&rig);
        let before = Before::of(&rig, stages);
        rig.poll();
        tally.polls += 1;
        tally.seconds_shed += usize::from(rig.supervisor.commands.shed_stages > 0);
        check_commands(&rig);
        watch.check_diesel_timers(&rig, &before, tally);
        watch.check_shedding_is_needed(&rig, &before, tally);
        watch.check_no_source_idles(&rig, &before);
        watch.count_outages(&rig, &before, tally);
    }
}

/// Three seeds of two days. ISLET_TEST_SCALE=10 makes it ten seeds of two weeks.
#[test]
fn the_limits_hold_on_every_poll() {
    let mut tally = Tally::default();
    (0..testing::rounds(1).max(3) as u64).for_each(|seed| soak(seed, testing::rounds(2).min(14), &mut tally));
    let a_year = |count: usize| count * 365 * 86_400 / tally.polls;
    println!("{tally:?}\n{} outages a year, {} of them sudden", a_year(tally.outages), a_year(tally.sudden_outages));
    assert!(tally.faults > 50 && tally.sheddings > 3 && tally.diesel_starts > 5 && tally.restarts > 3, "{tally:?}");
    assert!(tally.outages - tally.sudden_outages <= tally.faults / 100, "{tally:?}");
}
