//! The sites that `islet init --site` writes, through their makers' profiles.

use super::Rig;
use crate::control::supervisor::AlarmKind;
use crate::{
    config::starter::{Outline, Site},
    control::supervisor::RunState,
    devices::Role,
    plant::Machine,
    series::{Sample, synthetic::Weather},
    sim::{Realism, machine::Fault},
    testing::{self, START_S},
};

pub const POLL_S: usize = 10;
pub const POLLS_A_DAY: usize = 86_400 / POLL_S;
const HISTORY_DAYS: usize = 10;
const MOST_DAYS: usize = 35;

/// In control, and polled slowly so that a week is quick.
pub fn site_text(site: Site) -> String {
    in_control(&Outline::of(site).write("".as_ref()).unwrap())
}

pub fn in_control(text: &str) -> String {
    let lines: Vec<&str> = text.lines().filter(|line| !line.starts_with("poll_seconds")).collect();
    lines.join("\n").replace("shadow = true", "").replace("[daemon]", &format!("[daemon]\npoll_seconds = {POLL_S}"))
}

/// On synthetic weather from this day of the year, with some history before it.
pub fn rig_from_day(text: &str, day: i64) -> Rig {
    let site = testing::config(text).unwrap().plant.site;
    let ratings_kw = [site.peak_load_kw.unwrap(), site.solar_kw.unwrap(), 0.0];
    let weather: Vec<Sample> =
        Weather::new(1, START_S + 86_400 * day, 900, ratings_kw).take(96 * (HISTORY_DAYS + MOST_DAYS + 2)).collect();
    let (history, actual) = weather.split_at(96 * HISTORY_DAYS);
    Rig::of_site(text, history, actual.to_vec(), Realism::Real(1))
}

pub fn first_genset(rig: &Rig) -> usize {
    rig.config.devices.iter().position(|device| device.role == Role::Diesel).unwrap()
}

/// ISLET_TEST_SCALE=5 makes it five weeks.
fn runs_a_week(name: &str, text: &str, most_stored_writes_a_day: u64) -> Rig {
    let (mut rig, days) = (rig_from_day(text, 45), testing::rounds(7).min(MOST_DAYS));
    for _ in 0..days * POLLS_A_DAY {
        rig.poll();
        assert_eq!(rig.complaints(), [""; 0], "{name}, at {} s", rig.second);
    }
    let (world, counted) = (&rig.bus.transport, rig.supervisor().totals());
    let (writes, totals) = (world.writes, &world.totals);
    println!(
        "{name}: {} writes a day, {:.1} of them stored; {:.0} litres",
        writes.all / days as u64,
        writes.stored as f64 / days as f64,
        totals.diesel_litres
    );
    assert!(world.inverter.outages == 0 && totals.lost_load_kwh < 0.01, "{name}: {totals:?}");
    assert!(
        totals.diesel_kwh > 0.0 && (counted.diesel_kwh / totals.diesel_kwh - 1.0).abs() < 0.02,
        "{name}: {counted:?} {totals:?}"
    );
    assert!(
        writes.stored <= days as u64 * most_stored_writes_a_day && rig.closed.len() >= days * 96 - 2,
        "{name}: {writes:?}"
    );
    rig
}

#[test]
fn a_victron_site_runs_a_week() {
    runs_a_week("victron", &site_text(Site::Victron), 0);
}

#[test]
fn a_victron_site_runs_a_week_with_its_input_limit() {
    let text = site_text(Site::Victron).replace("\nfixed_kw", "\n# fixed_kw");
    let uncommented =
        text.lines().map(|line| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line));
    let rig = runs_a_week("victron with the input limit", &uncommented.collect::<Vec<_>>().join("\n"), 20);
    assert!(rig.bus.transport.writes.stored > 2);
}

#[test]
fn an_sma_site_runs_a_week() {
    runs_a_week("sma", &site_text(Site::Sma), 20);
}

#[test]
fn deye_sites_run_a_week() {
    runs_a_week("deye", &site_text(Site::Deye), 8);
    runs_a_week("deye-three-phase", &site_text(Site::DeyeThreePhase), 8);
}

#[test]
fn sites_with_a_relay_started_genset_run_a_week() {
    runs_a_week("growatt", &site_text(Site::Growatt), 0);
    runs_a_week("srne", &site_text(Site::Srne), 0);
}

#[test]
fn a_village_runs_a_week() {
    let rig = runs_a_week("village", &site_text(Site::Village), 30);
    assert!(rig.bus.transport.totals.fuel_cell_kwh > 0.0);
}

#[test]
fn every_machine_of_the_village_starts_and_stops() {
    let mut rig = rig_from_day(&site_text(Site::Village), 45);
    for unit in rig.config.plant.units.clone() {
        let modules: Vec<usize> =
            (0..rig.config.devices.len()).filter(|&index| rig.config.devices[index].drives == Some(unit.id)).collect();
        for (kw, state) in [(unit.max_kw(), RunState::Running), (0.0, RunState::Stopped)] {
            rig.order(unit.id, crate::core::Setting::Kw(kw), 1e5);
            rig.until(300, |rig| modules.iter().all(|&index| rig.bus.transport.devices[index].unit.state == state));
            rig.run(6);
            assert_eq!(rig.complaints(), [""; 0]);
        }
        rig.hand_back(unit.id);
    }
}

#[test]
fn a_genset_that_does_not_start_behind_an_inverter_is_reported() {
    for site in [Site::Victron, Site::Sma, Site::Deye, Site::DeyeThreePhase] {
        let mut rig = rig_from_day(&site_text(site), 0);
        rig.fault(first_genset(&rig), Fault::FailsToStart);
        rig.order_kw(Machine::Diesel, 5.0, 3600.0);
        rig.until(40, |rig| rig.complains("failed_start diesel", ""));
    }
}

#[test]
fn a_dead_gateway_leaves_the_lights_on_and_a_timed_run_ends() {
    for site in [Site::Victron, Site::Sma, Site::Deye, Site::DeyeThreePhase] {
        let mut rig = rig_from_day(&site_text(site), 0);
        let genset = first_genset(&rig);
        if site == Site::Sma {
            rig.order_kw(Machine::Diesel, 5.0, 3600.0);
            rig.until(10, |rig| rig.kw(genset) > 0.0);
            rig.world().advance(3600.0);
        } else {
            rig.run(10);
        }
        assert!(!rig.is_told_to_run(genset));
        rig.world().advance(3.0 * 86_400.0);
        assert!(rig.world().totals.diesel_kwh > 30.0 && rig.world().inverter.outages == 0, "{site:?}");
    }
}

#[test]
fn a_start_by_the_inverter_is_not_fought_and_its_end_is_seen() {
    for site in [Site::Sma, Site::Deye] {
        let mut rig = rig_from_day(&site_text(site), 0);
        let genset = first_genset(&rig);
        rig.run(10);
        rig.fault(genset, Fault::StartsItself);
        rig.run(180);
        assert!(rig.complains("outside_start diesel", "") && rig.world().writes.stored == 0, "{:?}", rig.complaints());
        rig.fault(genset, Fault::None);
        rig.until(10, |rig| rig.complaints().is_empty());
    }
}

#[test]
fn a_run_that_the_backstop_holds_is_no_failed_stop() {
    for site in [Site::Victron, Site::Sma] {
        let mut rig = rig_from_day(&site_text(site), 0);
        let genset = first_genset(&rig);
        rig.order_kw(Machine::Diesel, 5.0, 2000.0);
        rig.run(200);
        rig.order_kw(Machine::Diesel, 0.0, 9000.0);
        for _ in 0..100 {
            rig.world().levels.battery_kwh = 0.4 * rig.config.plant.battery.capacity_kwh;
            rig.world().devices[genset].unit.is_run_by_backstop = true;
            rig.poll();
            assert!(!rig.has_alarm(AlarmKind::FailedStop));
        }
        assert!(rig.has_alarm(AlarmKind::OutsideStart), "{site:?}: {:?}", rig.complaints());
    }
}
