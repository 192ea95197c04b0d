//! The kinds of site that islet knows: their usual ratings and their devices.

use super::{
    Outline,
    devices::{Entry, Place, genset_names},
    share,
};
use crate::devices::Role;
use anyhow::{Result, ensure};

const ENAPTER_MODULE_KW: f64 = 2.4;
const MOST_ENAPTER_MODULES: f64 = 64.0;
const GX_UNIT: u8 = 100;
const RELAY_UNIT: u8 = 1;
/// Of the peak load.
const STAGE_SHARE: f64 = 0.15;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Site {
    /// A Victron GX, which starts the genset
    #[value(alias = "victron-gx")]
    Victron,
    /// The same over MQTT, so that a run ends if islet dies
    VictronMqtt,
    /// Any inverter behind Solar Assistant, and a Shelly to start the genset
    SolarAssistant,
    /// An SMA Sunny Island, which starts the genset, with SunSpec solar
    #[value(alias = "sunny-island", alias = "sma-sunny-island")]
    Sma,
    /// A single-phase Deye or Sunsynk hybrid, with a genset on its generator port
    #[value(alias = "sunsynk", alias = "deye-single-phase")]
    Deye,
    /// The same with three phases, and a relay to start the genset
    #[value(alias = "sunsynk-three-phase")]
    DeyeThreePhase,
    /// A Growatt SPF, and a relay to start the genset
    #[value(alias = "growatt-spf")]
    Growatt,
    /// An SRNE inverter or a rebrand of one, and a relay to start the genset
    Srne,
    /// Deep Sea, ComAp and DEIF gensets, a Pylontech BMS, Enapter modules, and relays
    Village,
}

fn at(what: &str) -> Place {
    Place::Network(what.into())
}

fn on_topic(topic: &str, about: &'static str) -> Place {
    Place::Broker { topic: topic.into(), about }
}

impl Site {
    /// Whether the inverter warms up, loads and cools the genset, and starts it on a low battery.
    pub(super) fn is_hybrid(self) -> bool {
        self != Self::Village
    }

    /// The outline with usual ratings for those that it leaves out, and without those that it gives as 0.
    pub(super) fn complete(self, given: &Outline) -> Result<Outline> {
        let usual_kw = match self {
            Self::Growatt | Self::Srne | Self::SolarAssistant => 5.0,
            Self::Deye => 8.0,
            Self::Victron | Self::VictronMqtt | Self::Sma | Self::DeyeThreePhase => 12.0,
            Self::Village => 150.0,
        };
        let battery_kw = given.battery_kw.unwrap_or(usual_kw);
        let or_share = |given: Option<f64>, times: f64| {
            Some(given.unwrap_or(share(battery_kw, times))).filter(|&value| value != 0.0)
        };
        let hydrogen = f64::from(self == Self::Village && given.tank_kg != Some(0.0));
        let usual_gensets: &[f64] = if self.is_hybrid() { &[0.75] } else { &[0.4, 0.6, 0.8] };
        let mut diesel_kw = given.diesel_kw.clone();
        if diesel_kw.is_empty() {
            diesel_kw.extend(usual_gensets.iter().map(|&times| share(battery_kw, times)));
        }
        diesel_kw.retain(|&kw| kw != 0.0);
        ensure!(!self.is_hybrid() || diesel_kw.len() <= 1, "--diesel-kw: this kind of inverter starts one genset");
        Ok(Outline {
            battery_kw: Some(battery_kw),
            battery_kwh: given.battery_kwh.or(Some(share(battery_kw, if given.is_lead_acid() { 5.0 } else { 3.0 }))),
            peak_load_kw: or_share(given.peak_load_kw, if self.is_hybrid() { 0.35 } else { 0.8 }),
            solar_kw: or_share(given.solar_kw, if self.is_hybrid() { 1.25 } else { 2.0 }),
            tank_kg: or_share(given.tank_kg, 0.4 * hydrogen),
            electrolyzer_kw: or_share(given.electrolyzer_kw, 0.064 * hydrogen),
            fuel_cell_kw: or_share(given.fuel_cell_kw, 0.1 * hydrogen),
            diesel_kw,
            ..given.clone()
        })
    }

    /// Nothing for a role that this kind of site does not usually have.
    pub(super) fn entries(self, role: Role, outline: &Outline) -> Option<Vec<Entry>> {
        let is_core = matches!(role, Role::Load | Role::Battery | Role::Solar | Role::Diesel);
        match self {
            Self::Village => village(role, outline),
            _ if !is_core => None,
            // An inverter's load includes the electrolyzer, so the load is left to follow from the other powers.
            _ if role == Role::Load && outline.electrolyzer_kw.is_some() => Some(Vec::new()),
            Self::Victron => {
                let has_a_use =
                    |entry: &Entry| entry.name != "bms" || !outline.is_lead_acid() && outline.battery_volts.is_none();
                Some(victron(role).into_iter().filter(has_a_use).collect())
            }
            Self::VictronMqtt => Some(vec![Entry::new(
                role.key(),
                role,
                "victron-gx-mqtt",
                on_topic("portal-id", "the GX's VRM portal id"),
                0,
            )]),
            Self::SolarAssistant => Some(solar_assistant(role, outline)),
            Self::Sma => Some(vec![sma(role)]),
            Self::Deye => Some(vec![deye(role, "deye-single-phase")]),
            Self::DeyeThreePhase => Some(deye_three_phase(role, outline)),
            Self::Growatt => Some(with_a_relay(
                Entry::new(role.key(), role, "growatt-spf", Place::Serial, 1).with("timeout_ms = 1000"),
                outline,
            )),
            Self::Srne => Some(with_a_relay(Entry::new(role.key(), role, "srne", Place::Serial, 1), outline)),
        }
    }
}

/// For an inverter that cannot be told to start a genset. In the genset's role it only shows the engine running.
fn with_a_relay(inverter: Entry, outline: &Outline) -> Vec<Entry> {
    if inverter.role != Role::Diesel || outline.started_by_hand {
        return vec![inverter];
    }
    let note = "A relay on the genset's remote start input. Wire the inverter's own start contact in parallel with it,\nand set that below battery.min_soc, so that it starts the genset if islet dies.";
    let relay = Entry::new("diesel", Role::Diesel, "waveshare-relay", at("the relay module"), RELAY_UNIT)
        .with("channel = 1 # CHECK")
        .noted(note);
    vec![relay, Entry { name: "genset input".into(), ..inverter }.part_of("diesel")]
}

fn solar_assistant(role: Role, outline: &Outline) -> Vec<Entry> {
    let place = on_topic("solar_assistant", "its topic prefix");
    let mut entries = with_a_relay(Entry::new(role.key(), role, "solar-assistant", place, 0), outline);
    if role == Role::Diesel && !outline.started_by_hand {
        (entries[0].profile, entries[0].place) =
            ("shelly-relay".into(), on_topic("shelly-genset", "the Shelly's MQTT prefix"));
    }
    entries
}

fn deye_three_phase(role: Role, outline: &Outline) -> Vec<Entry> {
    let inverter = deye(role, "deye-three-phase");
    with_a_relay(
        match role {
            Role::Diesel => inverter
                .with("parameters.starts_genset = 0 # its own start by Modbus is not confirmed; see docs/sites.md"),
            Role::Load => inverter,
            _ => inverter.with("# parameters.dc_factor = 10 # on a high-voltage model"),
        },
        outline,
    )
}

fn victron(role: Role) -> Vec<Entry> {
    let on_gx = |name: &str, profile: &str, unit: u8| Entry::new(name, role, profile, at("the GX"), unit);
    let own = on_gx(role.key(), "victron-gx", GX_UNIT);
    match role {
        Role::Battery => vec![
            own,
            on_gx("bms", "victron-gx-bms", 225)
                .part_of("battery")
                .noted("The BMS's live limits. Remove this if the battery is not a managed one.\nThe GX lists its units under Settings, Modbus TCP."),
            on_gx("inverter", "victron-gx-inverter", 227).part_of("battery").noted("The inverter's voltages and warnings, to know of a blackout."),
        ],
        Role::Solar => vec![
            own,
            on_gx("charger", "victron-gx-charger", 226).part_of("solar").noted("One for each DC charger, to tell when power goes unused."),
        ],
        Role::Diesel => {
            let limit = on_gx("input limit", "victron-gx-input-limit", 227)
                .part_of("diesel")
                .with("parameters = { phases = 1, volts = 230 } # CHECK")
                .noted("To let islet set the genset's load, uncomment this and remove fixed_kw.");
            let note = "The genset on the GX's relay; for a connected controller see docs/sites.md.\nLeave the GX's own start on a low battery switched on, below battery.min_soc.";
            vec![own.noted(note), Entry { is_optional: true, ..limit }]
        }
        _ => vec![own],
    }
}

fn sma(role: Role) -> Entry {
    let own = Entry::new(role.key(), role, "sma-sunny-island", at("the Sunny Island"), 3).with("timeout_ms = 2000");
    match role {
        Role::Solar => Entry::new("solar", role, "sunspec-inverter", at("the solar inverter"), 126)
            .with("timeout_ms = 2000")
            .with("# The Sunny Island curtails it by frequency, so it has no rated_kw.")
            .noted("One for each solar inverter."),
        Role::Diesel => own.noted("Leave the Sunny Island's automatic start switched on, below battery.min_soc."),
        _ => own,
    }
}

fn deye(role: Role, profile: &str) -> Entry {
    let note = "Set the generator port to genset, and switch on charging from it.\nLeave the inverter's own start level in force below battery.min_soc, and set its longest run.";
    Entry::new(role.key(), role, profile, Place::Serial, 1).noted(if role == Role::Diesel { note } else { "" })
}

fn village(role: Role, outline: &Outline) -> Option<Vec<Entry>> {
    let meter = |name: &str, unit: u8| Entry::new(name, role, "eastron-sdm630", Place::Serial, unit);
    let relay = |name: &str, channel: u8| {
        Entry::new(name, role, "waveshare-relay", Place::Serial, RELAY_UNIT)
            .with(format!("channel = {channel} # CHECK"))
    };
    Some(match role {
        Role::Load => vec![meter("load", 11).noted("It must not include the electrolyzer.")],
        Role::Battery => vec![
            Entry::new("battery", role, "pylontech-hv", at("the BMS"), 1).with("ignore_power = true"),
            meter("battery meter", 12).part_of("battery").noted("At the battery inverter's AC side."),
        ],
        Role::Solar => vec![Entry::new("solar", role, "sunspec-inverter", at("the solar inverter"), 1)],
        Role::Tank => vec![
            Entry::new("tank", role, "waveshare-pressure", Place::Serial, 2)
                .with("channel = 1 # CHECK")
                .with("parameters.span_bar = 40 # CHECK: the pressure at 20 mA"),
        ],
        Role::Electrolyzer => {
            let count = (outline.electrolyzer_kw? / ENAPTER_MODULE_KW).round().clamp(1.0, MOST_ENAPTER_MODULES);
            let module = |number: u32| {
                let name = format!("module{number}");
                Entry::new(&name, role, "enapter-el", at(&name), 1)
                    .with("# parameters.heartbeat_seconds = 60 # its own watchdog; docs/sites.md says how to try it")
            };
            (1..=count as u32).map(module).collect()
        }
        Role::FuelCell => vec![relay("fuel_cell", 1), meter("fuel cell meter", 13).part_of("fuel_cell")],
        Role::Diesel => {
            let makes = ["deep-sea-gencomm", "comap-intelilite4", "deif-agc150"].into_iter().cycle();
            let genset = |(name, profile): (String, &str)| {
                let entry =
                    Entry::new(&name, role, profile, at(&format!("{name}'s controller")), 1).with("timeout_ms = 1000");
                entry.noted("Wire the battery inverter's low-battery contact to a remote start input too.")
            };
            genset_names(outline).into_iter().zip(makes).map(genset).collect()
        }
        Role::LoadShed => {
            let stage_kw = share(outline.peak_load_kw.or(outline.battery_kw)?, STAGE_SHARE);
            let stage = |number: u8| {
                relay(&format!("stage{number}"), 1 + number)
                    .with(format!("rated_kw = {stage_kw} # CHECK: the load that it drops"))
            };
            vec![
                stage(1).noted("A closed relay drops the load, so that it stays on if the module loses power."),
                stage(2),
            ]
        }
        Role::Wind | Role::Grid | Role::FlexibleLoad | Role::Interlock | Role::Auxiliary | Role::BankMeter => {
            return None;
        }
    })
}
