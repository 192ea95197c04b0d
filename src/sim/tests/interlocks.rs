//! A gas detector, a water level and an emergency stop.

use super::*;

const DETECTOR: usize = 12;

fn text(keys: &str) -> String {
    Rig::site_text("")
        + &format!("[[device]]\nname = 'gas'\nrole = 'interlock'\ntcp = 'localhost'\nunit = 12\n{keys}\n")
}

/// An operator wants this machine for a day, and it runs.
fn running(keys: &str, machine: Machine, device: usize) -> Rig {
    let mut rig = Rig::of_site(&text(keys), &[], steady_weather(30.0, 0.0), Realism::Ideal);
    rig.order_kw(machine, 20.0, 86_400.0);
    rig.until(120, |rig| rig.kw(device) > 0.0);
    rig
}

#[track_caller]
fn stays_off(rig: &mut Rig, device: usize, seconds: usize) {
    for _ in 0..seconds {
        rig.poll();
        assert!(!rig.is_told_to_run(device), "{:?}", rig.complaints());
    }
}

#[test]
fn one_sample_of_gas_stops_a_stack_until_a_person_resets_it() {
    let keys = ["", "trips_when = 'closed'", "profile = 'generic-interlock-reading'\ntrip_above = 25"];
    for keys in keys {
        let mut rig = running(keys, Machine::FuelCell, FUEL_CELL);
        assert_eq!(rig.complaints(), [""; 0]);
        rig.fault(DETECTOR, Fault::Tripped);
        rig.poll();
        assert!(!rig.is_told_to_run(FUEL_CELL) && rig.complains("interlock gas", "islet reset gas"), "{keys}");
        assert!(rig.reset("gas").unwrap_err().to_string().contains("still shows a trip"));
        rig.fault(DETECTOR, Fault::None);
        rig.hand_back(UnitId::FUEL_CELL);
        rig.order_kw(Machine::FuelCell, 20.0, 86_400.0);
        stays_off(&mut rig, FUEL_CELL, 300);
        assert!(rig.supervisor().reason(Machine::FuelCell).contains("the interlock \"gas\" bars it"));
        rig.reset("gas").unwrap();
        rig.until(60, |rig| rig.kw(FUEL_CELL) > 0.0);
        assert_eq!(rig.complaints(), [""; 0]);
    }
}

#[test]
fn the_latch_outlasts_a_crash_a_lost_file_and_a_new_name() {
    for case in ["crash", "checkpoint lost", "holds lost", "both lost", "renamed"] {
        let mut rig = running("", Machine::FuelCell, FUEL_CELL);
        rig.fault(DETECTOR, Fault::Tripped);
        rig.poll();
        rig.fault(DETECTOR, Fault::None);
        rig.disk.checkpoint.take_if(|_| ["checkpoint lost", "both lost"].contains(&case));
        rig.disk.holds.take_if(|_| ["holds lost", "both lost"].contains(&case));
        if case == "renamed" {
            rig.config.devices[DETECTOR].name = "detector".into();
        }
        rig.restart();
        rig.hand_back(UnitId::FUEL_CELL);
        rig.order_kw(Machine::FuelCell, 20.0, 86_400.0);
        stays_off(&mut rig, FUEL_CELL, 120);
        assert!(rig.has_alarm(AlarmKind::Interlock), "{case}");
        rig.reset(&rig.config.devices[DETECTOR].name.clone()).unwrap();
        rig.poll();
        rig.restart();
        rig.until(60, |rig| rig.kw(FUEL_CELL) > 0.0);
    }
}

#[test]
fn a_brief_silence_stops_nothing_and_a_longer_one_is_a_trip() {
    let mut rig = running("", Machine::FuelCell, FUEL_CELL);
    rig.fault(DETECTOR, Fault::Silent);
    rig.run(8);
    rig.fault(DETECTOR, Fault::None);
    rig.run(60);
    assert!(rig.is_told_to_run(FUEL_CELL) && !rig.has_alarm(AlarmKind::Interlock));
    rig.fault(DETECTOR, Fault::Silent);
    rig.until(22, |rig| !rig.is_told_to_run(FUEL_CELL));
    assert!(rig.complains("interlock gas", "does not answer") && rig.reset("gas").is_err());
    rig.fault(DETECTOR, Fault::None);
    stays_off(&mut rig, FUEL_CELL, 200);
}

#[test]
fn nothing_starts_before_the_first_reading() {
    let mut rig = Rig::of_site(&text(""), &[], steady_weather(30.0, 0.0), Realism::Ideal);
    rig.fault(DETECTOR, Fault::Silent);
    rig.order_kw(Machine::FuelCell, 20.0, 3600.0);
    stays_off(&mut rig, FUEL_CELL, 40);
    rig.fault(DETECTOR, Fault::None);
    rig.until(90, |rig| rig.kw(FUEL_CELL) > 0.0);
}

#[test]
fn one_that_does_not_latch_lets_go_by_itself_and_bars_only_what_it_names() {
    let mut rig = running("latches = false\nbars = ['electrolyzer']", Machine::FuelCell, FUEL_CELL);
    rig.fault(DETECTOR, Fault::Tripped);
    rig.run(30);
    assert!(rig.is_told_to_run(FUEL_CELL));
    rig.order_kw(Machine::FuelCell, 0.0, 3600.0);
    rig.order_kw(Machine::Electrolyzer, 10.0, 3600.0);
    stays_off(&mut rig, ELECTROLYZERS[0], 60);
    rig.fault(DETECTOR, Fault::None);
    stays_off(&mut rig, ELECTROLYZERS[0], 55);
    rig.until(60, |rig| rig.kw(ELECTROLYZERS[0]) > 0.0 && !rig.has_alarm(AlarmKind::Interlock));
}

#[test]
fn neither_a_blackout_nor_the_safe_state_outranks_an_emergency_stop() {
    let text = text("bars = ['diesel', 'fuel_cell']") + "[safe_state]\ndiesel = 'run'\n";
    let mut rig = Rig::of_site(&text, &[], steady_weather(40.0, 0.0), Realism::Real(1));
    rig.order_kw(Machine::Diesel, 20.0, 600.0);
    rig.until(120, |rig| rig.kw(DIESEL) > 0.0);
    rig.fault(DETECTOR, Fault::Tripped);
    rig.world().levels.battery_kwh = rig.config.plant.battery.min_kwh();
    rig.world().extra_load_kw = 150.0;
    stays_off(&mut rig, DIESEL, 600);
    assert!(rig.supervisor().blackouts().count > 0 && !rig.is_told_to_run(FUEL_CELL));
    rig.stop();
    assert!(!rig.is_told_to_run(DIESEL));
}

#[test]
fn keys_that_make_no_sense_are_refused() {
    for (keys, cause) in [
        ("bars = ['deisel 5']", "did you mean `diesel 5`"),
        ("bars = []", "would bar nothing"),
        ("trip_below = 5", "reads no number"),
        ("profile = 'generic-interlock-reading'", "reads no contact"),
        ("profile = 'generic-interlock-reading'\ntrip_below = 5\ntrip_above = 2", "trip_above"),
    ] {
        let error = format!("{:#}", testing::config(&text(keys)).unwrap_err());
        assert!(error.contains(cause), "{error}");
    }
    let error = format!("{:#}", testing::config(&(Rig::site_text("") + "latches = true")).unwrap_err());
    assert!(error.contains("is only for role = \"interlock\""), "{error}");
}
