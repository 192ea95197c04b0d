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

    pub fn is_like(&self, other: &Self) -> bool {
        self.kw.iter().zip(&other.kw).all(|(own_kw, kw)| share_of((own_kw - kw).abs(), *own_kw) < ALIKE_SHARE)
    }
}
