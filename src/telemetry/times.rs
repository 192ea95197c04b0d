//! When the genset will stop and next run, said no more surely than it is known.

use crate::{
    control::appraisal::{Expected, Window},
    series::calendar::local,
};
use jiff::tz::TimeZone;

struct Clock<'a> {
    now_s: i64,
    zone: &'a TimeZone,
}

impl Clock<'_> {
    fn time(&self, time_s: i64) -> String {
        let (time, today) = (local(time_s, self.zone), local(self.now_s, self.zone).date());
        let day = match (time.date() - today).get_days() {
            0 => "",
            1 => " tomorrow",
            _ => " the day after tomorrow",
        };
        format!("{}{day}", time.strftime("%H:%M"))
    }

    /// Nothing if the window is open at both ends, or is over.
    fn range(&self, window: &Window) -> Option<String> {
        let earliest = window.earliest_s.filter(|&time_s| time_s > self.now_s).map(|time_s| self.time(time_s));
        match (earliest, window.latest_s) {
            (_, Some(latest_s)) if latest_s <= self.now_s => None,
            (Some(earliest), Some(latest_s)) => {
                let latest = self.time(latest_s);
                let is_one_day = earliest.get(5..) == latest.get(5..);
                let today = if earliest.len() == 5 && !is_one_day { " today" } else { "" };
                Some(format!("between {}{today} and {latest}", if is_one_day { &earliest[..5] } else { &earliest }))
            }
            (None, Some(latest_s)) => Some(format!("by {}", self.time(latest_s))),
            (Some(earliest), None) => Some(format!("at some time after {earliest}")),
            (None, None) => None,
        }
    }

    fn guess(&self, window: &Window) -> String {
        let likely_s = window.likely_s.filter(|&time_s| time_s > self.now_s);
        likely_s.map_or(String::new(), |time_s| format!(" The best guess is {}.", self.time(time_s)))
    }

    fn stop(&self, window: &Window) -> String {
        match self.range(window) {
            _ if window.earliest_s.is_none() => "It will probably run until this time tomorrow, or longer.".into(),
            Some(range) if window.latest_s.is_some() => format!("It will probably stop {range}.{}", self.guess(window)),
            Some(range) => format!("It may stop {range}, or run all day."),
            None => format!("It may stop at any time.{}", self.guess(window)),
        }
    }

    fn start(&self, window: &Window) -> String {
        match self.range(window) {
            _ if window.earliest_s.is_none() => "No new run is expected in the next 24 hours.".into(),
            Some(range) if window.latest_s.is_some() => {
                format!("The next run will probably begin {range}.{}", self.guess(window))
            }
            Some(range) => format!("A run may begin {range}, depending on the weather and the load."),
            None => format!("A run may begin at any time.{}", self.guess(window)),
        }
    }
}

pub fn sentences(expected: &Expected, now_s: i64, zone: &TimeZone) -> Vec<String> {
    let clock = Clock { now_s, zone };
    match &expected.stop {
        None => vec![clock.start(&expected.start)],
        Some(stop) if stop.latest_s.is_none() => vec![clock.stop(stop)],
        Some(stop) => vec![clock.stop(stop), clock.start(&expected.start)],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_local_and_a_doubtful_run_is_not_called_probable() {
        let zone = TimeZone::get("Africa/Nairobi").unwrap();
        let clock = Clock { now_s: 18 * 3600, zone: &zone };
        let window = |chance: f64, hours: [Option<i64>; 3]| {
            let [earliest_s, likely_s, latest_s] = hours.map(|hour| Some(hour? * 3600));
            Window { chance, earliest_s, likely_s, latest_s }
        };
        assert_eq!(
            clock.stop(&window(1.0, [Some(19), Some(20), Some(22)])),
            "It will probably stop between 22:00 today and 01:00 tomorrow. The best guess is 23:00."
        );
        assert_eq!(clock.stop(&window(1.0, [Some(17), Some(18), Some(19)])), "It will probably stop by 22:00.");
        assert_eq!(clock.stop(&window(1.0, [Some(16), Some(16), Some(17)])), "It may stop at any time.");
        assert!(
            clock
                .start(&window(0.3, [Some(24), None, None]))
                .starts_with("A run may begin at some time after 03:00 tomorrow")
        );
        assert!(clock.start(&window(0.0, [None; 3])).starts_with("No new run"));
    }
}
