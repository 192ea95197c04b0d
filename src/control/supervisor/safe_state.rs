//! What the plant is left with when the daemon stops.

use super::{Commands, Module, Sequencer, Supervisor, UnitCommand, protect::Shedding, settings::SafeDiesel};
use crate::{
    planning::commitment::share_among_gensets,
    plant::{Setpoints, Unit, UnitId, UnitSet},
};

impl Supervisor {
    /// The last commands. Take the last checkpoint after this.
    pub fn enter_safe_state(&mut self) -> Commands {
        if self.settings.safe_state.restore_load {
            self.protector.shedding = Shedding::default();
        }
        self.sequencers.0.iter_mut().for_each(|sequencer| sequencer.custody.believe_what_is_doubted());
        let (standby, last) = (self.standby_gensets(), &self.commands.modules);
        let modules =
            self.modules().zip(last).map(|((module, own), &last)| self.safe_command(module, own, last, &standby));
        let modules: Vec<Option<UnitCommand>> = modules.collect();
        for (sequencer, command) in self.sequencers.0.iter_mut().zip(&modules) {
            sequencer.custody.leave(command.is_some_and(|command| command.run));
        }
        Commands {
            modules,
            battery_kw: 0.0,
            renewable_limit: 1.0,
            shed_stages: self.protector.shedding.stages,
            ..self.commands
        }
    }

    /// The safe state as it may be written now. A start waits while its machine cannot be seen, since a person may
    /// have taken it meanwhile, and becomes a stop once that is sure.
    pub fn with_starts_vetted(&self, safe_state: &Commands) -> Commands {
        let vetted = |(sequencer, &command): (&Sequencer, &Option<UnitCommand>)| match command {
            Some(start) if start.run && sequencer.custody.is_surely_taken() => {
                Some(UnitCommand { run: false, kw: 0.0, ..start })
            }
            Some(start) if start.run && (sequencer.custody.may_be_taken() || !sequencer.is_seen()) => None,
            _ => command,
        };
        Commands { modules: self.sequencers.0.iter().zip(&safe_state.modules).map(vetted).collect(), ..*safe_state }
    }

    /// For `diesel = "run"`: the sets that give `diesel_kw`, or without that key the largest at its minimum load.
    fn standby_gensets(&self) -> Setpoints {
        let taken = self.modules().filter(|(_, sequencer)| sequencer.custody.is_taken());
        let plant = &self.controller.plant().without(taken.map(|(module, _)| module.unit).collect());
        let troubled = UnitSet::of(|id| self.picture().units.capabilities[id].range.is_none());
        let sound = plant.without(troubled);
        // A set that cannot be seen may come back.
        let plant = if sound.gensets().next().is_some() { &sound } else { plant };
        if let Some(kw) = self.settings.safe_state.diesel_kw {
            return share_among_gensets(plant, self.protected().setpoints.running(), kw);
        }
        let mut setpoints = Setpoints::default();
        if let Some(largest) = plant.gensets().max_by(|a, b| a.max_kw().total_cmp(&b.max_kw())) {
            setpoints.kw[largest.id] = largest.min_kw();
        }
        setpoints
    }

    fn safe_command(
        &self,
        module: &Module,
        sequencer: &Sequencer,
        last: Option<UnitCommand>,
        standby: &Setpoints,
    ) -> Option<UnitCommand> {
        let (safe, id) = (&self.settings.safe_state, module.unit);
        let rated_kw = self.rated.unit(id).map_or(0.0, Unit::max_kw);
        let stop = Some(UnitCommand { rated_kw, ..UnitCommand::default() });
        if sequencer.custody.is_taken() {
            return stop;
        }
        if !id.is_genset() {
            return if id == UnitId::FUEL_CELL && safe.keep_fuel_cell { last } else { stop };
        }
        match (safe.diesel, self.controller.plant().unit(id)) {
            (SafeDiesel::Run, Some(genset)) if standby.kw[id] > 0.0 => {
                Some(running_at(genset, standby.kw[id], rated_kw))
            }
            (SafeDiesel::Keep, _) if last.is_none() => None,
            // It is not islet's to keep running, but needs its load until whatever started it lets go.
            (SafeDiesel::Keep, _) if sequencer.runs_unbidden() => last,
            // No one will be there to end a warm-up, so the engine takes load now.
            (SafeDiesel::Keep, Some(genset)) if sequencer.is_on() => {
                Some(running_at(genset, self.protected().setpoints.kw[id], rated_kw))
            }
            _ => stop,
        }
    }
}

fn running_at(genset: &Unit, kw: f64, rated_kw: f64) -> UnitCommand {
    UnitCommand { run: true, kw: kw.clamp(genset.min_kw(), genset.max_kw()), rated_kw, is_overrunning: false }
}
