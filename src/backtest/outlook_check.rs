//! Makes the outlook as the daemon would, from earlier years only, and sets it beside what then happened.

use super::replay::prepare;
use crate::{
    control::{
        appraisal::{OUTLOOK_DAYS, Outlook, Season},
        dispatch::{Controller, Tuning},
        oco::Solver,
    },
    plant::{Plant, physics::Levels},
    series::{Sample, calendar::DAY_S},
};

pub struct Check {
    pub outlook: Outlook,
    pub happened: Season,
}

/// One for each 90 days of `actual` that has a year before it. Each begins with the hydrogen that the last one left.
pub fn checks(plant: &Plant, tuning: &Tuning, history: &[Sample], actual: &[Sample]) -> Vec<Check> {
    let (all, length_s) = ([history, actual].concat(), OUTLOOK_DAYS as i64 * DAY_S);
    let between = |from_s: i64, until_s: i64| {
        let place = |time_s: i64| all.partition_point(|sample| sample.start_s < time_s);
        &all[place(from_s)..place(until_s)]
    };
    let (first_s, end_s) = (actual[0].start_s, actual[actual.len() - 1].start_s + plant.interval_s());
    let (mut levels, mut checks) = (Levels::initial(plant), Vec::new());
    for from_s in (first_s..=end_s - length_s).step_by(length_s as usize) {
        let coming = between(from_s, from_s + length_s);
        if coming.is_empty() {
            continue;
        }
        let mut controller = Controller::new(plant.clone(), tuning.clone(), Solver::Direct);
        prepare(&mut controller, between(i64::MIN, from_s));
        let (outlook, happened) = rayon::join(
            || Outlook::of(&controller, levels, None, from_s, |from_s, until_s| between(from_s, until_s).to_vec()),
            || Season::of(controller.clone(), levels, None, from_s, coming),
        );
        levels.tank_kg = happened.tank_kg[OUTLOOK_DAYS - 1];
        checks.extend(outlook.map(|outlook| Check { outlook, happened }));
    }
    checks
}
