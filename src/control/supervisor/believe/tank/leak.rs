//! The tank's balance over hours: gas that has gone, and that neither stack accounts for.

use crate::{
    control::supervisor::{Alarm, AlarmKind, Context, Layout, sequence::UnitsSeen},
    plant::UnitId,
    text::shell_word,
};
use serde::{Deserialize, Serialize};

/// A worn electrolyzer makes this share less than its curve says, and a worn fuel cell uses the second share more.
const WORN_ELECTROLYZER_SHARE: f64 = 0.3;
const WORN_FUEL_CELL_SHARE: f64 = 0.4;
/// The rest are shares of the capacity. A gauge errs by this much.
const GAUGE_ERROR: f64 = 0.02;
/// A reading that moves by more than this at once is a valve that was turned.
const STEP: f64 = 0.015;
/// One that rises by more than this is a delivery.
const DELIVERY: f64 = 0.1;
/// The balance is averaged over this time.
const SMOOTHING_S: f64 = 300.0;

/// How much a sound tank seems to lose.
#[derive(Clone, Copy)]
struct Weather {
    /// Of its content, from a sunny afternoon to the night.
    swing: f64,
    /// Of its capacity. Sound fittings let a little go.
    per_day: f64,
}

/// A sensor on the shell lags the gas.
const WITH_A_THERMOMETER: Weather = Weather { swing: 0.055, per_day: 0.005 };
const WITHOUT_A_THERMOMETER: Weather = Weather { swing: 0.13, per_day: 0.015 };

/// It is stored with the checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Leak {
    /// Since the balance was last at its best.
    missing_kg: f64,
    is_found: bool,
    /// What the level has fallen by, and the averaging has not yet passed on.
    pending_kg: f64,
    /// The last reading, with the least that has flowed in since.
    #[serde(skip)]
    expected_kg: Option<f64>,
    #[serde(skip)]
    was_unread: bool,
}

#[derive(Clone, Copy)]
struct Balance {
    read_kg: Option<f64>,
    made_kg_per_h: f64,
    used_kg_per_h: f64,
    capacity_kg: f64,
    weather: Weather,
    elapsed_s: f64,
}

impl Leak {
    pub fn is_found(&self) -> bool {
        self.is_found
    }

    /// Someone has looked for it.
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    pub(super) fn watch(&mut self, context: &Context, read_kg: Option<f64>, units: &UnitsSeen) {
        let (plant, vessels) = (context.plant, &context.layout.tanks);
        // An offtake is only a mean, so with one nothing is known to be missing.
        if vessels.is_empty() || plant.tank.offtake_kg_per_h > 0.0 {
            return self.reset();
        }
        let lacks_a_thermometer = vessels.iter().any(|vessel| vessel.lacks_a_thermometer);
        // A fuel cell that cannot be measured may be running flat out.
        let flat_out_kw = plant.fuel_cell().map_or(0.0, |stack| stack.max_kw());
        let fuel_cell_kw =
            if units.unmeasured.contains(UnitId::FUEL_CELL) { flat_out_kw } else { units.at_work.fuel_cell_kw() };
        self.update(Balance {
            read_kg,
            made_kg_per_h: plant.kg_per_h(UnitId::ELECTROLYZER, units.at_work.electrolyzer_kw()),
            used_kg_per_h: plant.kg_per_h(UnitId::FUEL_CELL, fuel_cell_kw),
            capacity_kg: plant.tank.capacity_kg,
            weather: if lacks_a_thermometer { WITHOUT_A_THERMOMETER } else { WITH_A_THERMOMETER },
            elapsed_s: context.elapsed_s,
        });
    }

    fn update(&mut self, balance: Balance) {
        let Balance { capacity_kg, weather, elapsed_s, .. } = balance;
        let least_inflow_kg_per_h = (1.0 - WORN_ELECTROLYZER_SHARE) * balance.made_kg_per_h
            - (1.0 + WORN_FUEL_CELL_SHARE) * balance.used_kg_per_h
            - weather.per_day * capacity_kg / 24.0;
        self.expected_kg = self.expected_kg.map(|kg| kg + least_inflow_kg_per_h * elapsed_s / 3600.0);
        let was_unread = std::mem::replace(&mut self.was_unread, balance.read_kg.is_none());
        let Some(read_kg) = balance.read_kg else { return };
        let fall_kg = self.expected_kg.replace(read_kg).map_or(0.0, |expected_kg| expected_kg - read_kg);
        if fall_kg < -DELIVERY * capacity_kg {
            (self.missing_kg, self.pending_kg) = (0.0, 0.0);
        } else if fall_kg.abs() <= STEP * capacity_kg || was_unread {
            self.pending_kg += fall_kg;
        }
        let passed_kg = self.pending_kg * (elapsed_s / SMOOTHING_S).min(1.0);
        self.pending_kg -= passed_kg;
        self.missing_kg = (self.missing_kg + passed_kg).max(0.0);
        self.is_found |= self.missing_kg > weather.swing * read_kg + GAUGE_ERROR * capacity_kg;
    }

    pub(super) fn alarm(&self, layout: &Layout) -> Option<Alarm> {
        let name = &layout.names[layout.tanks.first().filter(|_| self.is_found)?.device];
        let detail = format!(
            "hydrogen has gone that the stacks do not account for, so islet makes no more. Keep flames away and have \
             the plant checked for a leak; then run `islet reset {}`",
            shell_word(name)
        );
        Some(AlarmKind::HydrogenLeak.about(name, detail))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::TAU;

    /// A tank of 100 kg, whose stacks take turns and whose level seems to swing with the sun.
    #[derive(Clone, Copy)]
    struct Site {
        weather: Weather,
        swing: f64,
        stacks_kg_per_h: f64,
        wear: f64,
        leak_kg_per_h: f64,
    }

    const SOUND: Site =
        Site { weather: WITH_A_THERMOMETER, swing: 0.02, stacks_kg_per_h: 0.0, wear: 0.0, leak_kg_per_h: 0.0 };

    /// What has leaked by the alarm, within three weeks.
    fn leaked_kg(site: Site, seed: u64) -> Option<f64> {
        let (mut rng, mut leak) = (fastrand::Rng::with_seed(seed), Leak::default());
        let (mut kg, first_hour) = (60.0 + 35.0 * rng.f64(), 24.0 * rng.f64());
        for minute in 0..21 * 1440 {
            let sun = (TAU * (first_hour + f64::from(minute) / 60.0) / 24.0).sin();
            let made_kg_per_h = if sun > 0.5 && kg < 98.0 { site.stacks_kg_per_h } else { 0.0 };
            let used_kg_per_h = if sun < -0.5 && kg > 10.0 { site.stacks_kg_per_h } else { 0.0 };
            kg += ((1.0 - site.wear) * made_kg_per_h - (1.0 + site.wear) * used_kg_per_h - site.leak_kg_per_h) / 60.0;
            let read_kg = Some(kg * (1.0 + site.swing * sun) + 0.4 * (rng.f64() - 0.5)).filter(|_| minute % 700 > 30);
            let weather = site.weather;
            leak.update(Balance {
                read_kg,
                made_kg_per_h,
                used_kg_per_h,
                capacity_kg: 100.0,
                weather,
                elapsed_s: 60.0,
            });
            if leak.is_found {
                return Some(site.leak_kg_per_h * f64::from(minute) / 60.0);
            }
        }
        None
    }

    #[test]
    fn neither_the_sun_nor_worn_stacks_nor_sound_fittings_are_a_leak() {
        let sites = [
            Site { leak_kg_per_h: 0.01, ..SOUND },
            Site { stacks_kg_per_h: 1.5, wear: 0.25, ..SOUND },
            Site { weather: WITHOUT_A_THERMOMETER, swing: 0.06, stacks_kg_per_h: 0.5, ..SOUND },
        ];
        for (seed, site) in (0..30).zip(sites.into_iter().cycle()) {
            assert_eq!(leaked_kg(site, seed), None, "{seed}");
        }
    }

    #[test]
    fn a_leak_is_found_whether_the_stacks_rest_or_run() {
        let sites = [
            (Site { leak_kg_per_h: 2.0, swing: 0.0, ..SOUND }, 9.0),
            (Site { leak_kg_per_h: 2.0, stacks_kg_per_h: 1.0, ..SOUND }, 13.0),
            (Site { leak_kg_per_h: 0.1, ..SOUND }, 10.0),
            (Site { leak_kg_per_h: 1.0, weather: WITHOUT_A_THERMOMETER, swing: 0.05, ..SOUND }, 22.0),
        ];
        for (seed, (site, most_kg)) in (0..40).zip(sites.into_iter().cycle()) {
            assert!(leaked_kg(site, seed).is_some_and(|kg| kg < most_kg), "{seed}: {:?}", leaked_kg(site, seed));
        }
    }
}
