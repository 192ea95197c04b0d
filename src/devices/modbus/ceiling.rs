//! The most that an inverter may draw from a genset. islet may lower it, but never passes what the installer set.

use crate::devices::Instructions;

/// A ceiling is rounded up to one of this many steps of the rating, to spare the flash that may hold it.
const CEILING_STEPS: f64 = 10.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Ceiling {
    /// What the installer set.
    pub most_kw: Option<f64>,
    /// What the register held when it was last read.
    seen_kw: Option<f64>,
    is_written_since: bool,
}

impl Ceiling {
    pub fn resumed(most_kw: Option<f64>) -> Self {
        Self { most_kw, ..Self::default() }
    }

    pub fn note_a_write(&mut self) {
        self.is_written_since = true;
    }

    /// `count_kw` is what one count of the register is worth.
    pub fn observe(&mut self, held_kw: f64, rated_kw: f64, count_kw: f64) {
        // An inverter with no active input may show none.
        if held_kw <= 0.0 {
            return;
        }
        let step_kw = rated_kw / CEILING_STEPS;
        let is_a_step = ((held_kw / step_kw).round() * step_kw - held_kw).abs() <= count_kw;
        let was_left_low = self.seen_kw.is_none() && is_a_step && self.most_kw.is_some_and(|kw| held_kw < kw);
        let is_islets_own = self.is_written_since || self.seen_kw == Some(held_kw) || was_left_low;
        if !is_islets_own {
            self.most_kw = Some(held_kw);
        }
        (self.seen_kw, self.is_written_since) = (Some(held_kw), false);
    }
}

/// While islet asks for no run the ceiling is the rating, so that a start by anything else finds it open.
pub fn ceiling_kw(instructions: &Instructions) -> Option<f64> {
    let (kw, step_kw) = (instructions.power_kw?, instructions.rated_kw / CEILING_STEPS);
    if step_kw <= 0.0 {
        return None;
    }
    let steps = if kw > 0.0 || instructions.run() == Some(true) {
        (kw / step_kw - 1e-6).ceil().clamp(1.0, CEILING_STEPS)
    } else {
        CEILING_STEPS
    };
    Some(steps * step_kw)
}
