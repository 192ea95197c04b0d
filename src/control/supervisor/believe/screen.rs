//! Holds back a sample that jumps until the device's next one, so that one absurd sample switches nothing.

use crate::control::supervisor::{
    BatteryReading, Context, Layout, MeterReading, Metered, ModuleControl, Phase, RunState, Snapshot, StartSignal,
    UnitReading,
};

/// What counts as a jump: for a power or a limit as a share of the plant's size, for a level of its capacity.
const POWER_JUMP: f64 = 0.1;
const SOC_JUMP: f64 = 0.03;
const TANK_JUMP: f64 = 0.02;
const STORE_JUMP: f64 = 0.05;
const PRICE_JUMP: f64 = 0.2;
const HOURS_JUMP: f64 = 1.0;
/// A BMS that reports nothing but zeros is restarting, unless the battery was this low already.
const NEARLY_EMPTY_SOC: f64 = 0.05;
/// A value that keeps jumping is believed after so many samples.
const MOST_DELAYS: u32 = 2;

/// One value's memory.
#[derive(Clone, Debug)]
struct Screened<T> {
    accepted: Option<T>,
    /// Outlasts a gap, so that the first sample after one is screened too.
    last_value: Option<T>,
    reads: u64,
    /// The sample that is held back, and how many have been in a row.
    suspect: Option<T>,
    delays: u32,
}

impl<T> Default for Screened<T> {
    fn default() -> Self {
        Self { accepted: None, last_value: None, reads: 0, suspect: None, delays: 0 }
    }
}

impl<T: Copy> Screened<T> {
    fn pass(&mut self, value: Option<T>, reads: u64, is_jump: impl Fn(T, T) -> bool) -> Option<T> {
        let is_new = std::mem::replace(&mut self.reads, reads) != reads;
        let is_odd = match (self.last_value, value) {
            (Some(before), Some(now)) => is_jump(before, now),
            // A value that has expired is no glitch.
            (Some(_), None) => reads != 0 && self.accepted.is_some(),
            (None, _) => false,
        };
        if !is_odd {
            self.delays = 0;
        } else if is_new {
            let is_confirmed = match (self.suspect, value) {
                (Some(suspect), Some(now)) => !is_jump(suspect, now),
                (_, now) => now.is_none(),
            };
            let is_delayed = self.delays == 0 || !is_confirmed && self.delays < MOST_DELAYS;
            (self.suspect, self.delays) = (value, if is_delayed { self.delays + 1 } else { 0 });
        }
        if self.delays == 0 {
            (self.accepted, self.last_value) = (value, value.or(self.last_value));
        }
        self.accepted
    }
}

fn by_more_than(jump: f64) -> impl Fn(f64, f64) -> bool {
    move |before, now| (now - before).abs() > jump
}

#[derive(Clone, Debug, Default)]
struct MeterScreen {
    kw: Screened<f64>,
    curtailed_kw: Screened<f64>,
}

#[derive(Clone, Debug, Default)]
struct BatteryScreen {
    soc: Screened<f64>,
    charge_limit_kw: Screened<f64>,
    discharge_limit_kw: Screened<f64>,
}

#[derive(Clone, Debug)]
pub struct Screen {
    meters: Vec<MeterScreen>,
    batteries: Vec<BatteryScreen>,
    modules: Vec<Screened<UnitReading>>,
    tank_kg: Screened<f64>,
    grid_price_per_kwh: Screened<f64>,
}

impl Screen {
    pub fn new(layout: &Layout) -> Self {
        Self {
            meters: vec![MeterScreen::default(); layout.meters.len()],
            batteries: vec![BatteryScreen::default(); layout.batteries.len()],
            modules: vec![Screened::default(); layout.modules.len()],
            tank_kg: Screened::default(),
            grid_price_per_kwh: Screened::default(),
        }
    }

    /// When the `powers_agree`, another device has already confirmed any jump in one of them.
    pub(super) fn apply(
        &mut self,
        context: &Context,
        snapshot: &mut Snapshot,
        controls: &[ModuleControl],
        powers_agree: bool,
    ) {
        let (layout, plant, reads) = (context.layout, context.plant, &snapshot.reads);
        let jump_kw = POWER_JUMP * plant.scale_kw();
        let unconfirmed_kw = if powers_agree { f64::INFINITY } else { jump_kw };
        for ((screen, meter), reading) in self.meters.iter_mut().zip(&layout.meters).zip(&mut snapshot.meters) {
            *reading = screen.pass(*reading, reads[meter.device], jump_kw, unconfirmed_kw);
        }
        for ((screen, own), reading) in self.batteries.iter_mut().zip(&layout.batteries).zip(&mut snapshot.batteries) {
            *reading = screen.pass(*reading, reads[own.device], jump_kw * own.pack_share.unwrap_or(1.0));
        }
        for (index, module) in layout.modules.iter().enumerate() {
            let is_told_to_run = controls[index].is_on() || controls[index].phase() == Phase::CoolingDown;
            let is_jump = |before, now| is_module_jump(before, now, is_told_to_run, unconfirmed_kw);
            snapshot.modules[index] = self.modules[index].pass(snapshot.modules[index], reads[module.device], is_jump);
        }
        let tank_reads = layout.tanks.iter().map(|vessel| reads[vessel.device]).min().unwrap_or(0);
        snapshot.tank_kg =
            self.tank_kg.pass(snapshot.tank_kg, tank_reads, by_more_than(TANK_JUMP * plant.tank.capacity_kg));
        let grid_reads =
            layout.meters.iter().find(|meter| meter.kind == Metered::Grid).map(|meter| reads[meter.device]);
        snapshot.grid_price_per_kwh = self.grid_price_per_kwh.pass(
            snapshot.grid_price_per_kwh,
            grid_reads.unwrap_or(0),
            by_more_than(PRICE_JUMP * plant.usual_cost_per_kwh()),
        );
    }
}

impl MeterScreen {
    fn pass(&mut self, reading: MeterReading, reads: u64, jump_kw: f64, unconfirmed_kw: f64) -> MeterReading {
        let curtailed_kw = reading.available_kw.zip(reading.kw).map(|(available_kw, kw)| available_kw - kw);
        let curtailed_kw = self.curtailed_kw.pass(curtailed_kw, reads, by_more_than(jump_kw));
        let kw = self.kw.pass(reading.kw, reads, by_more_than(unconfirmed_kw));
        MeterReading { kw, available_kw: kw.zip(curtailed_kw).map(|(kw, curtailed_kw)| kw + curtailed_kw), ..reading }
    }
}

impl BatteryScreen {
    fn pass(&mut self, mut reading: BatteryReading, reads: u64, jump_kw: f64) -> BatteryReading {
        let is_all_zeros = [reading.soc, reading.charge_limit_kw, reading.discharge_limit_kw] == [Some(0.0); 3];
        if is_all_zeros && self.soc.last_value.is_none_or(|soc| soc > NEARLY_EMPTY_SOC) {
            reading = BatteryReading::default();
        }
        BatteryReading {
            soc: self.soc.pass(reading.soc, reads, by_more_than(SOC_JUMP)),
            charge_limit_kw: self.charge_limit_kw.pass(reading.charge_limit_kw, reads, by_more_than(jump_kw)),
            discharge_limit_kw: self.discharge_limit_kw.pass(reading.discharge_limit_kw, reads, by_more_than(jump_kw)),
            ..reading
        }
    }
}

/// A change of state that the module was told to make is no surprise.
fn is_module_jump(before: UnitReading, now: UnitReading, is_told_to_run: bool, jump_kw: f64) -> bool {
    let is_expected = match now.state {
        RunState::Starting | RunState::WarmingUp | RunState::Running => is_told_to_run,
        RunState::Stopping | RunState::Stopped => !is_told_to_run,
        RunState::Fault | RunState::Standby | RunState::Unknown => false,
    };
    let differs =
        |before: Option<f64>, now: Option<f64>, by: f64| before.zip(now).is_some_and(|(a, b)| (a - b).abs() > by);
    before.state != now.state && !is_expected
        || before.is_auto() && !now.is_auto()
        || before.start_signal != StartSignal::Withdrawn && now.start_signal == StartSignal::Withdrawn
        || differs(before.kw, now.kw, jump_kw)
        || differs(before.store_share, now.store_share, STORE_JUMP)
        || differs(before.run_hours, now.run_hours, HOURS_JUMP)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jump_passes_when_the_next_sample_bears_it_out_and_at_the_third_in_any_case() {
        const NONE: f64 = f64::NAN;
        for (samples, expected) in [
            ([80.0, 0.0, 80.0, 80.0], [80.0, 80.0, 80.0, 80.0]),
            ([80.0, 8.0, 8.0, 8.0], [80.0, 80.0, 8.0, 8.0]),
            ([80.0, NONE, 0.0, 80.0], [80.0, 80.0, 80.0, 80.0]),
            ([80.0, 76.0, 0.0, 76.0], [80.0, 80.0, 80.0, 76.0]),
        ] {
            let mut screened = Screened::default();
            for (reads, (sample, expected)) in (1..).zip(samples.into_iter().zip(expected)) {
                for _slow_device in 0..3 {
                    assert_eq!(
                        screened.pass((!sample.is_nan()).then_some(sample), reads, by_more_than(3.0)),
                        Some(expected)
                    );
                }
            }
        }
    }
}
