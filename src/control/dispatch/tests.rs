use super::*;
use crate::{
    backtest::replay::{Replay, prepare, replay},
    control::oco::Solver,
    planning::optimal,
    plant::{Plant, physics::Levels},
    series::Sample,
    testing::{self, SITE, weather},
};

fn controller(plant: &Plant, policy: Policy, history: &[Sample]) -> Controller {
    let mut controller = Controller::new(plant.clone(), Tuning { policy, ..Tuning::default() }, Solver::Direct);
    prepare(&mut controller, history);
    controller
}

/// Learns from a year, then runs `days` more.
fn run(plant: &Plant, policy: Policy, series: &[Sample], days: usize) -> Replay {
    let (history, actual) = series.split_at(series.len() - days * 1440 / plant.site.interval_minutes as usize);
    replay(controller(plant, policy, history), None, actual, || ())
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
    let bound = optimal::solve(&plant, &series[series.len() - 365 * 96..]).lower_bound;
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
        for policy in [Policy::Learned, Policy::Paper, Policy::Rule] {
            let result = run(&plant, policy, &series, 30);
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
    let decisions =
        |series: &[Sample]| replay(controller(&plant, Policy::Learned, &[]), Some(&[]), series, || ()).decisions;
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
    let drained = controller.decide(&Situation::ordinary(start_s, Levels { battery_kwh: 2.0, tank_kg: 1.0 }));
    assert!(drained.basis == Basis::LearnedValues && drained.setpoints.fuel_cell_kw() == 0.0);
    assert!(drained.setpoints.supply_kw() > drained.expected_net_load_kw.min(44.0));
    let overfull = controller.decide(&Situation::ordinary(start_s, Levels { battery_kwh: 170.0, tank_kg: 600.0 }));
    assert!(overfull.basis == Basis::LearnedValues && overfull.setpoints.electrolyzer_kw() == 0.0);
}

#[test]
fn when_the_solver_fails_the_rule_decides_and_says_so() {
    let plant = testing::plant();
    let history = weather(&plant, 6, 2);
    let situation =
        Situation::ordinary(history[history.len() - 1].start_s + 900, Levels { battery_kwh: 20.0, tank_kg: 100.0 });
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
