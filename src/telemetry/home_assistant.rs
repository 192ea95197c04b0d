//! The site as Home Assistant's entities. Each has a discovery message of its own, which old and new releases both take.

use super::status::{Status, UnitStatus};
use crate::{math::round_to, plant::Machine};
use serde_json::{Map, Value, json};

/// Home Assistant refuses a longer state.
const MOST_STATE_CHARS: usize = 255;
/// A site that has sent nothing for this long shows as unavailable.
const EXPIRES_AFTER_S: u32 = 180;
const PHASES: [&str; 6] = ["stopped", "starting", "warming_up", "running", "cooling_down", "stopping"];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Power,
    Energy,
    BatteryLevel,
    Percent,
    Litres,
    LitresBurnt,
    Kilograms,
    Phase,
    Text,
    Problem,
    Override,
    Order,
}

pub struct Entity {
    /// Only letters, digits and `_`, so that it is safe in a topic and a template.
    key: String,
    name: String,
    kind: Kind,
    value: Value,
}

/// Where one site's messages go.
pub struct Topics {
    pub id: String,
    pub discovery_prefix: String,
}

impl Topics {
    pub fn state(&self) -> String {
        format!("islet/{}/state", self.id)
    }

    pub fn availability(&self) -> String {
        format!("islet/{}/availability", self.id)
    }

    /// A unit's key follows.
    pub fn overrides(&self) -> String {
        format!("islet/{}/override/", self.id)
    }

    /// The kind of order follows.
    pub fn orders(&self) -> String {
        format!("islet/{}/order/", self.id)
    }

    /// Every discovery message of this site.
    pub fn discoveries(&self) -> String {
        format!("{}/+/islet_{}/+/config", self.discovery_prefix, self.id)
    }

    /// Whether it announces an entity of one unit. The others may come and go with a reading.
    pub fn announces_a_unit(&self, topic: &str) -> bool {
        let key = topic.strip_suffix("/config").and_then(|rest| rest.rsplit_once(&format!("/islet_{}/", self.id)));
        let is_a_units =
            |key: &str| ["power_", "state_", "reason_", "override_", "store_"].iter().any(|kind| key.starts_with(kind));
        topic.starts_with(&self.discovery_prefix) && key.is_some_and(|(_, key)| is_a_units(key))
    }

    /// Where Home Assistant tells of its own start.
    pub fn birth(&self) -> String {
        format!("{}/status", self.discovery_prefix)
    }
}

/// A name that is not plain gets a checksum, so that no two names share a key.
pub fn key_of(name: &str) -> String {
    let plain: String = name
        .chars()
        .map(|letter| if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { '_' })
        .collect();
    if plain == name { plain } else { format!("{plain}_{:08x}", crc32fast::hash(name.as_bytes())) }
}

#[derive(Default)]
struct Entities(Vec<Entity>);

impl Entities {
    fn add(&mut self, key: &str, name: &str, kind: Kind, value: Value) {
        self.0.push(Entity { key: key.into(), name: name.into(), kind, value });
    }

    fn number(&mut self, key: &str, name: &str, kind: Kind, value: Option<f64>) {
        self.add(key, name, kind, value.map(|value| round_to(value, 3)).into());
    }

    fn text(&mut self, key: &str, name: &str, text: &str) {
        self.add(key, name, Kind::Text, text.chars().take(MOST_STATE_CHARS).collect::<String>().into());
    }

    fn problem(&mut self, key: &str, name: &str, is_there: bool) {
        self.add(key, name, Kind::Problem, (if is_there { "ON" } else { "OFF" }).into());
    }

    fn add_flows(&mut self, status: &Status) {
        let energies = status.energies;
        self.number("load_power", "Load power", Kind::Power, status.load_kw);
        self.number("load_energy", "Load energy", Kind::Energy, Some(energies.load_kwh));
        self.number("battery_power", "Battery power", Kind::Power, status.battery.power_kw);
        self.number("battery_in_energy", "Battery energy in", Kind::Energy, Some(energies.battery_in_kwh));
        self.number("battery_out_energy", "Battery energy out", Kind::Energy, Some(energies.battery_out_kwh));
        if status.has_solar {
            self.number("solar_power", "Solar power", Kind::Power, status.solar_kw);
            self.number("solar_energy", "Solar energy", Kind::Energy, Some(energies.solar_kwh));
        }
        if status.has_wind {
            self.number("wind_power", "Wind power", Kind::Power, status.wind_kw);
            self.number("wind_energy", "Wind energy", Kind::Energy, Some(energies.wind_kwh));
        }
        if status.grid_setpoint_kw.is_some() {
            self.number("grid_power", "Grid power", Kind::Power, status.grid_kw);
            self.number("grid_in_energy", "Grid energy in", Kind::Energy, Some(energies.grid_in_kwh));
            self.number("grid_out_energy", "Grid energy out", Kind::Energy, Some(energies.grid_out_kwh));
        }
        for machine in &status.machines {
            let (key, name, kwh) = match machine.machine {
                Machine::Diesel => ("genset_energy", "Genset energy", status.totals.diesel_kwh),
                Machine::Electrolyzer => ("electrolyzer_energy", "Electrolyzer energy", status.totals.electrolyzer_kwh),
                Machine::FuelCell => ("fuel_cell_energy", "Fuel cell energy", status.totals.fuel_cell_kwh),
                Machine::FlexibleLoad => {
                    ("flexible_load_energy", "Flexible load energy", status.totals.flexible_load_kwh)
                }
            };
            self.number(key, name, Kind::Energy, Some(kwh));
        }
    }

    fn add_levels(&mut self, status: &Status) {
        self.number("battery_level", "Battery level", Kind::BatteryLevel, status.battery.soc.map(|soc| 100.0 * soc));
        if let Some(tank) = &status.tank {
            self.number("hydrogen", "Hydrogen", Kind::Kilograms, tank.kg);
        }
        if let Some(fuel) = &status.fuel {
            self.number("fuel_left", "Fuel left", Kind::Litres, Some(fuel.litres));
        }
        if status.counts_litres {
            self.number("fuel_burnt", "Fuel burnt", Kind::LitresBurnt, Some(status.totals.diesel_litres));
        }
        for store in &status.stores {
            self.number(
                &format!("store_{}", key_of(&store.name)),
                &format!("{} level", store.name),
                Kind::Percent,
                Some(100.0 * store.level),
            );
        }
    }

    /// Each shows until when its order stands.
    fn add_orders(&mut self, status: &Status) {
        for &kind in &status.offered_orders {
            let standing = status.orders.iter().find(|standing| standing.order == kind);
            let until = standing.map_or(String::new(), |standing| {
                crate::series::calendar::format_local(standing.until_s, &status.rated.zone)
            });
            let name = format!("Order: {}", kind.key().replace('_', " "));
            self.add(&format!("order_{}", kind.key()), &name, Kind::Order, until.into());
        }
    }

    fn add_unit(&mut self, unit: &UnitStatus) {
        let (key, name) = (key_of(&unit.name), &unit.name);
        self.number(&format!("power_{key}"), &format!("{name} power"), Kind::Power, unit.power_kw);
        self.add(&format!("state_{key}"), &format!("{name} state"), Kind::Phase, json!(unit.phase));
        self.text(&format!("reason_{key}"), &format!("{name} reason"), &unit.reason);
        let Some(name) = &unit.unit else { return };
        let key = format!("override_{}", key_of(name));
        if self.0.iter().all(|entity| entity.key != key) {
            let setting = unit.r#override.map_or("auto", |held| if held.kw > 0.0 { "on" } else { "off" });
            self.add(&key, &format!("{name} override"), Kind::Override, setting.into());
        }
    }
}

pub fn entities(status: &Status) -> Vec<Entity> {
    let mut entities = Entities::default();
    entities.add_flows(status);
    entities.add_levels(status);
    entities.add_orders(status);
    status.machines.iter().flat_map(|machine| &machine.units).for_each(|unit| entities.add_unit(unit));
    let alarms: Vec<String> =
        status.alarms.iter().map(|alarm| format!("{}: {}", alarm.subject, alarm.detail)).collect();
    entities.problem("alarm", "Alarm", !alarms.is_empty());
    entities.text("alarms", "Alarms", &if alarms.is_empty() { "no alarm".into() } else { alarms.join("; ") });
    entities.problem("blackout", "Blackout", status.lights.is_dark);
    if let Some(by_hand) = &status.by_hand {
        entities.text("advice", "Advice", &by_hand.advice);
    }
    entities.text("mode", "Mode", if status.shadow { "shadow" } else { "in control" });
    entities.0
}

/// One message feeds every entity.
pub fn state(entities: &[Entity]) -> String {
    Value::from(
        entities.iter().map(|entity| (entity.key.clone(), entity.value.clone())).collect::<Map<String, Value>>(),
    )
    .to_string()
}

impl Entity {
    fn platform(&self) -> &'static str {
        match self.kind {
            Kind::Problem => "binary_sensor",
            Kind::Override => "select",
            Kind::Order => "text",
            _ => "sensor",
        }
    }

    pub fn discovery_topic(&self, topics: &Topics) -> String {
        format!("{}/{}/islet_{}/{}/config", topics.discovery_prefix, self.platform(), topics.id, self.key)
    }

    /// An empty one removes the entity.
    pub fn discovery(&self, topics: &Topics, status: &Status, allows_commands: bool) -> String {
        let measured = |class: &str, unit: &str| json!({"device_class": class, "state_class": "measurement", "unit_of_measurement": unit});
        // A counter falls a little after a power cut, which `total_increasing` would take for a new meter.
        let counted = |class: &str, unit: &str| json!({"device_class": class, "state_class": "total", "unit_of_measurement": unit});
        let mut config = match self.kind {
            Kind::Power => measured("power", "kW"),
            Kind::Energy => counted("energy", "kWh"),
            Kind::BatteryLevel => measured("battery", "%"),
            Kind::Percent => json!({"state_class": "measurement", "unit_of_measurement": "%"}),
            Kind::Litres => measured("volume_storage", "L"),
            Kind::LitresBurnt => counted("volume", "L"),
            Kind::Kilograms => measured("weight", "kg"),
            Kind::Phase => json!({"device_class": "enum", "options": PHASES}),
            Kind::Text => json!({}),
            Kind::Problem => json!({"device_class": "problem"}),
            Kind::Override | Kind::Order if !allows_commands => return String::new(),
            Kind::Order => {
                json!({"command_topic": topics.orders() + self.key.strip_prefix("order_").unwrap_or(&self.key)})
            }
            Kind::Override => json!({
                "command_topic": topics.overrides() + self.key.strip_prefix("override_").unwrap_or(&self.key),
                "options": ["auto", "on", "off"],
            }),
        };
        if !matches!(self.kind, Kind::Override | Kind::Order) {
            config["expire_after"] = EXPIRES_AFTER_S.into();
        }
        config["name"] = self.name.as_str().into();
        config["unique_id"] = format!("islet_{}_{}", topics.id, self.key).into();
        config["state_topic"] = topics.state().into();
        config["value_template"] = format!("{{{{ value_json.get('{}') }}}}", self.key).into();
        config["availability_topic"] = topics.availability().into();
        config["origin"] = json!({"name": "islet", "sw_version": status.version});
        config["device"] = json!({
            "identifiers": [format!("islet_{}", topics.id)],
            "name": status.site_name.as_deref().unwrap_or("islet"),
            "model": "islet",
            "sw_version": status.version,
        });
        config.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::key_of;

    #[test]
    fn every_name_gets_a_plain_key_of_its_own() {
        let names = ["pump_1", "pump 1", "Pump 1", "pump/1", "насос", "котёл", "{{ 7 }}'#+"];
        let keys: std::collections::BTreeSet<String> = names.map(key_of).into();
        assert!(keys.len() == names.len() && keys.contains("pump_1"));
        assert!(keys.iter().flat_map(|key| key.chars()).all(|letter| letter.is_ascii_alphanumeric() || letter == '_'));
    }
}
