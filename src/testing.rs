//! Shared by unit tests.

use crate::{
    config::Config,
    document::Document,
    plant::Plant,
    series::{Sample, synthetic::Weather},
};

pub const SITE: &str = include_str!("../tests/fixtures/site.toml");
/// 2021-01-01.
pub const START_S: i64 = 1_609_459_200;

pub fn config(text: &str) -> anyhow::Result<Config> {
    Config::from_document(&Document::new("site.toml", text), "".as_ref())
}

pub fn plant() -> Plant {
    config(SITE).unwrap().plant
}

/// The site with three gensets in place of its one: a small one, and two alike.
pub fn village_text() -> String {
    SITE.split("[diesel]").next().unwrap().to_owned() + include_str!("../tests/fixtures/gensets.toml")
}

pub fn village() -> Plant {
    config(&village_text()).unwrap().plant
}

pub fn sample(start_s: i64, load_kw: f64, wind_kw: f64) -> Sample {
    Sample { start_s, load_kw, wind_kw, ..Sample::default() }
}

pub fn weather(plant: &Plant, seed: u64, days: usize) -> Vec<Sample> {
    let rows = days * 1440 / plant.site.interval_minutes as usize;
    Weather::new(seed, START_S, plant.interval_s(), [80.0, 90.0, 100.0]).take(rows).collect()
}

/// A few random edits, of the kinds that a careless hand or a failing card makes.
pub fn mangle(rng: &mut fastrand::Rng, original: &[u8]) -> Vec<u8> {
    let inserts = ["nan", "-", "0", "99999999999999999999", "65535", "1e308", "\"", "[", "é", "\n", ",", ".", "-inf"];
    let mut bytes = original.to_vec();
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..bytes.len());
        let until = (at + rng.usize(1..12)).min(bytes.len());
        match rng.u8(..5) {
            0 => bytes[at] = rng.u8(..),
            1 => bytes[at] = original[rng.usize(..original.len())],
            2 if until - at < bytes.len() => drop(bytes.drain(at..until)),
            3 => drop(bytes.splice(at..at, bytes[at..until].to_vec())),
            _ => drop(bytes.splice(at..=at, inserts[rng.usize(..inserts.len())].bytes())),
        }
    }
    bytes
}

/// How many rounds a seeded test runs: `quick`, times ISLET_TEST_SCALE if that is set.
pub fn rounds(quick: usize) -> usize {
    quick * std::env::var("ISLET_TEST_SCALE").ok().and_then(|scale| scale.parse().ok()).unwrap_or(1)
}

/// Hourly, with a lossless battery of 4 kWh and 2 kW, so that whole numbers in give whole numbers out.
pub fn tiny_plant(more: &str) -> Plant {
    let battery = "capacity_kwh = 4, max_charge_kw = 2, max_discharge_kw = 2, discharge_cost_per_kwh = 0.05";
    let text = format!(
        "site.interval_minutes = 60\nbattery = {{ {battery}, charge_efficiency = 1, discharge_efficiency = 1 }}\n{more}"
    );
    config(&text).unwrap().plant
}
