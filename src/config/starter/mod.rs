//! A commented configuration from a few ratings, and from the kind of site if that is known.

mod devices;
mod sections;
mod sites;

pub use sites::Site;

use super::Config;
use crate::{devices::Role, document::Document};
use anyhow::{Result, ensure};
use std::path::Path;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct Outline {
    /// The site's equipment, which brings its profiles, and guesses for the ratings that are left out
    #[arg(long, value_name = "NAME")]
    pub site: Option<Site>,
    /// The battery's capacity
    #[arg(long, value_name = "KWH", required_unless_present = "site")]
    battery_kwh: Option<f64>,
    /// The battery inverter's rating
    #[arg(long, value_name = "KW", required_unless_present = "site")]
    battery_kw: Option<f64>,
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
    #[arg(long, value_name = "KW", value_delimiter = ',')]
    diesel_kw: Vec<f64>,
    /// The rating of a pump, boiler or cooler that may run whenever power is spare; for several, as in 3,2
    #[arg(long, value_name = "KW", value_delimiter = ',')]
    flexible_load_kw: Vec<f64>,
    /// The most that may be taken from a grid
    #[arg(long, value_name = "KW")]
    grid_kw: Option<f64>,
    /// The size of a fuel tank that must last from one delivery to the next
    #[arg(long, value_name = "LITRES", requires = "delivery_every_days")]
    fuel_tank_litres: Option<f64>,
    /// The days between those deliveries
    #[arg(long, value_name = "DAYS", requires = "fuel_tank_litres")]
    delivery_every_days: Option<u16>,
    /// A device's profile, such as diesel=deep-sea-gencomm; the others are generic, or the site's
    #[arg(long, value_name = "ROLE=NAME")]
    profile: Vec<String>,
}

impl Outline {
    #[cfg(test)]
    pub fn of(site: Site) -> Self {
        Self { site: Some(site), ..Self::default() }
    }

    fn names_a_profile_for(&self, role: Role) -> bool {
        self.profile.iter().any(|choice| devices::chosen_profile(choice, role).is_some())
    }

    /// The text, checked as a file in `folder` would be.
    pub fn write(&self, folder: &Path) -> Result<String> {
        for (flag, size) in [("--battery-kwh", self.battery_kwh), ("--battery-kw", self.battery_kw)] {
            ensure!(size.is_none_or(|size| size > 0.0), "{flag} must be more than 0");
        }
        let mut outline = self.site.map_or(Ok(self.clone()), |site| site.complete(self))?;
        outline.diesel_kw.retain(|&kw| kw != 0.0);
        ensure!(
            outline.fuel_tank_litres.is_none() || !outline.diesel_kw.is_empty(),
            "--fuel-tank-litres needs --diesel-kw"
        );
        let has_stack = outline.electrolyzer_kw.or(outline.fuel_cell_kw).is_some();
        ensure!(!has_stack || outline.tank_kg.is_some(), "an electrolyzer or a fuel cell needs --tank-kg");
        let entries = devices::entries(&outline, folder)?;
        let text = sections::write(&outline, self, &entries)? + &devices::write(&entries)?;
        Config::from_document(&Document::new("the new configuration", text.as_str()), folder)?;
        Ok(text)
    }
}

fn share(kw: f64, share: f64) -> f64 {
    crate::math::round_to(kw * share, 3)
}
