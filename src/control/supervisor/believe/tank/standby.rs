//! An electrolyzer stands by at full outlet pressure. While the tank has room, its gas is not getting there.

use crate::{
    control::supervisor::{Alarm, AlarmKind, Context, sequence::UnitsSeen},
    plant::UnitId,
};

/// Longer than a purge, or than a compressor takes to empty a buffer.
const PATIENCE_S: f64 = 1800.0;
/// Above this share of the tank, warm gas may be at full pressure already.
const HAS_ROOM_BELOW: f64 = 0.85;

#[derive(Clone, Debug, Default)]
pub struct Standby {
    /// Since it last made any. A night in between changes nothing.
    stood_by_s: f64,
}

impl Standby {
    pub(super) fn update(&mut self, context: &Context, tank_kg: f64, units: &UnitsSeen) -> Option<Alarm> {
        let electrolyzer = context.plant.electrolyzer()?;
        if context.plant.tank.fill(tank_kg) > HAS_ROOM_BELOW || units.at_work.electrolyzer_kw() > 0.0 {
            self.stood_by_s = 0.0;
        } else if units.standing_by.contains(UnitId::ELECTROLYZER) {
            self.stood_by_s += context.elapsed_s;
        }
        let detail = "it stands by although the tank has room; check the compressor, the dryer and the valves";
        (self.stood_by_s > PATIENCE_S).then(|| AlarmKind::StandingBy.about(&electrolyzer.name, detail))
    }
}
