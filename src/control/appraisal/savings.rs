//! What a period really cost, beside what the other way of running it would have cost.

use super::{rehearse, renewable_share};
use crate::{
    control::dispatch::Controller,
    math::{round_to, share_of},
    plant::{
        Plant, UnitSet,
        physics::{Levels, Totals},
    },
    series::{Sample, calendar::HOUR_S},
};
use serde::{Deserialize, Serialize};

/// After a longer gap the levels have moved unseen, so the comparison starts afresh.
const LONGEST_BRIDGED_GAP_S: i64 = 2 * HOUR_S;
/// Above this share of the battery, power may be spilled, and the balance says nothing of losses.
const SPILLING_SOC: f64 = 0.9;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spent {
    pub cost: f32,
    pub diesel_litres: f32,
    pub diesel_starts: u32,
}

/// What went wrong in an interval.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Setbacks {
    pub lost_load_kwh: f32,
    /// The units that no controller could have used for most of it.
    pub out_of_use: UnitSet,
}

impl Spent {
    pub fn between(before: &Totals, after: &Totals) -> Self {
        Self {
            cost: (after.paid() - before.paid()) as f32,
            diesel_litres: (after.diesel_litres - before.diesel_litres) as f32,
            diesel_starts: after.starts.diesel.saturating_sub(before.starts.diesel) as u32,
        }
    }
}

/// One interval as the daemon saw it.
#[derive(Clone, Copy, Debug)]
pub struct Measured {
    pub sample: Sample,
    pub length_s: i64,
    pub diesel_kw: f64,
    /// From gensets and the grid.
    pub bought_kw: f64,
    /// The fuel cell's power less the electrolyzer's.
    pub stacks_kw: f64,
    pub flexible_kw: f64,
    /// At its end.
    pub levels: Levels,
    pub spent: Spent,
    pub setbacks: Setbacks,
    pub was_in_shadow: bool,
}

/// What stored energy is worth, where two runs end with different amounts.
#[derive(Clone, Copy)]
pub struct Valuation {
    pub per_battery_kwh: f64,
    pub per_hydrogen_kg: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Period {
    /// `day`, `month` or `year`.
    pub period: &'static str,
    pub measured_days: f64,
    pub renewable_share: f64,
    pub diesel_litres: f64,
    pub diesel_starts: u32,
    pub cost: f64,
    /// In control: against the rule. In shadow mode: what the policy would have saved against what the site did.
    pub saving: Option<f64>,
    /// The part of the period that the saving is for: the time since the mode last changed.
    pub compared_days: f64,
    pub lost_load_kwh: f64,
    /// Unix time: the end of the last interval that is counted.
    pub until_s: i64,
}

fn days(intervals: &[Measured]) -> f64 {
    round_to(intervals.iter().map(|interval| interval.length_s).sum::<i64>() as f64 / 86_400.0, 2)
}

impl Period {
    /// `rival` gives the controller to compare with, as it would stand at a time: the policy in shadow mode, else the rule.
    pub fn of(
        period: &'static str,
        intervals: &[Measured],
        is_in_shadow: bool,
        worth: Valuation,
        rival: &dyn Fn(i64) -> Controller,
    ) -> Self {
        let total = |value: fn(&Measured) -> f64| intervals.iter().map(value).sum::<f64>();
        let compared = intervals.rsplit(|interval| interval.was_in_shadow != is_in_shadow).next().unwrap_or_default();
        let stretches =
            compared.chunk_by(|a, b| b.sample.start_s - a.sample.start_s - a.length_s <= LONGEST_BRIDGED_GAP_S);
        let excess = stretches.filter_map(|stretch| extra_cost_of_rival(stretch, worth, rival)).reduce(|a, b| a + b);
        let [served, bought] = [
            total(|own| (own.sample.load_kw + own.flexible_kw) * own.length_s as f64),
            total(|own| own.bought_kw * own.length_s as f64),
        ];
        Self {
            period,
            measured_days: days(intervals),
            renewable_share: round_to(renewable_share(served, bought), 3),
            diesel_litres: round_to(total(|own| own.spent.diesel_litres.into()), 1),
            diesel_starts: intervals.iter().map(|own| own.spent.diesel_starts).sum(),
            cost: round_to(total(|own| own.spent.cost.into()), 2),
            saving: excess.map(|excess| round_to(if is_in_shadow { -excess } else { excess }, 2)),
            compared_days: days(compared),
            lost_load_kwh: round_to(total(|own| own.setbacks.lost_load_kwh.into()), 1),
            until_s: intervals.last().map_or(0, |last| last.sample.start_s + last.length_s),
        }
    }
}

/// How much more the rival would have cost, from the same levels and with the same breakdowns, with what each leaves in the stores counted.
fn extra_cost_of_rival(stretch: &[Measured], worth: Valuation, rival: &dyn Fn(i64) -> Controller) -> Option<f64> {
    // Levels are known at the ends of intervals, so the first one only sets the start.
    let (first, real) = stretch.split_first().filter(|(_, rest)| !rest.is_empty())?;
    let controller = rival(real[0].sample.start_s);
    let plant = controller.shared_plant();
    if stretch.iter().any(|interval| interval.length_s != plant.interval_s()) {
        return None;
    }
    let loss_kw = unmetered_loss_kw(&plant, stretch);
    let samples: Vec<Sample> =
        real.iter().map(|own| Sample { load_kw: own.sample.load_kw + loss_kw, ..own.sample }).collect();
    let (levels, totals) = rehearse(
        controller,
        first.levels,
        &samples,
        |place, situation| situation.without(real[place].setbacks.out_of_use),
        |_, _, _| {},
    );
    let real_levels = real[real.len() - 1].levels;
    // The rival's stores are drawn on at their mean, so what each run put into them is compared instead.
    let filled_kwh = real.iter().map(|own| own.flexible_kw).sum::<f64>() * plant.interval_hours();
    let left_less = worth.per_battery_kwh * (filled_kwh - totals.flexible_load_kwh)
        + worth.per_battery_kwh * (real_levels.battery_kwh - levels.battery_kwh)
        + worth.per_hydrogen_kg * (real_levels.tank_kg - levels.tank_kg);
    // Load that either run dropped would have had to be paid for.
    let lost_kwh: f64 = real.iter().map(|own| f64::from(own.setbacks.lost_load_kwh)).sum();
    let served_less = plant.usual_cost_per_kwh() * (totals.lost_load_kwh - lost_kwh);
    Some(totals.paid() + left_less + served_less - real.iter().map(|own| f64::from(own.spent.cost)).sum::<f64>())
}

/// What the real plant lost and no meter shows, such as an inverter's own use. The rival must supply that too.
fn unmetered_loss_kw(plant: &Plant, stretch: &[Measured]) -> f64 {
    let battery = &plant.battery;
    let is_telling = |pair: &&[Measured]| {
        pair[1].sample.start_s == pair[0].sample.start_s + pair[0].length_s
            && pair.iter().all(|own| own.levels.battery_kwh < SPILLING_SOC * battery.max_kwh())
    };
    let loss_kw = |pair: &[Measured]| {
        let (before, own) = (pair[0].levels.battery_kwh * battery.kept_after(plant.interval_hours()), &pair[1]);
        let supply_kw = own.bought_kw + own.stacks_kw - own.flexible_kw - own.sample.net_load_kw();
        // By the powers, since a level in whole percent would blur each interval.
        let stored_kwh = -battery.drawn_kwh(-supply_kw.min(battery.max_charge_kw), plant.interval_hours());
        (before + stored_kwh - own.levels.battery_kwh) / plant.interval_hours()
    };
    let losses_kw: Vec<f64> = stretch.windows(2).filter(is_telling).map(loss_kw).collect();
    share_of(losses_kw.iter().sum(), losses_kw.len() as f64).max(0.0)
}
