//! Checks the tuning.

use crate::{
    control::dispatch::Tuning,
    document::{Checked, ensure, ranges},
};

pub fn check(tuning: &Tuning) -> Checked {
    ranges(
        "tuning",
        &[
            ("kernel_bandwidth", tuning.kernel_bandwidth, 1e-3, 1e3),
            ("kernel_memory_days", tuning.kernel_memory_days, 1.0, 365.0),
        ],
    )?;
    let kinds = &tuning.generated_scenarios;
    ensure(
        (1..kinds.len()).all(|index| !kinds[..index].contains(&kinds[index])),
        "tuning.generated_scenarios",
        "names a kind twice",
    )?;
    let (learned, paper, rule) = (&tuning.learned, &tuning.paper, &tuning.rule);
    for (section, tracking_penalty, experts, step_size, queue_gain) in [
        ("tuning.learned", learned.tracking_penalty, learned.experts, learned.step_size, learned.queue_gain),
        ("tuning.paper", paper.tracking_penalty, paper.experts, paper.step_size, paper.queue_gain),
    ] {
        ranges(
            section,
            &[
                ("tracking_penalty", tracking_penalty, 0.0, 1e3),
                ("experts", experts as f64, 1.0, 12.0),
                ("step_size", step_size, 1e-3, 1e4),
                ("queue_gain", queue_gain, 0.0, 1e3),
            ],
        )?;
    }
    ranges("tuning.learned", &[("kernel_share", learned.kernel_share, 0.0, 1.0)])?;
    let given = |level: Option<f64>, otherwise: f64| level.unwrap_or(otherwise);
    ranges(
        "tuning.rule",
        &[
            ("diesel_below_battery", given(rule.diesel_below_battery, 0.0), 0.0, 1.0),
            ("diesel_band", given(rule.diesel_band, 0.0), 0.0, 1.0),
            (
                "fuel_cell_below_battery",
                given(rule.fuel_cell_below_battery, 0.0),
                0.0,
                given(rule.diesel_below_battery, 1.0),
            ),
            (
                "electrolyzer_above_battery",
                given(rule.electrolyzer_above_battery, 1.0),
                given(rule.diesel_below_battery, 0.0),
                1.0,
            ),
            ("make_hydrogen_below_tank", given(rule.make_hydrogen_below_tank, 0.0), 0.0, 1.0),
            (
                "spend_hydrogen_above_tank",
                given(rule.spend_hydrogen_above_tank, 1.0),
                given(rule.make_hydrogen_below_tank, 0.0),
                1.0,
            ),
        ],
    )
}
