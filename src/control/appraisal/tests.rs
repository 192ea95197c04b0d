use super::*;
use crate::{
    control::{
        dispatch::{Live, Policy, Tuning},
        oco::Solver,
        supervisor::Override,
    },
    plant::{Plant, UnitSet},
    series::calendar::DAY_S,
    testing::{self, START_S},
};

fn controller(plant: &Plant, policy: Policy) -> Controller {
    Controller::new(plant.clone(), Tuning { policy, ..Tuning::default() }, Solver::Direct)
}

#[test]
fn the_outlook_gives_the_median_and_the_worst_of_the_years_on_record() {
    let plant = testing::village();
    let (now_s, levels) = (
        START_S + 4000 * DAY_S,
        Levels { battery_kwh: plant.battery.min_kwh(), tank_kg: plant.tank.min_kg(), ..Default::default() },
    );
    let mut loads_kw = [20.0, 0.0, 40.0, 1000.0].into_iter();
    let recorded = |from_s: i64, until_s: i64| {
        if until_s == now_s {
            return Vec::new();
        }
        assert!(until_s <= now_s && (now_s - from_s) % (7 * DAY_S) == 0);
        let load_kw = loads_kw.next().unwrap_or(0.0);
        let days = if load_kw == 0.0 { 30 } else { 90 };
        (0..96 * days).map(|row| testing::sample(from_s + 900 * row, load_kw, 0.0)).collect()
    };
    let outlook = Outlook::of(&controller(&plant, Policy::Rule), levels, None, now_s, recorded).unwrap();
    assert_eq!((outlook.years, outlook.likely.lost_load_kwh), (3, 0.0));
    assert!(
        (1.0..1.2).contains(&(outlook.likely.diesel_kwh / (40.0 * 24.0 * 90.0))) && outlook.worst.lost_load_kwh > 1e6,
        "{outlook:?}"
    );

    let a_day = outlook.worst.diesel_litres / 90.0;
    assert_eq!(outlook.fuel_runs_low_s(now_s, 20.5 * a_day, 100.0 * a_day), Some(now_s + 10 * DAY_S));
    assert_eq!(outlook.fuel_runs_low_s(now_s + 2 * DAY_S, 20.5 * a_day, 100.0 * a_day), Some(now_s + 12 * DAY_S));
    assert_eq!(outlook.fuel_runs_low_s(now_s, 200.0 * a_day, 200.0 * a_day), None);
    assert_eq!(Outlook::of(&controller(&plant, Policy::Rule), levels, None, now_s, |_, _| Vec::new()), None);
}

#[test]
fn the_outlook_counts_the_cuts_of_the_last_weeks_where_the_years_have_none_on_record() {
    let plant = testing::config(include_str!("../../../config/examples/weak-grid.toml")).unwrap().plant;
    let now_s = START_S + 400 * DAY_S;
    let litres = |cut_hours: i64| {
        let sample = |start_s: i64| Sample {
            grid_available: (start_s >= now_s - 10 * DAY_S).then_some(f64::from(start_s % DAY_S >= 3600 * cut_hours)),
            ..testing::sample(start_s, 8.0, 0.0)
        };
        let recorded = |from_s: i64, until_s: i64| (from_s.max(START_S)..until_s).step_by(900).map(sample).collect();
        let outlook = Outlook::of(&controller(&plant, Policy::Rule), Levels::initial(&plant), None, now_s, recorded);
        outlook.unwrap().likely.diesel_litres
    };
    assert!(litres(0) == 0.0 && litres(8) > 90.0 * 8.0, "{}", litres(8));
}

/// Two weeks under the rule, on a plant that loses `loss_kw` which no meter shows.
fn run_by_the_rule(plant: &Plant, loss_kw: f64, was_in_shadow: bool) -> Vec<Measured> {
    run_with_breakdowns(plant, loss_kw, was_in_shadow, |_| UnitSet::default())
}

fn run_with_breakdowns(
    plant: &Plant,
    loss_kw: f64,
    was_in_shadow: bool,
    out_of_use: fn(usize) -> UnitSet,
) -> Vec<Measured> {
    let samples: Vec<Sample> = testing::weather(plant, 3, 14)
        .into_iter()
        .map(|own| Sample {
            load_kw: own.load_kw + loss_kw,
            solar_kw: own.solar_kw / 3.0,
            wind_kw: own.wind_kw / 3.0,
            ..own
        })
        .collect();
    let (mut intervals, mut before) = (Vec::new(), Totals::default());
    rehearse(
        controller(plant, Policy::Rule),
        Levels::initial(plant),
        &samples,
        |place, situation| situation.without(out_of_use(place)),
        |sample, levels, totals| {
            let kw = |total: fn(&Totals) -> f64| 4.0 * (total(totals) - total(&before));
            intervals.push(Measured {
                flexible_kw: 0.0,
                sample: Sample { load_kw: sample.load_kw - loss_kw, ..*sample },
                length_s: 900,
                diesel_kw: kw(|totals| totals.diesel_kwh),
                bought_kw: kw(|totals| totals.diesel_kwh),
                stacks_kw: kw(|totals| totals.fuel_cell_kwh - totals.electrolyzer_kwh),
                levels,
                spent: Spent::between(&before, totals),
                setbacks: Setbacks {
                    lost_load_kwh: (totals.lost_load_kwh - before.lost_load_kwh) as f32,
                    out_of_use: out_of_use(intervals.len()),
                },
                was_in_shadow,
            });
            before = totals.clone();
        },
    );
    intervals
}

#[test]
fn a_controller_saves_nothing_against_itself_whatever_the_plant_loses_unseen() {
    let (plant, worth) = (testing::village(), Valuation { per_battery_kwh: 0.3, per_hydrogen_kg: 6.0 });
    for (loss_kw, is_in_shadow) in [(0.0, false), (4.0, false), (4.0, true)] {
        let period = Period::of("month", &run_by_the_rule(&plant, loss_kw, is_in_shadow), is_in_shadow, worth, &|_| {
            controller(&plant, Policy::Rule)
        });
        assert!(period.cost > 300.0 && period.saving.unwrap().abs() < 0.03 * period.cost, "{period:?}");
        assert!(
            period.measured_days == 14.0 && period.diesel_starts > 0 && (0.1..0.9).contains(&period.renewable_share),
            "{period:?}"
        );
    }
}

#[test]
fn the_outlook_adds_what_the_plant_has_burnt_beyond_its_model() {
    let plant = testing::village();
    let added_litres = |more_each_interval: f32| {
        let mut measured = run_by_the_rule(&plant, 0.0, false);
        measured.iter_mut().for_each(|own| own.spent.diesel_litres += more_each_interval);
        let season = Season { litres_by_day: vec![0.0; OUTLOOK_DAYS], ..Season::default() };
        let mut outlook = Outlook { from_s: 0, years: 1, likely: season.clone(), worst: season };
        outlook.add_what_the_model_misses(controller(&plant, Policy::Rule), None, &measured);
        assert_eq!(outlook.worst.litres_by_day[OUTLOOK_DAYS - 1], outlook.likely.diesel_litres);
        outlook.likely.diesel_litres
    };
    assert!(added_litres(0.0) < 100.0 && (added_litres(1.0) - 90.0 * 96.0).abs() < 100.0, "{}", added_litres(1.0));
}

#[test]
fn a_breakdown_costs_only_what_was_paid_and_the_rival_has_it_too() {
    let (plant, worth) = (testing::village(), Valuation { per_battery_kwh: 0.3, per_hydrogen_kg: 6.0 });
    let sound = run_by_the_rule(&plant, 0.0, false);
    let broken = run_with_breakdowns(&plant, 0.0, false, |place| UnitSet::of(|_| (96..4 * 96).contains(&place)));
    let [sound, broken] =
        [sound, broken].map(|run| Period::of("month", &run, false, worth, &|_| controller(&plant, Policy::Rule)));
    assert!(broken.lost_load_kwh > 500.0 && broken.cost < sound.cost, "{broken:?}");
    assert!(broken.saving.unwrap().abs() < 0.03 * broken.cost && broken.until_s == START_S + 14 * DAY_S, "{broken:?}");
}

#[test]
fn the_saving_has_the_sign_of_its_mode_and_covers_only_the_time_since_that_changed() {
    let (plant, worth) = (testing::village(), Valuation { per_battery_kwh: 0.3, per_hydrogen_kg: 6.0 });
    let mut intervals = run_by_the_rule(&plant, 0.0, true);
    intervals.iter_mut().for_each(|interval| interval.spent.cost += 1.0);
    let of = |intervals: &[Measured], is_in_shadow: bool| {
        Period::of("year", intervals, is_in_shadow, worth, &|_| controller(&plant, Policy::Rule))
    };
    assert!(of(&intervals, true).saving.unwrap() > 1200.0);
    assert_eq!(of(&intervals, false).saving, None);
    intervals[96 * 10..].iter_mut().for_each(|interval| interval.was_in_shadow = false);
    let period = of(&intervals, false);
    assert!(
        period.compared_days == 4.0 && period.measured_days == 14.0 && period.saving.unwrap() < -300.0,
        "{period:?}"
    );
}

#[test]
fn a_steady_load_empties_the_battery_when_arithmetic_says_and_an_override_ends_on_time() {
    let mut plant = testing::village();
    plant.units.retain(|unit| unit.id.is_genset());
    let (load_kw, battery) = (plant.battery.usable_kwh() / 10.0, plant.battery.clone());
    let mut controller = controller(&plant, Policy::Learned);
    (-96 * 7..0).for_each(|row| controller.observe(&testing::sample(START_S + 900 * row, load_kw, 0.0)));
    let levels = Levels { battery_kwh: battery.min_kwh() + 0.5 * battery.usable_kwh(), ..Levels::initial(&plant) };
    let situation = Situation::live_in(&plant, levels, &testing::sample(START_S, load_kw, 0.0));
    let live = Live { steady: testing::sample(START_S, load_kw, 0.0), ..situation.live.unwrap() };
    let shown_soc = levels.battery_kwh / battery.capacity_kwh;
    let mut present = Present {
        situation,
        live,
        overrides: Default::default(),
        out_of_use: Default::default(),
        shown_soc,
        genset_runs: false,
    };

    let expected = Expected::of(controller.clone(), &present);
    let empty_s = START_S + (5.0 * battery.discharge_efficiency * 3600.0) as i64;
    let Window { chance, earliest_s, latest_s, .. } = expected.start;
    assert!(chance == 1.0 && earliest_s < Some(empty_s) && Some(empty_s) < latest_s, "{empty_s}: {:?}", expected.start);
    assert!(latest_s.unwrap() - earliest_s.unwrap() < 3 * 3600 && expected.stop.is_none());
    assert!((0..96).all(|step| expected.low_soc[step] < expected.likely_soc[step]
        && expected.likely_soc[step] <= expected.high_soc[step]));

    let genset = plant.gensets().next().unwrap();
    present.overrides[genset.id] = Some(Override { kw: genset.min_kw(), seconds_left: 7200.0 });
    present.genset_runs = true;
    assert!(Expected::of(controller.clone(), &present).stop.unwrap().likely_s >= Some(START_S + 7200));

    (present.out_of_use, present.genset_runs) = (plant.gensets().map(|genset| genset.id).collect(), false);
    assert_eq!(Expected::of(controller, &present).start.chance, 0.0);
}

#[test]
fn stored_energy_lasts_only_as_long_as_its_power_carries_the_load() {
    let plant = testing::plant();
    let (battery, stack) = (&plant.battery, plant.fuel_cell().unwrap());
    let (most_kw, battery_kwh) = (stack.max_kw(), battery.min_kwh() + 20.0 / battery.discharge_efficiency);
    let hours = |kg: f64, fuel_cell_kw: f64, load_kw: f64| {
        let levels = Levels { battery_kwh, tank_kg: plant.tank.min_kg() + kg, ..Levels::initial(&plant) };
        crate::math::round_to(autonomy_hours(&plant, levels, fuel_cell_kw, load_kw), 6)
    };
    let ten_hours_kg = 10.0 * stack.curve.kg_per_h(most_kw);
    assert_eq!(hours(ten_hours_kg, most_kw, most_kw), 10.0 + 20.0 / most_kw);
    assert_eq!(hours(400.0, most_kw, most_kw + 10.0), 2.0, "the battery makes up what the fuel cell cannot");
    assert_eq!(hours(400.0, 0.0, 10.0), 2.0, "the fuel cell has a fault");
    assert_eq!(hours(400.0, 0.0, battery.max_discharge_kw + 1.0), 0.0);
}
