//! The example clinic, whose grid is cut.

use super::{flexible::in_control, *};
use crate::{
    planning::weather::notices::{Notice, Warning},
    series::calendar::{HOUR_S, hour_of_day},
};

const CLINIC: &str = include_str!("../../../config/examples/weak-grid.toml");
const GENSET: usize = 3;
const HOUR_POLLS: usize = 720;

/// After four weeks of the same, with a flat price, a load of 8 kW and no sun.
fn clinic(policy: &str, is_cut_at: fn(usize) -> bool) -> Rig {
    let row = |row: i64| {
        let start_s = START_S + 900 * row;
        Sample {
            grid_available: Some(f64::from(!is_cut_at(hour_of_day(start_s)))),
            ..testing::sample(start_s, 8.0, 0.0)
        }
    };
    let site = format!("tuning.policy = '{policy}'\n{}", in_control(CLINIC).replace("0.12", "0.25"));
    let history: Vec<Sample> = (-96 * 28..0).map(row).collect();
    Rig::of_site(&site, &history, (0..96 * 3).map(row).collect(), Realism::Real(1))
}

#[test]
fn a_daily_cut_is_met_from_the_battery() {
    for policy in ["learned", "rule"] {
        let mut rig = clinic(policy, |hour| (18..20).contains(&hour));
        rig.run(48 * HOUR_POLLS);
        let totals = &rig.world().totals;
        assert!(totals.lost_load_kwh == 0.0 && totals.diesel_kwh < 8.0, "{policy}: {totals:?}");
        let cut_hours: f64 = rig.closed.iter().map(|closed| 0.25 * (1.0 - closed.grid_share())).sum();
        assert!((cut_hours - 4.0).abs() < 0.1, "the cuts are history too: {cut_hours}");
    }
}

#[test]
fn the_genset_stops_when_the_grid_is_back() {
    let mut rig = clinic("learned", |hour| (1..10).contains(&hour));
    rig.world().levels.battery_kwh = 10.0;
    rig.run(10 * HOUR_POLLS + HOUR_POLLS * 6 / 10);
    assert!(rig.world().totals.diesel_kwh > 20.0 && rig.world().inverter.outages == 0 && !rig.is_told_to_run(GENSET));
}

#[test]
fn the_battery_is_full_for_what_is_announced_and_from_the_grid() {
    for (policy, of) in
        [("learned", Warning::Cut), ("learned", Warning::Storm), ("rule", Warning::Cut), ("paper", Warning::Storm)]
    {
        let mut rig = clinic(policy, |_| false);
        rig.world().levels.battery_kwh = 10.0;
        rig.core.supervisor_mut().controller_mut().memory.notices.add(Notice {
            of,
            from_s: START_S + 8 * HOUR_S,
            until_s: START_S + 9 * HOUR_S,
        });
        rig.run(HOUR_POLLS);
        rig.restart();
        rig.run(7 * HOUR_POLLS - 1);
        assert!(rig.world().levels.battery_kwh > 39.0, "{policy}: {:?}", rig.bus.transport.levels);
        assert!(policy == "paper" || rig.world().totals.diesel_kwh == 0.0, "{policy}");
        rig.run(2 * HOUR_POLLS);
        assert_eq!(rig.core.supervisor().controller().memory.notices.iter().count(), 0);
    }
}
