//! The gensets' hours, and the services that follow from them.

use crate::{
    core::Core,
    math::round_to,
    series::calendar::DAY_S,
    telemetry::status::{EngineStatus, ServiceStatus},
};

impl Core {
    pub(in crate::core) fn count_the_hours(&mut self, elapsed_s: f64) {
        let (plant, picture) = (&self.config.plant, self.supervisor.picture());
        for ((module, control), reading) in self.supervisor.modules().zip(&picture.measured.modules) {
            let Some(genset) = plant.unit(module.unit).filter(|unit| unit.id.is_genset() && reading.is_some()) else {
                continue;
            };
            let services = plant.duties.services.iter().filter(|service| service.genset == genset.id);
            let engine = self.people.engines.entry(genset.name.clone()).or_default();
            engine.update(control.run_hours, control.is_turning(), services, elapsed_s);
        }
    }

    pub(in crate::core) fn engines(&self) -> Vec<EngineStatus> {
        let (plant, mut all) = (&self.config.plant, Vec::new());
        for genset in plant.gensets() {
            let Some(engine) = self.people.engines.get(&genset.name) else { continue };
            let services = plant.duties.services.iter().filter(|service| service.genset == genset.id).map(|service| {
                ServiceStatus {
                    part: service.part,
                    every_hours: service.every_hours,
                    hours_left: round_to(engine.hours_left(service), 1),
                    due_s: engine.days_left(service).map(|days| self.now.wall_s as i64 + (days * DAY_S as f64) as i64),
                }
            });
            all.push(EngineStatus {
                genset: genset.name.clone(),
                hours: round_to(engine.hours(), 1),
                services: services.collect(),
            });
        }
        all
    }
}
