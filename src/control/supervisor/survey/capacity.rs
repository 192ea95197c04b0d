//! What the battery holds, from the energy that it gives while its level falls.

use super::{Poll, figure::Figure};
use serde::{Deserialize, Serialize};

/// A fall of this much is measured to a few percent, even in whole points.
const LEAST_FALL_SOC: f64 = 0.12;
/// Above this a level says little of the energy.
const TOP_SOC: f64 = 0.95;
/// At less than this share of the rating, a meter's offset would be much of the energy.
const LEAST_POWER_SHARE: f64 = 0.03;
/// With more charging than this share in between, the efficiencies would be much of it.
const MOST_CHARGED_SHARE: f64 = 0.25;
/// A battery outside these shares of its configured size has a meter or a level that lies.
const PLAUSIBLE_SHARES: std::ops::Range<f64> = 0.3..2.0;
const WEIGHT: f64 = 0.3;
/// Less is lost than this share to meter errors and a level that is not linear.
const WORN_BELOW_SHARE: f64 = 0.88;
/// One fall alone must show more.
const PLAINLY_WORN_SHARE: f64 = 0.8;

/// A discharge so far. It begins as the level steps down, so rounding cancels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Fall {
    from_soc: f64,
    drawn_kwh: f64,
    charged_kwh: f64,
    hours: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Capacity {
    pub kwh: Figure,
    #[serde(skip)]
    fall: Option<Fall>,
}

impl Capacity {
    pub fn update(&mut self, poll: &Poll) {
        self.kwh.grow_older(poll.elapsed_s());
        let Some(step) = poll.level.filter(|step| !step.is_jump() && step.soc <= TOP_SOC) else {
            self.fall = None;
            return;
        };
        self.fall.take_if(|fall| step.soc > fall.from_soc);
        if let Some(fall) = &mut self.fall {
            fall.drawn_kwh += step.drawn_kwh;
            fall.charged_kwh += (-step.drawn_kwh).max(0.0);
            fall.hours += poll.elapsed_s() / 3600.0;
        }
        if step.rise >= 0.0 {
            return;
        }
        if let Some(fall) = self.fall.take_if(|fall| fall.from_soc - step.soc >= LEAST_FALL_SOC) {
            self.judge(poll, fall, fall.from_soc - step.soc);
        }
        self.fall.take_if(|fall| fall.charged_kwh > fall.drawn_kwh);
        self.fall.get_or_insert(Fall { from_soc: step.soc, ..Fall::default() });
    }

    fn judge(&mut self, poll: &Poll, fall: Fall, fallen_soc: f64) {
        let (battery, kwh) = (&poll.context.rated.battery, fall.drawn_kwh / fallen_soc);
        let is_brisk = fall.drawn_kwh >= LEAST_POWER_SHARE * battery.max_discharge_kw * fall.hours;
        let is_one_way = fall.charged_kwh <= MOST_CHARGED_SHARE * fall.drawn_kwh;
        if is_brisk && is_one_way && PLAUSIBLE_SHARES.contains(&(kwh / battery.capacity_kwh)) {
            self.kwh.blend(kwh, WEIGHT);
        }
    }

    pub fn is_worn(&self, rated_kwh: f64) -> bool {
        let share = if self.kwh.evidence > 1 { WORN_BELOW_SHARE } else { PLAINLY_WORN_SHARE };
        self.kwh.value().is_some_and(|kwh| kwh < share * rated_kwh)
    }
}
