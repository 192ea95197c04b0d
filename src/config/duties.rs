//! `[duties]`.

use super::{File, grid::time_of_day};
use crate::{
    document::{Checked, ensure, ranges},
    plant::duties::{DailyHours, Duties, Routine, Service},
};
use serde::Deserialize;

const MOST_QUIET_STRETCHES: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DutiesSection {
    quiet_hours: Vec<HoursSection>,
    exercise_every_days: Option<f64>,
    exercise_minutes: Option<f64>,
    full_charge_every_days: Option<f64>,
    full_charge_minutes: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HoursSection {
    from: String,
    to: String,
}

impl HoursSection {
    pub fn build(&self, key: &str) -> Checked<DailyHours> {
        let (from, to) =
            (time_of_day(&self.from, &format!("{key}.from"))?, time_of_day(&self.to, &format!("{key}.to"))?);
        ensure(from != to, format!("{key}.to"), "must differ from `from`")?;
        Ok(DailyHours { from, to })
    }
}

fn routine(name: &str, every_days: Option<f64>, minutes: Option<f64>, usual_minutes: f64) -> Checked<Option<Routine>> {
    let (days_key, minutes_key) = (format!("{name}_every_days"), format!("{name}_minutes"));
    ensure(minutes.is_none() || every_days.is_some(), format!("duties.{minutes_key}"), format!("needs {days_key}"))?;
    let (Some(days), minutes) = (every_days, minutes.unwrap_or(usual_minutes)) else { return Ok(None) };
    ranges("duties", &[(&days_key, days, 2.0, 366.0), (&minutes_key, minutes, 5.0, 360.0)])?;
    Ok(Some(Routine { every_s: (86_400.0 * days) as i64, lasts_s: (60.0 * minutes) as i64 }))
}

fn services(file: &File) -> Checked<Vec<Service>> {
    let mut services = Vec::new();
    for entry in file.diesel.entries() {
        for (part, hours) in [("oil", entry.section.oil_every_hours), ("filters", entry.section.filters_every_hours)] {
            let Some(every_hours) = hours else { continue };
            ranges(&entry.key, &[(&format!("{part}_every_hours"), every_hours, 10.0, 100_000.0)])?;
            services.push(Service { genset: entry.id, part, every_hours });
        }
    }
    Ok(services)
}

fn is_started_by_hand(file: &File) -> Checked<bool> {
    let Some(entry) = file.diesel.entries().find(|entry| entry.section.started_by_hand) else { return Ok(false) };
    let key = format!("{}.started_by_hand", entry.key);
    let has_more = file.diesel.entries().count() > 1
        || file.tank.is_some()
        || file.grid.is_some()
        || !file.flexible_load.is_empty();
    ensure(!has_more, &key, "is for a site with one genset, and no hydrogen, grid or flexible load")?;
    ensure(entry.section.in_service != Some(false), &key, "has no use with in_service = false")?;
    ensure(
        file.site.timezone.is_some(),
        &key,
        "needs site.timezone, such as \"Europe/Oslo\", to know the waking hours",
    )?;
    Ok(true)
}

pub fn build(file: &File) -> Checked<Duties> {
    let section = &file.duties;
    let cause = format!("has more than the limit of {MOST_QUIET_STRETCHES} entries");
    ensure(section.quiet_hours.len() <= MOST_QUIET_STRETCHES, "duties.quiet_hours", cause)?;
    let cause = "needs site.timezone, such as \"Europe/Oslo\", to know the local time";
    ensure(section.quiet_hours.is_empty() || file.site.timezone.is_some(), "duties.quiet_hours", cause)?;
    let mut quiet_hours = Vec::new();
    for (index, hours) in section.quiet_hours.iter().enumerate() {
        quiet_hours.push(hours.build(&format!("duties.quiet_hours.{index}"))?);
    }
    let can_be_full = section.full_charge_every_days.is_none() || file.battery.max_soc == 1.0;
    ensure(can_be_full, "duties.full_charge_every_days", "needs battery.max_soc = 1")?;
    Ok(Duties {
        is_started_by_hand: is_started_by_hand(file)?,
        services: services(file)?,
        quiet_times_s: None,
        unusual_load: None,
        quiet_hours,
        exercise: routine("exercise", section.exercise_every_days, section.exercise_minutes, 30.0)?,
        full_charge: routine("full_charge", section.full_charge_every_days, section.full_charge_minutes, 60.0)?,
    })
}
