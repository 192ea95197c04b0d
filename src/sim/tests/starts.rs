//! The moments at which control changes hands, and what may and may not be started then.

use super::*;
use crate::control::supervisor::{Hold, settings::SafeDiesel};

const GENSET: UnitId = UnitId::genset(0);

fn idle(extra: &str) -> Rig {
    let mut rig = Rig::steady(extra, 15.0, 15.0);
    rig.world().levels.battery_kwh = 150.0;
    rig.run(5);
    assert!(!rig.is_told_to_run(DIESEL));
    rig
}

fn running(extra: &str) -> Rig {
    let mut rig = idle(extra);
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    rig.until(100, |rig| rig.kw(DIESEL) > 0.0);
    rig
}

fn held() -> Rig {
    let mut rig = running("");
    rig.world().devices[DIESEL].unit.run = false;
    rig.run(3);
    rig
}

fn hold_of(rig: &Rig) -> Hold {
    rig.supervisor().modules().next().unwrap().1.hold()
}

/// How often the genset's run contact closes in so many polls, before each of which `meddle` acts.
fn cranks(rig: &mut Rig, polls: usize, mut meddle: impl FnMut(&mut Rig)) -> usize {
    let closes = |_: &usize| {
        let was_closed = rig.is_told_to_run(DIESEL);
        meddle(rig);
        let was_closed = was_closed && rig.is_told_to_run(DIESEL);
        rig.poll();
        !was_closed && rig.is_told_to_run(DIESEL)
    };
    (0..polls).filter(closes).count()
}

#[test]
fn the_safe_state_starts_no_genset_that_has_a_fault_or_is_out_of_service() {
    let reasons: [fn(&mut Rig); 3] = [
        |_| {},
        |rig| rig.fault(DIESEL, Fault::Tripped),
        |rig| rig.reload(|config| config.plant = config.plant.without([GENSET].into_iter().collect())),
    ];
    for (index, reason) in reasons.into_iter().enumerate() {
        for is_an_exit in [true, false] {
            let mut rig = idle("[safe_state]\ndiesel = 'run'");
            reason(&mut rig);
            rig.world().advance(1.0);
            if is_an_exit {
                rig.stop();
            } else {
                rig.reload(|config| config.daemon.shadow = true);
                rig.run(100);
            }
            assert_eq!(rig.is_told_to_run(DIESEL), index == 0, "{index} {is_an_exit}");
        }
    }
}

#[test]
fn a_genset_that_is_taken_out_of_service_as_islet_leaves_is_stopped() {
    let mut rig = running("");
    rig.reload(|config| {
        (config.daemon.shadow, config.plant) = (true, config.plant.without([GENSET].into_iter().collect()))
    });
    rig.until(3, |rig| !rig.is_told_to_run(DIESEL));
}

#[test]
fn the_safe_states_start_expires_after_a_minute_and_its_stop_after_a_quarter_of_an_hour() {
    for (diesel, away_s, is_obeyed) in [
        (SafeDiesel::Run, 25, true),
        (SafeDiesel::Run, 70, false),
        (SafeDiesel::Off, 850, true),
        (SafeDiesel::Off, 910, false),
    ] {
        let mut rig = if diesel == SafeDiesel::Run { idle("") } else { running("") };
        rig.fault(DIESEL, Fault::Silent);
        rig.run(20);
        rig.reload(|config| (config.daemon.shadow, config.supervisor.safe_state.diesel) = (true, diesel));
        rig.run(away_s);
        rig.fault(DIESEL, Fault::None);
        rig.run(100);
        assert_eq!(rig.is_told_to_run(DIESEL) == (diesel == SafeDiesel::Run), is_obeyed, "{diesel:?} {away_s}");
        assert_eq!(rig.complains("write_failed diesel", "never took the safe state"), away_s > 900);
        rig.reload(|_| {});
        rig.run(1);
        assert!(!rig.has_alarm(AlarmKind::WriteFailed));
    }
}

#[test]
fn a_start_that_a_stalled_line_would_deliver_late_is_not_sent() {
    let mut rig = idle("");
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    let arrivals = std::mem::take(&mut rig.arrivals);
    let effects = rig.core.step(Input { now: rig.now(), reports: &rig.reports, arrivals });
    for (late_s, is_sent) in [(7.0, false), (5.0, true)] {
        at_once(rig.bus.write(&effects.writes, rig.second, || late_s));
        assert_eq!(rig.is_told_to_run(DIESEL), is_sent);
    }
}

#[test]
fn no_overrides_reloads_resets_or_crashes_crank_a_dead_engine_more_than_nine_times_an_hour() {
    for seed in 0..testing::rounds(12) as u64 {
        let (mut rig, mut rng) = (idle("[safe_state]\ndiesel = 'run'"), fastrand::Rng::with_seed(seed));
        rig.world().levels.battery_kwh = if seed % 2 == 0 { 150.0 } else { 0.0 };
        let count = cranks(&mut rig, 3600, |rig| {
            rig.fault(DIESEL, Fault::FailsToStart);
            match rng.u32(..60) {
                0..4 => rig.order_kw(Machine::Diesel, 20.0, 9000.0),
                4 => rig.hand_back(GENSET),
                5 => rig.reload(|config| config.daemon.shadow = !config.daemon.shadow),
                6 => {
                    // The cranking pulls the supply down, for the panel and perhaps for the gateway.
                    rig.fault(DIESEL, Fault::Silent);
                    rig.run(2);
                    rig.world().devices[DIESEL].unit.run = false;
                }
                7 => {
                    rig.disk.checkpoint.take_if(|_| rng.bool());
                    rig.restart();
                }
                _ => {}
            }
        });
        assert!((3..=9).contains(&count), "{count} cranks with seed {seed}");
    }
}

#[test]
fn a_gateway_that_goes_down_at_each_crank_ends_in_a_lockout() {
    let mut rig = idle("");
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    let count = cranks(&mut rig, 1800, |rig| {
        if std::mem::take(&mut rig.world().devices[DIESEL].unit.run) {
            rig.restart();
        }
    });
    assert!(count == 3 && rig.complains("failed_start", "locked out"), "{count} {:?}", rig.complaints());
}

#[test]
fn a_hold_outlasts_the_checkpoint_or_its_own_file() {
    for loses_the_checkpoint in [true, false] {
        let mut rig = held();
        *(if loses_the_checkpoint { &mut rig.disk.checkpoint } else { &mut rig.disk.holds }) = None;
        rig.restart();
        rig.world().levels.battery_kwh = 0.0;
        assert_eq!((cranks(&mut rig, 100, |_| {}), hold_of(&rig)), (0, Hold::Held));
    }
}

#[test]
fn a_hold_that_is_newer_than_the_checkpoint_counts_and_so_does_its_end() {
    let mut rig = running("");
    let while_free = rig.disk.checkpoint.clone();
    rig.world().devices[DIESEL].unit.run = false;
    rig.poll();
    rig.disk.checkpoint = while_free;
    rig.restart();
    assert_eq!((cranks(&mut rig, 100, |_| {}), hold_of(&rig)), (0, Hold::Held), "one sample of it was enough");
    let while_held = rig.disk.checkpoint.clone();
    rig.hand_back(GENSET);
    rig.poll();
    rig.disk.checkpoint = while_held;
    rig.restart();
    rig.poll();
    assert_eq!(hold_of(&rig), Hold::Free);
}

#[test]
fn with_all_records_lost_nothing_is_started_until_it_is_handed_back_but_a_run_goes_on() {
    for mut rig in [held(), running("")] {
        let was_running = rig.is_told_to_run(DIESEL);
        (rig.disk.checkpoint, rig.disk.holds) = (None, None);
        for _ in 0..2 {
            rig.restart();
            rig.world().levels.battery_kwh = 0.0;
            rig.order_kw(Machine::Diesel, 20.0, 9000.0);
            assert_eq!((cranks(&mut rig, 100, |_| {}), rig.is_told_to_run(DIESEL)), (0, was_running));
            assert!(
                rig.complains("not_in_auto diesel", "is lost") && rig.complains("not_in_auto fuel_cell", "is lost")
            );
        }
        rig.hand_back(GENSET);
        rig.order_kw(Machine::Diesel, 20.0, 9000.0);
        rig.until(1000, |rig| rig.is_told_to_run(DIESEL) && !rig.complains("not_in_auto diesel", ""));
        assert!(!rig.is_told_to_run(FUEL_CELL));
    }
}

#[test]
fn a_store_that_is_slow_to_open_ends_the_doubt_when_it_does() {
    for (mut rig, hold) in [(idle(""), Hold::Free), (held(), Hold::Held)] {
        rig.restart();
        let (stored, holds) = (rig.arrivals.pop().unwrap(), rig.disk.holds.clone());
        rig.run(10);
        assert_eq!((hold_of(&rig), &rig.disk.holds), (Hold::NotKnown, &holds));
        rig.arrivals.push(stored);
        rig.poll();
        assert_eq!(hold_of(&rig), hold);
    }
}

#[test]
fn a_stop_during_an_orderly_restart_holds_where_the_request_was_only_seen_to_read_back() {
    let mut rig = running("");
    rig.stop();
    rig.world().devices[DIESEL].unit.run = false;
    rig.world().advance(20.0);
    rig.restart();
    assert_eq!((cranks(&mut rig, 100, |_| {}), hold_of(&rig)), (0, Hold::Held));
}

#[test]
fn another_controllers_run_that_ends_during_the_handover_leaves_no_hold() {
    let mut rig = idle("[daemon]\nshadow = true");
    rig.world().devices[DIESEL].unit.run = true;
    rig.run(100);
    rig.stop();
    rig.world().devices[DIESEL].unit.run = false;
    rig.world().advance(10.0);
    rig.config.daemon.shadow = false;
    rig.restart();
    rig.run(10);
    assert_eq!((hold_of(&rig), rig.complaints()), (Hold::Free, Vec::new()));
}

#[test]
fn the_safe_state_waits_for_a_starter_that_cools_within_its_minute() {
    let mut rig = idle("[safe_state]\ndiesel = 'run'");
    rig.fault(DIESEL, Fault::FailsToStart);
    rig.order_kw(Machine::Diesel, 20.0, 9000.0);
    rig.until(200, |rig| rig.has_alarm(AlarmKind::FailedStart));
    rig.reload(|config| config.daemon.shadow = true);
    assert!((14..18).contains(&rig.until(60, |rig| rig.is_told_to_run(DIESEL))));
}

#[test]
fn an_inverter_that_sleeps_through_a_return_to_shadow_mode_raises_no_alarm() {
    let mut rig = idle("");
    rig.fault(SOLAR, Fault::Silent);
    rig.until(60, |rig| rig.supervisor().picture().asleep.contains(&SOLAR));
    rig.reload(|config| config.daemon.shadow = true);
    rig.run(1000);
    assert_eq!(rig.complaints(), [""; 0]);
}
