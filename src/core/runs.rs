//! Notices each start and stop, and says why.

use crate::{
    control::supervisor::{Regime, Supervisor},
    plant::{PerUnit, Unit, UnitId, UnitSet},
    text::duration,
};

const NOT_ISLET: &str = "not at islet's asking";

#[derive(Default)]
pub struct Runs {
    /// Nothing until the first poll, so that a unit found running is not a start.
    turning: Option<UnitSet>,
    since_s: PerUnit<Option<f64>>,
    /// The reason when islet last asked for each unit or ceased to, since a machine takes a while to follow.
    grounds: PerUnit<Option<Grounds>>,
}

#[derive(Clone)]
struct Grounds {
    is_asked_for: bool,
    why: String,
}

impl Runs {
    /// The events of this poll.
    pub fn update(&mut self, supervisor: &Supervisor, now_s: f64) -> Vec<(UnitId, String)> {
        let turning = supervisor.picture().units.turning;
        let before = self.turning.replace(turning).unwrap_or(turning);
        let mut events = Vec::new();
        for unit in &supervisor.controller().plant().units {
            let (id, is_asked_for) = (unit.id, supervisor.protected().bidden().kw[unit.id] > 0.0);
            if self.grounds[id].as_ref().is_none_or(|grounds| grounds.is_asked_for != is_asked_for) {
                self.grounds[id] = Some(Grounds { is_asked_for, why: supervisor.why(unit) });
            }
            if turning.contains(id) && !before.contains(id) {
                self.since_s[id] = Some(now_s);
                // The reason for an earlier stop is not that for the end of a run which something else began.
                if !is_asked_for {
                    self.grounds[id] = Some(Grounds { is_asked_for, why: NOT_ISLET.into() });
                }
                events.push((id, format!("{} started: {}", unit.label(), self.why(supervisor, unit, true))));
            }
            if !turning.contains(id) && before.contains(id) {
                let length = self.since_s[id].take().map(|since_s| format!(" after {}", duration(now_s - since_s)));
                events.push((
                    id,
                    format!(
                        "{} stopped{}: {}",
                        unit.label(),
                        length.unwrap_or_default(),
                        self.why(supervisor, unit, false)
                    ),
                ));
            }
        }
        events
    }

    fn why(&self, supervisor: &Supervisor, unit: &Unit, has_started: bool) -> String {
        match &self.grounds[unit.id] {
            _ if supervisor.regime() == Regime::Advising => "by hand".into(),
            _ if !supervisor.regime().dispatches() => NOT_ISLET.into(),
            _ if supervisor.is_out_of_use(unit.id) => supervisor.why(unit),
            Some(grounds) if grounds.is_asked_for == has_started => grounds.why.clone(),
            _ => NOT_ISLET.into(),
        }
    }
}
