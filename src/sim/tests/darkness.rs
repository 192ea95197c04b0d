//! Sites that go dark or are about to, and grids that fail.

use super::{
    sites::{rig_from_day, site_text},
    *,
};
use crate::config::starter::Site;

/// A genset and a battery alone carry a load that gusts around 25 kW.
pub fn night(extra: &str, wear: Wear) -> Rig {
    let text = Rig::site_text(extra).replace("rated_kw = 20", "rated_kw = 5");
    let history: Vec<Sample> = (-96 * 3..0).map(|row| testing::sample(START_S + 900 * row, 25.0, 0.0)).collect();
    let weather = (0..96 * 30).map(|row| testing::sample(START_S + 900 * row, 25.0, 0.0)).collect();
    let mut rig = Rig::of_site(&text, &history, weather, Realism::Real(1));
    rig.world().wear_out(wear);
    rig.world().levels.tank_kg = 20.0;
    rig
}

fn is_dark(rig: &Rig) -> bool {
    rig.bus.transport.inverter.is_dark()
}

#[test]
fn a_blackout_is_seen_ended_and_accounted_for_and_is_no_history() {
    let mut rig = night("", Wear::default());
    rig.world().levels.battery_kwh = 150.0;
    rig.order_kw(Machine::Diesel, 0.0, 9000.0);
    rig.run(300);
    rig.world().inverter.collapse();
    rig.until(8, |rig| rig.complains("blackout site", "is dark") && rig.commands.shed_stages == 3);
    rig.restart();
    assert!(rig.until(60, |rig| !is_dark(rig)) < 26, "20 s to start, and no warm-up");
    let waits = [2, 1, 0].map(|stages| rig.until(200, |rig| rig.commands.shed_stages == stages));
    assert!(waits.iter().all(|&wait| wait >= 100), "the load returns in steps: {waits:?}");
    assert!(rig.complains("blackout site", "was dark for"), "{:?}", rig.complaints());
    let (counted, true_s) = (rig.supervisor().blackouts().clone(), rig.world().inverter.dark_s);
    assert!(counted.count == 1 && (counted.dark_s - true_s).abs() < 4.0, "{counted:?} {true_s}");
    rig.run(2000);
    assert!(rig.complaints().is_empty() && rig.closed.iter().all(|closed| closed.load_kw > 22.0));
}

#[test]
fn two_overloads_at_one_level_teach_no_floor() {
    let mut rig = night("", Wear::default());
    for _ in 0..2 {
        rig.world().levels.battery_kwh = 0.6 * rig.config.plant.battery.capacity_kwh;
        rig.order_kw(Machine::Diesel, 0.0, 9000.0);
        rig.run(2500);
        rig.fault(BATTERY, Fault::Derated);
        rig.world().extra_load_kw = 70.0;
        rig.until(30, |rig| rig.has_alarm(AlarmKind::Blackout));
        assert!(rig.complains("blackout", "more than the inverter bears"), "{:?}", rig.complaints());
        rig.world().extra_load_kw = 0.0;
        rig.fault(BATTERY, Fault::None);
        rig.run(3000);
    }
    assert!(rig.supervisor().blackouts().count == 2 && rig.supervisor().findings().is_empty());
}

#[test]
fn each_kind_of_site_knows_a_blackout_from_an_idle_hour() {
    for site in [Site::Victron, Site::Sma, Site::Deye, Site::DeyeThreePhase] {
        let mut rig = rig_from_day(&site_text(site), 0);
        rig.run(20);
        rig.world().extra_load_kw = -100.0;
        rig.run(360);
        assert_eq!(rig.complaints(), [""; 0], "{site:?}");
        rig.world().extra_load_kw = 0.0;
        rig.run(3);
        rig.world().inverter.collapse();
        rig.until(4, |rig| rig.has_alarm(AlarmKind::Blackout));
        rig.until(12, |rig| !is_dark(rig));
    }
}

#[test]
fn without_a_voltage_neither_a_site_that_idles_nor_a_dead_meter_is_dark() {
    let history: Vec<Sample> =
        (-96..0).map(|row| testing::sample(START_S + 900 * row, (row / 8 % 2 * -20) as f64, 0.0)).collect();
    let mut idling = Rig::of_site(&Rig::site_text(""), &history, steady_weather(20.0, 0.0), Realism::Real(1));
    idling.run(100);
    idling.world().extra_load_kw = -100.0;
    let mut dead_meter = night("", Wear::default());
    dead_meter.run(100);
    dead_meter.world().devices[LOAD].sensor.gain_error = -1.0;
    for rig in [&mut idling, &mut dead_meter] {
        rig.run(600);
        assert_eq!(rig.supervisor().blackouts().count, 0);
    }
}

#[test]
fn a_site_with_no_load_meter_knows_a_blackout() {
    let mut rig = night("", Wear::default());
    rig.order_kw(Machine::Diesel, 0.0, 9000.0);
    rig.fault(LOAD, Fault::Silent);
    rig.run(100);
    rig.world().inverter.collapse();
    rig.until(8, |rig| rig.has_alarm(AlarmKind::Blackout));
}

#[test]
fn a_source_that_cannot_relight_the_site_is_not_run_for_ever() {
    let mut rig = night("[tuning]\npolicy = 'rule'\n[tuning.rule]\ndiesel_below_battery = 0.1", Wear::default());
    rig.world().levels.battery_kwh = 150.0;
    rig.run(100);
    // The main breaker is open.
    rig.world().extra_load_kw = -100.0;
    rig.until(20, |rig| rig.is_told_to_run(DIESEL));
    rig.until(2500, |rig| !rig.is_told_to_run(DIESEL));
    assert!(rig.complains("blackout", "breakers"), "{:?}", rig.complaints());
}

#[test]
fn however_small_the_load_every_genset_is_tried() {
    let devices = Rig::site_text("").replace(SITE, "");
    let more = "[[device]]\nname = 'b'\nrole = 'diesel'\ntcp = 'localhost'\nunit = 12\n";
    let gensets = "[[diesel]]\nname = 'diesel 5'\nmax_kw = 45\ncost_per_kwh = 0.4\n[[diesel]]\nname = 'b'\nmax_kw = 90\ncost_per_kwh = 0.4\n";
    let text = format!("{}{gensets}{devices}{more}", SITE.split("[diesel]").next().unwrap());
    let mut rig = Rig::of_site(&text, &[], steady_weather(2.0, 0.0), Realism::Ideal);
    rig.world().levels.tank_kg = 0.0;
    rig.world().levels.battery_kwh = 150.0;
    rig.run(100);
    // A breaker is open.
    rig.world().extra_load_kw = -100.0;
    rig.until(600, |rig| rig.is_told_to_run(DIESEL) && rig.is_told_to_run(12));
}

#[test]
fn with_no_source_to_start_one_stage_is_left_on_to_show_that_the_inverter_is_back() {
    let mut rig = night("", Wear::default());
    rig.world().levels.battery_kwh = 150.0;
    rig.fault(DIESEL, Fault::StoppedAtPanel);
    rig.run(100);
    rig.world().extra_load_kw = -100.0;
    rig.until(20, |rig| rig.commands.shed_stages == 3);
    rig.until(70, |rig| rig.commands.shed_stages == 2);
    assert!(rig.supervisor().picture().is_dark);
    // More than the other stages take away, and less than all three.
    rig.world().extra_load_kw = -12.0;
    rig.until(10, |rig| !rig.supervisor().picture().is_dark);
}

#[test]
fn a_lockout_gives_way_to_the_lights_but_spares_the_starter() {
    let mut rig = night("start_timeout_seconds = 30", Wear::default());
    rig.world().levels.battery_kwh = 17.0;
    rig.fault(DIESEL, Fault::FailsToStart);
    let mut cranks = 0;
    for _ in 0..3600 {
        let was_told = rig.is_told_to_run(DIESEL);
        rig.poll();
        cranks += usize::from(rig.is_told_to_run(DIESEL) && !was_told);
    }
    assert!((7..=11).contains(&cranks), "{cranks}");
    rig.fault(DIESEL, Fault::None);
    rig.until(960, |rig| rig.kw(DIESEL) > 0.0);
}

#[test]
fn a_warm_up_gives_way_to_an_overload() {
    let mut rig = night("warm_up_seconds = 300", Wear::default());
    rig.order_kw(Machine::Diesel, 0.0, 9000.0);
    rig.run(10);
    rig.world().extra_load_kw = 42.0;
    rig.until(30, |rig| rig.kw(DIESEL) > 0.0);
}

#[test]
fn a_grid_that_is_gone_or_weak_is_not_counted_on_until_it_is_back() {
    for (fault, shows_volts, said) in
        [(Fault::Tripped, true, "gone"), (Fault::Tripped, false, "gone"), (Fault::IgnoresSetpoint, true, "only 8.0 kW")]
    {
        let mut rig = night("[grid]\nmax_import_kw = 80\nprice_per_kwh = 0.1", Wear::default());
        if !shows_volts {
            let device = std::sync::Arc::make_mut(&mut rig.bus.drivers[GRID].1.device);
            device.profile.read.truncate(2);
        }
        rig.world().levels.battery_kwh = 22.0;
        rig.run(600);
        rig.fault(GRID, fault);
        rig.run(3 * 3600);
        assert!(rig.complains("grid_lost", said), "{:?}", rig.complaints());
        assert!(rig.world().totals.diesel_kwh > 20.0 && rig.world().totals.lost_load_kwh < 0.01, "{said}");
        rig.fault(GRID, Fault::None);
        rig.until(3700, |rig| rig.complaints().is_empty() && rig.kw(GRID) > 15.0 && rig.kw(DIESEL) == 0.0);
    }
}

#[test]
fn a_grid_that_keeps_dropping_out_is_weak() {
    let mut rig = night("[grid]\nmax_import_kw = 80\nprice_per_kwh = 0.1", Wear::default());
    std::sync::Arc::make_mut(&mut rig.bus.drivers[GRID].1.device).profile.read.truncate(2);
    rig.world().levels.battery_kwh = 22.0;
    for _ in 0..500 {
        for (fault, seconds) in [(Fault::None, 5), (Fault::Tripped, 15)] {
            rig.fault(GRID, fault);
            rig.run(seconds);
        }
    }
    assert!(rig.complains("grid_lost", "only") && rig.world().inverter.outages == 0, "{:?}", rig.complaints());
}

#[test]
fn a_voltage_of_zero_is_a_blackout_only_if_no_power_contradicts_it() {
    let metered = site::layout(&Rig::steady("", 25.0, 0.0).config.devices).meters;
    for (volts, meter_share, battery_share, is_dark) in [
        ([230.0, 230.0, 0.0], 1.0, 1.0, false),
        ([230.0, 230.0, 0.0], 0.67, 1.0, false),
        ([0.0, 0.0, 0.0], 1.0, 1.0, false),
        ([0.0, 0.0, 0.0], 0.0, 1.0, false),
        ([0.0, 0.0, 0.0], 1.0, 0.0, true),
        ([0.0, 0.0, 0.0], 0.0, 0.05, true),
        ([230.0, 0.0, 0.0], 0.0, 0.0, true),
    ] {
        let mut rig = Rig::steady("", 25.0, 0.0);
        rig.world().levels.battery_kwh = 150.0;
        Machine::ALL.into_iter().for_each(|machine| rig.order_kw(machine, 0.0, 9000.0));
        rig.run(5);
        for second in 0..220 {
            let (has_failed, gust) = (second >= 100, 1.0 + f64::from(second % 7) / 100.0);
            rig.show(1, |snapshot| {
                snapshot.site_ac.volts = if has_failed { volts.into() } else { vec![230.0; 3] };
                for (reading, meter) in snapshot.meters.iter_mut().zip(&metered) {
                    let share = if meter.device == LOAD { meter_share } else { battery_share };
                    reading.kw = reading.kw.map(|kw| gust * kw * if has_failed { share } else { 1.0 });
                }
            });
        }
        let case = format!("{volts:?} {meter_share} {battery_share}: {:?}", rig.complaints());
        assert_eq!(rig.supervisor().blackouts().count, u64::from(is_dark), "{case}");
        assert_eq!(rig.complains("bad_reading site voltage", "fuses"), !is_dark, "{case}");
    }
}

#[test]
fn a_low_cell_a_warning_or_one_overloaded_phase_starts_a_source() {
    use crate::control::supervisor::Warnings;
    let calm = Warnings { lowest_cell_volts: Some(3.3), phase_loads_kw: vec![8.0, 8.0, 9.0], ..Warnings::default() };
    for (warnings, subject) in [
        (Warnings { lowest_cell_volts: Some(3.0), ..calm.clone() }, "battery"),
        (Warnings { low_battery: true, ..calm.clone() }, "battery"),
        (Warnings { overload: true, ..calm.clone() }, "inverter"),
        (Warnings { phase_loads_kw: vec![1.0, 1.0, 23.0], ..calm.clone() }, "phases"),
    ] {
        let mut rig = night("", Wear::default());
        rig.world().levels.battery_kwh = 130.0;
        rig.order_kw(Machine::Diesel, 0.0, 9000.0);
        rig.run(5);
        let is_started = |rig: &Rig| rig.commands.modules[0].unwrap().contact.is_closed();
        rig.show(100, |snapshot| snapshot.warnings = calm.clone());
        rig.show(1, |snapshot| snapshot.warnings = warnings.clone());
        rig.show(10, |snapshot| snapshot.warnings = calm.clone());
        assert!(!is_started(&rig), "one sample of {warnings:?}");
        rig.show(6, |snapshot| snapshot.warnings = warnings.clone());
        assert!(is_started(&rig) && rig.complains(&format!("blackout_near {subject}"), ""), "{warnings:?}");
    }
}

#[test]
fn a_genset_that_is_nearly_dry_is_the_last_to_be_used() {
    use crate::control::supervisor::Fuel;
    let mut rig = rig_from_day(&site_text(Site::Village), 0);
    rig.run(2);
    let first = rig.supervisor().modules().position(|(module, _)| module.unit.is_genset()).unwrap();
    for dry in [&[0, 1][..], &[1, 2], &[0, 1, 2]] {
        rig.show(2, |snapshot| {
            for (index, module) in snapshot.modules.iter_mut().flatten().skip(first).enumerate() {
                module.fuel =
                    Some(Fuel { litres: if dry.contains(&index) { 4.0 } else { 90.0 }, capacity_litres: 100.0 });
            }
        });
        let is_spared =
            |index: &usize| rig.supervisor().picture().units.capabilities[UnitId::genset(*index)].is_last_resort;
        assert_eq!((0..3).filter(is_spared).collect::<Vec<_>>(), if dry.len() < 3 { dry } else { &[] });
    }
}

#[test]
fn a_genset_that_keeps_dropping_off_load_raises_an_alarm_that_stands() {
    let mut rig = night("", Wear::default());
    rig.order_kw(Machine::Diesel, 30.0, 9000.0);
    for _ in 0..3 {
        assert!(rig.recurring.is_empty());
        rig.run(250);
        rig.world().wear.genset_share = 0.0;
        rig.run(40);
        rig.world().wear.genset_share = 1.0;
    }
    rig.run(1000);
    assert!(rig.recurring.len() == 1 && rig.recurring[0].detail.contains("governor"), "{:?}", rig.recurring);
}
