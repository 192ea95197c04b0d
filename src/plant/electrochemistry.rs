//! Semi-empirical stack models: Ulleberg's alkaline electrolyzer with Sánchez's pressure term, and
//! Amphlett's PEM fuel cell. The defaults are those authors' published constants.

use serde::Deserialize;

pub const LOWER_HEATING_KWH_PER_KG: f64 = 33.33;
pub const HIGHER_HEATING_KWH_PER_KG: f64 = 39.4;
pub const GAS_CONSTANT_J_PER_MOL_K: f64 = 8.314_472;
pub const HYDROGEN_KG_PER_MOL: f64 = 2.0159e-3;
pub const ZERO_CELSIUS_K: f64 = 273.15;
const FARADAY_C_PER_MOL: f64 = 96_485.0;
const BAR_PER_ATM: f64 = 1.013_25;
const KG_PER_AMPERE_HOUR: f64 = 3600.0 * HYDROGEN_KG_PER_MOL / (2.0 * FARADAY_C_PER_MOL);
const SAMPLES: usize = 400;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Alkaline {
    pub temperature_c: f64,
    pub pressure_bar: f64,
    pub rated_a_per_m2: f64,
    pub r1: f64,
    pub r2: f64,
    pub d1: f64,
    pub d2: f64,
    pub s: f64,
    pub t1: f64,
    pub t2: f64,
    pub t3: f64,
    pub f1: f64,
    pub f2: f64,
    pub f3: f64,
    pub f4: f64,
}

impl Default for Alkaline {
    fn default() -> Self {
        Self {
            temperature_c: 90.0,
            pressure_bar: 10.0,
            rated_a_per_m2: 5000.0,
            r1: 4.45153e-5,
            r2: 6.88874e-9,
            d1: -3.12996e-6,
            d2: 4.47137e-7,
            s: 0.33824,
            t1: -0.01539,
            t2: 2.00181,
            t3: 15.24178,
            f1: 478_645.74,
            f2: -2953.15,
            f3: 1.0396,
            f4: -0.00104,
        }
    }
}

impl Alkaline {
    fn cell_volts(&self, a_per_m2: f64) -> f64 {
        let (celsius, kelvin) = (self.temperature_c, self.temperature_c + ZERO_CELSIUS_K);
        let reversible = 1.5184 - 1.5421e-3 * kelvin + 9.523e-5 * kelvin * kelvin.ln() + 9.84e-8 * kelvin.powi(2);
        let ohmic = (self.r1 + self.d1 + self.r2 * celsius + self.d2 * self.pressure_bar) * a_per_m2;
        let activation = self.s * ((self.t1 + self.t2 / celsius + self.t3 / celsius.powi(2)) * a_per_m2 + 1.0).log10();
        reversible + ohmic + activation
    }

    fn faraday_efficiency(&self, a_per_m2: f64) -> f64 {
        let squared = a_per_m2.powi(2);
        squared / (self.f1 + self.f2 * self.temperature_c + squared) * (self.f3 + self.f4 * self.temperature_c)
    }

    /// Closely spaced `[kW, kg/h]` points of a stack built for `max_kw`.
    pub fn points(&self, min_kw: f64, max_kw: f64) -> Result<Vec<[f64; 2]>, String> {
        stack_points(min_kw, max_kw, self.rated_a_per_m2, |j| (self.cell_volts(j), self.faraday_efficiency(j)))
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Pem {
    pub temperature_c: f64,
    pub hydrogen_pressure_bar: f64,
    pub oxygen_pressure_bar: f64,
    pub rated_a_per_cm2: f64,
    /// The paper's J_max.
    pub limiting_a_per_cm2: f64,
    pub cell_area_cm2: f64,
    pub membrane_thickness_cm: f64,
    /// Amphlett's λ.
    pub membrane_water_content: f64,
    pub contact_resistance_ohm: f64,
}

impl Default for Pem {
    fn default() -> Self {
        Self {
            temperature_c: 70.0,
            hydrogen_pressure_bar: BAR_PER_ATM,
            oxygen_pressure_bar: BAR_PER_ATM,
            rated_a_per_cm2: 0.6,
            limiting_a_per_cm2: 1.5,
            cell_area_cm2: 50.6,
            membrane_thickness_cm: 0.0178,
            membrane_water_content: 23.0,
            contact_resistance_ohm: 0.0,
        }
    }
}

impl Pem {
    fn cell_volts(&self, a_per_cm2: f64) -> f64 {
        let (kelvin, amperes) = (self.temperature_c + ZERO_CELSIUS_K, a_per_cm2 * self.cell_area_cm2);
        let (hydrogen_atm, oxygen_atm) =
            (self.hydrogen_pressure_bar / BAR_PER_ATM, self.oxygen_pressure_bar / BAR_PER_ATM);
        let nernst =
            1.229 - 8.5e-4 * (kelvin - 298.15) + 4.308e-5 * kelvin * (hydrogen_atm.ln() + 0.5 * oxygen_atm.ln());
        let oxygen = oxygen_atm / (5.08e6 * (-498.0 / kelvin).exp());
        let hydrogen = hydrogen_atm / (1.09e6 * (77.0 / kelvin).exp());
        let a2 = 0.00286 + 0.0002 * self.cell_area_cm2.ln() + 4.3e-5 * hydrogen.ln();
        let activation = 0.948 - kelvin * (a2 + 7.6e-5 * oxygen.ln() - 1.93e-4 * amperes.ln());
        let resistivity = 181.6 * (1.0 + 0.03 * a_per_cm2 + 0.062 * (kelvin / 303.0).powi(2) * a_per_cm2.powf(2.5))
            / ((self.membrane_water_content - 0.634 - 3.0 * a_per_cm2) * (4.18 * (kelvin - 303.0) / kelvin).exp());
        let ohmic =
            amperes * (resistivity * self.membrane_thickness_cm / self.cell_area_cm2 + self.contact_resistance_ohm);
        let concentration = -GAS_CONSTANT_J_PER_MOL_K * kelvin / (2.0 * FARADAY_C_PER_MOL)
            * (1.0 - a_per_cm2 / self.limiting_a_per_cm2).ln();
        nernst - activation.max(0.0) - ohmic - concentration
    }

    /// Closely spaced `[kW, kg/h]` points of a stack built for `max_kw`.
    pub fn points(&self, min_kw: f64, max_kw: f64) -> Result<Vec<[f64; 2]>, String> {
        stack_points(min_kw, max_kw, self.rated_a_per_cm2, |j| (self.cell_volts(j), 1.0))
    }
}

/// `cell` gives the voltage and the Faraday efficiency at a current density.
fn stack_points(
    min_kw: f64,
    max_kw: f64,
    rated_density: f64,
    cell: impl Fn(f64) -> (f64, f64),
) -> Result<Vec<[f64; 2]>, String> {
    let area = 1000.0 * max_kw / (cell(rated_density).0 * rated_density);
    let point = |density: f64| {
        let (volts, efficiency) = cell(density);
        [volts * density * area / 1000.0, efficiency * density * area * KG_PER_AMPERE_HOUR]
    };
    let lowest = crate::math::bisect(0.0, rated_density, 60, |density| point(density)[0] >= min_kw);
    let count = if min_kw < max_kw { SAMPLES } else { 0 };
    let mut points: Vec<[f64; 2]> =
        (0..count).map(|index| point(crate::math::lerp(lowest, rated_density, index as f64 / count as f64))).collect();
    points.push([max_kw, point(rated_density)[1]]);
    points[0] = if min_kw > 0.0 { [min_kw, points[0][1]] } else { [0.0, 0.0] };
    let sound = area > 0.0 && points.as_flattened().iter().all(|value| value.is_finite() && *value >= 0.0);
    if sound && points.windows(2).all(|pair| pair[0][0] < pair[1][0] && pair[0][1] < pair[1][1]) {
        Ok(points)
    } else {
        Err("gives a power that does not rise with the current; check the constants, or lower the rated current".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_alkaline_model_matches_its_check_values() {
        let model = Alkaline::default();
        for (j, volts, faraday, efficiency) in [
            (500.0, 1.4453, 0.5110, 0.4431),
            (1000.0, 1.5560, 0.7800, 0.6283),
            (1500.0, 1.6337, 0.8642, 0.6631),
            (2500.0, 1.7509, 0.9148, 0.6549),
            (5000.0, 1.9657, 0.9380, 0.5981),
        ] {
            assert!((model.cell_volts(j) - volts).abs() < 1e-4, "{j}");
            assert!((model.faraday_efficiency(j) - faraday).abs() < 1e-4, "{j}");
            let rated = Alkaline { rated_a_per_m2: j, ..model.clone() }.points(50.0, 50.0).unwrap()[0];
            assert!((rated[1] * LOWER_HEATING_KWH_PER_KG / rated[0] - efficiency).abs() < 1e-4, "{j}");
        }
    }

    #[test]
    fn the_pem_model_matches_opem() {
        for (amperes, volts) in [(1.0, 0.9182), (10.0, 0.7475), (30.0, 0.6282), (50.0, 0.5335), (70.0, 0.4173)] {
            assert!((Pem::default().cell_volts(amperes / 50.6) - volts).abs() < 1e-4, "{amperes}");
        }
    }

    #[test]
    fn a_rating_past_the_peak_of_power_is_refused() {
        assert!(Pem { rated_a_per_cm2: 1.49, ..Pem::default() }.points(0.0, 50.0).is_err());
        assert!(Pem { rated_a_per_cm2: 1.6, ..Pem::default() }.points(0.0, 50.0).is_err());
    }
}
