//! From readings to one consistent picture of the plant.

mod date_trust;
mod estimate;
mod headroom;
mod tank_limits;

pub use date_trust::Date;
pub use estimate::Estimate;
pub use headroom::{Headroom, LEVEL_MARGIN};

use super::{
    Alarm, Context, Snapshot,
    sequence::{Capability, UnitsSeen},
};
use crate::plant::{Plant, Setpoints, UnitId, UnitSet};
use date_trust::DateTrust;
use estimate::Estimator;
use tank_limits::TankLimits;

/// The plant as it is believed to be now.
#[derive(Clone, Debug, Default)]
pub struct Picture {
    pub date: Date,
    pub estimate: Estimate,
    pub headroom: Headroom,
    /// With the stacks that the tank bars taken out.
    pub units: UnitsSeen,
    /// Stacks that are stopped because the tank is full or empty.
    pub at_tank_limit: UnitSet,
    /// The load that is off on purpose.
    pub shed_kw: f64,
    pub curtailed_solar_kw: f64,
    pub curtailed_wind_kw: f64,
    pub busiest_renewable_share: f64,
    /// Nothing while the grid's meter is lost.
    pub max_import_kw: f64,
    pub grid_price_per_kwh: Option<f64>,
}

impl Picture {
    /// Whether the renewables are being held back by something that does not say by how much.
    pub fn is_curtailed_unseen(&self) -> bool {
        let is_reported = self.curtailed_solar_kw + self.curtailed_wind_kw > 0.0;
        let is_generating = self.estimate.solar_kw + self.estimate.wind_kw > 0.0;
        is_generating && !is_reported && self.headroom.is_full(self.estimate.battery_kw)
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
    tank_limits: TankLimits,
}

impl Believer {
    pub fn new(plant: &Plant) -> Self {
        let estimator = Estimator::new(plant);
        Self {
            picture: Picture { estimate: estimator.last, ..Picture::default() },
            date_trust: DateTrust::default(),
            estimator,
            tank_limits: TankLimits::default(),
        }
    }

    pub(super) fn update(
        &mut self,
        context: &Context,
        snapshot: &Snapshot,
        mut units: UnitsSeen,
        shed_kw: f64,
        alarms: &mut Vec<Alarm>,
    ) -> &Picture {
        let date = self.date_trust.judge(context.now);
        alarms.extend(date.alarm());
        units.delivered.grid_kw = snapshot.grid_kw.unwrap_or(0.0).max(0.0);
        units.delivered_is_known &= snapshot.grid_kw.is_some();
        let estimate = self.estimator.update(context, snapshot, &units, alarms);
        let at_tank_limit = self.tank_limits.update(context, estimate.levels.tank_kg);
        for stack in UnitId::STACKS {
            if at_tank_limit.contains(stack) || !estimate.may_use_tank(stack) {
                units.capabilities[stack] = Capability::default();
            }
        }
        self.picture = Picture {
            date,
            headroom: Headroom::of(context, snapshot, &estimate),
            estimate,
            units,
            at_tank_limit,
            shed_kw,
            curtailed_solar_kw: snapshot.curtailed_solar_kw,
            curtailed_wind_kw: snapshot.curtailed_wind_kw,
            busiest_renewable_share: snapshot.busiest_renewable_share,
            max_import_kw: if snapshot.grid_kw.is_some() { context.plant.max_import_kw() } else { 0.0 },
            grid_price_per_kwh: snapshot.grid_price_per_kwh.or_else(|| context.plant.tariff_at(date.time_s()?)),
        };
        &self.picture
    }
}
