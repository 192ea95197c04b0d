//! The level of a battery that has no BMS or shunt to tell it. It is counted from the current, drawn toward what the
//! voltage says as far as that is the surer of the two, and set right at the end of each charge.

use crate::plant::{Battery, Cell};
use serde::{Deserialize, Serialize};

/// The count errs by this share of what flows, since neither the capacity nor the losses are known well, and by the
/// second a day.
const COUNT_ERROR_SHARE: f64 = 0.15;
const COUNT_ERROR_PER_DAY: f64 = 0.02;
const MOST_DOUBT: f64 = 0.3;
/// By what a cell's resting voltage differs from the table, with its make, age and temperature.
const TABLE_ERROR_VOLTS: f64 = 0.015;
const SAG_ERROR_SHARE: f64 = 0.5;
/// A charge leaves the voltage high until this share has been drawn, or this long has passed.
const SURFACE_SOC: f64 = 0.03;
const SURFACE_FADES_S: f64 = 3.0 * 3600.0;
/// Currents, as shares of the capacity an hour. Less than the first is no charge, and at the second a charge is over.
const LEAST_CHARGE: f64 = 0.005;
const TAIL: f64 = 0.02;
/// What the tail current says is missing may be wrong by this share of itself, and by the second in any case.
const TAIL_ERROR_SHARE: f64 = 0.4;
const LEAST_DOUBT: f64 = 0.015;
/// A reading has its full effect over this time.
const SETTLES_S: f64 = 900.0;
/// The same reading again brings nothing new, so the doubt stays above this share of the reading's own.
const REPEATED_SHARE: f64 = 0.8;
/// A voltage outside these shares of the nominal one is not this battery's.
const PLAUSIBLE_SHARES: std::ops::Range<f64> = 0.7..1.45;

/// A level, and by how much it may well be wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Guess {
    pub soc: f64,
    pub doubt: f64,
}

/// It is stored with the checkpoint.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct VoltageLevel {
    pub guess: Option<Guess>,
    /// From 1 just after a charge to 0.
    surface: f64,
    #[serde(skip)]
    pub is_implausible: bool,
}

impl VoltageLevel {
    /// Nothing without a plausible voltage. `output_kw` is positive when it discharges.
    pub fn update(&mut self, battery: &Battery, volts: Option<f64>, output_kw: f64, elapsed_s: f64) -> Option<f64> {
        let (cell, nominal_volts) = (battery.chemistry?.cell(), battery.nominal_volts?);
        let current = output_kw / battery.capacity_kwh;
        self.count(battery.drawn_kwh(output_kw, elapsed_s / 3600.0) / battery.capacity_kwh, elapsed_s);
        if current < -LEAST_CHARGE {
            self.surface = (self.surface - current * elapsed_s / 3600.0 / SURFACE_SOC).min(1.0);
        }
        self.is_implausible = volts.is_some_and(|volts| !PLAUSIBLE_SHARES.contains(&(volts / nominal_volts)));
        let cell_volts = volts.filter(|_| !self.is_implausible)? / cell.count(nominal_volts);
        let seen = self.seen(&cell, cell_volts, current);
        // At first even a voltage that a charge has raised is better than nothing, but it is not taken for a full battery.
        let first =
            || Guess { soc: at_rest(&cell, cell_volts, current).soc.min(battery.initial_soc), doubt: MOST_DOUBT };
        let guess = self.guess.get_or_insert_with(|| seen.unwrap_or_else(first));
        if let Some(seen) = seen {
            guess.draw_toward(seen, (elapsed_s / SETTLES_S).min(1.0));
        }
        Some(guess.soc)
    }

    /// Nothing was counted for this long.
    pub fn after_a_gap(mut self, down_s: f64) -> Self {
        /// A site may well move this share of its battery in an hour.
        const MOVES_PER_H: f64 = 0.1;
        self.guess
            .iter_mut()
            .for_each(|guess| guess.doubt = (guess.doubt + MOVES_PER_H * down_s / 3600.0).min(MOST_DOUBT));
        self
    }

    fn count(&mut self, drawn: f64, elapsed_s: f64) {
        self.surface = (self.surface - drawn.max(0.0) / SURFACE_SOC - elapsed_s / SURFACE_FADES_S).max(0.0);
        if let Some(guess) = &mut self.guess {
            let error = COUNT_ERROR_SHARE * drawn.abs() + COUNT_ERROR_PER_DAY * elapsed_s / 86_400.0;
            *guess = Guess { soc: (guess.soc - drawn).clamp(0.0, 1.0), doubt: (guess.doubt + error).min(MOST_DOUBT) };
        }
    }

    /// Nothing during and after a charge, unless that is being finished.
    fn seen(&self, cell: &Cell, volts: f64, current: f64) -> Option<Guess> {
        if volts >= cell.absorbs_above_volts && current <= 0.0 {
            let missing = (cell.tail_hours * (-current - TAIL)).clamp(0.0, 1.0);
            return Some(Guess { soc: 1.0 - missing, doubt: LEAST_DOUBT + TAIL_ERROR_SHARE * missing });
        }
        (current >= -LEAST_CHARGE && self.surface == 0.0).then(|| at_rest(cell, volts, current))
    }
}

fn at_rest(cell: &Cell, volts: f64, current: f64) -> Guess {
    let sag_volts = cell.sag_volts * current;
    let error_volts = TABLE_ERROR_VOLTS + SAG_ERROR_SHARE * sag_volts.abs();
    let [least, soc, most] = [-error_volts, 0.0, error_volts].map(|error| cell.soc_at_rest(volts + sag_volts + error));
    Guess { soc, doubt: (most - soc).max(soc - least).max(LEAST_DOUBT) }
}

impl Guess {
    fn draw_toward(&mut self, seen: Self, share: f64) {
        // Where the two cannot both be right, the count is the one that may have gone astray.
        self.doubt = self.doubt.max((seen.soc - self.soc).abs() - seen.doubt).min(MOST_DOUBT);
        // Only as far as the reading is the surer: a bias of the table must not wear down a good count.
        let surer_by = (1.0 - REPEATED_SHARE * seen.doubt / self.doubt.max(LEAST_DOUBT)).max(0.0);
        self.soc += share * surer_by * (seen.soc - self.soc);
        self.doubt *= 1.0 - share * surer_by * surer_by;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{plant::Chemistry, testing};

    fn bank(chemistry: Chemistry, volts: f64) -> Battery {
        Battery {
            capacity_kwh: 20.0,
            chemistry: Some(chemistry),
            nominal_volts: Some(volts),
            ..testing::plant().battery
        }
    }

    fn after_an_hour(level: &mut VoltageLevel, battery: &Battery, volts: f64, output_kw: f64) -> Guess {
        assert!((0..360).all(|_| level.update(battery, Some(volts), output_kw, 10.0).is_some()));
        level.guess.unwrap()
    }

    #[test]
    fn a_charge_is_counted_whatever_the_voltage_and_its_end_sets_the_level_right() {
        let (battery, mut level) = (bank(Chemistry::LeadAcid, 48.0), VoltageLevel::default());
        let resting = after_an_hour(&mut level, &battery, 48.84, 0.0);
        assert!((resting.soc - 0.5).abs() < 0.01 && (0.05..0.1).contains(&resting.doubt), "{resting:?}");
        let charged = after_an_hour(&mut level, &battery, 54.0, -4.0);
        assert!((charged.soc - 0.69).abs() < 0.015 && charged.doubt > resting.doubt, "{charged:?}");
        let full = after_an_hour(&mut level, &battery, 57.6, -0.3);
        assert!(full.soc > 0.985 && full.doubt < 0.04, "{full:?}");
    }

    #[test]
    fn lithium_is_doubted_on_the_flat_of_its_curve_and_another_batterys_voltage_is_refused() {
        let battery = bank(Chemistry::LithiumIron, 51.2);
        let doubt = |volts: f64| after_an_hour(&mut VoltageLevel::default(), &battery, volts, 0.0).doubt;
        assert!(doubt(52.6) > 0.1 && doubt(50.0) < 0.03);
        let mut level = VoltageLevel::default();
        assert!(level.update(&battery, Some(26.0), 0.0, 1.0).is_none() && level.is_implausible);
    }
}
