//! The spellings of one date and time.

use crate::reading::options::DateOrder;
use jiff::{
    SignedDuration,
    civil::{Date, DateTime, date},
    tz::Offset,
};

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// A time as written, before the order of day and month or the zone is settled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    pub year: i16,
    /// Month and day, or the reverse if `order_is_open`.
    pub pair: (i8, i8),
    pub order_is_open: bool,
    pub second_of_day: Option<i32>,
    pub offset_s: Option<i32>,
}

impl Stamp {
    pub fn civil(&self, order: DateOrder) -> Option<DateTime> {
        let (first, second) = self.pair;
        let (month, day) =
            if self.order_is_open && order == DateOrder::DayFirst { (second, first) } else { (first, second) };
        let midnight = Date::new(self.year, month, day).ok()?.at(0, 0, 0, 0);
        midnight.checked_add(SignedDuration::from_secs(self.second_of_day.unwrap_or(0).into())).ok()
    }

    fn from_civil(civil: DateTime, offset_s: Option<i32>) -> Self {
        let second_of_day = i32::from(civil.hour()) * 3600 + i32::from(civil.minute()) * 60 + i32::from(civil.second());
        Self {
            year: civil.year(),
            pair: (civil.month(), civil.day()),
            order_is_open: false,
            second_of_day: Some(second_of_day),
            offset_s,
        }
    }
}

pub fn looks_like_time(cell: &str) -> bool {
    parse_range(cell).is_some()
}

/// Not merely a number that could be a time.
pub fn is_spelt_time(cell: &str) -> bool {
    cell.len() >= 6 && (cell.contains([':', '/', '-']) || cell.matches('.').count() > 1) && looks_like_time(cell)
}

/// Of a time with no date, such as `13:00` or `1:00 PM`.
pub fn second_of_day(cell: &str) -> Option<i32> {
    parse_range(&format!("2000-01-01 {cell}")).filter(|_| cell.find(':').is_some_and(|at| at <= 2))?.0.second_of_day
}

/// Completes `01/31 13:00` or `Jan 31, 1:00 pm`.
pub fn with_year(cell: &str, year: i16) -> Option<String> {
    let (date, time) = cell.split_at(cell[..cell.find(':')?].rfind(' ')?);
    let date = date.trim_end_matches([' ', ',', '.']);
    let mark = date.chars().find(|c| ['/', '.', '-', ' '].contains(c))?;
    Some(format!("{date}{mark}{year}{time}"))
}

pub fn is_yearless(cell: &str) -> bool {
    !looks_like_time(cell)
        && with_year(cell, 2000).is_some_and(|text| parse(&text).is_some_and(|stamp| stamp.year == 2000))
}

/// A time, or a range with its end if that is a whole date and time too.
pub fn parse_range(cell: &str) -> Option<(Stamp, Option<Stamp>)> {
    if let Some(stamp) = parse(cell) {
        return Some((stamp, None));
    }
    let cell = cell.replace('\u{a0}', " ");
    let (start, end) = [" - ", " – ", " to ", "–", "/"].iter().find_map(|dash| cell.split_once(dash))?;
    Some((parse(start.trim()).filter(|start| start.second_of_day.is_some())?, parse(end.trim())))
}

fn parse(cell: &str) -> Option<Stamp> {
    if cell.len() > 60 {
        return None;
    }
    if cell.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.' || byte == b',')
        && cell.matches(['.', ',']).count() <= 1
    {
        return parse_serial(cell);
    }
    let mut scanner = Scanner { rest: cell };
    let mut stamp = scanner.date()?;
    scanner.skip(&[' ', ',', ':', 'T', 't', '_', '\u{a0}']);
    if let Some(time) = scanner.rest.strip_prefix("- ").filter(|time| time.find(':').is_some_and(|at| at <= 2)) {
        scanner.rest = time;
    }
    if !scanner.rest.is_empty() {
        stamp.second_of_day = Some(scanner.time_of_day()?);
        stamp.offset_s = scanner.zone()?;
    }
    Some(stamp)
}

/// Epoch seconds or their thousandths and finer, digits run together, or a spreadsheet's count of days.
fn parse_serial(cell: &str) -> Option<Stamp> {
    let value: f64 = cell.replace(',', ".").parse().ok()?;
    let epoch = |seconds: f64| {
        let time = jiff::Timestamp::from_second(seconds.round() as i64).ok()?;
        Some(Stamp::from_civil(Offset::UTC.to_datetime(time), Some(0)))
    };
    match cell.find(['.', ',']).unwrap_or(cell.len()) {
        5 if (30_000.0..70_000.0).contains(&value) => {
            let since = SignedDuration::from_secs((value * 1440.0).round() as i64 * 60);
            Some(Stamp::from_civil(date(1899, 12, 30).at(0, 0, 0, 0).checked_add(since).ok()?, None))
        }
        12 | 14 if cell.starts_with("20") || cell.starts_with("19") => parse(&format!("{}T{}", &cell[..8], &cell[8..])),
        8 if cell.len() == 8 && cell.starts_with("20") => Scanner { rest: cell }.date(),
        // Ten digits from 2010010100 on are a date and an hour as likely as a time after 2033.
        9 | 10 if value < 2e9 => epoch(value),
        13 => epoch(value / 1e3),
        16 if value < 2e15 => epoch(value / 1e6),
        19 if value < 2e18 => epoch(value / 1e9),
        _ => None,
    }
}

struct Scanner<'a> {
    rest: &'a str,
}

impl<'a> Scanner<'a> {
    fn take(&mut self, test: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !test(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn skip(&mut self, marks: &[char]) -> &'a str {
        self.take(|c| marks.contains(&c))
    }

    fn digits(&mut self) -> &'a str {
        self.take(|c| c.is_ascii_digit())
    }

    /// A number or a word, and the marks after it.
    fn date_part(&mut self) -> (&'a str, &'a str) {
        let digits = self.digits();
        let word = self.take(char::is_alphabetic);
        (if digits.is_empty() { word } else { digits }, self.skip(&['-', '/', '.', ' ', ',']))
    }

    fn date(&mut self) -> Option<Stamp> {
        let among = |names: &[&str], word: &str| {
            names.iter().position(|name| word.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(name)))
        };
        let (mut first, mut mark) = self.date_part();
        if among(&WEEKDAYS, first).is_some() {
            (first, mark) = self.date_part();
        }
        let (first, second, third) = match first.len() {
            8 if first.bytes().all(|byte| byte.is_ascii_digit()) => (&first[..4], &first[4..6], &first[6..]),
            _ => (first, self.date_part().0, self.digits()),
        };
        let month_name = |word: &str| among(&MONTHS, word).map(|index| index as i8 + 1);
        let (year, pair, order_is_open) = if let Some(month) = month_name(first) {
            (third, (month, second.parse().ok()?), false)
        } else if first.len() == 4 {
            (first, (month_name(second).or(second.parse().ok())?, third.parse().ok()?), false)
        } else if month_name(second).is_some() || mark.starts_with('.') {
            (third, (month_name(second).or(second.parse().ok())?, first.parse().ok()?), false)
        } else if mark == "-" && third.len() == 2 {
            // 24-01-02 may also begin with the year.
            return None;
        } else {
            (third, (first.parse().ok()?, second.parse().ok()?), true)
        };
        let year = match (year.len(), year.parse::<i16>().ok()?) {
            (4, year) => year,
            // In `05/01 02:00` it is an hour.
            (2, year) if !self.rest.starts_with(':') => year + if year < 70 { 2000 } else { 1900 },
            _ => return None,
        };
        Some(Stamp { year, pair, order_is_open, second_of_day: None, offset_s: None })
    }

    fn time_of_day(&mut self) -> Option<i32> {
        let mut parts = [0; 3];
        let first = self.digits();
        if first.len() == 4 || first.len() == 6 {
            for (index, part) in parts.iter_mut().enumerate().take(first.len() / 2) {
                *part = first[2 * index..2 * index + 2].parse().ok()?;
            }
        } else {
            parts[0] = first.parse().ok().filter(|_| first.len() <= 2)?;
            for part in &mut parts[1..] {
                if !self.skip(&[':', '.', 'h']).is_empty() {
                    *part = self.digits().parse::<u8>().ok()?.into();
                }
            }
        }
        if !self.skip(&['.', ',']).is_empty() {
            self.digits();
        }
        self.skip(&[' ', '\u{a0}', '\u{202f}']);
        let [mut hour, minute, second] = parts;
        for (half, added) in [("am", 0), ("pm", 12), ("a.m.", 0), ("p.m.", 12)] {
            if self.rest.get(..half.len()).is_some_and(|start| start.eq_ignore_ascii_case(half)) && hour <= 12 {
                hour = hour % 12 + added;
                self.rest = &self.rest[half.len()..];
            }
        }
        Some(hour * 3600 + minute * 60 + second).filter(|&total| minute < 60 && second < 60 && total <= 86_400)
    }

    /// The offset, if the rest of the cell states one; nothing at all if the rest is not a zone.
    fn zone(&mut self) -> Option<Option<i32>> {
        self.skip(&[' ', '(']);
        let name = self.take(|c| c.is_ascii_alphabetic());
        let is_utc = ["z", "utc", "gmt"].iter().any(|utc| name.eq_ignore_ascii_case(utc));
        let rest = self.rest.split('[').next().unwrap_or("").trim_end_matches(')');
        if rest.is_empty() || rest.starts_with('/') {
            return Some(is_utc.then_some(0));
        }
        parse_offset(rest).map(Some)
    }
}

/// `+01:00`, `-0530` or `+1`, in seconds.
pub fn parse_offset(text: &str) -> Option<i32> {
    let sign = match text.chars().next()? {
        '+' => 1,
        '-' => -1,
        _ => return None,
    };
    let body = &text[1..];
    let (hours, minutes) =
        body.split_once(':').or(body.split_at_checked(2).filter(|_| body.len() == 4)).unwrap_or((body, "0"));
    let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
    (hours <= 14 && minutes < 60).then_some(sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60))
}
