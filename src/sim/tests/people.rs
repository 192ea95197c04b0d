//! A person who stops a machine, and a device that only looks like one.

use super::{
    sites::{first_genset, rig_from_day, site_text},
    *,
};
use crate::{config::starter::Site, control::supervisor::settings::SafeDiesel};

/// The generic map, and each kind of site whose request to run reads back.
fn running_gensets() -> Vec<(Rig, usize)> {
    let named =
        [Site::Victron, Site::Deye, Site::DeyeThreePhase, Site::Sma].map(|site| rig_from_day(&site_text(site), 0));
    let rigs = [Rig::steady("", 30.0, 0.0)].into_iter().chain(named);
    rigs.map(|mut rig| {
        let genset = first_genset(&rig);
        rig.order_kw(Machine::Diesel, 20.0, 1e6);
        rig.until(100, |rig| rig.kw(genset) > 0.0);
        (rig, genset)
    })
    .collect()
}

fn press_stop(rig: &mut Rig, genset: usize) {
    rig.world().devices[genset].unit.run = false;
}

fn leave_it_running(rig: &mut Rig) {
    rig.reload(|config| config.supervisor.safe_state.diesel = SafeDiesel::Keep);
    rig.poll();
    rig.stop();
}

#[track_caller]
fn stays_stopped(rig: &mut Rig, genset: usize, polls: usize) {
    for _ in 0..polls {
        rig.poll();
        assert!(!rig.is_told_to_run(genset), "at {} s: {:?}", rig.second, rig.complaints());
    }
}

#[test]
fn a_stop_by_hand_holds_through_an_empty_battery_an_override_a_restart_and_a_reboot() {
    for (mut rig, genset) in running_gensets() {
        press_stop(&mut rig, genset);
        stays_stopped(&mut rig, genset, 100);
        assert!(rig.complains("not_in_auto diesel", "`islet override diesel auto`"), "{:?}", rig.complaints());
        assert!(!rig.has_alarm(AlarmKind::FailedStart));
        rig.world().levels.battery_kwh = 0.0;
        rig.order_kw(Machine::Diesel, 20.0, 1e6);
        stays_stopped(&mut rig, genset, 500);
        rig.restart();
        stays_stopped(&mut rig, genset, 100);
        rig.fault(genset, Fault::Silent);
        stays_stopped(&mut rig, genset, 30);
        rig.fault(genset, Fault::None);
        stays_stopped(&mut rig, genset, 100);
        rig.hand_back(UnitId::genset(0));
        rig.order_kw(Machine::Diesel, 20.0, 1e6);
        rig.until(5, |rig| rig.is_told_to_run(genset));
    }
}

#[test]
fn a_stop_at_any_moment_of_a_start_is_never_undone() {
    for polls in 0..12 {
        for mut rig in [rig_from_day(&site_text(Site::Victron), 0), rig_from_day(&site_text(Site::Deye), 0)] {
            let genset = first_genset(&rig);
            rig.order_kw(Machine::Diesel, 20.0, 1e6);
            rig.until(5, |rig| rig.is_told_to_run(genset));
            rig.run(polls);
            press_stop(&mut rig, genset);
            stays_stopped(&mut rig, genset, 100);
        }
    }
}

#[test]
fn a_stop_that_was_read_once_holds_whatever_comes_in_place_of_a_second_sample() {
    let silence: fn(&mut Rig, usize) = |rig, genset| {
        rig.fault(genset, Fault::Silent);
        rig.run(60);
        rig.fault(genset, Fault::None);
    };
    let orderly_stop: fn(&mut Rig, usize) = |rig, _| rig.stop();
    for then in [silence, orderly_stop] {
        for (mut rig, genset) in running_gensets() {
            press_stop(&mut rig, genset);
            rig.poll();
            then(&mut rig, genset);
            rig.restart();
            stays_stopped(&mut rig, genset, 100);
            assert!(rig.supervisor().is_held(UnitId::genset(0)));
        }
    }
}

#[test]
fn the_first_sample_of_autostart_off_bars_a_start() {
    for site in [Site::Victron, Site::Sma] {
        let mut rig = rig_from_day(&site_text(site), 0);
        let genset = first_genset(&rig);
        rig.order_kw(Machine::Diesel, 0.0, 1e6);
        rig.run(10);
        rig.fault(genset, Fault::AutostartOff);
        rig.order_kw(Machine::Diesel, 20.0, 1e6);
        stays_stopped(&mut rig, genset, 10);
    }
}

#[test]
fn a_hold_survives_a_new_name_for_the_device() {
    let (mut rig, genset) = running_gensets().swap_remove(0);
    press_stop(&mut rig, genset);
    rig.run(10);
    rig.config.devices[genset].name = "its new name".into();
    rig.restart();
    stays_stopped(&mut rig, genset, 100);
    assert!(rig.supervisor().is_held(UnitId::genset(0)) && !rig.supervisor().is_held(UnitId::FUEL_CELL));
}

#[test]
fn a_device_that_reboots_is_asked_again() {
    for (mut rig, genset) in running_gensets() {
        rig.fault(genset, Fault::Silent);
        press_stop(&mut rig, genset);
        rig.run(3);
        rig.fault(genset, Fault::None);
        rig.until(1000, |rig| rig.kw(genset) > 0.0);
        assert!(!rig.supervisor().is_held(UnitId::genset(0)));
    }
}

#[test]
fn a_stop_while_islet_restarts_holds_but_a_power_cut_to_both_does_not() {
    for is_orderly in [true, false] {
        let (mut rig, genset) = running_gensets().swap_remove(1);
        if is_orderly {
            leave_it_running(&mut rig);
        }
        press_stop(&mut rig, genset);
        rig.restart();
        rig.run(5);
        assert_eq!(rig.supervisor().is_held(UnitId::genset(0)), is_orderly);
    }
}

#[test]
fn a_request_that_went_while_the_gateway_lost_its_clock_was_not_withdrawn() {
    let (mut rig, genset) = running_gensets().swap_remove(1);
    leave_it_running(&mut rig);
    press_stop(&mut rig, genset);
    rig.clock_error_s = -1e8;
    rig.restart();
    rig.run(5);
    assert!(!rig.supervisor().is_held(UnitId::genset(0)));
}

#[test]
fn a_stop_while_islet_restarts_holds_although_the_device_is_slow_to_be_heard() {
    let (mut rig, genset) = running_gensets().swap_remove(1);
    leave_it_running(&mut rig);
    press_stop(&mut rig, genset);
    rig.fault(genset, Fault::Silent);
    rig.restart();
    rig.run(1);
    rig.fault(genset, Fault::None);
    rig.run(5);
    assert!(rig.supervisor().is_held(UnitId::genset(0)));
}

#[test]
fn autostart_off_is_out_of_automatic_even_for_the_safe_state() {
    for site in [Site::Victron, Site::Sma] {
        let mut rig = rig_from_day(&site_text(site), 0);
        let genset = first_genset(&rig);
        rig.reload(|config| config.supervisor.safe_state.diesel = SafeDiesel::Run);
        rig.fault(genset, Fault::AutostartOff);
        rig.world().levels.battery_kwh = 0.0;
        stays_stopped(&mut rig, genset, 200);
        assert!(rig.complains("not_in_auto diesel", "autostart is off"), "{:?}", rig.complaints());
        rig.fault(genset, Fault::Silent);
        rig.run(10);
        rig.stop();
        assert!(!rig.is_told_to_run(genset));
        rig.restart();
        rig.fault(genset, Fault::None);
        rig.until(10, |rig| rig.is_told_to_run(genset));
    }
}

#[test]
fn a_start_of_the_safe_state_waits_until_the_machine_is_seen_in_automatic() {
    for (comes_back_with, is_started) in [(Fault::None, true), (Fault::AutostartOff, false)] {
        let mut rig = rig_from_day(&site_text(Site::Victron), 0);
        let genset = first_genset(&rig);
        rig.reload(|config| config.supervisor.safe_state.diesel = SafeDiesel::Run);
        rig.run(3);
        rig.fault(genset, Fault::Silent);
        rig.run(30);
        rig.reload(|config| config.daemon.shadow = true);
        stays_stopped(&mut rig, genset, 1);
        // It serves zeros while it restarts.
        rig.fault(genset, Fault::AutostartOff);
        let polls = (20.0 / rig.config.daemon.poll_seconds) as usize;
        stays_stopped(&mut rig, genset, polls);
        rig.fault(genset, comes_back_with);
        rig.run(100);
        assert_eq!(rig.is_told_to_run(genset), is_started);
    }
}

#[test]
fn switching_autostart_off_and_on_hands_it_back_but_zeros_after_a_reboot_do_not() {
    let (mut rig, genset) = running_gensets().swap_remove(1);
    press_stop(&mut rig, genset);
    rig.run(10);
    for fault in [Fault::Silent, Fault::AutostartOff, Fault::None] {
        rig.fault(genset, fault);
        stays_stopped(&mut rig, genset, 20);
    }
    for (fault, seconds) in [(Fault::AutostartOff, 30.0), (Fault::None, 30.0), (Fault::AutostartOff, 80.0)] {
        rig.fault(genset, fault);
        let polls = seconds / rig.config.daemon.poll_seconds;
        stays_stopped(&mut rig, genset, polls as usize);
    }
    rig.fault(genset, Fault::None);
    rig.until(100, |rig| rig.is_told_to_run(genset));
}
