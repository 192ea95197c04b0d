//! A pump and its tank, on the example farm.

use super::*;
use crate::devices::profile::Quantity;

pub const FARM: &str = include_str!("../../../config/examples/pump.toml");
const PUMP: usize = 4;
const PUMP_ID: UnitId = UnitId::flexible_load(0);
const HOUR_POLLS: usize = 720;

pub fn in_control(site: &str) -> String {
    site.replace("shadow = true", "poll_seconds = 5\nshadow = false")
}

fn farm(site: &str, load_kw: f64, solar_kw: f64, battery_kwh: f64, water_kwh: f64) -> Rig {
    let weather = steady_weather(load_kw, 0.0).into_iter().map(|sample| Sample { solar_kw, ..sample }).collect();
    let mut rig = Rig::of_site(&in_control(site).replace("2024-01-01", "2021-01-10"), &[], weather, Realism::Ideal);
    (rig.world().levels.battery_kwh, rig.world().levels.flexible_kwh[PUMP_ID]) = (battery_kwh, water_kwh);
    rig
}

impl Rig {
    fn water_kwh(&self) -> f64 {
        self.bus.transport.levels.flexible_kwh[PUMP_ID]
    }

    fn believed_kwh_per_day(&self) -> f64 {
        self.supervisor().controller().plant_as_drawn_on().mean_flexible_kw() * 24.0
    }

    fn let_people_draw(&mut self, kwh_per_day: f64) {
        let stores = self.world().plant.units.iter_mut().filter_map(|unit| unit.fills.as_mut());
        stores.for_each(|store| store.draw.kwh_per_day = kwh_per_day);
    }
}

#[test]
fn it_takes_power_that_is_curtailed_unseen_and_is_not_learned_as_load() {
    for is_in_the_meter in [true, false] {
        let site = FARM
            .replace("rated_kw = 50.0", "profile = 'generic-meter'")
            .replace("meter = true", &format!("meter = {is_in_the_meter}"));
        let mut rig = farm(&site, 3.0, 12.0, 60.0, 30.0);
        rig.until(24, |rig| rig.kw(PUMP) == 4.0);
        rig.run(6 * HOUR_POLLS);
        assert!(rig.water_kwh() > 42.0 && rig.world().totals.diesel_kwh == 0.0, "{}", rig.water_kwh());
        assert!(rig.closed.len() > 20 && rig.closed.iter().all(|closed| (closed.load_kw - 3.0).abs() < 0.05));
        assert_eq!(rig.complaints(), [""; 0]);
    }
}

#[test]
fn on_fuel_it_runs_only_as_far_as_its_store_needs() {
    let mut rig = farm(FARM, 3.0, 0.0, 20.0, 10.0);
    let mut highest_kwh: f64 = 0.0;
    for _ in 0..48 {
        rig.run(HOUR_POLLS);
        highest_kwh = highest_kwh.max(rig.water_kwh());
    }
    let totals = &rig.world().totals;
    assert!(
        totals.unmet_draw_kwh == 0.0 && totals.lost_load_kwh == 0.0 && highest_kwh < 25.0,
        "{highest_kwh} {totals:?}"
    );
}

#[test]
fn the_guard_drops_it_at_once_and_before_anything_else() {
    let mut rig = farm(FARM, 3.0, 0.0, 55.0, 1.0);
    rig.until(24, |rig| rig.kw(PUMP) == 4.0);
    rig.world().extra_load_kw = 15.0;
    rig.until(3, |rig| rig.kw(PUMP) == 0.0);
    assert!(rig.supervisor().protected().emergency_starts.is_empty() && rig.commands.shed_stages == 0);
}

#[test]
fn without_a_gauge_a_full_store_is_no_fault_and_the_draw_is_still_learned() {
    let mut rig = farm(FARM, 3.0, 20.0, 60.0, 44.0);
    rig.world().wear.shows_stores = false;
    rig.let_people_draw(30.0);
    for _ in 0..4 * 24 {
        rig.run(HOUR_POLLS);
        assert_eq!(rig.complaints(), [""; 0]);
    }
    assert!(
        rig.water_kwh() > 38.0 && (25.0..31.0).contains(&rig.believed_kwh_per_day()),
        "{} {}",
        rig.water_kwh(),
        rig.believed_kwh_per_day()
    );
}

#[test]
fn a_relay_whose_pump_is_ordered_off_by_its_float_switch_is_no_blackout() {
    for load_kw in [1.0, 3.0] {
        let mut rig = farm(FARM, load_kw, 0.0, 55.0, 20.0);
        let mut relay = Device::clone(&rig.bus.drivers[PUMP].1.device);
        relay.profile.read.retain(|read| read.quantity != Quantity::PowerKw);
        rig.bus.drivers[PUMP].1 = driver(relay);
        rig.world()
            .plant
            .units
            .iter_mut()
            .filter(|unit| unit.id == PUMP_ID)
            .for_each(|pump| pump.fixed_kw = Some(1e-3));
        rig.run(10);
        rig.order(PUMP_ID, Setting::On, 9000.0);
        rig.until(5, |rig| rig.is_told_to_run(PUMP));
        rig.run(100);
        assert_eq!(rig.supervisor().blackouts().count, 0, "{load_kw}");
        assert_eq!(rig.supervisor().store_of(PUMP_ID).bar().is_some(), load_kw < 2.0);
        rig.world().extra_load_kw = -100.0;
        rig.until(5, |rig| rig.has_alarm(AlarmKind::Blackout));
    }
}

#[test]
fn the_draw_is_learned_from_the_gauge_and_survives_a_restart() {
    let mut rig = farm(FARM, 3.0, 20.0, 60.0, 30.0);
    rig.let_people_draw(40.0);
    rig.run(4 * 24 * HOUR_POLLS);
    rig.restart();
    rig.run(2);
    assert!((33.0..41.0).contains(&rig.believed_kwh_per_day()), "{}", rig.believed_kwh_per_day());
}

#[test]
fn one_that_takes_nothing_while_its_store_is_low_raises_an_alarm_and_is_left_alone() {
    let mut rig = farm(&FARM.replace("max_kw = 4.0", "max_kw = 4.0\nmin_kw = 2.0"), 3.0, 0.0, 55.0, 1.0);
    rig.world().plant.units.iter_mut().filter(|unit| unit.id == PUMP_ID).for_each(|pump| pump.fixed_kw = Some(1e-3));
    rig.until(40, |rig| rig.complains("not_following pump", "store is low"));
    rig.until(3, |rig| !rig.is_told_to_run(PUMP));
    rig.until(HOUR_POLLS, |rig| rig.is_told_to_run(PUMP));
    rig.until(2 * HOUR_POLLS, |rig| {
        rig.alarms.iter().all(|alarm| alarm.kind != AlarmKind::FailedStart) && rig.water_kwh() < 0.4
    });
}

#[test]
fn one_that_a_person_has_stopped_is_not_started_for_an_empty_store() {
    let mut rig = farm(FARM, 3.0, 20.0, 60.0, 0.0);
    rig.fault(PUMP, Fault::StoppedAtPanel);
    for _ in 0..HOUR_POLLS {
        rig.poll();
        assert!(!rig.is_told_to_run(PUMP));
    }
    assert!(rig.has_alarm(AlarmKind::NotInAuto) && rig.has_alarm(AlarmKind::SupplyEmpty));
}

#[test]
fn a_pump_that_starts_for_an_empty_tank_says_so() {
    let mut rig = farm(FARM, 3.0, 0.0, 50.0, 0.0);
    rig.until(24, |rig| rig.kw(PUMP) == 4.0);
    rig.run(60);
    let reason = rig.supervisor().reason(Machine::FlexibleLoad);
    assert!(reason.contains("that is low"), "{reason}");
}
