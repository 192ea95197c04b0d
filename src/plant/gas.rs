//! The mass of compressed hydrogen.

use super::electrochemistry::{GAS_CONSTANT_J_PER_MOL_K, HYDROGEN_KG_PER_MOL, ZERO_CELSIUS_K};

/// Lemmon, Huber and Leachman (2008), J. Res. NIST 113: (a, b, c) in Z = 1 + Σ a (100 K / T)^b (p / MPa)^c.
#[allow(clippy::approx_constant)]
const COMPRESSIBILITY_TERMS: [(f64, f64, f64); 9] = [
    (0.058_884_60, 1.325, 1.0),
    (-0.061_361_11, 1.87, 1.0),
    (-0.002_650_473, 2.5, 2.0),
    (0.002_731_125, 2.8, 2.0),
    (0.001_802_374, 2.938, 2.42),
    (-0.001_150_707, 3.14, 2.63),
    (0.958_852_8e-4, 3.37, 3.0),
    (-0.110_904_0e-6, 3.75, 4.0),
    (0.126_440_3e-9, 4.0, 5.0),
];

fn compressibility(megapascals: f64, kelvin: f64) -> f64 {
    1.0 + COMPRESSIBILITY_TERMS
        .iter()
        .map(|(a, b, c)| a * (100.0 / kelvin).powf(*b) * megapascals.powf(*c))
        .sum::<f64>()
}

/// The hydrogen in a vessel, from a gauge that reads zero at one atmosphere.
pub fn hydrogen_kg(gauge_bar: f64, temperature_c: f64, volume_m3: f64) -> f64 {
    let (megapascals, kelvin) = (((gauge_bar + 1.013_25) / 10.0).max(0.0), temperature_c + ZERO_CELSIUS_K);
    let moles =
        1e6 * megapascals * volume_m3 / (compressibility(megapascals, kelvin) * GAS_CONSTANT_J_PER_MOL_K * kelvin);
    moles * HYDROGEN_KG_PER_MOL
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_published_test_points_and_known_densities() {
        for (kelvin, megapascals, z) in
            [(200.0, 1.0, 1.006_754_5), (300.0, 10.0, 1.059_852_8), (400.0, 50.0, 1.243_047_6)]
        {
            assert!((compressibility(megapascals, kelvin) - z).abs() < 1e-6, "{kelvin} K");
        }
        assert!((hydrogen_kg(349.0, 15.0, 1.0) - 24.0).abs() < 0.05);
        assert!((hydrogen_kg(699.0, 15.0, 1.0) - 40.2).abs() < 0.05);
    }
}
