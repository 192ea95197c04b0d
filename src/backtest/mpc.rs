//! The paper's rival: rolling-horizon model predictive control, on a forecast made from the site's past alone.

use crate::{
    control::dispatch::Controller,
    math::{Convex, bisect, lerp},
    planning::{
        commitment::{Fleet, Future, GridOffer, Lineups, Reach, Step, Switchboard},
        optimum::relaxed::Horizon,
        prices,
    },
    plant::{Prices, StoreId, physics::Run},
    series::{
        Sample,
        calendar::{HOUR_S, year_phase},
    },
};

const HORIZON_HOURS: i64 = 24;
const PRICE_ROUNDS: usize = 10;

/// Each interval it minimises the coming day's cost, plus the paper's penalty on the tank's distance from the
/// reference at the end of it, and applies the first step. `controller` supplies forecast and reference only.
pub fn run(mut controller: Controller, tracking_penalty: f64, actual: &[Sample]) -> Run {
    let plant = controller.plant().clone();
    let (mut run, mut fleet, mut after) = (Run::new(&plant), Fleet::default(), Convex::default());
    let (usual, ceiling) = (prices::usual_per_kg(&plant), prices::ceiling_per_kg(&plant));
    let lineups = Lineups::new(&plant);
    for sample in actual {
        let (start_s, nowcast, levels) = (sample.start_s, controller.nowcast(), run.levels);
        let forecast: Vec<Sample> =
            (0..HORIZON_HOURS).map(|hour| nowcast.forecast(start_s + hour * HOUR_S + HOUR_S / 2)).collect();
        let horizon = Horizon {
            plant: &plant,
            samples: &forecast,
            step_hours: 1.0,
            block_steps: forecast.len(),
            initial_kwh: levels.battery_kwh,
            end_kwh: levels.battery_kwh,
            end_shortfall_cost_per_kwh: 0.0,
        };
        let reference_fill = controller.reference_fill(year_phase(start_s + HORIZON_HOURS * HOUR_S)).unwrap_or(0.0);

        // The optimum is the price that equals the penalty's slope at the level it leads to, and leaves the tank not dry.
        let price_at = |share: f64| lerp(0.0, ceiling, share * share);
        let is_high_enough = |share: f64| {
            let end_kg = levels.tank_kg
                - horizon.drawn(StoreId::Hydrogen, &[Prices::of_hydrogen(price_at(share))])[0]
                - plant.tank.offtake_kg_per_h * HORIZON_HOURS as f64;
            end_kg >= plant.tank.min_kg()
                && price_at(share) >= tracking_penalty * usual * (reference_fill - plant.tank.fill(end_kg))
        };
        let prices = Prices::of_hydrogen(price_at(bisect(0.0, 1.0, PRICE_ROUNDS, is_high_enough)));
        horizon.solve_backward(&[prices]).after(0, &mut after);

        let switchboard = Switchboard::new(&plant, &lineups, &fleet, &levels, plant.interval_hours())
            .at_prices(prices, GridOffer::during(&plant, &forecast[0]));
        let step = Step {
            switchboard: &switchboard,
            future: &Future::OfLevel(&after),
            reach: Reach::of(&plant, levels.battery_kwh, switchboard.hours),
            net_load_kw: nowcast.expected_net_load_kw(start_s),
            error_kw: 0.0,
            gust_kw: 0.0,
            change_kw: 0.0,
            sheddable_kw: plant.scale_kw(),
            penalty: &Convex::default(),
        };
        let setpoints = step.choose().map(|choice| choice.mode.setpoints(choice.supply_kw)).unwrap_or_default();
        run.advance(&plant, setpoints, sample, 0.0);
        fleet.advance(&setpoints, plant.site.interval_minutes.into());
        controller.observe(sample);
    }
    run
}
