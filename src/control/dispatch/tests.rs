use super::*;
use crate::{
    backtest::replay::{Replay, Sight, prepare, replay},
    control::oco::Solver,
    planning::optimum,
    plant::{Plant, physics::Levels},
    series::{Sample, synthetic::Weather},
    testing::{self, SITE, weather},
};

fn controller(plant: &Plant, policy: Policy, history: &[Sample]) -> Controller {
    let mut controller = Controller::new(plant.clone(), Tuning { policy, ..Tuning::default() }, Solver::Direct);
    prepare(&mut controller, history);
    controller
}

/// Learns from a year, then runs `days` more.
fn run(plant: &Plant, policy: Policy, series: &[Sample], days: usize) -> Replay {
    run_seeing(Sight::EarlierRows, plant, policy, series, days)
}

fn run_seeing(sight: Sight, plant: &Plant, policy: Policy, series: &[Sample], days: usize) -> Replay {
    let (history, actual) = series.split_at(series.len() - days * 1440 / plant.site.interval_minutes as usize);
    replay(controller(plant, policy, history), None, actual, sight, || ())
}

fn assert_units_can_follow(plant: &Plant, result: &Replay) {
    let minutes = f64::from(plant.site.interval_minutes);
    for decision in &result.decisions {
        assert_ne!(decision.basis, Basis::Fallback("the solver failed"));
        assert!(decision.setpoints.electrolyzer_kw() == 0.0 || decision.setpoints.fuel_cell_kw() == 0.0);
        assert!(decision.setpoints.running().iter().all(|id| plant.unit(id).is_some()));
    }
    for unit in &plant.units {
        let (mut last_kw, mut minutes_in_state) = (0.0, f64::INFINITY);
        for kw in result.decisions.iter().map(|decision| decision.setpoints.kw[unit.id]) {
            assert!(kw == 0.0 || (unit.min_kw() - 1e-6..=unit.max_kw() + 1e-6).contains(&kw), "{} {kw}", unit.name);
            if (kw > 0.0) != (last_kw > 0.0) {
                assert!(minutes_in_state >= if last_kw > 0.0 { unit.min_run_minutes } else { unit.min_rest_minutes });
                minutes_in_state = 0.0;
            }
            let ramp_kw = unit.ramp_kw_per_minute.map_or(f64::INFINITY, |ramp| ramp * minutes);
            let is_start_or_stop_at_minimum = kw * last_kw == 0.0 && kw + last_kw <= unit.min_kw() + 1e-4;
            assert!((kw - last_kw).abs() <= ramp_kw + 1e-4 || is_start_or_stop_at_minimum, "{last_kw} to {kw}");
            (last_kw, minutes_in_state) = (kw, minutes_in_state + minutes);
        }
    }
}

#[test]
fn learned_values_beat_the_rule_and_come_near_the_optimum() {
    let plant = testing::plant();
    let series = weather(&plant, 1, 3 * 365);
    let [learned, rule] = [Policy::Learned, Policy::Rule].map(|policy| run(&plant, policy, &series, 365).run);
    let bound = optimum::solve(&plant, &series[series.len() - 365 * 96..]).lower_bound;
    let hydrogen_credit = |end_kg: f64| crate::planning::prices::usual_per_kg(&plant) * (end_kg - 250.0);
    let [learned, rule] = [learned, rule].map(|run| (run.totals.cost - hydrogen_credit(run.levels.tank_kg)) / bound);
    assert!(learned < 1.1 && learned < rule, "{learned} {rule}");
}

#[test]
fn every_policy_runs_every_kind_of_site_within_its_limits() {
    let without =
        |section: &str| SITE.split("\n\n").filter(|part| !part.starts_with(section)).collect::<Vec<_>>().join("\n\n");
    let sites = [
        without("[diesel]"),
        without("[electrolyzer]"),
        without("[fuel_cell]"),
        SITE.split("[tank]").next().unwrap().to_owned(),
        format!("{SITE}in_service = false\n[grid]\nmax_import_kw = 30\nprice_per_kwh = 0.2"),
        format!("{SITE}ramp_kw_per_minute = 0.1"),
        SITE.replace("[[4.0, 0.2], [20.0, 0.98], [40.0, 2.3]]", "[[30.0, 1.6]]"),
        SITE.replace("[16.0, 0.3]", "[16.0, 0.2], [24.0, 0.44]"),
        SITE.replace("min_soc = 0.04", "offtake_kg_per_h = 0.05\nunmet_offtake_cost_per_kg = 60"),
        testing::village_text(),
        testing::village_text().replace("min_run_minutes = 30", "min_run_minutes = 150\nfixed_kw = 16"),
    ];
    for (index, site) in sites.iter().enumerate() {
        let plant = testing::config(&site.replace("interval_minutes = 15", "interval_minutes = 60")).unwrap().plant;
        let mut series = weather(&plant, 2, 400);
        series.iter_mut().for_each(|sample| match index % 3 {
            0 => sample.wind_kw = 0.0,
            1 => sample.solar_kw = 0.0,
            _ => {}
        });
        for (policy, sight) in [Policy::Learned, Policy::Paper, Policy::Rule]
            .into_iter()
            .flat_map(|policy| [(policy, Sight::EarlierRows), (policy, Sight::Live)])
        {
            let result = run_seeing(sight, &plant, policy, &series, 15);
            assert_units_can_follow(&plant, &result);
            assert!(
                result.run.totals.cost.is_finite()
                    && result.decisions.iter().all(|d| !reason::summary(&plant, d).contains("NaN"))
            );
        }
    }
}

#[test]
fn scaling_the_plant_and_its_data_scales_the_cost() {
    let cost_at = |factor: f64, policy: Policy| {
        let scale_line = |line: &str| match line.split_once(" = ") {
            Some(("curve", points)) => {
                let points: Vec<[f64; 2]> = serde_json::from_str(points).unwrap();
                format!("curve = {:?}", points.iter().map(|point| point.map(|x| x * factor)).collect::<Vec<_>>())
            }
            Some((key, value)) if key.ends_with("_kw") || key.starts_with("capacity") || key == "start_cost" => {
                format!("{key} = {:?}", value.parse::<f64>().unwrap() * factor)
            }
            _ => line.to_owned(),
        };
        let plant = testing::config(&SITE.lines().map(scale_line).collect::<Vec<_>>().join("\n")).unwrap().plant;
        let scale = |s: &Sample| Sample {
            load_kw: s.load_kw * factor,
            solar_kw: s.solar_kw * factor,
            wind_kw: s.wind_kw * factor,
            ..*s
        };
        run(&plant, policy, &weather(&plant, 3, 425).iter().map(scale).collect::<Vec<_>>(), 60).run.totals.cost / factor
    };
    for policy in [Policy::Learned, Policy::Rule] {
        let costs = [1.0, 0.1, 100.0].map(|factor| cost_at(factor, policy));
        assert!(costs.iter().all(|cost| (cost / costs[0] - 1.0).abs() < 1e-3), "{policy:?} {costs:?}");
    }
}

#[test]
fn a_cold_start_runs_on_priors_and_then_learns_from_the_past_alone() {
    let plant = testing::plant();
    let series = weather(&plant, 4, 12);
    let decisions = |series: &[Sample]| {
        replay(controller(&plant, Policy::Learned, &[]), Some(&[]), series, Sight::EarlierRows, || ()).decisions
    };
    let unaltered = decisions(&series);
    let bases = [0, 1, 7 * 96 - 1, 7 * 96].map(|row| unaltered[row].basis);
    assert_eq!(
        bases,
        [Basis::Fallback("there is no history yet"), Basis::PriorValues, Basis::PriorValues, Basis::LearnedValues]
    );

    let cut = 10 * 96;
    let mut altered = series.clone();
    altered[cut..].iter_mut().for_each(|sample| sample.load_kw *= 0.3);
    let first_change = unaltered.iter().zip(decisions(&altered)).position(|(a, b)| a.setpoints != b.setpoints);
    assert!(first_change.is_some_and(|row| row > cut && row < cut + 4), "{first_change:?}");
}

#[test]
fn the_reference_follows_the_most_similar_year_and_never_jumps() {
    let plant = testing::config(&SITE.replace("interval_minutes = 15", "interval_minutes = 60")).unwrap().plant;
    let mut series = weather(&plant, 5, 4 * 365);
    // The second year is windless, and so are the months that cross New Year and 29 February 2024.
    for (_, sample) in series.iter_mut().enumerate().filter(|(row, _)| row / 8760 == 1 || *row > 2 * 8760 + 7000) {
        sample.wind_kw *= 0.1;
    }
    let mut controller = controller(&plant, Policy::Learned, &series[..2 * 8760 + 7000]);
    let mut last = None;
    for sample in &series[2 * 8760 + 7000..3 * 8760 + 2000] {
        controller.observe(sample);
        let fill = controller.reference_fill(crate::series::calendar::year_phase(sample.start_s)).unwrap();
        assert!((fill - last.replace(fill).unwrap_or(fill)).abs() < 0.02);
    }
    let weights = controller.scenario_weights();
    let heaviest = (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap();
    assert_eq!(controller.knowledge().scenarios[heaviest].name, "2022");
}

#[test]
fn levels_outside_their_limits_still_get_a_sound_decision() {
    let plant = testing::plant();
    let history = weather(&plant, 6, 20);
    let mut controller = controller(&plant, Policy::Learned, &history);
    let start_s = history[history.len() - 1].start_s + 900;
    let drained = controller
        .decide(&Situation::ordinary(start_s, Levels { battery_kwh: 2.0, tank_kg: 1.0, ..Default::default() }));
    assert!(drained.basis == Basis::LearnedValues && drained.setpoints.fuel_cell_kw() == 0.0);
    assert!(drained.setpoints.supply_kw() > drained.expected_net_load_kw.min(44.0));
    let overfull = controller
        .decide(&Situation::ordinary(start_s, Levels { battery_kwh: 170.0, tank_kg: 600.0, ..Default::default() }));
    assert!(overfull.basis == Basis::LearnedValues && overfull.setpoints.electrolyzer_kw() == 0.0);
}

#[test]
fn when_the_solver_fails_the_rule_decides_and_says_so() {
    let plant = testing::plant();
    let history = weather(&plant, 6, 2);
    let situation = Situation::ordinary(
        history[history.len() - 1].start_s + 900,
        Levels { battery_kwh: 20.0, tank_kg: 100.0, ..Default::default() },
    );
    let by_rule = controller(&plant, Policy::Rule, &history).decide(&situation);
    let mut tuning = Tuning::default();
    tuning.learned.step_size = f64::NAN;
    let mut broken = Controller::new(plant.clone(), tuning, Solver::Clarabel);
    prepare(&mut broken, &history);
    let decision = broken.decide(&situation);
    assert!(decision.setpoints == by_rule.setpoints && decision.setpoints.supply_kw() > 0.0);
    assert!(reason::summary(&plant, &decision).starts_with("fallback rule, because the solver failed"));
}

#[test]
fn the_grids_price_enters_the_kernel() {
    let site = format!("{SITE}[grid]\nmax_import_kw = 30\nprice_per_kwh = 0.2")
        .replace("interval_minutes = 15", "interval_minutes = 60");
    let plant = testing::config(&site).unwrap().plant;
    let priced = |row: i64| Sample {
        grid_price_per_kwh: Some([0.1, 0.5, 0.1][row as usize / 8760]),
        ..testing::sample(testing::START_S + 3600 * row, 40.0, 20.0)
    };
    let mut controller = controller(&plant, Policy::Paper, &(0..2 * 8760).map(priced).collect::<Vec<_>>());
    (2 * 8760..2 * 8760 + 200).for_each(|row| controller.observe(&priced(row)));
    assert!(controller.knowledge().scenarios[1].name == "2021" && controller.scenario_weights()[1] > 0.9);
}

#[test]
fn a_live_step_reacts_to_its_own_row_and_never_to_a_later_one() {
    let (plant, cut) = (testing::village(), 3 * 96);
    let series = weather(&plant, 4, 4);
    let decisions = |series: &[Sample]| {
        replay(controller(&plant, Policy::Learned, &[]), Some(&[]), series, Sight::Live, || ()).decisions
    };
    let mut altered = series.clone();
    altered[cut..].iter_mut().for_each(|sample| sample.load_kw += 100.0);
    let first_change = decisions(&series).iter().zip(decisions(&altered)).position(|(a, b)| a.setpoints != b.setpoints);
    assert_eq!(first_change, Some(cut));
}

/// A solar home with no hydrogen, or with `hydrogen`.
fn home(hydrogen: &str) -> (Plant, Vec<Sample>) {
    let site = format!(
        "battery = {{ capacity_kwh = 14, max_charge_kw = 5, max_discharge_kw = 5, min_soc = 0.1 }}
        diesel = {{ fuel_curve = [[1.5, 0.9], [5, 1.9]], fuel_cost_per_litre = 1.5, start_cost = 0.3, min_run_minutes = 15 }}
        {hydrogen}"
    );
    let series = Weather::new(1, testing::START_S, 900, [1.2, 6.0, 0.0]).take(96 * 120).collect();
    (testing::config(&site).unwrap().plant, series)
}

const HOME_HYDROGEN: &str = "tank = { capacity_kg = 6 }
    electrolyzer = { curve = [[0.5, 0.009], [2.4, 0.042]], start_cost = 0.05 }
    fuel_cell = { curve = [[0.2, 0.01], [1.5, 0.09]], start_cost = 0.05 }";

#[test]
fn an_engine_charges_in_cycles_and_feeds_no_electrolyzer_under_either_policy() {
    let (plant, series) = home(HOME_HYDROGEN);
    for policy in [Policy::Learned, Policy::Rule] {
        let run = run_seeing(Sight::Live, &plant, policy, &series, 100).run;
        assert!(
            run.totals.starts.diesel < 200 && run.totals.diesel_litres < 0.42 * run.totals.diesel_kwh,
            "{:?}",
            run.totals
        );
        let beside_diesel = run.intervals.iter().filter(|interval| interval.setpoints.diesel_kw() > 0.0);
        let fed_kwh: f64 = beside_diesel.map(|interval| interval.setpoints.electrolyzer_kw() / 4.0).sum();
        assert!(fed_kwh < 0.01 * run.totals.diesel_kwh && run.totals.lost_load_kwh < 1.0, "{policy:?} {fed_kwh}");
    }
}

#[test]
fn a_cold_start_with_an_ample_genset_spends_its_hydrogen() {
    let (plant, series) = home(HOME_HYDROGEN);
    let run = replay(controller(&plant, Policy::Learned, &[]), Some(&[]), &series[..96 * 30], Sight::Live, || ()).run;
    assert!(run.totals.diesel_kwh > 0.0 && run.levels.tank_kg < 1.5, "{:?}", run.levels);
}

#[test]
fn a_daily_tariff_is_planned_for_whether_configured_or_seen() {
    let grid = "[grid]\nmax_import_kw = 3\n";
    let tariff = "tariff = [{ from = '7:00', price_per_kwh = 0.4 }, { from = '23:00', price_per_kwh = 0.1 }]";
    let (configured, series) = home(&format!("site = {{ timezone = 'Europe/Oslo' }}\n{grid}{tariff}"));
    let series: Vec<Sample> =
        series[..96 * 30].iter().map(|&row| configured.priced(Sample { solar_kw: 0.0, ..row })).collect();
    assert_eq!([23, 24].map(|row| series[row].grid_price_per_kwh), [Some(0.1), Some(0.4)], "Oslo is an hour ahead");
    for plant in [configured.clone(), home(&format!("{grid}price_per_kwh = 0.25")).0] {
        let run = run(&plant, Policy::Learned, &series, 20).run;
        let by_day =
            run.intervals.iter().zip(&series[96 * 10..]).filter(|(_, row)| row.grid_price_per_kwh == Some(0.4));
        let dear_kwh: f64 = by_day.map(|(interval, _)| interval.setpoints.grid_kw / 4.0).sum();
        assert!(dear_kwh < 0.2 * run.totals.grid_kwh, "{dear_kwh} of {}", run.totals.grid_kwh);
    }
}

#[test]
fn hydrogen_that_can_only_be_sold_is_worth_no_more_than_it_fetches() {
    let (plant, series) = home(
        "tank = { capacity_kg = 1, initial_soc = 0, offtake_kg_per_h = 0.033, unmet_offtake_cost_per_kg = 3.33 }
        electrolyzer = { curve = [[0, 0], [1.7, 0.033]] }",
    );
    let result = replay(controller(&plant, Policy::Learned, &[]), Some(&[]), &series[..96 * 12], Sight::Live, || ());
    assert!(result.decisions.iter().all(|decision| (3.0..=3.33).contains(&decision.hydrogen_price_per_kg.unwrap())));
}

#[test]
fn hydrogen_that_the_lights_may_need_is_not_spent_to_save_fuel() {
    let mut plant = testing::plant();
    plant.tank.capacity_kg = 100.0;
    let row = |row: i64, load_kw: f64, wind_kw: f64| testing::sample(testing::START_S + 900 * row, load_kw, wind_kw);
    // In a year of this, wind always covers the hours that are beyond the genset.
    let year = (0..96 * 365).map(|at| if at / 96 % 4 == 0 { row(at, 40.0, 0.0) } else { row(at, 60.0, 62.0) });
    let lull = (96 * 365..96 * 377).map(|at| row(at, if at < 96 * 375 { 40.0 } else { 60.0 }, 0.0));
    let result = run_seeing(Sight::Live, &plant, Policy::Learned, &year.chain(lull).collect::<Vec<_>>(), 12);
    assert!(result.run.totals.lost_load_kwh < 1.0 && result.run.levels.tank_kg < 25.0, "{:?}", result.run.totals);
}
