//! Several gensets, live dispatch and hidden curtailment, on the realistic plant.

use super::*;
use crate::control::dispatch::Policy;

const SMALL: usize = 5;
const EAST: usize = 6;
const WEST: usize = 7;
const ELECTROLYZER: usize = 9;

/// Its renewables neither take a limit nor say what they could give.
fn village(extra: &str, history: &[Sample], weather: Vec<Sample>) -> Rig {
    let names = ["load", "solar", "wind", "battery", "tank", "small", "east", "west", "fuel_cell", "electrolyzer"];
    let entry = |(unit, name): (usize, &str)| {
        let role = if (SMALL..=WEST).contains(&unit) { "diesel" } else { name };
        let profile = if ["solar", "wind"].contains(&name) { "generic-meter" } else { "generic" };
        format!(
            "[[device]]\nname = '{name}'\nrole = '{role}'\nprofile = '{profile}'\ntcp = 'localhost'\nunit = {unit}\n"
        )
    };
    let devices: String = names.into_iter().enumerate().map(entry).collect();
    Rig::of_site(&format!("{}{extra}\n{devices}", testing::village_text()), history, weather, Realism::Real(1))
}

fn steady(extra: &str, load_kw: f64, wind_kw: f64) -> Rig {
    let mut weather: Vec<Sample> =
        (-96 * 2..96 * 3).map(|row| testing::sample(START_S + 900 * row, load_kw, wind_kw)).collect();
    let actual = weather.split_off(96 * 2);
    village(extra, &weather, actual)
}

fn without_hydrogen(load_kw: f64) -> Rig {
    let mut rig = steady("", load_kw, 0.0);
    rig.world().levels = crate::plant::physics::Levels { battery_kwh: 25.0, tank_kg: 20.0, ..Default::default() };
    rig
}

#[test]
fn the_next_set_comes_in_when_one_trips_or_will_not_start() {
    for fault in [Fault::Tripped, Fault::StoppedAtPanel, Fault::FailsToStart] {
        let mut rig = without_hydrogen(36.0);
        rig.until(1800, |rig| rig.is_told_to_run(EAST));
        rig.run(if fault == Fault::FailsToStart { 0 } else { 100 });
        rig.fault(EAST, fault);
        rig.until(1800, |rig| rig.kw(WEST) > 20.0);
        rig.run(3600);
        assert!(rig.world().inverter.outages == 0 && !rig.is_told_to_run(EAST), "{fault:?}");
    }
}

#[test]
fn a_set_hands_over_to_its_twin_only_once_that_takes_load() {
    let mut rig = without_hydrogen(38.0);
    rig.until(1800, |rig| rig.kw(EAST) > 30.0);
    rig.run(1900);
    rig.world().devices[EAST].unit.run_hours = 500.0;
    rig.until(900, |rig| rig.is_told_to_run(WEST));
    for _ in 0..300 {
        rig.poll();
        assert!(rig.kw(EAST) + rig.kw(WEST) > 0.0, "a gap at {}", rig.second);
    }
    assert!(rig.kw(WEST) > 30.0 && !rig.is_told_to_run(EAST));
}

#[test]
fn a_sudden_shortage_starts_the_smallest_set_that_is_enough() {
    let mut rig = steady("", 10.0, 0.0);
    rig.world().levels = crate::plant::physics::Levels { battery_kwh: 150.0, tank_kg: 20.0, ..Default::default() };
    rig.run(100);
    rig.world().extra_load_kw = 53.0;
    rig.run(4);
    assert_eq!([SMALL, EAST, WEST].map(|set| rig.is_told_to_run(set)), [true, false, false]);
    assert_eq!(rig.supervisor().guard_interventions(), 1);
}

#[test]
fn power_that_is_curtailed_unseen_goes_to_the_electrolyzer() {
    let mut rig = steady("[tuning]\npolicy = 'learned'", 15.0, 15.0);
    rig.world().levels.battery_kwh = 160.0;
    rig.run(10);
    rig.world().extra_load_kw = -15.0;
    rig.until(900, |rig| rig.kw(ELECTROLYZER) > 12.0);
}

#[test]
fn an_overloaded_grid_collapses() {
    let mut rig = steady("[daemon]\npoll_seconds = 5", 10.0, 0.0);
    rig.world().extra_load_kw = 80.0;
    rig.run(3);
    assert!(rig.world().inverter.outages == 1 && rig.kw(LOAD) == 0.0);
}

#[test]
fn over_gusty_days_engines_run_loaded_and_long_and_the_values_beat_the_rule() {
    let run = |policy: Policy| {
        let mut history = testing::weather(&testing::village(), 3, 36);
        let weather = history.split_off(96 * 30);
        let mut rig =
            village(&format!("[tuning]\npolicy = '{}'\n[daemon]\npoll_seconds = 5", policy.key()), &history, weather);
        rig.world().levels.tank_kg = 30.0;
        let (mut told_s, mut short_runs) = ([0.0; 10], 0);
        while !rig.world().has_ended {
            rig.poll();
            for (device, told_s) in told_s.iter_mut().enumerate() {
                let is_told = rig.is_told_to_run(device);
                short_runs += usize::from(!is_told && (1.0..600.0).contains(told_s));
                *told_s = if is_told { *told_s + 5.0 } else { 0.0 };
            }
        }
        let (totals, counted) = (&rig.bus.transport.totals, rig.supervisor().totals());
        assert!(rig.bus.transport.inverter.outages == 0 && short_runs <= 1, "{policy:?}: {short_runs} short runs");
        assert!(totals.diesel_litres < 0.37 * totals.diesel_kwh, "{policy:?} {totals:?}");
        assert!((counted.diesel_litres / totals.diesel_litres - 1.0).abs() < 0.01);
        let levels = rig.bus.transport.levels;
        totals.cost - 0.4 * levels.battery_kwh - 8.0 * levels.tank_kg
    };
    assert!(run(Policy::Learned) < run(Policy::Rule));
}
