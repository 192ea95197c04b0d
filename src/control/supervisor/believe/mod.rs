//! From readings to one consistent picture of the plant. The powers must add up, and a level must move with its flow.

mod audit;
mod date_trust;
mod estimate;
mod evidence;
mod gauge;
mod headroom;
mod measured;
mod screen;
mod sleep;
mod sum;
mod tank_limits;

pub use date_trust::Date;
pub use estimate::Estimate;
pub use headroom::{Headroom, LEVEL_MARGIN};
pub use measured::Measured;
pub use sum::Sum;

use super::{
    Alarm, AlarmKind, Context, Layout, Metered, Phase, Sequencer, Snapshot,
    sequence::{Capability, UnitsSeen},
};
use crate::{
    control::dispatch::{Controller, Daylight},
    plant::{Plant, Setpoints, UnitId, UnitSet},
};
use audit::{Audit, Trust};
use date_trust::DateTrust;
use estimate::Estimator;
use gauge::Drift;
use screen::Screen;
use sleep::Sleep;
use tank_limits::TankLimits;

/// A pack that allows no discharge this far above the minimum level has not simply run empty.
const CUT_OFF_ABOVE_MIN_SOC: f64 = 0.1;

/// The readings that are believed, with those that lie corrected or left out.
pub struct Vetted {
    pub snapshot: Snapshot,
    date: Date,
    asleep: Vec<usize>,
    trust: Trust,
}

/// The plant as it is believed to be now.
#[derive(Clone, Debug, Default)]
pub struct Picture {
    pub date: Date,
    pub measured: Measured,
    /// The devices of solar inverters that sleep for the night.
    pub asleep: Vec<usize>,
    pub estimate: Estimate,
    pub headroom: Headroom,
    /// With the stacks that the tank bars taken out.
    pub units: UnitsSeen,
    /// Stacks that are stopped because the tank is full or empty.
    pub at_tank_limit: UnitSet,
    /// The load that is off on purpose.
    pub shed_kw: f64,
    /// Nothing while the grid's meter is lost.
    pub max_import_kw: f64,
    pub grid_price_per_kwh: Option<f64>,
}

impl Picture {
    /// Whether the renewables are being held back by something that does not say by how much.
    pub fn is_curtailed_unseen(&self) -> bool {
        let is_reported = self.measured.curtailed_solar_kw + self.measured.curtailed_wind_kw > 0.0;
        let is_generating = self.estimate.solar_kw + self.estimate.wind_kw > 0.0;
        // A charger at its own rating says so too, but has nothing for a battery that discharges.
        let is_flagged = self.measured.is_curtailed && self.estimate.battery_kw <= self.headroom.noise_kw;
        is_generating && !is_reported && (is_flagged || self.headroom.is_full(self.estimate.battery_kw))
    }

    /// Whether sources that were `told` so much cannot deliver it, because the battery can take no more.
    pub fn bus_is_full(&self, told: &Setpoints) -> bool {
        let surplus_kw = told.supply_kw() - self.estimate.net_load_kw();
        self.headroom.is_full(self.estimate.battery_kw) && surplus_kw > self.headroom.take_kw
    }
}

pub struct Believer {
    pub picture: Picture,
    pub date_trust: DateTrust,
    pub estimator: Estimator,
    sleep: Sleep,
    screen: Screen,
    audit: Audit,
    tank_limits: TankLimits,
    /// Without a load meter, only the level can show that the battery's power has the wrong sign.
    battery_is_reversed: bool,
}

impl Believer {
    pub fn new(plant: &Plant, layout: &Layout) -> Self {
        let estimator = Estimator::new(plant);
        Self {
            picture: Picture { estimate: estimator.last, ..Picture::default() },
            date_trust: DateTrust::default(),
            estimator,
            sleep: Sleep::new(layout),
            screen: Screen::new(layout),
            audit: Audit::default(),
            tank_limits: TankLimits::default(),
            battery_is_reversed: false,
        }
    }

    pub(super) fn vet(
        &mut self,
        context: &Context,
        read: &Snapshot,
        sequencers: &[Sequencer],
        controller: &Controller,
    ) -> Vetted {
        let (mut snapshot, date) = (read.clone(), self.date_trust.judge(context.now));
        if self.battery_is_reversed {
            let meters = context.layout.meters.iter().zip(&mut snapshot.meters);
            for (_, reading) in meters.filter(|(meter, _)| meter.kind == Metered::Battery) {
                reading.kw = reading.kw.map(|kw| -kw);
            }
        }
        let is_stopped = |index: usize| sequencers[index].phase == Phase::Stopped;
        let sum_of = |snapshot: &Snapshot| Sum::of(context.plant, context.layout, snapshot, is_stopped);
        let daylight = || date.time_s().map_or(Daylight::Unsure, |time_s| controller.daylight(time_s));
        let asleep = self.sleep.update(context, &mut snapshot, daylight, sum_of);
        let powers_agree = sum_of(&snapshot).is_some_and(|sum| sum.is_whole && sum.closes());
        self.screen.apply(context, &mut snapshot, sequencers, powers_agree);
        let trust = self.audit.update(context, sum_of(&snapshot).as_ref(), &mut snapshot, &self.picture, sequencers);
        Vetted { snapshot, date, asleep, trust }
    }

    pub(super) fn update(
        &mut self,
        context: &Context,
        vetted: Vetted,
        mut units: UnitsSeen,
        shed_kw: f64,
        alarms: &mut Vec<Alarm>,
    ) -> &Picture {
        let Vetted { snapshot, date, asleep, trust } = vetted;
        let measured = Measured::of(&context.plant.battery, context.layout, &snapshot);
        if measured.absent_packs != self.picture.measured.absent_packs {
            self.estimator.battery_gauge.interrupt();
        }
        units.delivered.grid_kw = measured.grid_kw.unwrap_or(0.0).max(0.0);
        units.delivered_is_known &= measured.grid_kw.is_some();
        let estimate = self.estimator.update(context, &measured, &units, trust, alarms);
        if !context.layout.has_load_meter() {
            let opposed = self.estimator.battery_gauge.drift.take_if(|drift| *drift == Drift::Opposed);
            self.battery_is_reversed ^= opposed.is_some();
        }
        let at_tank_limit = self.tank_limits.update(context, estimate.levels.tank_kg);
        for stack in UnitId::STACKS {
            if at_tank_limit.contains(stack) || !estimate.may_use_tank(stack) {
                units.capabilities[stack] = Capability::default();
            }
        }
        let mut headroom = Headroom::of(context, &measured, &estimate);
        headroom.is_at_limit &= !trust.suspects_the_battery;
        self.picture = Picture {
            date,
            headroom,
            estimate,
            units,
            at_tank_limit,
            shed_kw,
            max_import_kw: if measured.grid_kw.is_some() { context.plant.max_import_kw() } else { 0.0 },
            grid_price_per_kwh: measured.grid_price_per_kwh.or_else(|| context.plant.tariff_at(date.time_s()?)),
            measured,
            asleep,
        };
        self.raise_alarms(context, &snapshot, alarms);
        &self.picture
    }

    fn raise_alarms(&self, context: &Context, snapshot: &Snapshot, alarms: &mut Vec<Alarm>) {
        let layout = context.layout;
        alarms.extend(self.picture.date.alarm());
        let mut bad_readings = Vec::from_iter(self.audit.alarm(context));
        let mut complain = |device: Option<usize>, detail: Option<&str>| {
            let Some((name, detail)) = device.map(|device| &layout.names[device]).zip(detail) else { return };
            if bad_readings.iter().all(|alarm| alarm.subject != *name) {
                bad_readings.push(AlarmKind::BadReading.about(name, detail));
            }
        };
        let reversed = "its power runs against its level; change invert_power. Control goes by the other sign";
        let battery_meter = layout.meters.iter().find(|meter| meter.kind == Metered::Battery);
        complain(battery_meter.map(|meter| meter.device), self.battery_is_reversed.then_some(reversed));
        let battery_gauge = layout.batteries.iter().find(|battery| battery.reads_level);
        complain(battery_gauge.map(|battery| battery.device), self.estimator.battery_gauge.complaint());
        complain(layout.tanks.first().copied(), self.estimator.tank_gauge.complaint());
        alarms.append(&mut bad_readings);

        for (pack, reading) in layout.batteries.iter().zip(&snapshot.batteries) {
            let has_charge = reading.soc.is_some_and(|soc| soc > context.plant.battery.min_soc + CUT_OFF_ABOVE_MIN_SOC);
            if has_charge && self.picture.measured.absent_packs.contains(&pack.device) {
                let detail = "its BMS allows no discharge, so it counts as empty";
                alarms.push(AlarmKind::UnitFault.about(&layout.names[pack.device], detail));
            }
        }
    }
}
