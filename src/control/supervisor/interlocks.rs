//! What each interlock allows. It goes by the newest sample, since one is enough to stop a machine.

use super::{Alarm, AlarmKind, Interlock, Layout, Supervisor, sequence::Barrier};
use crate::text::{quoted, shell_word};
use anyhow::{Result, bail};
use std::collections::BTreeMap;

/// One whose reading has expired bars starts at once, and has tripped after this long.
const GRACE_S: f64 = 15.0;
/// The first reading may take this long, since a network comes up more slowly than a gateway.
const FIRST_GRACE_S: f64 = 90.0;
/// One that does not latch lets go after it has been well for this long, so that a float that bobs starts nothing.
const RELEASE_S: f64 = 60.0;

/// By name: whether it is latched. This is stored.
pub type Latches = BTreeMap<String, bool>;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Latch {
    #[default]
    Free,
    Tripped,
    /// What was stored has not been found.
    NotKnown,
}

#[derive(Clone, Copy, Debug, Default)]
struct Watch {
    latch: Latch,
    shows_a_trip: Option<bool>,
    has_been_read: bool,
    unread_s: f64,
    well_s: f64,
}

impl Watch {
    fn update(&mut self, interlock: &Interlock, shows_a_trip: Option<bool>, elapsed_s: f64) {
        let was_unread = self.shows_a_trip.is_none();
        self.shows_a_trip = shows_a_trip;
        self.has_been_read |= shows_a_trip.is_some();
        self.unread_s = if was_unread && shows_a_trip.is_none() { self.unread_s + elapsed_s } else { 0.0 };
        self.well_s = if shows_a_trip == Some(false) { self.well_s + elapsed_s } else { 0.0 };
        let grace_s = if self.has_been_read { GRACE_S } else { FIRST_GRACE_S };
        if shows_a_trip == Some(true) || self.unread_s >= grace_s {
            self.latch = Latch::Tripped;
        } else if !interlock.latches && self.well_s >= RELEASE_S {
            self.latch = Latch::Free;
        }
    }

    fn barrier(&self) -> Barrier {
        if self.latch == Latch::Tripped {
            Barrier::Tripped
        } else if self.latch == Latch::NotKnown || self.shows_a_trip.is_none() {
            Barrier::InDoubt
        } else {
            Barrier::Clear
        }
    }

    fn alarm(&self, interlock: &Interlock) -> Option<Alarm> {
        let what = match (self.latch, self.shows_a_trip) {
            (Latch::Free, _) => return None,
            (Latch::NotKnown, _) => "the record of whether it had tripped is lost",
            (Latch::Tripped, None) => "it does not answer, which counts as a trip",
            (Latch::Tripped, Some(true)) => "it has tripped",
            (Latch::Tripped, Some(false)) => "it tripped, and reads well again",
        };
        let end = if interlock.latches {
            format!("When the cause is found and gone, run `islet reset {}`", shell_word(&interlock.name))
        } else {
            "That ends a minute after the cause has gone".into()
        };
        Some(AlarmKind::Interlock.about(&interlock.name, format!("{what}, so islet runs nothing that it bars. {end}")))
    }
}

/// In the order of [`Layout::interlocks`].
#[derive(Clone, Debug)]
pub struct Interlocks(Vec<Watch>);

impl Interlocks {
    pub fn new(layout: &Layout) -> Self {
        Self(vec![Watch::default(); layout.interlocks.len()])
    }

    /// Returns the barrier of each module.
    pub fn update(
        &mut self,
        layout: &Layout,
        tripped: &[Option<bool>],
        elapsed_s: f64,
        alarms: &mut Vec<Alarm>,
    ) -> Vec<Barrier> {
        for ((watch, interlock), &shows_a_trip) in self.0.iter_mut().zip(&layout.interlocks).zip(tripped) {
            watch.update(interlock, shows_a_trip, elapsed_s);
            alarms.extend(watch.alarm(interlock));
        }
        let barrier =
            |device: usize| self.barring(layout, device).map(|(_, barrier)| barrier).max().unwrap_or_default();
        layout.modules.iter().map(|module| barrier(module.device)).collect()
    }

    /// Those that keep this device's machine from starting.
    pub fn barring<'a>(&'a self, layout: &'a Layout, device: usize) -> impl Iterator<Item = (&'a Interlock, Barrier)> {
        let all = layout.interlocks.iter().zip(self.0.iter().map(Watch::barrier));
        all.filter(move |(interlock, barrier)| *barrier != Barrier::Clear && interlock.bars.contains(&device))
    }

    pub fn latches(&self, layout: &Layout) -> Latches {
        let all = layout.interlocks.iter().zip(&self.0);
        all.map(|(interlock, watch)| (interlock.name.clone(), interlock.latches && watch.latch != Latch::Free))
            .collect()
    }

    /// Until [`Self::learn`], or a reset.
    pub fn doubt(&mut self, layout: &Layout) {
        for (watch, _) in self.0.iter_mut().zip(&layout.interlocks).filter(|(_, interlock)| interlock.latches) {
            watch.latch = Latch::NotKnown;
        }
    }

    pub fn learn(&mut self, layout: &Layout, stored: &Latches) {
        // One that is new may be one of these under another name.
        let is_gone = |name: &String| layout.interlocks.iter().all(|interlock| interlock.name != *name);
        let a_latched_one_is_gone = stored.iter().any(|(name, &is_latched)| is_latched && is_gone(name));
        for (watch, interlock) in self.0.iter_mut().zip(&layout.interlocks) {
            if watch.latch == Latch::NotKnown {
                let was_latched = stored.get(&interlock.name).copied().unwrap_or(a_latched_one_is_gone);
                watch.latch = if was_latched { Latch::Tripped } else { Latch::Free };
            }
        }
    }
}

impl Supervisor {
    /// With what each allows now.
    pub fn interlocks(&self) -> impl Iterator<Item = (&Interlock, Barrier)> {
        self.layout.interlocks.iter().zip(self.interlocks.0.iter().map(Watch::barrier))
    }

    /// Nothing if the site has none of this name. Otherwise what was done, in words.
    pub fn reset_interlock(&mut self, name: &str) -> Option<Result<String>> {
        let place = self.layout.interlocks.iter().position(|interlock| interlock.name == name)?;
        Some(reset(&mut self.interlocks.0[place], &quoted(name)))
    }
}

fn reset(watch: &mut Watch, name: &str) -> Result<String> {
    match (watch.latch, watch.shows_a_trip) {
        (_, None) => bail!("{name} does not answer, so it cannot be reset"),
        (_, Some(true)) => bail!("{name} still shows a trip; remove the cause first"),
        (Latch::Free, _) => Ok(format!("{name} had not tripped")),
        (Latch::Tripped | Latch::NotKnown, _) => {
            watch.latch = Latch::Free;
            Ok(format!("{name} no longer bars its machines, which may now start"))
        }
    }
}
