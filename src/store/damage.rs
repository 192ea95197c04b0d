//! What has been found damaged. It stays on record until a person has seen it.

use super::{
    files,
    history::RECORD_S,
    record::{from_json, to_json},
};
use crate::series::calendar::local;
use anyhow::Result;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, fs, io::ErrorKind, ops::Range, path::Path};

const DAMAGE_FILE: &str = "damage";
const MOST_CAUSES: usize = 3;
const MOST_NAMED_SPANS: usize = 5;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Damage {
    /// The latest, each as a clause.
    causes: Vec<String>,
    /// By its start: how many rows each block had that now has fewer.
    pub(super) short_blocks: BTreeMap<i64, usize>,
    /// There was no sound catalogue to compare with.
    pub(super) is_loss_unknown: bool,
}

impl Damage {
    pub fn on_record(state_dir: &Path) -> Option<Self> {
        let unreadable = || Self {
            causes: vec!["the record of earlier damage cannot be read".into()],
            is_loss_unknown: true,
            ..Self::default()
        };
        match fs::read(state_dir.join(DAMAGE_FILE)) {
            Ok(bytes) => Some(from_json(&bytes).unwrap_or_else(|_| unreadable())),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => None,
            Err(_) => Some(unreadable()),
        }
    }

    pub(super) fn because(cause: String) -> Self {
        Self { causes: vec![cause], ..Self::default() }
    }

    /// Adds it to what is on record.
    pub(super) fn record(self, state_dir: &Path) -> Result<()> {
        let mut all = Self::on_record(state_dir).unwrap_or_default();
        all.causes.retain(|cause| !self.causes.contains(cause));
        all.causes.extend(self.causes);
        all.causes.drain(..all.causes.len().saturating_sub(MOST_CAUSES));
        for (start_s, rows) in self.short_blocks {
            all.short_blocks.entry(start_s).and_modify(|most| *most = rows.max(*most)).or_insert(rows);
        }
        all.is_loss_unknown |= self.is_loss_unknown;
        all.replace_the_record(state_dir)
    }

    pub(super) fn replace_the_record(&self, state_dir: &Path) -> Result<()> {
        files::replace(state_dir, DAMAGE_FILE, &to_json(self)?)
    }

    /// Returns what was on record.
    pub(super) fn acknowledge(state_dir: &Path) -> Result<Option<Self>> {
        let damage = Self::on_record(state_dir);
        if damage.is_some() {
            fs::remove_file(state_dir.join(DAMAGE_FILE))?;
            files::sync_folder(state_dir)?;
        }
        Ok(damage)
    }

    pub fn has_cost_history(&self) -> bool {
        self.is_loss_unknown || !self.short_blocks.is_empty()
    }

    fn lost_spans_s(&self) -> Vec<Range<i64>> {
        let mut spans: Vec<Range<i64>> = Vec::new();
        for &start_s in self.short_blocks.keys() {
            let end_s = start_s.saturating_add(RECORD_S);
            match spans.last_mut() {
                Some(last) if last.end == start_s => last.end = end_s,
                _ => spans.push(start_s..end_s),
            }
        }
        spans
    }

    pub fn in_words(&self, zone: &TimeZone) -> String {
        let day = |time_s: i64| local(time_s, zone).strftime("%-d %B %Y").to_string();
        let dates = |span: &Range<i64>| match (day(span.start), day(span.end.saturating_sub(1))) {
            (first, last) if first == last => format!("on {first}"),
            (first, last) => format!("from {first} to {last}"),
        };
        let spans = self.lost_spans_s();
        let mut named: Vec<String> = spans.iter().take(MOST_NAMED_SPANS).map(dates).collect();
        named.dedup();
        if let [_, .., last] | [last] = &spans[spans.len().min(MOST_NAMED_SPANS)..] {
            named.push(format!("at {} later times, the last {}", spans.len() - MOST_NAMED_SPANS, dates(last)));
        }
        let loss = match (named.is_empty(), self.is_loss_unknown) {
            (true, false) => "No history is missing".to_owned(),
            (true, true) => "Some history may be missing".to_owned(),
            (false, false) => format!("History is missing {}", named.join(", and ")),
            (false, true) => format!("History is missing {}, and perhaps more", named.join(", and ")),
        };
        format!("{loss}: {}", self.causes.join("; "))
    }
}
