//! A commented configuration from a few ratings, and from the kind of site if that is known.

mod addresses;
mod devices;
mod fuel;
pub mod interview;
mod sections;
mod sites;

pub use sites::Site;

use super::Config;
use crate::{devices::Role, document::Document, plant::Chemistry};
use anyhow::{Result, ensure};
use fuel::FuelOutline;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum GensetInput {
    /// The one that could as well take a grid
    AcInput,
    /// A port of its own
    GeneratorPort,
}

#[derive(Clone, Debug, Default, clap::Args)]
pub struct Outline {
    /// The site's equipment, which brings its profiles, and guesses for the ratings that are left out
    #[arg(long, value_name = "NAME")]
    pub site: Option<Site>,
    /// The site's name, for its page
    #[arg(long)]
    name: Option<String>,
    /// The site's zone, such as Africa/Nairobi
    #[arg(long, value_name = "ZONE")]
    timezone: Option<String>,
    /// What stands before prices, such as € or KSh
    #[arg(long, value_name = "SIGN")]
    currency: Option<String>,
    #[command(flatten)]
    fuel: FuelOutline,
    /// The battery's capacity
    #[arg(long, value_name = "KWH")]
    battery_kwh: Option<f64>,
    /// The battery inverter's rating
    #[arg(long, value_name = "KW")]
    battery_kw: Option<f64>,
    /// What kind of battery it is, which sets its floor and its full charges
    #[arg(long, value_name = "KIND")]
    battery_chemistry: Option<Chemistry>,
    /// Its nominal voltage, if no BMS or shunt tells its level. The level is then worked out from the voltage
    #[arg(long, value_name = "VOLTS", requires = "battery_chemistry")]
    battery_volts: Option<f64>,
    /// The highest load
    #[arg(long, value_name = "KW")]
    peak_load_kw: Option<f64>,
    /// The solar rating; leave out whatever the site lacks, or with --site give 0
    #[arg(long, value_name = "KW")]
    solar_kw: Option<f64>,
    /// The wind rating
    #[arg(long, value_name = "KW")]
    wind_kw: Option<f64>,
    /// The tank's capacity
    #[arg(long, value_name = "KG")]
    tank_kg: Option<f64>,
    /// The electrolyzer's rating
    #[arg(long, value_name = "KW")]
    electrolyzer_kw: Option<f64>,
    /// The fuel cell's rating
    #[arg(long, value_name = "KW")]
    fuel_cell_kw: Option<f64>,
    /// The genset's rating; for several, give each, as in 100,200,200
    #[arg(long, alias = "genset-kw", value_name = "KW", value_delimiter = ',')]
    diesel_kw: Vec<f64>,
    /// The genset has no remote start, so islet tells a person when to run it. It needs --timezone
    #[arg(long)]
    started_by_hand: bool,
    /// The rating of a pump, boiler or cooler that may run whenever power is spare; for several, as in 3,2
    #[arg(long, value_name = "KW", value_delimiter = ',')]
    flexible_load_kw: Vec<f64>,
    /// The most that may be taken from a grid
    #[arg(long, value_name = "KW")]
    grid_kw: Option<f64>,
    /// Where a Growatt, or an inverter behind Solar Assistant, has the genset
    #[arg(long, value_name = "INPUT")]
    genset_input: Option<GensetInput>,
    /// The days between deliveries, if the fuel tank must last from one to the next
    #[arg(long, value_name = "DAYS")]
    delivery_every_days: Option<u16>,
    /// A device's profile, such as diesel=deep-sea-gencomm; the others are generic, or the site's
    #[arg(long, value_name = "ROLE=NAME")]
    profile: Vec<String>,
    /// Where a device is, such as battery=192.168.1.20: a host, a serial port or an MQTT topic. It also goes for
    /// the devices that share that address
    #[arg(long, value_name = "DEVICE=ADDRESS")]
    address: Vec<String>,
    /// The MQTT broker
    #[arg(long, value_name = "HOST")]
    broker: Option<String>,
}

impl Outline {
    #[cfg(test)]
    pub fn of(site: Site) -> Self {
        Self { site: Some(site), ..Self::default() }
    }

    /// Without a kind of site there is nothing to guess the battery from.
    pub fn lacks_its_battery(&self) -> bool {
        self.site.is_none() && (self.battery_kwh.is_none() || self.battery_kw.is_none())
    }

    fn completed(&self) -> Result<Self> {
        let mut outline = self.site.map_or(Ok(self.clone()), |site| site.complete(self))?;
        outline.diesel_kw.retain(|&kw| kw != 0.0);
        Ok(outline)
    }

    /// A usual cost in dollars, in the site's money.
    fn in_own_money(&self, dollars: f64) -> f64 {
        share(dollars, self.fuel.money_per_dollar())
    }

    fn is_lead_acid(&self) -> bool {
        self.battery_chemistry == Some(Chemistry::LeadAcid)
    }

    fn names_a_profile_for(&self, role: Role) -> bool {
        self.profile.iter().any(|choice| devices::chosen_profile(choice, role).is_some())
    }

    /// The text, checked as a file in `folder` would be.
    pub fn write(&self, folder: &Path) -> Result<String> {
        for (flag, size) in [
            ("--battery-kwh", self.battery_kwh),
            ("--battery-kw", self.battery_kw),
            ("--fuel-cost-per-litre", self.fuel.cost_per_litre),
            ("--fuel-price", self.fuel.price),
        ] {
            ensure!(size.is_none_or(|size| size > 0.0), "{flag} must be more than 0");
        }
        let outline = self.completed()?;
        let has_a_tank = outline.fuel.tank_line().is_some();
        ensure!(
            !has_a_tank || !outline.diesel_kw.is_empty(),
            "--fuel-tank-litres needs --diesel-kw, and so does --fuel-tank-size"
        );
        ensure!(
            has_a_tank || outline.delivery_every_days.is_none(),
            "--delivery-every-days needs --fuel-tank-litres or --fuel-tank-size"
        );
        let has_stack = outline.electrolyzer_kw.or(outline.fuel_cell_kw).is_some();
        ensure!(!has_stack || outline.tank_kg.is_some(), "an electrolyzer or a fuel cell needs --tank-kg");
        let entries = devices::entries(&outline, folder)?;
        let text = sections::write(&outline, self, &entries)? + &addresses::write(&outline, &entries)?;
        Config::from_document(&Document::new("the new configuration", text.as_str()), folder)?;
        Ok(text)
    }
}

fn share(kw: f64, share: f64) -> f64 {
    crate::math::round_to(kw * share, 3)
}
