//! What the coming day and months may bring, and what the past ones saved. Each runs a controller on a model of the plant.

mod autonomy;
pub mod by_hand;
mod expected;
mod outlook;
mod savings;
#[cfg(test)]
mod tests;

pub use autonomy::autonomy_hours;
pub use expected::{Expected, Present, Window};
pub use outlook::{DAYS as OUTLOOK_DAYS, Outlook, Season};
pub use savings::{Measured, Period, Setbacks, Spent, Valuation};

use super::dispatch::{Controller, Situation};
use crate::{
    math::share_of,
    plant::physics::{self, Levels, Totals},
    series::Sample,
};

/// Steps live, as the daemon does, from `levels`. `amend` changes the situation, by the sample's place.
/// `after_each` sees the levels and the totals so far.
fn rehearse(
    mut controller: Controller,
    mut levels: Levels,
    samples: &[Sample],
    amend: impl Fn(usize, Situation) -> Situation,
    mut after_each: impl FnMut(&Sample, Levels, &Totals),
) -> (Levels, Totals) {
    let (plant, mut totals) = (controller.plant_as_drawn_on(), Totals::default());
    let mut until_s = None;
    for (place, sample) in samples.iter().enumerate() {
        let setpoints = controller.decide(&amend(place, Situation::live_in(&plant, levels, sample))).setpoints;
        let flows = physics::step(&plant, &mut levels, &setpoints, sample, plant.interval_hours());
        totals.add_starts(&plant, setpoints.running().less(controller.memory.fleet.running()));
        totals.add(&plant, &flows, sample.grid_price_per_kwh, plant.interval_hours());
        controller.memory.fleet.advance(&setpoints, plant.site.interval_minutes.into());
        controller.observe(sample);
        let end_s = sample.start_s + plant.interval_s();
        levels.take_delivery(&plant, until_s.replace(end_s).unwrap_or(sample.start_s), end_s);
        after_each(sample, levels, &totals);
    }
    (levels, totals)
}

/// The share of the load that neither gensets nor a grid supplied.
pub fn renewable_share(served_kwh: f64, bought_kwh: f64) -> f64 {
    share_of(served_kwh - bought_kwh, served_kwh).clamp(0.0, 1.0)
}
