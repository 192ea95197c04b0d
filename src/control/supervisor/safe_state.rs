//! What the plant is left with when the daemon stops.

use super::{Commands, Sequencer, Supervisor, Unit, UnitCommand, settings::SafeDiesel};
use crate::plant::Machine;

impl Supervisor {
    /// The last commands. Take the last checkpoint after this.
    pub fn enter_safe_state(&mut self) -> Commands {
        if self.settings.safe_state.restore_load {
            self.shedding = Default::default();
        }
        let units = self
            .units()
            .zip(&self.commands.units)
            .map(|((unit, sequencer), &last)| self.safe_command(unit, sequencer, last));
        Commands {
            units: units.collect(),
            battery_kw: 0.0,
            renewable_limit: 1.0,
            shed_stages: self.shedding.stages,
            ..self.commands
        }
    }

    fn safe_command(&self, unit: &Unit, sequencer: &Sequencer, last: Option<UnitCommand>) -> Option<UnitCommand> {
        let (safe, range_kw) = (&self.settings.safe_state, self.controller.plant().range_kw(unit.machine));
        let (min_kw, rated_kw) = range_kw.unwrap_or_default();
        let running_at =
            |kw: f64| Some(UnitCommand { run: true, kw: kw.clamp(min_kw, rated_kw), rated_kw, is_overrunning: false });
        match (unit.machine, safe.diesel) {
            (Machine::Diesel, SafeDiesel::Run) if range_kw.is_some() => running_at(safe.diesel_kw.unwrap_or(min_kw)),
            (Machine::Diesel, SafeDiesel::Keep) if last.is_none() => None,
            // No one will be there to end a warm-up, so the engine takes load now.
            (Machine::Diesel, SafeDiesel::Keep) if sequencer.is_on() => running_at(self.guarded.kw.diesel),
            (Machine::FuelCell, _) if safe.keep_fuel_cell => last,
            _ => Some(UnitCommand::default()),
        }
    }
}
