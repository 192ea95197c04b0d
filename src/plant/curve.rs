//! A unit's flow of hydrogen or fuel against its power.

use crate::math::interpolate;
use serde::Serialize;

/// Piecewise linear from the minimum load to the rating. One point is a unit that is only on or off.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Curve {
    kw: Vec<f64>,
    flow_per_h: Vec<f64>,
}

impl Curve {
    pub const MOST_POINTS: usize = 33;

    /// Takes `[kW, kg/h]` points, or says what is wrong with them.
    pub fn new(points: &[[f64; 2]]) -> Result<Self, String> {
        Self::checked(points, "kg/h")
    }

    /// The same for `[kW, litres an hour]`.
    #[cfg(test)]
    pub fn of_fuel(points: &[[f64; 2]]) -> Result<Self, String> {
        Self::checked(points, "litres an hour")
    }

    /// A range of power whose flow is not known.
    pub fn without_flow(min_kw: f64, max_kw: f64) -> Self {
        Self { kw: vec![min_kw, max_kw], flow_per_h: vec![0.0; 2] }
    }

    /// The same, with the words for its flow.
    pub fn checked(points: &[[f64; 2]], flow: &str) -> Result<Self, String> {
        let Some(last) = points.last() else { return Err(format!("needs at least one [kW, {flow}] point")) };
        if points.len() > Self::MOST_POINTS {
            return Err(format!("has {} points; the limit is {}", points.len(), Self::MOST_POINTS));
        }
        if points.as_flattened().iter().any(|value| !(0.0..=1e9).contains(value)) {
            return Err("must hold only numbers from 0 to 1e9".into());
        }
        if let Some(pair) = points.windows(2).find(|pair| pair[1][0] <= pair[0][0] || pair[1][1] <= pair[0][1]) {
            return Err(format!("must rise in both kW and {flow}, but {:?} follows {:?}", pair[1], pair[0]));
        }
        if last[0] <= 0.0 || last[1] <= 0.0 {
            return Err(format!("must end above 0 kW and 0 {flow}"));
        }
        Ok(Self {
            kw: points.iter().map(|point| point[0]).collect(),
            flow_per_h: points.iter().map(|point| point[1]).collect(),
        })
    }

    /// The same curve with a lower rating, but never one below its minimum load.
    pub fn up_to(&self, most_kw: f64) -> Self {
        let most_kw = most_kw.clamp(self.min_kw(), self.max_kw());
        let last = (most_kw, interpolate(&self.kw, &self.flow_per_h, most_kw));
        let (kw, flow_per_h) = self.points().filter(|&(kw, _)| kw < most_kw).chain([last]).unzip();
        Self { kw, flow_per_h }
    }

    pub fn with_flow_times(&self, factor: f64) -> Self {
        Self { kw: self.kw.clone(), flow_per_h: self.flow_per_h.iter().map(|flow| factor * flow).collect() }
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self { kw: self.kw.iter().map(|kw| factor * kw).collect(), ..self.with_flow_times(factor) }
    }

    /// The same flows, for this much more power.
    pub fn with_more_power(&self, more_kw: f64) -> Self {
        Self { kw: self.kw.iter().map(|kw| kw + more_kw).collect(), flow_per_h: self.flow_per_h.clone() }
    }

    pub fn points(&self) -> impl DoubleEndedIterator<Item = (f64, f64)> + '_ {
        self.kw.iter().copied().zip(self.flow_per_h.iter().copied())
    }

    pub fn min_kw(&self) -> f64 {
        self.kw[0]
    }

    pub fn max_kw(&self) -> f64 {
        self.kw[self.kw.len() - 1]
    }

    /// The flow at a power; nothing when off.
    pub fn kg_per_h(&self, kw: f64) -> f64 {
        if kw > 0.0 { interpolate(&self.kw, &self.flow_per_h, kw) } else { 0.0 }
    }

    /// The flow at a power, with the first segment continued below the minimum load.
    pub fn flow_down_to_no_load(&self, kw: f64) -> f64 {
        if kw >= self.kw[0] || self.kw.len() == 1 {
            return interpolate(&self.kw, &self.flow_per_h, kw);
        }
        let slope = (self.flow_per_h[1] - self.flow_per_h[0]) / (self.kw[1] - self.kw[0]);
        (self.flow_per_h[0] - slope * (self.kw[0] - kw)).max(0.0)
    }

    /// The highest power whose flow stays within a limit; zero if even the minimum load exceeds it.
    pub fn most_kw_within(&self, kg_per_h: f64) -> f64 {
        if kg_per_h < self.flow_per_h[0] { 0.0 } else { interpolate(&self.flow_per_h, &self.kw, kg_per_h) }
    }

    /// The least and the greatest kg per kWh over the whole output.
    pub fn kg_per_kwh_range(&self) -> (f64, f64) {
        let ratios = self.points().filter(|point| point.0 > 0.0).map(|(kw, kg_per_h)| kg_per_h / kw);
        ratios.fold((f64::INFINITY, 0.0), |(least, most), ratio| (least.min(ratio), most.max(ratio)))
    }
}
