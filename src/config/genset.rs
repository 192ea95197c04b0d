//! `[diesel]`, or a `[[diesel]]` entry for each genset.

use super::{
    plant::{LARGEST, SMALLEST},
    stack::pairs,
};
use crate::{
    document::{Checked, Invalid, ensure, invalid, ranges},
    plant::{Curve, FuelKind, MOST_GENSETS, Machine, Site, Unit, UnitId},
};
use serde::{
    Deserialize, Deserializer,
    de::{
        MapAccess, SeqAccess, Visitor,
        value::{MapAccessDeserializer, SeqAccessDeserializer},
    },
};

/// The heat in a litre of diesel is about 10 kWh, so no engine gets more than this from one.
const MOST_KWH_PER_LITRE: f64 = 6.0;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GensetSection {
    pub name: Option<String>,
    fuel_curve: Option<Vec<Vec<f64>>>,
    fuel_cost_per_litre: Option<f64>,
    /// The same for one of `site.fuel_unit`.
    fuel_price: Option<f64>,
    min_kw: Option<f64>,
    max_kw: Option<f64>,
    fixed_kw: Option<f64>,
    cost_per_kwh: Option<f64>,
    cost_per_hour: f64,
    start_cost: f64,
    min_run_minutes: f64,
    min_rest_minutes: f64,
    ramp_kw_per_minute: Option<f64>,
    pub in_service: Option<bool>,
    pub started_by_hand: bool,
    pub oil_every_hours: Option<f64>,
    pub filters_every_hours: Option<f64>,
    pub warm_up_seconds: Option<f64>,
    pub cool_down_seconds: Option<f64>,
    pub start_timeout_seconds: Option<f64>,
    pub stop_timeout_seconds: Option<f64>,
    pub start_attempts: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Gensets {
    sections: Vec<GensetSection>,
    /// Written as `[[diesel]]`.
    is_list: bool,
}

/// One genset's section, with its place and the key that errors name.
pub struct Entry<'a> {
    pub id: UnitId,
    pub key: String,
    pub section: &'a GensetSection,
}

// By hand, because an untagged enum would lose the line and the key of an error.
impl<'de> Deserialize<'de> for Gensets {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany;
        impl<'de> Visitor<'de> for OneOrMany {
            type Value = Gensets;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str("a [diesel] section or [[diesel]] entries")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Gensets, A::Error> {
                Ok(Gensets {
                    sections: vec![Deserialize::deserialize(MapAccessDeserializer::new(map))?],
                    is_list: false,
                })
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Gensets, A::Error> {
                Ok(Gensets { sections: Deserialize::deserialize(SeqAccessDeserializer::new(list))?, is_list: true })
            }
        }
        deserializer.deserialize_any(OneOrMany)
    }
}

impl Gensets {
    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.sections.iter().take(MOST_GENSETS).enumerate().map(|(number, section)| Entry {
            id: UnitId::genset(number),
            key: if self.is_list { format!("diesel.{number}") } else { "diesel".into() },
            section,
        })
    }

    /// The names that were given, of sets in service or not.
    pub fn names(&self) -> impl Iterator<Item = (UnitId, &str)> {
        self.entries().filter_map(|entry| Some((entry.id, entry.section.name.as_deref()?)))
    }

    /// Those in service.
    pub fn build(&self, site: &Site) -> Checked<Vec<Unit>> {
        let cause = format!("has more than the limit of {MOST_GENSETS} gensets");
        ensure(self.sections.len() <= MOST_GENSETS, format!("diesel.{MOST_GENSETS}"), cause)?;
        let mut units = Vec::new();
        for entry in self.entries() {
            self.check_name(&entry)?;
            let unit = entry.build(site)?;
            if entry.section.in_service != Some(false) {
                units.push(unit);
            }
        }
        Ok(units)
    }

    fn check_name(&self, entry: &Entry) -> Checked {
        let Some(name) = &entry.section.name else {
            return ensure(self.sections.len() == 1, &entry.key, "needs a `name`, that of its [[device]]");
        };
        let key = format!("{}.name", entry.key);
        super::device::check_name(name, &key)?;
        let is_a_stack = Machine::from_key(name).is_some_and(|machine| machine != Machine::Diesel);
        ensure(!is_a_stack, &key, "is the name of a stack or a flexible load")?;
        ensure(!self.names().any(|(id, other)| id < entry.id && other == name), key, "is used twice")
    }
}

impl Entry<'_> {
    fn key_of(&self, name: &str) -> String {
        format!("{}.{name}", self.key)
    }

    fn price_key(&self) -> &'static str {
        if self.section.fuel_price.is_some() { "fuel_price" } else { "fuel_cost_per_litre" }
    }

    fn build(&self, site: &Site) -> Checked<Unit> {
        let (section, lost_load_cost_per_kwh) = (self.section, site.lost_load_cost_per_kwh);
        let is_priced_once = section.fuel_price.is_none() || section.fuel_cost_per_litre.is_none();
        ensure(is_priced_once, self.key_of("fuel_price"), "and fuel_cost_per_litre say the same; leave one out")?;
        let curve = match &section.fuel_curve {
            Some(points) => self.fuel_curve(points, site)?,
            None => self.plain_range()?,
        };
        let unit = Unit {
            name: section.name.clone().unwrap_or(Machine::Diesel.key().into()),
            fuel_cost_per_litre: section
                .fuel_price
                .map(|price| price / site.litres_per_fuel_unit())
                .or(section.fuel_cost_per_litre),
            noun: if site.fuel == FuelKind::Diesel { Machine::Diesel.name() } else { "genset" },
            cost_per_kwh: section.cost_per_kwh.unwrap_or(0.0),
            cost_per_hour: section.cost_per_hour,
            start_cost: section.start_cost,
            min_run_minutes: section.min_run_minutes,
            min_rest_minutes: section.min_rest_minutes,
            ramp_kw_per_minute: section.ramp_kw_per_minute,
            fixed_kw: section.fixed_kw,
            ..Unit::new(self.id, curve)
        };
        ranges(
            &self.key,
            &[
                ("fixed_kw", unit.max_kw(), unit.curve.min_kw().max(SMALLEST), unit.curve.max_kw()),
                (self.price_key(), unit.fuel_cost_per_litre.unwrap_or(0.0), 0.0, LARGEST),
                ("cost_per_kwh", unit.cost_per_kwh, 0.0, LARGEST),
                ("cost_per_hour", unit.cost_per_hour, 0.0, 1e12),
                ("start_cost", unit.start_cost, 0.0, 1e12),
                ("min_run_minutes", unit.min_run_minutes, 0.0, 1440.0),
                ("min_rest_minutes", unit.min_rest_minutes, 0.0, 1440.0),
                ("ramp_kw_per_minute", unit.ramp_kw_per_minute.unwrap_or(1.0), SMALLEST, LARGEST),
            ],
        )?;
        let (key, subject) = match section.fuel_curve {
            Some(_) => (self.price_key(), format!("makes a kWh cost {:.2}, which ", unit.best_cost_per_kwh())),
            None => ("cost_per_kwh", String::new()),
        };
        let cause = format!(
            "{subject}must be below site.lost_load_cost_per_kwh, which is {lost_load_cost_per_kwh}, or the lights would be left off"
        );
        ensure(unit.best_cost_per_kwh() < lost_load_cost_per_kwh, self.key_of(key), cause)?;
        Ok(unit)
    }

    fn fuel_curve(&self, points: &[Vec<f64>], site: &Site) -> Checked<Curve> {
        let (section, key) = (self.section, self.key_of("fuel_curve"));
        for (name, given) in [("min_kw", section.min_kw), ("max_kw", section.max_kw)] {
            ensure(given.is_none(), self.key_of(name), "has no use beside a fuel_curve, whose points set it")?;
        }
        let is_priced = section.fuel_cost_per_litre.or(section.fuel_price).is_some();
        ensure(is_priced, &key, "needs fuel_cost_per_litre, or fuel_price")?;
        let (flow, litres) = (format!("{} an hour", site.fuel_unit.name()), site.litres_per_fuel_unit());
        let curve = Curve::checked(&pairs(points, &key, &format!("[kW, {flow}]"))?, &flow)
            .map_err(|cause| Invalid { key: key.clone(), cause })?;
        if let Some((kw, burnt)) = curve.points().find(|&(kw, burnt)| kw > MOST_KWH_PER_LITRE * litres * burnt) {
            return invalid(
                key,
                format!("no engine gives {kw} kW on {burnt} {flow}; points are [kW, {flow}], by site.fuel_unit"),
            );
        }
        let curve = curve.with_flow_times(litres);
        ensure(curve.max_kw() >= SMALLEST, key, format!("must reach at least {SMALLEST} kW"))?;
        Ok(curve)
    }

    fn plain_range(&self) -> Checked<Curve> {
        let section = self.section;
        ensure(
            section.fuel_cost_per_litre.or(section.fuel_price).is_none(),
            self.key_of(self.price_key()),
            "needs a fuel_curve",
        )?;
        let Some(max_kw) = section.max_kw.or(section.fixed_kw) else {
            return invalid(&self.key, "missing key `max_kw`, or a `fuel_curve`");
        };
        ensure(section.cost_per_kwh.is_some(), &self.key, "missing key `cost_per_kwh`, or a `fuel_curve`")?;
        let min_kw = section.min_kw.unwrap_or(0.0);
        ranges(&self.key, &[("max_kw", max_kw, SMALLEST, LARGEST), ("min_kw", min_kw, 0.0, max_kw)])?;
        Ok(Curve::without_flow(min_kw, max_kw))
    }
}
