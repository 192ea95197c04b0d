//! The weekly report.

use super::message;
use crate::{
    control::supervisor::{
        Finding,
        people::{Message, Priority, Reported},
    },
    core::Core,
    series::calendar::{DAY_S, local},
    text::duration,
};
use jiff::civil::Weekday;

/// A report comes on Monday morning, and covers at least the first of these. After the second it comes on any day.
const LEAST_DAYS: i64 = 3;
const MOST_DAYS: i64 = 10;

impl Core {
    fn finding_key(&self, finding: &Finding) -> String {
        format!("{} {}", finding.key(), finding.subject(&self.config.plant))
    }

    fn totals_to_report(&self, time_s: i64) -> Reported {
        let totals = self.supervisor.totals();
        Reported {
            time_s,
            diesel_litres: totals.diesel_litres,
            diesel_kwh: totals.diesel_kwh,
            diesel_starts: totals.starts.diesel,
            running_hours: self.people.engines.values().map(|engine| engine.seen_hours).sum(),
            dark_s: self.supervisor.blackouts().dark_s,
            energies: self.supervisor.energies(),
            findings: self.supervisor.findings().iter().map(|finding| self.finding_key(finding)).collect(),
        }
    }

    pub(super) fn report_if_due(&mut self) -> Option<Message> {
        let now_s = self.supervisor.picture().date.trusted_s().filter(|_| self.config.messages.has_a_weekly_report)?;
        let Some(last) = self.people.reported.as_ref().filter(|last| last.time_s <= now_s) else {
            self.people.reported = Some(self.totals_to_report(now_s));
            return None;
        };
        let (plant, days) = (&self.config.plant, (now_s - last.time_s) / DAY_S);
        let is_monday = local(now_s, &plant.zone).weekday() == Weekday::Monday;
        if self.is_night() || days < if is_monday { LEAST_DAYS } else { MOST_DAYS } {
            return None;
        }
        let now = self.totals_to_report(now_s);
        let is_new = |finding: &&Finding| !last.findings.contains(&self.finding_key(finding));
        let mut lines = self.week_in_figures(last, &now);
        lines.extend(self.saving_in_words());
        lines.extend(self.services_in_words());
        lines.extend(
            self.supervisor.findings().iter().filter(is_new).map(|own| format!("New: {}", own.sentence(plant))),
        );
        lines.extend(self.journal.alarms.iter().map(|alarm| format!("This alarm still stands: {}.", alarm.title())));
        self.people.reported = Some(now);
        Some(message(plant, now_s, "the week", lines.join("\n"), Priority::CanWait))
    }

    fn week_in_figures(&self, last: &Reported, now: &Reported) -> Vec<String> {
        let (plant, since) = (&self.config.plant, |total: fn(&Reported) -> f64| (total(now) - total(last)).max(0.0));
        let mut lines = vec![format!(
            "In the last {} the site used {:.0} kWh, and the sun gave {:.0} kWh.",
            duration((now.time_s - last.time_s) as f64),
            since(|own| own.energies.load_kwh),
            since(|own| own.energies.solar_kwh)
        )];
        let (wind_kwh, dark_s) = (since(|own| own.energies.wind_kwh), since(|own| own.dark_s));
        lines.extend((wind_kwh > 0.0).then(|| format!("The wind gave {wind_kwh:.0} kWh.")));
        if plant.gensets().next().is_some() {
            let fuel = format!(", and about {} of fuel", plant.site.fuel_in_words(since(|own| own.diesel_litres)));
            lines.push(format!(
                "Genset: {:.1} running hours, {:.0} start(s), {:.0} kWh{}.",
                since(|own| own.running_hours),
                since(|own| own.diesel_starts as f64),
                since(|own| own.diesel_kwh),
                if plant.counts_litres() { &fuel } else { "" }
            ));
        }
        lines.extend((dark_s > 0.0).then(|| format!("The site was dark for {}.", duration(dark_s))));
        lines
    }

    fn saving_in_words(&self) -> Option<String> {
        let week = self.advice.week.as_ref()?;
        let amount = format!("{}{:.0}", self.config.plant.site.currency, week.saving?.abs());
        let (did, rival) = match self.advice.is_for_shadow {
            true => ("islet in control would have cost", "the site did"),
            false => ("islet cost", "starting the genset at fixed battery levels"),
        };
        let than = if week.saving? >= 0.0 { "less" } else { "more" };
        Some(format!("By its own estimate, in {:.0} days {did} {amount} {than} than {rival}.", week.compared_days))
    }

    fn services_in_words(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let engines = self.engines();
        for engine in &engines {
            let name = if engines.len() > 1 { &engine.genset } else { "the genset" };
            for service in &engine.services {
                let date = service
                    .due_s
                    .map_or(String::new(), |due_s| format!(", about {}", local(due_s, &self.config.plant.zone).date()));
                let left = service.hours_left;
                let when = if left > 0.0 { format!("in {left:.0} running hours{date}") } else { "now".into() };
                lines.push(format!("Change the {} of {name} {when}.", service.part));
            }
        }
        lines
    }
}
