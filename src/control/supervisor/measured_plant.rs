//! Keeps the controller on the plant as it is measured.

use super::{
    Supervisor,
    survey::{Finding, RESETTING_CHARGE},
};
use crate::{control::dispatch::Tuning, plant::Plant};
use std::sync::Arc;

impl Supervisor {
    /// As the site file has it. The controller's plant is the measured one.
    pub fn rated(&self) -> &Plant {
        &self.rated
    }

    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Takes new ratings and tuning, and keeps what was found of equipment that is the same.
    pub fn retune(&mut self, rated: Plant, tuning: Tuning) {
        self.rated = Arc::new(rated);
        self.survey.attend_to(&self.rated);
        self.findings = self.survey.findings(&self.rated, &self.settings);
        self.adopt(tuning);
    }

    /// False if there is no such subject.
    pub fn reset_findings(&mut self, subject: Option<&str>) -> bool {
        let exists = self.survey.reset(&self.rated, subject);
        self.retune(self.rated().clone(), self.controller.tuning().clone());
        exists
    }

    /// Returns the findings that are new.
    pub(super) fn follow_the_survey(&mut self) -> Vec<Finding> {
        let before = std::mem::replace(&mut self.findings, self.survey.findings(&self.rated, &self.settings));
        let effects = |findings: &[Finding]| -> Vec<_> {
            let effective = findings.iter().filter(|finding| finding.changes_the_plant());
            effective.map(|finding| (finding.kind, finding.value)).collect()
        };
        let has_a_charge = self.survey.wants_a_full_charge() || self.rated.duties.full_charge.is_some();
        let had_a_charge = self.controller.plant().duties.full_charge.is_some();
        let charger_has_changed = match (self.controller.plant().charger, self.survey.charger(&self.rated)) {
            (Some(planned), Some(measured)) => !planned.is_like(&measured),
            (planned, measured) => planned != measured,
        };
        if effects(&before) != effects(&self.findings) || has_a_charge != had_a_charge || charger_has_changed {
            self.adopt(self.controller.tuning().clone());
        }
        self.ask_for_a_full_charge();
        self.findings.iter().filter(|new| before.iter().all(|old| old.kind != new.kind)).copied().collect()
    }

    fn adopt(&mut self, tuning: Tuning) {
        let plant = self.survey.plant(&self.rated, &self.findings);
        let share = plant.battery.capacity_kwh / self.controller.plant().battery.capacity_kwh;
        self.believer.estimator.last.levels.battery_kwh *= share;
        self.controller.retune(plant, tuning);
        self.reconsider();
    }

    /// Once for each need. If that charge does not meet it, the next comes by the routine.
    fn ask_for_a_full_charge(&mut self) {
        if !self.survey.wants_a_full_charge() || !self.regime.dispatches() {
            self.survey.has_asked_for_a_charge = false;
            return;
        }
        if let Some(time_s) = self.picture().date.trusted_s().filter(|_| !self.survey.has_asked_for_a_charge) {
            let routine = self.rated.duties.full_charge.unwrap_or(RESETTING_CHARGE);
            self.controller.memory.agenda.full_charge.bring_forward(routine, time_s);
            self.survey.has_asked_for_a_charge = true;
        }
    }
}
