//! What the battery takes from a genset, at each level.

use crate::math::{lerp, share_of};

pub const CHARGER_BANDS: usize = 20;
/// Two curves that differ by less than this share lead to the same plans.
const ALIKE_SHARE: f64 = 0.08;

/// A genset gives the load and this, and no more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Charger {
    /// In the middle of each of equal bands of the level.
    pub kw: [f64; CHARGER_BANDS],
}

impl Charger {
    pub fn band_of(soc: f64) -> usize {
        ((soc * CHARGER_BANDS as f64) as usize).min(CHARGER_BANDS - 1)
    }

    pub fn takes_kw(&self, soc: f64) -> f64 {
        let position = (soc * CHARGER_BANDS as f64 - 0.5).clamp(0.0, (CHARGER_BANDS - 1) as f64);
        let below = (position as usize).min(CHARGER_BANDS - 2);
        lerp(self.kw[below], self.kw[below + 1], position - below as f64)
    }

    /// The most that the battery takes beside a genset. Renewables charge past the charger, but where the curve has
    /// begun to fall it is the battery that takes no more.
    pub fn limit_kw(&self, soc: f64, load_kw: f64, renewable_kw: f64) -> f64 {
        const ABSORBS_BELOW_SHARE: f64 = 0.8;
        let (kw, bulk_kw) = (self.takes_kw(soc), self.kw[0]);
        if kw < ABSORBS_BELOW_SHARE * bulk_kw { kw.max(renewable_kw - load_kw) } else { kw + renewable_kw }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.kw.iter().zip(&other.kw).all(|(own_kw, kw)| share_of((own_kw - kw).abs(), *own_kw) < ALIKE_SHARE)
    }
}
