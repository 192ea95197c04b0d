//! Plants that are worse than their site files, and what is found of them.

use super::{darkness::night, *};

/// At ten seconds a poll.
const POLLS_A_DAY: usize = 8640;
const SLOW: &str = "[daemon]\npoll_seconds = 10";
const ENGINE: &str = "cost_per_hour = 4\n[daemon]\npoll_seconds = 10";

impl Rig {
    pub(super) fn found(&self, key: &str, subject: &str) -> Option<f64> {
        let (rated, mut findings) = (self.supervisor().rated(), self.supervisor().findings().iter());
        findings
            .find(|finding| finding.key() == key && finding.subject(rated) == subject)
            .map(|finding| finding.figure(rated))
    }

    pub(super) fn sentences(&self) -> Vec<String> {
        self.supervisor().findings().iter().map(|finding| finding.sentence(self.supervisor().rated())).collect()
    }

    #[track_caller]
    pub(super) fn assert_found(&self, key: &str, subject: &str, expected: f64, within: f64) {
        let is_near = self.found(key, subject).is_some_and(|value| (value - expected).abs() <= within);
        assert!(is_near, "{key} of {subject} is not {expected}: {:?}", self.sentences());
    }

    pub(super) fn outages(&self) -> u64 {
        self.bus.transport.inverter.outages
    }
}

fn on_real_weather(extra: &str, seed: u64, wear: Wear) -> Rig {
    let mut history = testing::weather(&testing::plant(), seed, 100);
    let weather = history.split_off(96 * 60);
    let mut rig = Rig::of_site(&Rig::site_text(extra), &history, weather, Realism::Real(seed));
    rig.world().wear_out(wear);
    rig
}

#[test]
fn a_month_on_a_healthy_plant_finds_nothing_and_raises_nothing() {
    let mut rig = on_real_weather(SLOW, 5, Wear { shows_cells: true, ..Wear::default() });
    for (device, gain_error) in [(LOAD, -0.01), (SOLAR, 0.02), (BATTERY, 0.02), (DIESEL, -0.03), (FUEL_CELL, -0.02)] {
        rig.world().devices[device].sensor.gain_error = gain_error;
    }
    for _ in 0..30 * POLLS_A_DAY {
        rig.poll();
        assert_eq!([rig.sentences(), rig.complaints()].concat(), [""; 0], "at {} s", rig.second);
    }
    assert!(rig.recurring.is_empty() && rig.outages() == 0 && rig.world().totals.diesel_kwh > 0.0);
}

#[test]
fn a_worn_plant_is_measured_stored_and_reset() {
    let wear = Wear { capacity_share: 0.65, genset_share: 0.72, idle_kw: 3.0, slow_start_s: 50.0, ..Wear::default() };
    let mut rig = night(ENGINE, wear);
    rig.run(2 * POLLS_A_DAY);
    rig.restart();
    rig.run(1);
    rig.assert_found("capacity_kwh", "battery", 104.0, 4.0);
    rig.assert_found("power_kw", "diesel", 32.4, 0.7);
    rig.assert_found("idle_draw_kw", "inverter", 3.0, 0.2);
    rig.assert_found("start_seconds", "diesel", 70.0, 11.0);
    assert!(rig.sentences().contains(&"The diesel gives 32 of its 45 kW.".to_owned()) && rig.sentences().len() == 4);
    assert!(rig.outages() == 0 && rig.recurring.is_empty() && rig.world().totals.lost_load_kwh < 0.01);

    assert!(
        rig.core.supervisor_mut().reset_findings(Some("battery"))
            && !rig.core.supervisor_mut().reset_findings(Some("nobody"))
    );
    assert_eq!(rig.sentences().len(), 3);
    let mut corrected = rig.config.plant.clone();
    corrected.units[0].limit_to(32.0);
    rig.reload(|config| config.plant = corrected);
    rig.poll();
    assert_eq!(rig.sentences().len(), 1, "a new rating is new equipment");
}

#[test]
fn a_weak_genset_is_kept_in_use_and_its_repair_is_noticed() {
    let mut rig = night("", Wear { genset_share: 0.7, ..Wear::default() });
    rig.world().levels.battery_kwh = 20.0;
    rig.order_kw(Machine::Diesel, 45.0, 9000.0);
    for _ in 0..1000 {
        rig.poll();
        assert!(!rig.has_alarm(AlarmKind::NotFollowing));
    }
    rig.assert_found("power_kw", "diesel", 31.5, 0.1);
    rig.world().wear.genset_share = 1.0;
    rig.until(150, |rig| rig.sentences().is_empty());
}

#[test]
fn a_genset_that_the_battery_holds_back_is_not_taken_for_a_weak_one() {
    let mut rig = night(SLOW, Wear { taper_from: 0.7, shows_limits: false, ..Wear::default() });
    rig.order_kw(Machine::Diesel, 45.0, 90_000.0);
    rig.world().extra_load_kw = -18.0;
    rig.run(POLLS_A_DAY / 3);
    rig.assert_found("taper_from_percent", "battery", 70.0, 3.0);
    assert_eq!(rig.sentences().len(), 1, "{:?}", rig.sentences());
}

#[test]
fn a_genset_that_trips_under_load_is_given_less_unless_that_does_not_help() {
    for (trips_above_kw, most_trips) in [(36.0, 2), (0.0, 100)] {
        let (mut rig, mut hot_s, mut trips) = (night(ENGINE, Wear::default()), 0, 0);
        rig.order_kw(Machine::Diesel, 45.0, 90_000.0);
        rig.world().extra_load_kw = 12.0;
        for _ in 0..POLLS_A_DAY / 6 {
            hot_s = if rig.kw(DIESEL) > trips_above_kw { hot_s + 10 } else { 0 };
            if hot_s > 400 {
                trips += 1;
                rig.fault(DIESEL, Fault::Tripped);
                rig.run(3);
                rig.fault(DIESEL, Fault::None);
            }
            rig.poll();
        }
        assert!((2..=most_trips).contains(&trips), "{trips}");
        assert_eq!(rig.found("safe_load_kw", "diesel").is_some(), trips_above_kw > 0.0, "{:?}", rig.sentences());
    }
}

#[test]
fn a_battery_that_is_empty_early_darkens_the_site_once_and_not_at_all_if_its_cells_are_read() {
    for shows_cells in [false, true] {
        let mut rig = night(ENGINE, Wear { early_empty_share: 0.25, shows_cells, ..Wear::default() });
        rig.run(4 * POLLS_A_DAY);
        assert_eq!(rig.outages(), u64::from(!shows_cells));
        rig.assert_found("floor_percent", "battery", 34.0, 3.0);
        if shows_cells {
            rig.world().wear.early_empty_share = 0.0;
            rig.until(8 * POLLS_A_DAY, |rig| rig.found("floor_percent", "battery") < Some(16.0));
        }
    }
}

#[test]
fn a_level_that_had_drifted_is_reset_by_a_full_charge_and_leaves_no_floor() {
    let mut rig = night(ENGINE, Wear::default());
    rig.world().drift = 0.2;
    rig.world().levels.battery_kwh = 40.0;
    rig.until(POLLS_A_DAY, |rig| rig.found("level_error_percent", "battery").is_some());
    rig.assert_found("level_error_percent", "battery", 20.0, 2.0);
    rig.until(2 * POLLS_A_DAY, |rig| rig.bus.transport.drift == 0.0);
    rig.run(2 * POLLS_A_DAY);
    assert!(rig.outages() == 1 && rig.sentences().is_empty(), "{:?}", rig.sentences());
}

#[test]
fn a_level_that_drifts_is_noticed_before_it_darkens_the_site() {
    let mut rig = night(ENGINE, Wear { drift_per_day: 0.015, ..Wear::default() });
    rig.run(5 * POLLS_A_DAY);
    rig.assert_found("level_error_percent", "battery", 7.5, 2.0);
    rig.until(4 * POLLS_A_DAY, |rig| rig.bus.transport.drift == 0.0);
    rig.run(10 * POLLS_A_DAY);
    assert!(rig.outages() == 0 && rig.world().drift < 0.12, "{}", rig.world().drift);
}

#[test]
fn a_weak_inverter_darkens_the_site_once() {
    let mut rig = night("", Wear { inverter_share: 0.7, ..Wear::default() });
    rig.order_kw(Machine::Diesel, 0.0, 90_000.0);
    for _ in 0..3 {
        rig.world().levels.battery_kwh = 150.0;
        for step in 0..600 {
            rig.world().extra_load_kw = f64::from(step.min(400)) / 18.0;
            rig.poll();
        }
        rig.world().extra_load_kw = 0.0;
        rig.run(4000);
    }
    assert_eq!(rig.outages(), 1);
    rig.assert_found("bears_kw", "inverter", 39.0, 4.0);
}

#[test]
fn a_sudden_overload_on_a_low_battery_is_not_taken_for_its_floor() {
    let mut rig = night("", Wear::default());
    rig.order_kw(Machine::Diesel, 0.0, 90_000.0);
    rig.run(400);
    rig.world().extra_load_kw = 70.0;
    rig.run(900);
    assert!(rig.outages() > 0 && rig.sentences().is_empty(), "{:?}", rig.sentences());
}

#[test]
fn the_yields_of_worn_stacks_and_a_thirsty_engine_are_found() {
    let mut rig = on_real_weather(SLOW, 2, Wear { stack_yield: 0.8, ..Wear::default() });
    for day in 0..9 {
        rig.order_kw(Machine::FuelCell, 20.0, f64::from(day % 3 + 1) * 7200.0);
        rig.run(POLLS_A_DAY);
    }
    rig.assert_found("yield_percent", "fuel_cell", 80.0, 3.0);
    rig.assert_found("yield_percent", "electrolyzer", 80.0, 3.0);

    let gauge = "[[device]]\nname = 'gauge'\npart_of = 'diesel'\nprofile = 'waveshare-fuel-level'\nchannel = 1\n\
                 fuel_tank_litres = 1000\ntcp = 'localhost'\nunit = 99";
    let text = sites::site_text(crate::config::starter::Site::Deye).replace("capacity_kwh = 24", "capacity_kwh = 6");
    let mut rig = sites::rig_from_day(&format!("{text}\n{gauge}"), 0);
    rig.world().wear_out(Wear { thirst: 1.25, ..Wear::default() });
    rig.run(8 * POLLS_A_DAY);
    rig.assert_found("yield_percent", "diesel", 80.0, 3.0);
}

#[test]
fn the_measured_plant_is_never_better_than_its_file() {
    let mut rig = night(ENGINE, Wear { capacity_share: 1.4, genset_share: 1.3, ..Wear::default() });
    rig.run(POLLS_A_DAY);
    assert!(rig.sentences().is_empty() && *rig.supervisor().controller().plant() == rig.config.plant);
}

#[test]
fn a_cause_that_is_unlikely_once_is_learned_when_it_repeats() {
    let empty_early = Wear { early_empty_share: 0.52, ..Wear::default() };
    for wear in [empty_early, Wear { inverter_share: 0.35, ..Wear::default() }] {
        let mut rig = night(ENGINE, wear);
        rig.world().levels.battery_kwh = 150.0;
        rig.run(POLLS_A_DAY);
        assert!((1..=3).contains(&rig.outages()), "{} outages: {:?}", rig.outages(), rig.sentences());
        assert!(!rig.sentences().is_empty());
    }
}
