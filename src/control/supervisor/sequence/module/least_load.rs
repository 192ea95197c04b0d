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
    stalled_s: f64,
}

impl LeastLoad {
    pub fn observe(&mut self, kw: f64, asked_kw: f64, rules: &Rules, elapsed_s: f64) {
        let is_below = kw > rules.idle_kw && kw < (1.0 - TOLERANCE) * rules.min_kw;
        if !is_below || kw >= self.progress_kw + PROGRESS_SHARE * rules.rated_kw {
            (self.progress_kw, self.stalled_s, self.is_out_of_reach) = (kw, 0.0, false);
            return;
        }
        self.stalled_s += elapsed_s;
        if self.stalled_s >= STALLED_S {
            self.is_out_of_reach = asked_kw >= rules.rated_kw;
            self.floor_kw = (asked_kw * rules.min_kw / kw).min(rules.rated_kw);
            (self.progress_kw, self.stalled_s) = (kw, 0.0);
        }
    }
}
