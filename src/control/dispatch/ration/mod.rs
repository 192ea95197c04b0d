//! Makes the fuel last. Past weather gives the reference, and a queue corrects it by what is really burnt.

mod delivery;
mod stretches;

pub use stretches::Past;

use crate::{
    planning::{
        prices::saving_per_kg,
        values::fuel::{Allowance, Need, premium_per_kg, premium_per_litre},
    },
    plant::{Plant, Ration, physics::Levels},
    series::calendar::{DAY_S, HOUR_S},
};
use delivery::Delivery;
use serde::{Deserialize, Serialize};

/// The queue forgets over this time, so it is what has been burnt beyond the expected in about so long.
/// Over less, it would take one lull for a change of climate.
const QUEUE_MEMORY_HOURS: f64 = 28.0 * 24.0;
/// The expected burn is that of the coming days, so that a full battery does not hide it.
const PACE_HOURS: usize = 3 * 24;
/// The work of a reckoning grows with the period, so a long one is reckoned less often than hourly.
const RECKONINGS_PER_PERIOD: i64 = 400;
/// What was burnt across a longer gap is not queued.
const LONGEST_GAP_S: i64 = 3 * DAY_S;
/// The warning comes at the first chance that the fuel does not last, and goes at the second.
const WARNING_CHANCE: f64 = 0.3;
const ALL_CLEAR_CHANCE: f64 = 0.1;

/// How the fuel stands.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Rationing {
    pub premium_per_litre: f64,
    #[serde(skip)]
    pub premium_per_kg: f64,
    pub due_s: i64,
    pub is_overdue: bool,
    /// What is likely to be burnt by then, with no hydrogen spent.
    pub reference_litres: f64,
    pub queue_litres: f64,
    /// Even with hydrogen spent first, it may well not last.
    pub is_short: bool,
    /// When it would then run out, if before the delivery.
    pub runs_out_s: Option<i64>,
}

/// What past weather says is needed.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Reckoning {
    at_s: i64,
    due_s: i64,
    low_litres: f64,
    pace_litres_per_h: f64,
    until_due: Need,
    /// Until a delivery that is somewhat late.
    until_late: Need,
    whole_period: Need,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Rationer {
    delivery: Delivery,
    queue_litres: f64,
    is_short: bool,
    #[serde(skip)]
    reckoning: Option<Reckoning>,
    /// At the last step, if the policy has a price for it.
    #[serde(skip)]
    pub hydrogen_per_kg: Option<f64>,
}

impl Rationer {
    /// Nothing unless fuel is rationed and its level is known.
    pub fn update(
        &mut self,
        plant: &Plant,
        levels: &Levels,
        time_s: i64,
        past: &Past,
        queue_gain: f64,
    ) -> Option<Rationing> {
        let (ration, litres) = (plant.ration?, levels.fuel_litres?);
        let tank_litres = ration.tank_litres?;
        let due_s = self.delivery.update(plant, &ration, litres, time_s);
        let pause_s = HOUR_S.max(ration.every_s / RECKONINGS_PER_PERIOD);
        let reckoning = match self.reckoning {
            Some(last) if last.due_s == due_s && (last.at_s..last.at_s + pause_s).contains(&time_s) => last,
            _ => self.reckon(plant, &ration, levels, time_s, past),
        };
        let hours_left = |until_s: i64| (until_s - time_s).max(0) as f64 / HOUR_S as f64;
        let (due_h, late_h) = (hours_left(due_s), hours_left(self.delivery.latest_s(&ration, time_s)));
        let excess_per_h = queue_gain * self.queue_litres / QUEUE_MEMORY_HOURS;
        let due = Allowance { need: reckoning.until_due, litres: litres - excess_per_h * due_h };
        let late = Allowance { need: reckoning.until_late, litres: litres - excess_per_h * late_h };
        let (awaited, hours) = if time_s < due_s { (due, due_h) } else { (late, late_h) };
        let chance = awaited.need.hydrogen_first().chance_above(awaited.litres, tank_litres);
        self.is_short = chance > if self.is_short { ALL_CLEAR_CHANCE } else { WARNING_CHANCE };
        let needed_litres = awaited.need.hydrogen_first().mean + excess_per_h * hours;
        Some(Rationing {
            premium_per_litre: premium_per_litre(
                plant,
                self.hydrogen_per_kg.unwrap_or_else(|| saving_per_kg(plant)),
                tank_litres,
                due,
                late,
            ),
            premium_per_kg: premium_per_kg(plant, tank_litres, late, &reckoning.whole_period),
            due_s,
            is_overdue: time_s > due_s + DAY_S,
            reference_litres: awaited.need.on_fuel_alone().mean + excess_per_h * hours,
            queue_litres: self.queue_litres,
            is_short: self.is_short,
            runs_out_s: (needed_litres > litres)
                .then(|| time_s + (HOUR_S as f64 * hours * litres / needed_litres) as i64),
        })
    }

    fn reckon(&mut self, plant: &Plant, ration: &Ration, levels: &Levels, time_s: i64, past: &Past) -> Reckoning {
        let (due_s, low_litres) = (self.delivery.due_s(), self.delivery.low_litres());
        if let Some(last) = self.reckoning.filter(|last| (0..LONGEST_GAP_S).contains(&(time_s - last.at_s))) {
            let hours = (time_s - last.at_s) as f64 / HOUR_S as f64;
            let beyond_litres = (last.low_litres - low_litres).max(0.0) - hours * last.pace_litres_per_h;
            self.queue_litres = (self.queue_litres * (1.0 - hours / QUEUE_MEMORY_HOURS) + beyond_litres).max(0.0);
        }
        let hours_until = |until_s: i64| ((until_s - time_s).max(0) as u64).div_ceil(HOUR_S as u64) as usize;
        let (due_h, late_h) = (hours_until(due_s), hours_until(self.delivery.latest_s(ration, time_s)));
        let period_h = hours_until(time_s + ration.every_s);
        let stretches = past.stretches(time_s, late_h.max(period_h).max(PACE_HOURS));
        let need = |hours: usize| Need::over(hours, plant, levels, &stretches, past.observed.cuts.availability());
        *self.reckoning.insert(Reckoning {
            at_s: time_s,
            due_s,
            low_litres,
            pace_litres_per_h: need(PACE_HOURS).on_fuel_alone().mean / PACE_HOURS as f64,
            until_due: need(due_h),
            until_late: need(late_h),
            whole_period: need(period_h),
        })
    }
}
