//! Holds each vessel's pressure and temperature against its limits.

use crate::control::supervisor::{Alarm, AlarmKind, Context, VesselLimits, VesselReading};

/// A reading must be beyond its limit for this long, which one absurd sample is not.
const BEYOND_S: f64 = 3.0;

#[derive(Clone, Debug, Default)]
pub struct Vessels(Vec<Watch>);

#[derive(Clone, Debug, Default)]
struct Watch {
    beyond_s: Option<f64>,
    within_s: f64,
    complaint: Option<String>,
}

fn excess(limits: VesselLimits, reading: VesselReading) -> Option<String> {
    if let Some((bar, max_bar)) = reading.bar.zip(limits.max_bar)
        && bar > max_bar
    {
        return Some(format!("its pressure is above the limit of {max_bar} bar"));
    }
    match reading.celsius? {
        celsius if celsius > limits.max_c => Some(format!("it is warmer than the limit of {} °C", limits.max_c)),
        celsius if celsius < limits.min_c => Some(format!("it is colder than the limit of {} °C", limits.min_c)),
        _ => None,
    }
}

impl Vessels {
    /// Whether any is beyond a limit, or has been within the guard's hold time.
    pub(super) fn update(&mut self, context: &Context, readings: &[VesselReading], alarms: &mut Vec<Alarm>) -> bool {
        self.0.resize(context.layout.tanks.len(), Watch::default());
        for ((watch, vessel), &reading) in self.0.iter_mut().zip(&context.layout.tanks).zip(readings) {
            let excess = excess(vessel.limits, reading);
            if excess.is_some() {
                watch.beyond_s = Some(watch.beyond_s.map_or(0.0, |beyond_s| beyond_s + context.elapsed_s));
                watch.within_s = 0.0;
            } else if reading != VesselReading::default() {
                watch.beyond_s = None;
                watch.within_s += context.elapsed_s;
            }
            if excess.is_some() && watch.beyond_s >= Some(BEYOND_S) {
                watch.complaint = excess;
            } else if watch.within_s >= context.settings.guard.hold_seconds {
                watch.complaint = None;
            }
            if let Some(complaint) = &watch.complaint {
                let detail = format!("{complaint}, so islet does not fill it; see to the vessel and its sensor");
                alarms.push(AlarmKind::TankLimit.about(&context.layout.names[vessel.device], detail));
            }
        }
        self.0.iter().any(|watch| watch.complaint.is_some())
    }
}
