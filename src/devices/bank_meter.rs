//! One meter for a whole bank, shared out so that each machine behind it has a power of its own.

use crate::control::supervisor::{Auxiliary, RunState, StartSignal, UnitReading};

/// Its own reading, or else its rating or an equal share while it runs.
fn claim(reading: &UnitReading, while_running: f64) -> f64 {
    let is_switched_on = reading.state == RunState::Unknown && reading.start_signal == StartSignal::On;
    reading
        .kw
        .unwrap_or(if reading.state == RunState::Running || is_switched_on { while_running } else { 0.0 })
        .max(0.0)
}

/// The auxiliaries take theirs first. The modules share the rest, which includes what their own readings leave out.
pub fn share_out(bank_kw: f64, machines: Vec<(Option<Auxiliary>, &mut Option<UnitReading>)>) {
    // What a silent machine draws would be put down to the others.
    let may_draw_unseen = machines.iter().any(|(_, reading)| reading.is_none());
    let (mut left_kw, mut modules) = (bank_kw.max(0.0), Vec::new());
    for (auxiliary, reading) in machines {
        match (auxiliary, reading) {
            (Some(auxiliary), Some(reading)) => {
                let kw = claim(reading, auxiliary.rated_kw).min(left_kw);
                (reading.kw, left_kw) = (Some(kw), left_kw - kw);
            }
            (None, Some(reading)) if reading.kw.is_none() || !may_draw_unseen => modules.push(reading),
            _ => {}
        }
    }
    let (claimed, count): (f64, f64) = (modules.iter().map(|own| claim(own, 1.0)).sum(), modules.len() as f64);
    let any_runs = modules.iter().any(|own| own.state == RunState::Running || own.start_signal == StartSignal::On);
    for module in modules {
        let share = if any_runs && claimed > 0.0 { claim(module, 1.0) / claimed } else { 1.0 / count };
        module.kw = Some(share * left_kw);
    }
}
