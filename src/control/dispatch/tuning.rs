//! The settings that a running daemon can reload. None depends on the plant's size or currency.

use crate::{
    math::lerp,
    planning::{LearnSettings, values::scenarios::Generated},
};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Policy {
    /// VQB-OCO on storage values learned from the site's history
    #[default]
    Learned,
    /// VQB-OCO as the paper prints it
    Paper,
    /// Thresholds on the two storage levels
    Rule,
}

impl Policy {
    pub fn key(self) -> &'static str {
        ["learned", "paper", "rule"][self as usize]
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tuning {
    pub policy: Policy,
    /// The paper's σ.
    pub kernel_bandwidth: f64,
    pub kernel_memory_days: f64,
    pub generated_scenarios: Vec<Generated>,
    pub scenario_seed: u64,
    pub learned: LearnedTuning,
    pub paper: PaperTuning,
    pub rule: RuleTuning,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            kernel_bandwidth: 0.098,
            kernel_memory_days: 120.0,
            generated_scenarios: Vec::new(),
            scenario_seed: 0,
            learned: LearnedTuning::default(),
            paper: PaperTuning::default(),
            rule: RuleTuning::default(),
        }
    }
}

impl Tuning {
    pub fn learn_settings(&self) -> LearnSettings {
        LearnSettings {
            generated: self.generated_scenarios.clone(),
            seed: self.scenario_seed,
            with_values: self.policy == Policy::Learned,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LearnedTuning {
    /// The share by which the price of hydrogen rises when the tank is a whole tank below its reference.
    pub tracking_penalty: f64,
    /// How far the kernel's weights replace equal weights in the price of hydrogen.
    pub kernel_share: f64,
    pub experts: usize,
    pub step_size: f64,
    pub queue_gain: f64,
}

impl Default for LearnedTuning {
    fn default() -> Self {
        Self { tracking_penalty: 0.1, kernel_share: 0.3, experts: 4, step_size: 16.0, queue_gain: 1.0 }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PaperTuning {
    /// The paper's φ, as the price of hydrogen a whole tank below the reference, in usual prices.
    pub tracking_penalty: f64,
    pub experts: usize,
    pub step_size: f64,
    pub queue_gain: f64,
}

impl Default for PaperTuning {
    fn default() -> Self {
        Self { tracking_penalty: 19.0, experts: 4, step_size: 0.1, queue_gain: 1.0 }
    }
}

/// Levels are shares of each store's usable range. One that is not given follows from the plant and its load.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RuleTuning {
    pub diesel_below_battery: Option<f64>,
    /// How far above that a running genset charges the battery.
    pub diesel_band: Option<f64>,
    pub fuel_cell_below_battery: Option<f64>,
    pub electrolyzer_above_battery: Option<f64>,
    pub make_hydrogen_below_tank: Option<f64>,
    pub spend_hydrogen_above_tank: Option<f64>,
}

/// The same, with nothing left open.
#[derive(Clone, Copy, Debug)]
pub struct Thresholds {
    pub diesel_below_battery: f64,
    pub diesel_band: f64,
    /// It follows from the cuts on record.
    pub grid_below_battery: f64,
    pub fuel_cell_below_battery: f64,
    pub electrolyzer_above_battery: f64,
    pub make_hydrogen_below_tank: f64,
    pub spend_hydrogen_above_tank: f64,
}

impl RuleTuning {
    /// At an `exposure` of 0 the gensets can carry the load, and the defaults save fuel. At 1 they keep both stores full.
    pub fn thresholds(&self, exposure: f64) -> Thresholds {
        let given_or =
            |given: Option<f64>, thrifty: f64, cautious: f64| given.unwrap_or(lerp(thrifty, cautious, exposure));
        Thresholds {
            diesel_below_battery: given_or(self.diesel_below_battery, 0.12, 0.8),
            grid_below_battery: 0.0,
            diesel_band: given_or(self.diesel_band, 0.35, 0.15),
            fuel_cell_below_battery: given_or(self.fuel_cell_below_battery, 0.05, 0.25),
            electrolyzer_above_battery: given_or(self.electrolyzer_above_battery, 0.85, 0.8),
            make_hydrogen_below_tank: given_or(self.make_hydrogen_below_tank, 0.0, 0.75),
            spend_hydrogen_above_tank: given_or(self.spend_hydrogen_above_tank, 0.05, 0.85),
        }
    }
}
