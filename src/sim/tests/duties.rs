//! Quiet hours, exercise runs and full charges.

use super::{
    Rig,
    sites::{POLLS_A_DAY, first_genset, rig_from_day, site_text},
};
use crate::config::starter::Site;

const WINTER_DAY: i64 = 0;
const SUMMER_DAY: i64 = 170;

fn with_duties(duties: &str) -> String {
    site_text(Site::Victron).replace("[duties]", &format!("[duties]\n{duties}")).replace("# timezone", "timezone")
}

/// For each poll: the hour in Oslo's winter, whether the genset ran, and the battery's level.
fn watch(rig: &mut Rig, days: usize) -> Vec<(f64, bool, f64)> {
    let (genset, mut reasons) = (first_genset(rig), super::reasons::Reasons::default());
    let poll = |number: usize| {
        rig.poll();
        reasons.check(rig);
        if number % 20_000 == 19_999 {
            rig.restart();
        }
        let world = &rig.bus.transport;
        (
            (world.time_s / 3600.0 + 1.0) % 24.0,
            rig.kw(genset) > 0.0,
            world.levels.battery_kwh / world.plant.battery.capacity_kwh,
        )
    };
    let seen = (0..days * POLLS_A_DAY).map(poll).collect();
    assert_eq!(rig.world().inverter.outages, 0);
    seen
}

/// The length of each stretch in which something held, in minutes.
fn stretches(seen: &[(f64, bool, f64)], holds: impl Fn(&(f64, bool, f64)) -> bool) -> Vec<usize> {
    seen.chunk_by(|a, b| holds(a) == holds(b))
        .filter(|stretch| holds(&stretch[0]))
        .map(|stretch| stretch.len() / 6)
        .collect()
}

#[test]
fn the_battery_is_charged_ahead_of_quiet_hours() {
    let at_night = |duties: &str| {
        let seen = watch(
            &mut rig_from_day(&with_duties(duties).replace("capacity_kwh = 36", "capacity_kwh = 50"), WINTER_DAY),
            5,
        );
        // The first night begins with half a battery.
        stretches(&seen[POLLS_A_DAY / 2..], |&(hour, runs, _)| runs && !(6.5..22.0).contains(&hour))
    };
    assert!(at_night("").len() >= 3);
    assert_eq!(at_night("quiet_hours = [{ from = '22:00', to = '06:30' }]"), [0; 0]);
}

#[test]
fn quiet_hours_yield_before_the_lights_go_out() {
    let seen =
        watch(&mut rig_from_day(&with_duties("quiet_hours = [{ from = '12:00', to = '11:00' }]"), WINTER_DAY), 3);
    let starts = seen.windows(2).filter(|pair| pair[1].1 && !pair[0].1 && !(11.0..12.0).contains(&pair[1].0));
    let levels: Vec<f64> = starts.map(|pair| pair[1].2).collect();
    assert!((2..=12).contains(&levels.len()) && levels.iter().all(|&soc| soc < 0.3), "{levels:?}");
}

#[test]
fn an_idle_genset_is_exercised_outside_quiet_hours() {
    let sunny = |duties: &str| {
        with_duties(duties).replace("capacity_kwh = 36", "capacity_kwh = 120").replace("solar_kw = 15", "solar_kw = 40")
    };
    assert_eq!(stretches(&watch(&mut rig_from_day(&sunny(""), SUMMER_DAY), 2), |poll| poll.1), [0; 0]);
    let duties = "exercise_every_days = 3\nexercise_minutes = 45\nquiet_hours = [{ from = '21:00', to = '05:00' }]";
    let seen = watch(&mut rig_from_day(&sunny(duties), SUMMER_DAY), 7);
    let runs = stretches(&seen, |poll| poll.1);
    assert!((2..=3).contains(&runs.len()) && runs.iter().all(|minutes| (44..50).contains(minutes)), "{runs:?}");
    assert!(seen.iter().all(|&(hour, runs, _)| !runs || (4.0..20.0).contains(&hour)));
}

#[test]
fn a_gauge_that_never_shows_full_does_not_keep_the_genset_running() {
    for error_percent in [-3.0, -10.0] {
        let mut rig = rig_from_day(&with_duties("full_charge_every_days = 4"), WINTER_DAY);
        rig.world().devices.iter_mut().for_each(|device| device.sensor.level_error_percent = error_percent);
        let seen = watch(&mut rig, 6);
        let minutes_at_the_top: usize = stretches(&seen, |poll| poll.1 && poll.2 > 0.99).iter().sum();
        assert!(
            (30..if error_percent == -3.0 { 200 } else { 740 }).contains(&minutes_at_the_top),
            "{minutes_at_the_top}"
        );
    }
}

#[test]
fn a_full_charge_is_made_in_winter_and_needs_no_fuel_in_summer() {
    let full_spells = |duties: &str, day: i64| {
        let mut rig = rig_from_day(&with_duties(duties), day);
        let spells = stretches(&watch(&mut rig, 7), |poll| poll.2 > 0.975);
        (spells.into_iter().filter(|&minutes| minutes >= 55).count(), rig.world().totals.diesel_litres)
    };
    let duty = "full_charge_every_days = 3";
    let (without, with) = (full_spells("", WINTER_DAY), full_spells(duty, WINTER_DAY));
    assert!(without.0 == 0 && (2..=3).contains(&with.0) && with.1 < 1.15 * without.1, "{without:?} {with:?}");
    let (without, with) = (full_spells("", SUMMER_DAY), full_spells(duty, SUMMER_DAY));
    assert!(with.0 >= 2 && with.1 <= without.1 + 0.1, "{without:?} {with:?}");
}
