//! A past day, week, month or year, as JSON for the page and as CSV.

use super::charts::Point;
use crate::{
    math::round_to,
    plant::Battery,
    series::calendar::{format_in, local},
    store::{Entry, Event, Operation, Row},
    text::quoted,
};
use anyhow::{Context, Result, bail};
use jiff::{Span, ToSpan, civil::Date, tz::TimeZone};
use serde::Serialize;
use std::ops::Range;

pub const MOST_EVENTS: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Length {
    Day,
    Week,
    Month,
    Year,
}

impl Length {
    fn span(self) -> Span {
        match self {
            Self::Day => 1.day(),
            Self::Week => 1.week(),
            Self::Month => 1.month(),
            Self::Year => 1.year(),
        }
    }

    fn has_intervals(self) -> bool {
        matches!(self, Self::Day | Self::Week)
    }
}

/// Whole days by the site's clock. A week begins on Monday.
#[derive(Clone, Debug)]
pub struct Choice {
    length: Length,
    first: Date,
    zone: TimeZone,
    pub times_s: Range<i64>,
}

impl Choice {
    /// From a query such as `period=week&date=2024-01-31`. By default it is today.
    pub fn parse(query: &str, now_s: i64, zone: &TimeZone) -> Result<Self> {
        let (mut length, mut date) = (Length::Day, local(now_s, zone).date());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=').unwrap_or((pair, "")) {
                ("period", "day") => length = Length::Day,
                ("period", "week") => length = Length::Week,
                ("period", "month") => length = Length::Month,
                ("period", "year") => length = Length::Year,
                ("date", text) => {
                    let parsed = text.parse::<Date>().ok().filter(|date| (1970..2200).contains(&date.year()));
                    date = parsed.with_context(|| format!("date {} is not one such as 2024-01-31", quoted(text)))?;
                }
                _ => bail!("{} is not period=day, week, month or year, nor date=2024-01-31", quoted(pair)),
            }
        }
        let first = match length {
            Length::Day => date,
            Length::Week => date - i64::from(date.weekday().to_monday_zero_offset()).days(),
            Length::Month => date.first_of_month(),
            Length::Year => date.first_of_year(),
        };
        let midnight_s = |date: Date| zone.to_timestamp(date.at(0, 0, 0, 0)).map(|time| time.as_second());
        Ok(Self { length, first, zone: zone.clone(), times_s: midnight_s(first)?..midnight_s(first + length.span())? })
    }

    pub fn file_name(&self) -> String {
        format!("islet-{:?}-{}.csv", self.length, self.first).to_lowercase()
    }
}

/// What the store holds of those times, each in order.
pub struct Records {
    pub rows: Vec<Row>,
    pub entries: Vec<Entry>,
    pub events: Vec<Event>,
}

/// One day, or one interval. What islet did not measure itself is absent.
#[derive(Debug, Serialize)]
struct Sum {
    /// A date, or a local time with its offset.
    time: String,
    hours: f64,
    load_kwh: f64,
    solar_kwh: f64,
    wind_kwh: f64,
    /// The part of those two that the balance does not show being used. It is known only over a day.
    spilled_kwh: Option<f64>,
    diesel_kwh: Option<f64>,
    fuel_cell_kwh: Option<f64>,
    grid_kwh: Option<f64>,
    electrolyzer_kwh: Option<f64>,
    flexible_load_kwh: Option<f64>,
    diesel_litres: Option<f64>,
    diesel_starts: Option<f64>,
    cost: Option<f64>,
    lowest_battery_percent: Option<f64>,
    /// What the sources gave beyond what the loads and machines took. It is negative where the battery made it up.
    battery_and_losses_kwh: Option<f64>,
    /// Those that began within it.
    grid_cuts: Option<f64>,
    grid_cut_hours: Option<f64>,
}

#[derive(Serialize)]
struct Summary<'a> {
    period: Length,
    date: String,
    /// The first dates of the periods on each side.
    previous: String,
    next: String,
    from_s: i64,
    until_s: i64,
    days: Vec<Sum>,
    /// Only for a day or a week.
    intervals: Vec<Point>,
    events: &'a [Event],
}

pub struct Past<'a> {
    pub choice: &'a Choice,
    pub records: &'a Records,
    pub battery: &'a Battery,
}

fn hours(row: &Row) -> f64 {
    f64::from(row.length_s) / 3600.0
}

fn left_over_kw(row: &Row, operation: Operation) -> f32 {
    let given_kw = row.solar_kw + row.wind_kw + operation.diesel_kw + operation.fuel_cell_kw + operation.grid_kw;
    given_kw - row.load_kw - operation.electrolyzer_kw - row.flexible_load_kw.unwrap_or(0.0)
}

fn total(values: impl Iterator<Item = Option<f64>>) -> Option<f64> {
    values.flatten().reduce(|a, b| a + b).map(|total| round_to(total, 3))
}

impl Past<'_> {
    fn sum(&self, time: String, rows: &[Row]) -> Sum {
        let kwh = |kw: fn(&Row) -> Option<f32>| total(rows.iter().map(|row| Some(f64::from(kw(row)?) * hours(row))));
        let entries = &self.records.entries;
        let entry =
            |row: &Row| entries.binary_search_by_key(&row.start_s, |entry| entry.start_s).ok().map(|at| &entries[at]);
        let spent = |figure: fn(&Entry) -> f64| total(rows.iter().map(|row| entry(row).map(figure)));
        let levels_kwh = rows.iter().filter_map(|row| Some(f64::from(row.operation?.battery_kwh)));
        Sum {
            time,
            hours: round_to(rows.iter().map(hours).sum(), 3),
            load_kwh: kwh(|row| Some(row.load_kw)).unwrap_or(0.0),
            solar_kwh: kwh(|row| Some(row.solar_kw)).unwrap_or(0.0),
            wind_kwh: kwh(|row| Some(row.wind_kw)).unwrap_or(0.0),
            spilled_kwh: self.spilled_kwh(rows),
            diesel_kwh: kwh(|row| Some(row.operation?.diesel_kw)),
            fuel_cell_kwh: kwh(|row| Some(row.operation?.fuel_cell_kw)),
            grid_kwh: kwh(|row| Some(row.operation?.grid_kw)),
            electrolyzer_kwh: kwh(|row| Some(row.operation?.electrolyzer_kw)),
            flexible_load_kwh: kwh(|row| row.flexible_load_kw),
            diesel_litres: spent(|entry| entry.spent.diesel_litres.into()),
            diesel_starts: spent(|entry| entry.spent.diesel_starts.into()),
            cost: spent(|entry| entry.spent.cost.into()),
            lowest_battery_percent: levels_kwh
                .reduce(f64::min)
                .map(|kwh| round_to(100.0 * kwh / self.battery.capacity_kwh, 1)),
            battery_and_losses_kwh: kwh(|row| Some(left_over_kw(row, row.operation?)))
                .map(|left_kwh| round_to(left_kwh - self.spilled_kwh(rows).unwrap_or(0.0), 3)),
            grid_cuts: total(rows.iter().map(|row| row.grid_available.map(|_| f64::from(self.begins_a_cut(row))))),
            grid_cut_hours: total(rows.iter().map(|row| Some(f64::from(1.0 - row.grid_available?) * hours(row)))),
        }
    }

    /// Two cuts in one interval, or in two that follow each other, count as one.
    fn begins_a_cut(&self, row: &Row) -> bool {
        let (all, has_a_cut) = (&self.records.rows, |row: &Row| row.grid_available.is_some_and(|share| share < 1.0));
        let before = all[..all.partition_point(|other| other.start_s < row.start_s)].last();
        has_a_cut(row) && !before.is_some_and(|before| before.end_s() == row.start_s && has_a_cut(before))
    }

    /// History holds what sun and wind could have given, where a device reports that.
    fn spilled_kwh(&self, rows: &[Row]) -> Option<f64> {
        let left_over_kwh = |pair: &[Row]| {
            let (row, then, now) = (&pair[1], pair[0].operation?, pair[1].operation?);
            let battery_kw = self.battery.output_kw(f64::from(then.battery_kwh - now.battery_kwh), hours(row));
            let is_renewable = row.solar_kw + row.wind_kw > 0.0 && pair[0].end_s() == row.start_s;
            Some(if is_renewable { (f64::from(left_over_kw(row, now)) + battery_kw) * hours(row) } else { 0.0 })
        };
        total(rows.windows(2).map(left_over_kwh)).map(|kwh| kwh.max(0.0))
    }

    fn days(&self) -> Vec<Sum> {
        let date = |row: &Row| local(row.start_s, &self.choice.zone).date();
        let days = self.records.rows.chunk_by(|a, b| date(a) == date(b));
        days.map(|rows| self.sum(date(&rows[0]).to_string(), rows)).collect()
    }

    pub fn json(&self) -> Result<String> {
        let Choice { length, first, ref times_s, .. } = *self.choice;
        Ok(serde_json::to_string(&Summary {
            period: length,
            date: first.to_string(),
            previous: (first - length.span()).to_string(),
            next: (first + length.span()).to_string(),
            from_s: times_s.start,
            until_s: times_s.end,
            days: self.days(),
            intervals: self.records.rows.iter().filter(|_| length.has_intervals()).map(Point::of).collect(),
            events: &self.records.events,
        })?)
    }

    /// A row for each interval of a day or a week, and for each day of a month or a year.
    pub fn csv(&self) -> Result<String> {
        let interval = |rows: &[Row]| self.sum(format_in(rows[0].start_s, &self.choice.zone), rows);
        let sums = if self.choice.length.has_intervals() {
            self.records.rows.chunks(1).map(interval).collect()
        } else {
            self.days()
        };
        let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
        let names = serde_json::to_value(self.sum(String::new(), &[]))?;
        writer.write_record(names.as_object().into_iter().flat_map(|names| names.keys()))?;
        sums.iter().try_for_each(|sum| writer.serialize(sum))?;
        Ok(String::from_utf8(writer.into_inner()?)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    fn choice(query: &str) -> Result<Choice> {
        Choice::parse(query, 0, &TimeZone::get("Europe/Oslo").unwrap())
    }

    #[test]
    fn periods_follow_the_sites_clock_and_a_bad_query_is_named() {
        for (query, first, hours) in [
            ("date=2024-03-31", "2024-03-31", 23),
            ("period=week&date=2024-10-27", "2024-10-21", 169),
            ("period=month&date=2024-02-10", "2024-02-01", 29 * 24),
            ("period=year", "1970-01-01", 365 * 24),
        ] {
            let choice = choice(query).unwrap();
            assert_eq!((choice.first.to_string(), choice.times_s.count()), (first.to_owned(), hours * 3600), "{query}");
        }
        for query in ["period=decade", "date=31.01.2024", "date=9999-12-31", "x"] {
            assert!(choice(query).unwrap_err().to_string().contains("is not"), "{query}");
        }
    }

    #[test]
    fn a_days_energy_adds_up_its_cuts_are_counted_and_sun_that_found_no_use_is_set_apart() {
        let (choice, battery) = (choice("period=month&date=2024-06-03").unwrap(), testing::plant().battery);
        let row = |hour: i64| {
            let (solar_kw, diesel_kw) = if (10..14).contains(&(hour % 24)) { (5.0, 0.0) } else { (0.0, 2.0) };
            let operation = Operation::from([diesel_kw, 0.0, 0.0, 0.0, battery.capacity_kwh as f32, 0.0]);
            let imported = Row::imported(&testing::sample(choice.times_s.start + 3600 * hour, 2.0, 0.0), 3600);
            let grid_available = (hour >= 24).then_some(match hour {
                30 => 0.5,
                31 => 0.0,
                _ => 1.0,
            });
            Row { solar_kw, grid_available, operation: (hour >= 24).then_some(operation), ..imported }
        };
        let records = Records { rows: (0..48).map(row).collect(), entries: Vec::new(), events: Vec::new() };
        let csv = Past { choice: &choice, records: &records, battery: &battery }.csv().unwrap();
        let lines: Vec<&str> = csv.lines().collect();
        assert!(lines[0].starts_with("time,hours,load_kwh,solar_kwh,wind_kwh,spilled_kwh,diesel_kwh,"), "{csv}");
        assert_eq!(
            lines[1..],
            [
                "2024-06-01,24.0,48.0,20.0,0.0,,,,,,,,,,,,,",
                "2024-06-02,24.0,48.0,20.0,0.0,12.0,40.0,0.0,0.0,0.0,,,,,100.0,0.0,1.0,1.5"
            ]
        );
    }
}
