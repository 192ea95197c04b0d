//! Time series of load and renewable power.

pub mod calendar;
mod resample;
mod sample;
pub mod synthetic;

pub use resample::{Resampler, resample, resampled};
pub use sample::Sample;
