//! Days of one-second polls with random faults, load steps, overrides and restarts, checked on every poll.

use super::*;
use crate::control::supervisor::RunState;

/// Time enough for a healthy source to be noticed after a back-off, start and warm up.
const TIME_TO_DELIVER_S: f64 = 31.0 + START_DELAY_S + 30.0 + 10.0;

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
}

#[derive(Default)]
struct Watch {
    /// When each device last had a fault.
    faulty_s: [f64; 12],
    /// When the diesel last started or stopped turning.
    diesel_switch_s: Option<f64>,
    short_since_s: f64,
    /// When the battery last could take no more.
    saturated_s: f64,
}

fn disturb(rig: &mut Rig, rng: &mut fastrand::Rng, tally: &mut Tally) {
    let device = rng.usize(..9);
    match rng.u32(..7200) {
        0 | 1 => {
            let kinds = match device {
                BATTERY => &[Fault::Silent, Fault::NotAvailable, Fault::Derated, Fault::Derated][..],
                DIESEL.. => &Fault::ALL[1..8],
                _ => &Fault::ALL[1..3],
            };
            rig.fault(device, *rng.choice(kinds).unwrap());
            tally.faults += 1;
        }
        2..40 => rig.fault(device, Fault::None),
        40..44 => {
            rig.world().extra_load_kw = if rng.bool() { 0.0 } else { rng.f64() * 110.0 - 30.0 };
            tally.load_steps += 1;
        }
        44 if rng.u8(..4) == 0 => {
            rig.restart();
            tally.restarts += 1;
        }
        45 => rig.hold(rng.choice(Machine::ALL).unwrap(), rng.choice([0.0, 15.0, 40.0]).unwrap(), 1800.0),
        46 if rng.u8(..8) == 0 => rig.clock_error_s = rng.choice([0.0, 0.0, 0.0, -7200.0, 86_400.0]).unwrap(),
        _ => {}
    }
}

fn check_commands(rig: &Rig) {
    let (plant, commands) = (&rig.config.plant, &rig.supervisor.commands);
    let mut told = crate::plant::PerMachine::<bool>::default();
    for ((unit, _), command) in rig.supervisor.modules().zip(&commands.modules) {
        let Some(command) = command else { continue };
        let (min_kw, total_kw) = plant.unit(unit.unit).map(|unit| (unit.min_kw(), unit.max_kw())).unwrap();
        let max_kw = if unit.unit.machine() == Machine::Electrolyzer { total_kw / 2.0 } else { total_kw };
        let is_unloaded = command.kw == 0.0 && (!command.run || unit.unit.machine() == Machine::Diesel);
        assert!(is_unloaded || command.run && (min_kw..=max_kw).contains(&command.kw), "{unit:?} {command:?}");
        told[unit.unit.machine()] |= command.run;
    }
    assert!(!(told.electrolyzer && told.fuel_cell), "both stacks at {}", rig.second);
    assert!((0.0..=1.0).contains(&commands.renewable_limit) && commands.shed_stages <= 3);
    assert!((-plant.battery.max_charge_kw..=plant.battery.max_discharge_kw).contains(&commands.battery_kw));
}

fn soak(seed: u64, days: usize, tally: &mut Tally) {
    let (mut rng, history_days) = (fastrand::Rng::with_seed(seed), 30 + 45 * (seed as usize % 8));
    let mut history = testing::weather(&testing::plant(), seed, history_days + days + 1);
    let weather = history.split_off(96 * history_days);
    let (mut rig, mut watch) = (Rig::new("", &history, weather), Watch::default());
    rig.world().levels.tank_kg = rng.choice([30.0, 250.0, 495.0]).unwrap();
    for _ in 0..days * 86_400 {
        disturb(&mut rig, &mut rng, tally);
        let is_turning =
            |rig: &Rig| matches!(rig.bus.transport.devices[DIESEL].unit.state, RunState::Running | RunState::Stopping);
        let (was_told, was_turning, stages) =
            (rig.is_told_to_run(DIESEL), is_turning(&rig), (9..12).filter(|&stage| rig.is_told_to_run(stage)).count());
        for (faulty_s, device) in watch.faulty_s.iter_mut().zip(&rig.bus.transport.devices) {
            *faulty_s = if device.fault == Fault::None { *faulty_s } else { rig.second };
        }
        let world = &rig.bus.transport;
        let served_kw = rig.kw(LOAD) - rig.kw(1) - rig.kw(2);
        let battery_kw = (60.0 * world.battery_derating())
            .min(world.plant.battery.can_give_kw(world.levels.battery_kwh, 20.0 / 3600.0));
        let is_delivering = |unit: usize| {
            rig.kw(unit) > 0.0
                && world.devices[unit].fault == Fault::None
                && (unit == DIESEL || world.levels.tank_kg > 20.1)
        };
        let could_carry_kw = battery_kw
            + [(DIESEL, 45.0), (FUEL_CELL, 40.0)]
                .iter()
                .filter(|source| is_delivering(source.0))
                .map(|source| source.1)
                .sum::<f64>();
        rig.poll();
        tally.polls += 1;
        check_commands(&rig);

        let since = |time_s: f64| rig.second - time_s;
        let in_state_s = watch.diesel_switch_s.map_or(f64::INFINITY, since);
        let diesel_is_usable = rig.supervisor.modules().next().unwrap().1.alarm("").is_none();
        if rig.is_told_to_run(DIESEL) && !was_told {
            let is_emergency = rig.has_alarm(AlarmKind::EmergencyStart);
            assert!(in_state_s >= 900.0 && !was_turning || is_emergency, "seed {seed}: rest broken at {}", rig.second);
            (tally.diesel_starts, tally.emergency_starts) =
                (tally.diesel_starts + 1, tally.emergency_starts + usize::from(is_emergency));
        } else if was_told && was_turning && !rig.is_told_to_run(DIESEL) {
            assert!(
                in_state_s >= 1800.0
                    || !diesel_is_usable
                    || since(watch.faulty_s[DIESEL]) < 3700.0 && since(watch.faulty_s[DIESEL]) < in_state_s,
                "seed {seed}: run cut short at {}",
                rig.second
            );
        }
        if is_turning(&rig) != was_turning {
            watch.diesel_switch_s = Some(rig.second);
        }

        // With a meter or the battery unreadable, the controller cannot know the headroom that this check does.
        let sees_all = |seconds: f64| {
            watch.faulty_s[..=TANK].iter().enumerate().all(|(device, &faulty_s)| {
                since(faulty_s) > seconds
                    || device == BATTERY
                        && rig.bus.transport.devices[device].fault == Fault::Derated
                        && rig.snapshot.battery_soc.is_some()
            })
        };
        let now_stages = rig.supervisor.commands.shed_stages;
        let is_settled = |unit: usize| since(watch.faulty_s[unit]) > 3700.0;
        if now_stages > stages {
            tally.sheddings += 1;
            let is_excused = !sees_all(40.0) || !is_settled(DIESEL) || !is_settled(FUEL_CELL);
            assert!(
                served_kw > could_carry_kw - 0.01 || is_excused,
                "seed {seed}: needless shedding at {}: {served_kw} of {could_carry_kw}",
                rig.second
            );
        }
        tally.seconds_shed += usize::from(now_stages > 0);
        // While load is off and the battery is at its limit, every healthy source must be at full power.
        let is_short = now_stages > 0
            && served_kw + 20.0 * now_stages as f64 > 60.0 * rig.bus.transport.battery_derating() + 85.0
            && sees_all(40.0);
        watch.short_since_s = if is_short { watch.short_since_s } else { rig.second };
        let world = &rig.bus.transport;
        let can_take_more =
            world.flows.battery_kw > -0.9 * 60.0 * world.battery_derating() && world.levels.battery_kwh < 159.0;
        watch.saturated_s = if can_take_more { watch.saturated_s } else { rig.second };
        if since(watch.short_since_s) > TIME_TO_DELIVER_S && since(watch.saturated_s) > 1.0 {
            let stacks_are_settled =
                is_settled(FUEL_CELL) && ELECTROLYZERS.into_iter().all(is_settled) && world.levels.tank_kg > 24.0;
            assert!(rig.kw(DIESEL) > 44.9 || !is_settled(DIESEL), "seed {seed}: the diesel idles at {}", rig.second);
            assert!(
                rig.kw(FUEL_CELL) > 39.9 || !stacks_are_settled,
                "seed {seed}: the fuel cell idles at {}",
                rig.second
            );
        }
    }
}

/// Three seeds of two days. ISLET_TEST_SCALE=10 makes it ten seeds of two weeks.
#[test]
fn the_limits_hold_on_every_poll() {
    let mut tally = Tally::default();
    (0..testing::rounds(1).max(3) as u64).for_each(|seed| soak(seed, testing::rounds(2).min(14), &mut tally));
    println!("{tally:?}");
    assert!(tally.faults > 50 && tally.sheddings > 3 && tally.diesel_starts > 5 && tally.restarts > 3, "{tally:?}");
}
