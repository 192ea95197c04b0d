//! Sites on which nothing is broken, although they differ from the plain model.

use super::{
    darkness::night,
    sites::{POLLS_A_DAY, first_genset, in_control, rig_from_day},
    *,
};
use crate::{config::starter::Outline, control::supervisor::AcReading};

const SLOW: &str = "cost_per_hour = 4\n[daemon]\npoll_seconds = 10";
const CABIN: &str = "--site growatt --battery-kwh 20 --battery-chemistry lead-acid --battery-volts 48 --peak-load-kw 1.5 \
    --solar-kw 2.5 --diesel-kw 7 --fuel propane --fuel-unit us-gallons --genset-input generator-port";

/// The file that `init` writes for these flags.
pub(super) fn written(flags: &str) -> String {
    #[derive(clap::Parser)]
    struct Init {
        #[command(flatten)]
        outline: Outline,
    }
    let init: Init = clap::Parser::parse_from(["init"].into_iter().chain(flags.split_whitespace()));
    in_control(&init.outline.write("".as_ref()).unwrap())
}

impl Rig {
    fn run_without_an_alarm(&mut self, days: usize, mut look: impl FnMut(&Self)) {
        for _ in 0..days * POLLS_A_DAY {
            self.poll();
            assert_eq!(self.complaints(), [""; 0], "at {} s: {:?}", self.second, self.sentences());
            look(self);
        }
        assert!(self.recurring.is_empty() && self.outages() == 0, "{:?}", self.recurring);
    }

    fn true_soc(&self) -> f64 {
        self.bus.transport.levels.battery_kwh / self.bus.transport.plant.battery.capacity_kwh
    }
}

#[test]
fn a_lead_acid_cabin_runs_a_month_on_its_voltage_and_knows_how_sure_that_is() {
    for (capacity_share, most_starts) in [(1.0, 100), (0.7, 130)] {
        let mut rig = rig_from_day(&written(CABIN), 0);
        rig.world().wear_out(Wear { capacity_share, ..Wear::default() });
        let (mut missed, mut within, mut doubt, mut lowest, mut full_days) = (0.0, 0.0, 0.0, 1.0f64, Vec::new());
        rig.run_without_an_alarm(30, |rig| {
            let (miss, own_doubt) = (
                (rig.supervisor().picture().shown_soc - rig.true_soc()).abs(),
                rig.supervisor().level_doubt().unwrap(),
            );
            let share = 1.0 / (30 * POLLS_A_DAY) as f64;
            (missed, doubt) = (missed + share * miss, doubt + share * own_doubt);
            (within, lowest) = (within + share * f64::from(miss <= own_doubt), lowest.min(rig.true_soc()));
            full_days.extend((rig.true_soc() > 0.96).then_some(rig.second as u64 / 86_400));
        });
        full_days.dedup();
        let starts = rig.world().totals.starts.diesel;
        println!(
            "{capacity_share}: off by {missed:.3}, doubt {doubt:.3}, within it {within:.2}, lowest {lowest:.2}, {starts} starts, full on {full_days:?} {:?}",
            rig.sentences()
        );
        assert!(missed < 0.06 && doubt < 0.15 && within > 0.9 && lowest > 0.35);
        assert!((1..=most_starts).contains(&starts) && full_days.len() >= 3);
    }
}

#[test]
fn a_small_charger_is_found_and_its_genset_is_not_taken_for_weak() {
    for genset in ["", "fixed_kw = 36\n"] {
        let mut rig = night(&format!("{genset}{SLOW}"), Wear { charger_kw: Some(6.0), ..Wear::default() });
        rig.run_without_an_alarm(2, |_| {});
        rig.restart();
        rig.run(1);
        rig.assert_found("charger_kw", "battery", 6.0, 1.0);
        assert_eq!(rig.found("power_kw", "diesel"), None, "{genset}");
        assert!(rig.world().totals.starts.diesel <= 8, "{genset}{:?}", rig.world().totals);
    }
}

#[test]
fn an_override_starts_a_genset_that_takes_no_setpoint_however_little_is_drawn() {
    let mut rig = rig_from_day(&written("--site growatt --battery-kw 3 --diesel-kw 8"), 0);
    rig.world().levels.battery_kwh = 0.7 * rig.config.plant.battery.capacity_kwh;
    rig.run(3);
    rig.order(UnitId::genset(0), Setting::On, 1800.0);
    rig.until(20, |rig| rig.kw(first_genset(rig)) > 0.0);
    rig.run(150);
    assert!(rig.kw(first_genset(&rig)) > 0.0 && rig.world().totals.starts.diesel == 1);
}

#[test]
fn a_pump_on_the_file_that_init_writes_is_spared() {
    const PUMP: UnitId = UnitId::flexible_load(0);
    let mut rig = rig_from_day(&written("--site victron --flexible-load-kw 0.75"), 100);
    rig.world()
        .plant
        .units
        .iter_mut()
        .filter_map(|unit| unit.fills.as_mut())
        .for_each(|own| own.draw.kwh_per_day = 1.0);
    let pump = rig.config.devices.iter().position(|device| device.drives == Some(PUMP)).unwrap();
    let (mut was_on, mut starts_s, mut in_the_dark) = (false, Vec::new(), 0);
    rig.run_without_an_alarm(24, |rig| {
        if !std::mem::replace(&mut was_on, rig.is_told_to_run(pump)) && was_on {
            starts_s.push(rig.second);
            in_the_dark += usize::from(rig.bus.transport.conditions.solar_kw == 0.0);
        }
    });
    println!("{} starts, {in_the_dark} in the dark", starts_s.len());
    assert!(starts_s.windows(2).all(|pair| pair[1] - pair[0] >= 1800.0), "{starts_s:?}");
    assert!((5..=30).contains(&starts_s.len()) && in_the_dark == 0 && rig.world().levels.flexible_kwh[PUMP] > 2.0);
}

#[test]
fn a_flow_with_no_meter_becomes_a_finding_and_history_goes_on() {
    for (idle_kw, key) in [(12.0, "unmetered_load_kw"), (-9.0, "unmetered_source_kw")] {
        let mut rig = night(SLOW, Wear { idle_kw, ..Wear::default() });
        rig.until(100, |rig| rig.has_alarm(AlarmKind::BadReading));
        rig.run(POLLS_A_DAY / 6);
        rig.restart();
        rig.run(10);
        let before = rig.closed.len();
        rig.run_without_an_alarm(1, |_| {});
        rig.assert_found(key, "inverter", idle_kw.abs(), 1.0);
        assert!(rig.closed.len() >= before + 94);
    }
}

#[test]
fn a_meter_that_is_reversed_never_becomes_a_finding() {
    let mut rig = night(SLOW, Wear::default());
    rig.fault(LOAD, Fault::Reversed);
    rig.run(POLLS_A_DAY / 2);
    assert!(rig.complains("bad_reading load", "sign") && rig.found("unmetered_load_kw", "inverter").is_none());
}

#[test]
fn dead_wires_are_a_blackout_unless_the_inverter_sleeps_or_is_switched_off() {
    let dead = || AcReading { volts: vec![0.0], ..AcReading::default() };
    for (last_load_kw, ac, is_empty, is_dark) in [
        (20.0, dead(), false, true),
        (0.0, dead(), false, false),
        (0.0, dead(), true, true),
        (0.0, AcReading { is_flagged_off: true, ..dead() }, false, true),
        (20.0, AcReading { is_asleep: true, ..dead() }, false, false),
        (20.0, AcReading { is_switched_off: true, is_flagged_off: true, ..dead() }, false, false),
    ] {
        let idle_days: Vec<Sample> = (-96 * 3..0).map(|row| testing::sample(START_S + 900 * row, 0.0, 0.0)).collect();
        let mut rig = Rig::of_site(&Rig::site_text(""), &idle_days, steady_weather(20.0, 0.0), Realism::Ideal);
        rig.run(5);
        let mut show = |load_kw: f64, ac: AcReading, is_empty: bool| {
            rig.show(90, |snapshot| {
                (snapshot.meters[LOAD].kw, snapshot.meters[BATTERY].kw) = (Some(load_kw), Some(load_kw));
                (snapshot.site_ac, snapshot.warnings.low_battery) = (ac, is_empty);
            });
        };
        show(last_load_kw, AcReading { volts: vec![230.0], ..dead() }, false);
        show(0.0, ac.clone(), is_empty);
        assert_eq!(rig.has_alarm(AlarmKind::Blackout), is_dark, "{last_load_kw} {ac:?}");
        assert!(!rig.has_alarm(AlarmKind::BadReading) && rig.has_alarm(AlarmKind::LoadShed) == is_dark, "{ac:?}");
    }
}

#[test]
fn a_growatt_that_shows_a_charge_as_a_discharge_is_read_rightly() {
    let mut rig = rig_from_day(&written("--site growatt"), 170);
    rig.until(POLLS_A_DAY, |rig| rig.supervisor().picture().estimate.battery_kw < -1.0);
    let (charge_kw, battery) = (rig.supervisor().picture().estimate.battery_kw, 1);
    rig.show(60, |snapshot| snapshot.meters[battery].kw = Some(-charge_kw));
    assert_eq!(rig.supervisor().picture().estimate.battery_kw, charge_kw);
    assert!(!rig.has_alarm(AlarmKind::BadReading));
}
