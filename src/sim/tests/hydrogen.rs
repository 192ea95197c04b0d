//! The example of a bank of modules, with all that stands around it.

use super::*;
use crate::control::supervisor::RunState;

const EXAMPLE: &str = include_str!("../../../config/examples/bank.toml");
const VESSEL: usize = 3;
const MODULES: std::ops::Range<usize> = 4..12;
const DRYER: usize = 12;
const CELL: usize = 14;

/// In control, at a poll every 5 s, with these edits of its file.
fn site(edits: &[(&str, &str)], weather: Vec<Sample>) -> Rig {
    let mut text = EXAMPLE.replace("shadow = true", "poll_seconds = 5");
    for (old, new) in edits {
        assert!(text.contains(old), "{old}");
        text = text.replacen(old, new, 1);
    }
    let days_before = |sample: &Sample| Sample { start_s: sample.start_s - 5 * 86_400, ..*sample };
    let history: Vec<Sample> = weather.iter().map(days_before).collect();
    let mut rig = Rig::of_site(&text, &history, weather, Realism::Ideal);
    rig.world().levels.battery_kwh = 76.0;
    rig
}

fn sun(solar_kw: impl Fn(i64) -> f64) -> Vec<Sample> {
    (0..96 * 5)
        .map(|row| Sample { solar_kw: solar_kw(row), ..testing::sample(START_S + 900 * row, 8.0, 0.0) })
        .collect()
}

fn sunny(edits: &[(&str, &str)]) -> Rig {
    site(edits, sun(|_| 50.0))
}

impl Rig {
    fn modules_on(&self) -> usize {
        MODULES.filter(|&module| self.is_told_to_run(module)).count()
    }

    fn minutes(&mut self, minutes: usize) {
        self.run(12 * minutes);
    }

    fn order_by_name(&mut self, name: &str, setting: Setting) {
        let order = Order::Override { machine: name.into(), setting, seconds: 3600.0 };
        self.arrivals.push(Arrival::Order { order, by: Sender::Gateway(0) });
    }
}

#[test]
fn under_clouds_each_module_keeps_its_run_its_rest_and_its_starts_a_day_and_each_start_is_counted() {
    let cloud = |row: i64| 8.0 + 22.0 * fastrand::Rng::with_seed(row as u64).f64();
    let mut rig = site(&[("starts_per_day = 5", "starts_per_day = 3")], sun(cloud));
    let mut changes_s: [Vec<f64>; 8] = Default::default();
    for poll in 0..23 * 720 {
        if poll == 9000 {
            rig.restart();
        }
        rig.poll();
        for (changes_s, module) in changes_s.iter_mut().zip(MODULES) {
            changes_s.extend((rig.is_told_to_run(module) != (changes_s.len() % 2 == 1)).then_some(rig.second));
            let setpoint_kw = rig.bus.transport.devices[module].unit.setpoint_kw;
            assert!(!rig.is_told_to_run(module) || setpoint_kw > 1.439, "{setpoint_kw}");
        }
        assert_eq!(rig.complaints(), [""; 0]);
    }
    for changes_s in &changes_s {
        let mut spans = changes_s.windows(2).zip([900.0, 300.0].into_iter().cycle());
        assert!(changes_s.len() <= 6 && spans.all(|(pair, least_s)| pair[1] - pair[0] >= least_s), "{changes_s:?}");
    }
    let starts: usize = changes_s.iter().map(|changes_s| changes_s.len().div_ceil(2)).sum();
    assert!(starts > 10 && rig.supervisor().totals().starts.electrolyzer == starts as u64, "{starts}");
}

#[test]
fn a_minimum_run_gives_way_to_the_lights() {
    let mut rig = sunny(&[]);
    rig.until(600, |rig| rig.modules_on() > 3);
    rig.world().extra_load_kw = 85.0;
    rig.until(3, |rig| rig.modules_on() == 0);
}

#[test]
fn the_dryer_leads_and_lags_the_bank_and_its_fault_stops_that() {
    let mut rig = sunny(&[]);
    rig.until(600, |rig| rig.is_told_to_run(DRYER));
    assert!((24..=32).contains(&rig.until(40, |rig| rig.modules_on() > 0)));
    rig.minutes(5);
    rig.order_kw(Machine::Electrolyzer, 0.0, 1200.0);
    rig.until(3, |rig| rig.modules_on() == 0);
    assert!((120..=124).contains(&rig.until(200, |rig| !rig.is_told_to_run(DRYER))));
    rig.until(600, |rig| rig.modules_on() > 0);
    assert_eq!(rig.complaints(), [""; 0]);
    rig.fault(DRYER, Fault::Tripped);
    rig.until(3, |rig| rig.modules_on() == 0 && rig.complains("unit_fault dryer", ""));
    assert!(rig.supervisor().reason(Machine::Electrolyzer).contains("an auxiliary cannot run"));
}

#[test]
fn the_dryers_power_is_in_the_price_of_hydrogen() {
    let electrolyzer = testing::config(EXAMPLE).unwrap().plant.electrolyzer().unwrap().clone();
    let near = |kw: f64, expected_kw: f64| (kw - expected_kw).abs() < 1e-9;
    assert!(near(electrolyzer.curve.most_kw_within(0.36), 19.6) && near(electrolyzer.module_max_kw(), 2.4));
}

#[test]
fn the_banks_meter_stands_in_for_modules_that_show_no_power() {
    let text = EXAMPLE.replace("role = \"electrolyzer\"", "role = \"electrolyzer\"\nignore_power = true");
    let mut rig = site(
        &[(&EXAMPLE[EXAMPLE.find("[[device]]").unwrap()..], &text[text.find("[[device]]").unwrap()..])],
        sun(|_| 50.0),
    );
    rig.until(900, |rig| rig.modules_on() == 8);
    rig.minutes(5);
    let units = &rig.supervisor().picture().units;
    assert!(units.delivered_is_known && (units.delivered.electrolyzer_kw() - 19.6).abs() < 0.01, "{units:?}");
}

#[test]
fn one_module_is_held_off_run_by_hand_or_taken_out_of_service() {
    let mut rig = sunny(&[]);
    rig.until(900, |rig| rig.modules_on() == 8);
    rig.order_by_name("module2", Setting::Kw(0.0));
    rig.reload(|config| config.supervisor.out_of_service.push("module3".into()));
    rig.minutes(1);
    rig.fault(MODULES.start + 2, Fault::Silent);
    rig.restart();
    rig.minutes(20);
    assert_eq!((rig.modules_on(), rig.is_told_to_run(MODULES.start + 1), rig.complaints()), (6, false, vec![]));

    let mut rig = site(&[], sun(|_| 0.0));
    rig.order_by_name("module5", Setting::Kw(2.0));
    rig.minutes(5);
    assert!(rig.modules_on() == 1 && (rig.kw(MODULES.start + 4) - 2.0).abs() < 0.01, "{:?}", rig.commands);
}

#[test]
fn a_module_that_cannot_reach_its_least_load_is_stopped() {
    let mut rig = sunny(&[("[daemon]", "[guard]\nfollow_tolerance = 1\n[daemon]")]);
    rig.until(900, |rig| rig.modules_on() == 8);
    rig.fault(MODULES.start, Fault::IgnoresSetpoint);
    rig.until(150, |rig| !rig.is_told_to_run(MODULES.start));
    assert!(rig.complains("not_following module1", "least load") && rig.modules_on() == 7, "{:?}", rig.complaints());
}

#[test]
fn a_bank_that_stands_by_with_room_in_the_tank_is_an_alarm() {
    let mut rig = sunny(&[]);
    rig.until(900, |rig| rig.modules_on() == 8);
    MODULES.for_each(|module| rig.fault(module, Fault::StandsBy));
    assert!(rig.until(400, |rig| !rig.complaints().is_empty()) > 350 && rig.complains("standing_by", "compressor"));
    MODULES.for_each(|module| rig.fault(module, Fault::None));
    rig.until(20, |rig| rig.complaints().is_empty());
}

#[test]
fn a_leak_stops_the_filling_and_stands_across_a_restart_until_it_is_reset() {
    let mut rig = sunny(&[]);
    rig.until(900, |rig| rig.modules_on() == 8);
    rig.fault(VESSEL, Fault::Leaks);
    rig.until(4 * 720, |rig| rig.complains("hydrogen_leak tank", "islet reset tank"));
    rig.fault(VESSEL, Fault::None);
    rig.restart();
    rig.minutes(30);
    assert!(rig.modules_on() == 0 && rig.has_alarm(AlarmKind::HydrogenLeak));
    rig.reset("tank").unwrap();
    rig.until(300, |rig| rig.modules_on() > 0 && rig.complaints().is_empty());
}

#[test]
fn a_tank_is_not_filled_past_its_pressure() {
    let mut rig = sunny(&[("max_bar = 38.0", "max_bar = 16.6")]);
    rig.until(900, |rig| rig.modules_on() > 0);
    rig.until(12 * 720, |rig| rig.complains("tank_limit tank", "above the limit of 16.6 bar"));
    rig.until(1, |rig| rig.modules_on() == 0);
}

#[test]
fn delivered_hydrogen_is_ordered_in_time_and_a_new_bundle_raises_nothing() {
    let mut rig = site(&[("min_soc = 0.1\n", "min_soc = 0.1\ninitial_soc = 0.4\ndelivery_days = 3\n")], sun(|_| 0.0));
    rig.order_kw(Machine::FuelCell, 8.0, 4.0 * 86_400.0);
    rig.until(30 * 720, |rig| !rig.complaints().is_empty());
    assert!(rig.complains("order_hydrogen", "order it now"), "{:?}", rig.complaints());
    rig.until(30 * 720, |rig| rig.complains("hydrogen_low", "full bundle"));
    for kg in [0.0, 95.0] {
        rig.world().levels.tank_kg = kg;
        rig.minutes(10);
        assert!(rig.alarms.iter().all(|alarm| ![AlarmKind::BadReading, AlarmKind::HydrogenLeak].contains(&alarm.kind)));
    }
    rig.until(200, |rig| rig.kw(CELL) > 0.0 && rig.complaints().is_empty());
}

#[test]
fn a_fault_shows_its_code_and_is_reset_only_when_a_person_asks() {
    let mut rig = site(&[], sun(|_| 0.0));
    rig.order_kw(Machine::FuelCell, 8.0, 7200.0);
    rig.until(20, |rig| rig.kw(CELL) > 0.0);
    assert!(rig.reset("fuel_cell").unwrap_err().to_string().contains("reports no fault"));
    rig.fault(CELL, Fault::Tripped);
    rig.minutes(10);
    assert!(
        rig.complains("unit_fault fuel_cell", "(0x80): the rack has lost its host. When"),
        "{:?}",
        rig.complaints()
    );
    rig.reset("fuel_cell").unwrap();
    rig.until(30, |rig| rig.kw(CELL) > 0.0);
}

#[test]
fn a_fuel_cell_that_is_never_needed_is_exercised() {
    let mut rig = site(&[("exercise_every_days = 14", "exercise_every_days = 2")], sun(|_| 8.0));
    rig.world().levels.battery_kwh = 40.0;
    rig.until(50 * 720, |rig| rig.kw(CELL) > 8.0);
    assert!(rig.supervisor().reason(Machine::FuelCell).contains("exercise"));
}

#[test]
fn a_stack_is_told_until_it_has_cooled_down_and_its_cool_down_is_no_failed_start() {
    for is_restart in [false, true] {
        let mut rig = site(&[], sun(|_| 0.0));
        rig.order_kw(Machine::FuelCell, 8.0, 7200.0);
        rig.until(20, |rig| rig.kw(CELL) > 0.0);
        rig.fault(CELL, Fault::SlowToStop);
        if is_restart {
            rig.stop();
            rig.restart();
        } else {
            rig.reload(|config| config.daemon.shadow = true);
        }
        for _ in 0..120 {
            rig.poll();
            let (world, cell) = (&rig.bus.transport, &rig.bus.transport.devices[CELL]);
            assert!(cell.unit.state != RunState::Stopping || world.time_s - cell.told_s <= 15.0);
            assert_eq!(rig.complaints(), [""; 0]);
        }
        let (world, cell) = (&rig.bus.transport, &rig.bus.transport.devices[CELL]);
        assert!(if is_restart { cell.power_kw > 0.0 } else { world.time_s - cell.told_s > 300.0 });
    }
}

#[test]
fn an_exit_waits_for_a_stack_that_needs_a_heartbeat() {
    let mut rig = site(&[], sun(|_| 0.0));
    rig.config.devices[CELL].profile.write[1].value = Some(crate::devices::profile::Source::Heartbeat);
    rig.restart();
    rig.order_kw(Machine::FuelCell, 8.0, 7200.0);
    rig.until(20, |rig| rig.kw(CELL) > 0.0);
    rig.fault(CELL, Fault::SlowToStop);
    rig.arrivals.push(Arrival::Stop);
    let mut seconds = 0.0;
    while !rig.poll_at_once() {
        rig.world().advance(1.0);
        (rig.second, seconds) = (rig.second + 1.0, seconds + 1.0);
    }
    assert!((180.0..190.0).contains(&seconds), "{seconds}");
}

#[test]
fn the_owners_reserve_is_spent_only_when_no_genset_can_keep_the_lights_on() {
    let night = |reserve: &str, has_a_genset: bool| {
        let mut rig = site(&[("capacity_kg = 100.0", &format!("capacity_kg = 100.0\n{reserve}"))], sun(|_| 0.0));
        (rig.world().levels.battery_kwh, rig.world().levels.tank_kg) = (14.0, 95.0);
        if !has_a_genset {
            rig.order(UnitId::genset(0), Setting::Kw(0.0), 86_400.0);
        }
        rig.minutes(180);
        assert!(rig.world().totals.lost_load_kwh < 0.1);
        rig.world().totals.fuel_cell_kwh > 1.0
    };
    assert_eq!([night("", true), night("reserve_kg = 88", true), night("reserve_kg = 88", false)], [true, false, true]);
}
