//! A stack's hydrogen flow against its power.

use crate::math::interpolate;
use serde::Serialize;

/// Piecewise linear from the minimum load to the rating. One point is a stack that is only on or off.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Curve {
    kw: Vec<f64>,
    kg_per_h: Vec<f64>,
}

impl Curve {
    pub const MOST_POINTS: usize = 33;

    /// Takes `[kW, kg/h]` points, or says what is wrong with them.
    pub fn new(points: &[[f64; 2]]) -> Result<Self, String> {
        let Some(last) = points.last() else { return Err("needs at least one [kW, kg/h] point".into()) };
        if points.len() > Self::MOST_POINTS {
            return Err(format!("has {} points; the limit is {}", points.len(), Self::MOST_POINTS));
        }
        if points.as_flattened().iter().any(|value| !(0.0..=1e9).contains(value)) {
            return Err("must hold only numbers from 0 to 1e9".into());
        }
        if let Some(pair) = points.windows(2).find(|pair| pair[1][0] <= pair[0][0] || pair[1][1] <= pair[0][1]) {
            return Err(format!("must rise in both kW and kg/h, but {:?} follows {:?}", pair[1], pair[0]));
        }
        if last[0] <= 0.0 || last[1] <= 0.0 {
            return Err("must end above 0 kW and 0 kg/h".into());
        }
        Ok(Self {
            kw: points.iter().map(|point| point[0]).collect(),
            kg_per_h: points.iter().map(|point| point[1]).collect(),
        })
    }

    pub fn points(&self) -> impl DoubleEndedIterator<Item = (f64, f64)> + '_ {
        self.kw.iter().copied().zip(self.kg_per_h.iter().copied())
    }

    pub fn min_kw(&self) -> f64 {
        self.kw[0]
    }

    pub fn max_kw(&self) -> f64 {
        self.kw[self.kw.len() - 1]
    }

    /// The flow at a power; nothing when off.
    pub fn kg_per_h(&self, kw: f64) -> f64 {
        if kw > 0.0 { interpolate(&self.kw, &self.kg_per_h, kw) } else { 0.0 }
    }

    /// The highest power whose flow stays within a limit; zero if even the minimum load exceeds it.
    pub fn most_kw_within(&self, kg_per_h: f64) -> f64 {
        if kg_per_h < self.kg_per_h[0] { 0.0 } else { interpolate(&self.kg_per_h, &self.kw, kg_per_h) }
    }

    /// The least and the greatest kg per kWh over the whole output.
    pub fn kg_per_kwh_range(&self) -> (f64, f64) {
        let ratios = self.points().filter(|point| point.0 > 0.0).map(|(kw, kg_per_h)| kg_per_h / kw);
        ratios.fold((f64::INFINITY, 0.0), |(least, most), ratio| (least.min(ratio), most.max(ratio)))
    }
}
