//! Keeps an electrolyzer at its least load as measured, below which hydrogen gathers in its oxygen.

use crate::control::supervisor::sequence::rules::Rules;

/// A meter errs by this share.
const TOLERANCE: f64 = 0.05;
/// One that has gained less than this share of its rating in that time is not ramping up.
const PROGRESS_SHARE: f64 = 0.01;
const STALLED_S: f64 = 60.0;

/// Of one run.
#[derive(Clone, Copy, Debug, Default)]
pub struct LeastLoad {
    /// It is asked for no less than this, since it takes less than it is asked.
    pub floor_kw: f64,
    /// It stays below its least load although it is asked for its rating.
    pub is_out_of_reach: bool,
    progress_kw: f64,
    /// Of what it was asked. Its power alone hides the progress of one whose setpoint falls.
    progress_share: f64,
    stalled_s: f64,
}

impl LeastLoad {
    pub fn observe(&mut self, kw: f64, asked_kw: f64, rules: &Rules, elapsed_s: f64) {
        let is_below = kw > rules.idle_kw && kw < (1.0 - TOLERANCE) * rules.min_kw;
        let share = kw / asked_kw.max(rules.min_kw);
        let gains_power = kw >= self.progress_kw + PROGRESS_SHARE * rules.rated_kw;
        let gains_share = share >= self.progress_share + PROGRESS_SHARE;
        if !is_below || gains_power || gains_share {
            let (progress_kw, progress_share) =
                if is_below { (kw.max(self.progress_kw), share.max(self.progress_share)) } else { (kw, share) };
            *self = Self { floor_kw: self.floor_kw, progress_kw, progress_share, ..Self::default() };
            return;
        }
        self.stalled_s += elapsed_s;
        if self.stalled_s >= STALLED_S {
            self.is_out_of_reach = asked_kw >= rules.rated_kw;
            self.floor_kw = (asked_kw * rules.min_kw / kw).min(rules.rated_kw);
            (self.progress_kw, self.progress_share, self.stalled_s) = (kw, share, 0.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A module of 2.4 to 4 kW takes `share` of what it is asked, at each poll of ten minutes.
    fn after(asked_kw: impl Fn(f64) -> f64, share: impl Fn(f64) -> f64) -> LeastLoad {
        let guard = Default::default();
        let rules = Rules { min_kw: 2.4, max_kw: 4.0, rated_kw: 4.0, idle_kw: 0.08, ..Rules::for_a_test(&guard) };
        let mut least = LeastLoad::default();
        for second in (0..600).step_by(20).map(f64::from) {
            let asked_kw = asked_kw(second).max(least.floor_kw);
            least.observe(share(second) * asked_kw, asked_kw, &rules, 20.0);
        }
        least
    }

    #[test]
    fn a_slow_ramp_under_a_falling_setpoint_is_no_stall_and_a_steady_shortfall_is_made_up() {
        assert_eq!(after(|second| if second < 350.0 { 3.6 } else { 2.4 }, |second| second / 780.0).floor_kw, 0.0);
        assert!((after(|_| 2.4, |_| 0.8).floor_kw - 3.0).abs() < 1e-9);
        assert!(after(|_| 2.4, |_| 0.4).is_out_of_reach);
    }
}
