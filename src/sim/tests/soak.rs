//! Days of one-second polls on a grid that can collapse, with random faults, lies, load steps, overrides and restarts.
//! A plain PLC goes through the same faults, and islet must not be dark for longer.

use super::*;
use crate::control::supervisor::{Phase, RunState};

/// The slowest ramp, from nothing to the rating.
const RAMP_S: f64 = 31.0;
/// Time enough for a healthy source to start, warm up and ramp.
const TIME_TO_DELIVER_S: f64 = START_DELAY_S + 30.0 + RAMP_S;
/// A sample that jumps is believed at the second read.
const READS_TO_BELIEVE: u64 = 2;
/// Time enough to know of a blackout, shed load with a late contactor, and start the genset.
const TIME_TO_RELIGHT_S: f64 = 60.0;
/// The longest pause between two starts that are needed.
const RETRY_PAUSE_S: f64 = 900.0;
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
    stops_by_hand: usize,
    seconds_shed: usize,
    outages: u64,
    dark_s: f64,
    lost_load_kwh: f64,
}

#[derive(Default)]
struct Watch {
    /// When each device last had a fault, had not been read enough since one, or was locked out for one.
    faulty_s: [f64; 12],
    reads_when_faulty: [u64; 12],
    /// When the diesel last started or stopped turning.
    diesel_switch_s: Option<f64>,
    /// When the sources that deliver last could have carried the load that is shed, and when the whole plant could.
    running_sufficed_s: f64,
    plant_sufficed_s: f64,
    /// When the battery last could take no more.
    saturated_s: f64,
    /// When the site was last lit, or the genset could not have relit it.
    unrelightable_s: f64,
    /// Someone has stopped the genset, and not handed it back.
    is_stopped_by_hand: bool,
    reasons: reasons::Reasons,
}

/// The truth just before a poll.
struct Before {
    diesel_was_told: bool,
    diesel_was_turning: bool,
    stages: usize,
    served_kw: f64,
    could_carry_kw: f64,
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
        57 if rng.u8(..4) == 0 && rig.plc.is_none() => {
            rig.restart();
            tally.restarts += 1;
        }
        58 => rig.order_kw(rng.choice(Machine::ALL).unwrap(), rng.choice([0.0, 15.0, 40.0]).unwrap(), 1800.0),
        59 if rng.u8(..8) == 0 => rig.clock_error_s = rng.choice([0.0, 0.0, 0.0, -7200.0, 86_400.0]).unwrap(),
        _ => {}
    }
}

fn check_commands(rig: &Rig) {
    let (plant, commands) = (&rig.config.plant, &rig.commands);
    let mut told = crate::plant::PerMachine::<bool>::default();
    for ((unit, control), command) in rig.supervisor().modules().zip(&commands.modules) {
        let Some(command) = command else { continue };
        let (min_kw, total_kw) = plant.unit(unit.unit).map(|unit| (unit.min_kw(), unit.max_kw())).unwrap();
        let max_kw = if unit.unit.machine() == Machine::Electrolyzer { total_kw / 2.0 } else { total_kw };
        let is_unloaded = command.kw == 0.0 && (!command.contact.is_closed() || unit.unit.machine() == Machine::Diesel);
        let may_be_loaded = command.contact.is_closed() || control.runs_unbidden();
        assert!(is_unloaded || may_be_loaded && (min_kw..=max_kw).contains(&command.kw), "{unit:?} {command:?}");
        told[unit.unit.machine()] |= command.contact.is_closed();
    }
    assert!(!(told.electrolyzer && told.fuel_cell), "both stacks at {}", rig.second);
    assert!((0.0..=1.0).contains(&commands.renewable_limit) && commands.shed_stages <= 3);
    assert!((-plant.battery.max_charge_kw..=plant.battery.max_discharge_kw).contains(&commands.battery_kw));
}

fn diesel_is_turning(rig: &Rig) -> bool {
    matches!(rig.bus.transport.devices[DIESEL].unit.state, RunState::Running | RunState::Stopping)
}

fn diesel_is_told(rig: &Rig) -> bool {
    rig.supervisor()
        .modules()
        .next()
        .is_some_and(|(_, control)| control.is_on() || control.phase() == Phase::CoolingDown)
}

impl Before {
    fn of(rig: &Rig, stages: usize) -> Self {
        let world = &rig.bus.transport;
        let (measured, believed_kwh) =
            (rig.supervisor().controller().plant(), rig.supervisor().picture().estimate.levels.battery_kwh);
        let stored_kwh = world.levels.battery_kwh.min(believed_kwh) - 1.6;
        let battery_kw = (60.0 * world.battery_derating()).min(measured.battery.can_give_kw(stored_kwh, 20.0 / 3600.0));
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
            could_carry_kw: battery_kw
                + rating_if_delivering(DIESEL, measured.max_kw(Machine::Diesel))
                + rating_if_delivering(FUEL_CELL, 40.0),
        }
    }
}

impl Watch {
    fn note_faults(&mut self, rig: &Rig) {
        for (index, device) in rig.bus.transport.devices.iter().enumerate().take(GRID) {
            let reads = rig.reports.get(index).map_or(0, |report| report.reads);
            let is_faulty =
                !matches!(device.fault, Fault::None | Fault::Derated) || index == DIESEL && self.is_stopped_by_hand;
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
        let is_usable = rig.supervisor().modules().next().unwrap().1.alarm("", "").is_none();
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
        if rig.commands.shed_stages > before.stages {
            tally.sheddings += 1;
            let Before { served_kw, could_carry_kw, .. } = *before;
            let sources_are_sound = [DIESEL, FUEL_CELL].iter().all(|&unit| self.is_sound(rig, unit, RAMP_S));
            let is_excused = !self.sees_all(rig) || !sources_are_sound || rig.supervisor().picture().is_dark;
            // What the losses were last reckoned at may still be fading.
            let unmetered_kw = rig.supervisor().picture().estimate.unmetered_kw.max(0.0);
            assert!(
                served_kw + unmetered_kw > could_carry_kw - 0.01 || is_excused,
                "needless shedding at {}: {served_kw} of {could_carry_kw}; {:?}; {:?}",
                rig.second,
                rig.bus.transport.flows,
                rig.complaints()
            );
        }
    }

    /// While load is off that the running sources could not carry, no healthy source may stand still. If not even the
    /// whole plant could carry it, each must be at full power.
    fn check_no_source_idles(&mut self, rig: &Rig, before: &Before) {
        let (world, stages) = (&rig.bus.transport, STAGES.filter(|&stage| rig.is_told_to_run(stage)).count());
        let is_excused = stages == 0 || !self.sees_all(rig) || world.inverter.is_dark();
        // Before this poll and after it, since the load may have just stepped down.
        let demand_kw = (before.served_kw + 20.0 * stages as f64).min(world.demand_kw - rig.kw(SOLAR) - rig.kw(WIND));
        if is_excused || demand_kw <= before.could_carry_kw {
            self.running_sufficed_s = rig.second;
        }
        if is_excused || demand_kw <= 60.0 * world.battery_derating() + 85.0 {
            self.plant_sufficed_s = rig.second;
        }
        if world.flows.battery_kw <= -0.9 * world.charge_limit_kw() {
            self.saturated_s = rig.second;
        }
        let has_had_time = |since_s: f64| rig.second - since_s > TIME_TO_DELIVER_S;
        let [diesel_kw, fuel_cell_kw] = if has_had_time(self.plant_sufficed_s) && rig.second - self.saturated_s > RAMP_S
        {
            [rig.supervisor().controller().plant().max_kw(Machine::Diesel) - 0.1, 39.9]
        } else if has_had_time(self.running_sufficed_s) {
            [0.0, 0.0]
        } else {
            return;
        };
        let is_sound = |unit: usize| self.is_sound(rig, unit, TIME_TO_DELIVER_S);
        let stacks_are_sound = (FUEL_CELL..9).all(is_sound) && world.levels.tank_kg > 24.0;
        assert!(
            rig.kw(DIESEL) > diesel_kw || !is_sound(DIESEL),
            "the diesel idles at {}: {}",
            rig.second,
            rig.supervisor().reason(Machine::Diesel)
        );
        assert!(
            rig.kw(FUEL_CELL) > fuel_cell_kw || !stacks_are_sound,
            "the fuel cell idles at {}: {}",
            rig.second,
            rig.supervisor().reason(Machine::FuelCell)
        );
    }

    fn check_the_site_is_relit(&mut self, rig: &Rig) {
        let world = &rig.bus.transport;
        let on_stages = STAGES.filter(|&stage| !rig.is_told_to_run(stage)).count();
        let unsheddable_kw = world.demand_kw - 20.0 * on_stages as f64 + world.wear.idle_kw;
        let could_carry = unsheddable_kw < 45.0 * world.wear.genset_share && self.is_sound(rig, DIESEL, RETRY_PAUSE_S);
        if !world.inverter.is_dark() || !could_carry || !self.sees_all(rig) {
            self.unrelightable_s = rig.second;
        }
        assert!(
            rig.second - self.unrelightable_s < TIME_TO_RELIGHT_S,
            "left dark at {}: {:?} {:?} {:?}",
            rig.second,
            rig.complaints(),
            rig.supervisor().picture(),
            rig.commands
        );
    }

    /// Now and then someone stops the running genset, and hands it back some minutes later.
    fn stop_by_hand(&mut self, rig: &mut Rig, rng: &mut fastrand::Rng, tally: &mut Tally) {
        let (chance, genset) = (rng.u32(..20_000), &mut rig.bus.transport.devices[DIESEL]);
        if self.is_stopped_by_hand && chance < 30 {
            (self.is_stopped_by_hand, genset.fault) = (false, Fault::None);
            rig.hand_back(UnitId::genset(0));
        } else if self.is_stopped_by_hand && rig.plc.is_some() {
            genset.fault = Fault::StoppedAtPanel;
        } else if self.is_stopped_by_hand {
            genset.fault = Fault::None;
            assert!(!genset.unit.run, "a genset that someone stopped was started at {}", rig.second);
        } else if chance == 0 && genset.power_kw > 0.0 && genset.unit.run && genset.fault == Fault::None {
            (self.is_stopped_by_hand, genset.unit.run) = (true, false);
            tally.stops_by_hand += 1;
        }
    }
}

/// In turn: a plant that is as its file says, a worn one, and a worn one on a grid that fails.
fn site(seed: u64, days: usize) -> Rig {
    let history_days = 30 + 45 * (seed as usize % 8);
    let mut history = testing::weather(&testing::plant(), seed, history_days + days + 1);
    let weather = history.split_off(96 * history_days);
    let grid = if seed % 3 == 2 { "[grid]\nmax_import_kw = 40\nprice_per_kwh = 0.2" } else { "" };
    let mut rig = Rig::of_site(&Rig::site_text(grid), &history, weather, Realism::Real(seed));
    if !seed.is_multiple_of(3) {
        let wear = Wear { early_empty_share: 0.1, grid_cuts_per_day: 6.0, ..Wear::of_years(&rig.config.plant) };
        rig.world().wear_out(wear);
    }
    rig.world().levels.tank_kg = fastrand::Rng::with_seed(seed).choice([30.0, 250.0, 495.0]).unwrap();
    rig
}

fn describe_the_outage(rig: &Rig, battery_kw: f64) {
    let world = &rig.bus.transport;
    let faulty = world.devices.iter().filter(|device| device.fault != Fault::None);
    let faults: Vec<String> = faulty.map(|device| format!("{} {:?}", device.device.name, device.fault)).collect();
    let (second, demand_kw) = (rig.second, world.demand_kw);
    let percent = 100.0 * world.levels.battery_kwh / world.plant.battery.capacity_kwh;
    println!("  dark at {second} s: load {demand_kw:.0} kW, battery {battery_kw:.0} kW at {percent:.0} %, {faults:?}");
}

fn soak(mut rig: Rig, seed: u64, days: usize, tally: &mut Tally) {
    let (mut rng, mut watch) = (fastrand::Rng::with_seed(seed), Watch::default());
    let is_as_its_file_says = rig.world().wear == Wear::default();
    for _ in 0..days * 86_400 {
        // A restart blanks the commands until its first poll, and then resumes the stages that were off.
        let stages = rig.commands.shed_stages;
        disturb(&mut rig, &mut rng, tally);
        watch.stop_by_hand(&mut rig, &mut rng, tally);
        watch.note_faults(&rig);
        let before = Before::of(&rig, stages);
        let (outages, battery_kw) = (rig.world().inverter.outages, rig.kw(BATTERY));
        rig.poll();
        if rig.world().inverter.outages > outages {
            describe_the_outage(&rig, battery_kw);
        }
        tally.polls += 1;
        tally.seconds_shed += usize::from(rig.commands.shed_stages > 0);
        if rig.plc.is_some() {
            continue;
        }
        check_commands(&rig);
        if tally.polls.is_multiple_of(10) {
            watch.reasons.check(&rig);
        }
        watch.check_diesel_timers(&rig, &before, tally);
        watch.check_the_site_is_relit(&rig);
        // Until the wear has been found, no controller could know the headroom that these checks do.
        if is_as_its_file_says {
            watch.check_shedding_is_needed(&rig, &before, tally);
            watch.check_no_source_idles(&rig, &before);
        }
    }
    let world = &rig.bus.transport;
    let who = if rig.plc.is_some() { "PLC" } else { "islet" };
    println!(
        "seed {seed}, {who}: dark for {:.0} min in {} outages",
        world.inverter.dark_s / 60.0,
        world.inverter.outages
    );
    tally.outages += world.inverter.outages;
    tally.dark_s += world.inverter.dark_s;
    tally.lost_load_kwh += world.totals.lost_load_kwh;
}

/// A genset that is only started and stopped, behind a small charger; in the second plant the inverter never helps it.
#[test]
fn the_limits_hold_where_a_charger_sets_the_pace() {
    let (mut islet, mut plc, days) = (Tally::default(), Tally::default(), testing::rounds(1).min(14));
    for (seed, never_helps) in [(0, false), (8, true)] {
        let site = || {
            let mut history = testing::weather(&testing::plant(), seed, 31 + days);
            let weather = history.split_off(96 * 30);
            let mut rig = Rig::of_site(&Rig::site_text("fixed_kw = 45"), &history, weather, Realism::Real(seed));
            rig.world().wear_out(Wear { charger_kw: Some(12.0), never_helps, ..Wear::default() });
            rig.world().levels.tank_kg = 30.0;
            rig
        };
        soak(site(), seed, days, &mut islet);
        soak(Rig { plc: Some(Default::default()), ..site() }, seed, days, &mut plc);
    }
    println!("islet: {islet:?}\nPLC: {plc:?}");
    assert!(islet.diesel_starts > 3 && islet.lost_load_kwh < plc.lost_load_kwh);
    // islet is dark for longer than the PLC here; docs/benchmarks.md says why. This is a tenth above what it gets.
    assert!(days > 1 || islet.dark_s < 9000.0);
}

/// Three seeds of two days. ISLET_TEST_SCALE=10 makes it ten seeds of two weeks.
#[test]
fn the_limits_hold_on_every_poll_and_the_site_is_dark_no_longer_than_under_a_plc() {
    let (mut islet, mut plc, days) = (Tally::default(), Tally::default(), testing::rounds(2).min(14));
    for seed in 0..testing::rounds(1).max(3) as u64 {
        soak(site(seed, days), seed, days, &mut islet);
        soak(Rig { plc: Some(Default::default()), ..site(seed, days) }, seed, days, &mut plc);
    }
    for (who, tally) in [("islet", &islet), ("PLC", &plc)] {
        let years = tally.polls as f64 / (365.0 * 86_400.0);
        let [minutes, outages, kwh] =
            [tally.dark_s / 60.0, tally.outages as f64, tally.lost_load_kwh].map(|sum| sum / years);
        println!(
            "{who}: {minutes:.0} minutes dark a year in {outages:.0} outages; {kwh:.0} kWh dark or shed. {tally:?}"
        );
    }
    assert!(
        islet.faults > 50
            && islet.sheddings > 0
            && islet.diesel_starts > 5
            && islet.restarts > 3
            && islet.stops_by_hand > 0
    );
    // A tenth above what islet gets, at the two sizes that are measured.
    let most_share = match testing::rounds(1) {
        1 => 0.85,
        4 => 0.42,
        _ => 1.0,
    };
    assert!(islet.dark_s <= most_share * plc.dark_s, "{} s dark, and the PLC {} s", islet.dark_s, plc.dark_s);
}
