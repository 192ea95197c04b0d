//! The reading flags, which are also the keys of `[history.format]`.

use crate::plant::Site;
use serde::Deserialize;

/// How to read what a file does not say itself.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, Deserialize)]
#[command(next_help_heading = "Reading series")]
#[serde(default, deny_unknown_fields)]
pub struct ReadOptions {
    /// Zone of times that carry no offset: UTC, Europe/Oslo, +01:00 [default: site.timezone]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub timezone: Option<String>,
    #[arg(skip)]
    #[serde(skip)]
    pub site_timezone: Option<String>,
    /// The times follow the zone's clocks, whatever the file's column of zones says
    #[arg(long)]
    pub ignore_zone_column: bool,
    /// The column of the times, where two disagree
    #[arg(long, value_name = "COLUMN")]
    pub time: Option<String>,
    /// The load's column, by a unique part of its name, as #N or as FILE:COLUMN; repeat to add columns up
    #[arg(long, value_name = "COLUMN")]
    pub load: Vec<String>,
    /// The solar column, likewise; `none` leaves it out
    #[arg(long, value_name = "COLUMN")]
    pub solar: Vec<String>,
    /// The wind column, likewise
    #[arg(long, value_name = "COLUMN")]
    pub wind: Vec<String>,
    /// The column of the grid's price per kWh or MWh
    #[arg(long, value_name = "COLUMN")]
    pub price: Vec<String>,
    /// The column that is 1 while the grid was there and 0 while it was cut
    #[arg(long, value_name = "COLUMN")]
    pub grid_available: Vec<String>,
    /// The column of the battery's level, which shows when solar was held back
    #[arg(long, value_name = "COLUMN")]
    pub battery_level: Vec<String>,
    /// The battery's capacity. With it, a level is looked for even if no flag names one.
    #[arg(skip)]
    #[serde(skip)]
    pub battery_kwh: Option<f64>,
    /// Unit of columns that name none: W, kW, MW, or Wh, kWh, MWh per row
    #[arg(long)]
    pub unit: Option<String>,
    /// --unit goes for every power column, whatever the file says
    #[arg(long, requires = "unit")]
    pub ignore_file_units: bool,
    /// How to read dates such as 01/02/2024
    #[arg(long, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The decimal mark in numbers such as 1,234
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<DecimalMark>,
    /// Whether a row's time is its start or its end [default: the start, unless the heading says end]
    #[arg(long, value_name = "WHICH")]
    pub time_marks: Option<TimeMarks>,
    /// Read missing solar and wind values as 0 instead of as gaps
    #[arg(long)]
    pub blank_is_zero: bool,
    /// Energy columns hold a meter's running totals; `=no` insists that they do not
    #[arg(long, value_name = "no", num_args = 0..=1, require_equals = true, default_missing_value = "yes")]
    #[arg(value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    pub running_totals: Option<bool>,
    /// Read only rows with this text in this column; repeat for more
    #[arg(long = "where", value_name = "COLUMN=TEXT")]
    #[serde(rename = "where")]
    pub filters: Vec<String>,
    /// The year of a typical year, or of dates that have none
    #[arg(long, value_parser = clap::value_parser!(i16).range(1970..2200))]
    pub year: Option<i16>,
}

impl ReadOptions {
    /// With the site's zone for times that nothing else places.
    pub fn at_site(&self, site: &Site) -> Self {
        Self { site_timezone: site.timezone.clone(), ..self.clone() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DecimalMark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TimeMarks {
    Start,
    End,
}
