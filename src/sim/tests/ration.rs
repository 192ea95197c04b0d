//! The example farm with no sun, and fuel that must last.

use super::{
    flexible::{FARM, in_control},
    *,
};
use crate::control::dispatch::Rationing;

const DAY_POLLS: usize = 86_400 / 20;

/// The delivery is due after four days. The lights take about 24 litres a day, and the pump 5.
fn farm(policy: &str, litres: f64) -> Rig {
    let site = in_control(FARM)
        .replace("poll_seconds = 5", "poll_seconds = 20")
        .replace("2024-01-01", "2021-01-05")
        .replace("= 28", "= 4");
    let site = format!("tuning.policy = '{policy}'\n{}", site.replace("1000.0", "200.0"));
    let weather = (0..96 * 8).map(|row| testing::sample(START_S + 900 * row, 3.0, 0.0)).collect();
    let mut rig = Rig::of_site(&site, &[], weather, Realism::Ideal);
    rig.world().levels.fuel_litres = Some(litres);
    rig.world().levels.flexible_kwh[UnitId::flexible_load(0)] = 5.0;
    rig
}

fn rationing(rig: &Rig) -> Rationing {
    rig.supervisor().decision().unwrap().rationing.unwrap()
}

#[test]
fn the_pump_goes_short_before_the_lights_do_and_that_is_said_at_once() {
    for policy in ["learned", "rule"] {
        let mut rig = farm(policy, 100.0);
        rig.run(10);
        assert!(rationing(&rig).is_short, "{:?}", rationing(&rig));
        rig.run(4 * DAY_POLLS - 20);
        let totals = &rig.world().totals;
        assert!(totals.lost_load_kwh == 0.0 && totals.unmet_draw_kwh > 10.0, "{policy}: {totals:?}");
        rig.run(DAY_POLLS / 4);
        assert!(!rationing(&rig).is_short && rig.world().levels.flexible_kwh[UnitId::flexible_load(0)] > 1.0);
    }
}

#[test]
fn with_enough_fuel_nothing_is_rationed() {
    let mut rig = farm("learned", 200.0);
    for _ in 0..4 * 24 {
        rig.run(DAY_POLLS / 24);
        assert!(!rationing(&rig).is_short && rationing(&rig).premium_per_litre < 0.15, "{:?}", rationing(&rig));
    }
    assert_eq!(rig.world().totals.unmet_draw_kwh, 0.0);
}

#[test]
fn a_late_boat_is_waited_for_across_a_restart_and_an_empty_gauge_bars_no_genset() {
    let mut rig = farm("learned", 175.0);
    rig.world().plant.ration.iter_mut().for_each(|ration| ration.first_delivery_s += 30 * 86_400);
    rig.run(5 * DAY_POLLS + 10);
    rig.restart();
    rig.run(10);
    assert!(rationing(&rig).is_overdue && rationing(&rig).premium_per_litre > 0.3, "{:?}", rationing(&rig));

    rig.world().levels.fuel_litres = Some(200.0);
    rig.until(30, |rig| !rationing(rig).is_overdue);
    rig.world().plant.ration.iter_mut().for_each(|ration| ration.tank_litres = Some(1e9));
    rig.run(DAY_POLLS);
    assert!(
        rig.supervisor().picture().estimate.levels.fuel_litres < Some(1.0) && rig.world().totals.lost_load_kwh == 0.0
    );
}
