//! Second-by-second swings around the weather's interval means.

use crate::series::{Sample, synthetic::standard_normal};

/// How far a quantity swings, as a share of its mean, and how long a swing lasts.
struct Swing {
    share: f64,
    memory_s: f64,
}

const LOAD: Swing = Swing { share: 0.04, memory_s: 120.0 };
const CLOUDS: Swing = Swing { share: 0.2, memory_s: 300.0 };
const GUSTS: Swing = Swing { share: 0.1, memory_s: 40.0 };
const LULLS: Swing = Swing { share: 0.12, memory_s: 600.0 };
/// Pumps and heaters switch on about so often, for so long, and add up to this share of the load.
const PUMP_PAUSE_S: f64 = 1200.0;
const PUMP_RUN_S: f64 = 300.0;
const PUMP_SHARE: f64 = 0.2;

pub struct Gusts {
    rng: fastrand::Rng,
    /// Standard normal, for each swing above.
    anomalies: [f64; 4],
    pump_share: f64,
}

impl Gusts {
    pub fn new(seed: u64) -> Self {
        Self { rng: fastrand::Rng::with_seed(seed), anomalies: [0.0; 4], pump_share: 0.0 }
    }

    /// The conditions after `seconds` more. In the long run they keep the means.
    pub fn around(&mut self, mean: &Sample, seconds: f64) -> Sample {
        let mut factors = [1.0; 4];
        for ((anomaly, factor), swing) in self.anomalies.iter_mut().zip(&mut factors).zip([LOAD, CLOUDS, GUSTS, LULLS])
        {
            let kept = (-seconds / swing.memory_s).exp();
            *anomaly = kept * *anomaly + (1.0 - kept * kept).sqrt() * standard_normal(&mut self.rng);
            *factor = 1.0 + swing.share * anomaly.clamp(-3.0, 3.0);
        }
        let is_pumping = self.pump_share > 0.0;
        if self.rng.f64() < seconds / if is_pumping { PUMP_RUN_S } else { PUMP_PAUSE_S } {
            self.pump_share = if is_pumping { 0.0 } else { PUMP_SHARE * self.rng.f64() };
        }
        let mean_pump_share = PUMP_SHARE / 2.0 * PUMP_RUN_S / (PUMP_RUN_S + PUMP_PAUSE_S);
        let [load, clouds, gusts, lulls] = factors;
        Sample {
            load_kw: mean.load_kw * (load + self.pump_share - mean_pump_share),
            solar_kw: mean.solar_kw * clouds,
            wind_kw: mean.wind_kw * gusts * lulls,
            ..*mean
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn swings_are_felt_and_keep_the_means() {
        let (mut gusts, mean) =
            (Gusts::new(1), Sample { load_kw: 1.0, solar_kw: 1.0, wind_kw: 1.0, ..Sample::default() });
        let seen: Vec<[f64; 3]> = (0..200_000).map(|_| gusts.around(&mean, 5.0).powers_kw()).collect();
        for quantity in 0..3 {
            let values = || seen.iter().map(|powers| powers[quantity]);
            assert!((values().sum::<f64>() / 200_000.0 - 1.0).abs() < 0.015);
            assert!(values().any(|kw| kw > 1.15) && values().all(|kw| kw > 0.0));
        }
    }
}
