//! Describes the daemon's state for people and for Prometheus.

use super::{Core, journal::Journal, readings};
use crate::{
    control::{
        appraisal::{Expected, autonomy_hours},
        dispatch::{Controller, Limit, Task, reason},
        supervisor::{Barrier, Finding, Fuel, Now, Override, Regime, Supervisor, Vessel, VesselReading},
    },
    devices::{Assembly, Report, Role, site::Readings},
    math::round_to,
    planning::values::flexible,
    planning::weather::notices::Warning,
    plant::{FlexibleStore, Machine, Unit, UnitId, duties::Routine},
    series::calendar::{DAYS_PER_YEAR, format_local, format_utc, year_phase},
    telemetry::{status::*, times},
};
use std::sync::Arc;

struct Scene<'a> {
    supervisor: &'a Supervisor,
    readings: &'a Readings<'a>,
    journal: &'a Journal,
    fuel: Option<Fuel>,
    expected: Option<&'a Arc<Expected>>,
    advice: Option<&'a str>,
    now: Now,
}

impl Core {
    /// The load now, or the usual one if that is more.
    fn autonomy_load_kw(&self) -> f64 {
        let steady_kw = self.supervisor.steady_load_kw().unwrap_or(self.supervisor.picture().estimate.load_kw);
        steady_kw.max(self.charts.mean_load_kw().unwrap_or(0.0))
    }

    pub(super) fn autonomy_hours(&self) -> Option<f64> {
        let (plant, picture) = (self.supervisor.controller().plant(), self.supervisor.picture());
        let load_kw = self.autonomy_load_kw();
        picture.measured.battery_soc.and(picture.measured.tank_kg).filter(|_| load_kw > 0.0)?;
        let fuel_cell_kw = picture.units.capabilities[UnitId::FUEL_CELL].range.map_or(0.0, |range| range.max_kw);
        Some(autonomy_hours(plant, picture.estimate.levels, fuel_cell_kw, load_kw))
    }

    /// As of the last step, with what the background has worked out for people.
    pub fn status(&self, reports: &[Report], expected: Option<&Arc<Expected>>) -> Status {
        let (supervisor, journal, now) = (&self.supervisor, &self.journal, self.now);
        let readings = &readings(&self.config, reports, now);
        // What islet would do in control is not what a person is asked to do.
        let advice = (supervisor.regime() == Regime::Advising).then_some(self.advising.advice.as_str());
        let expected = expected.filter(|_| advice.is_none());
        Scene { supervisor, readings, journal, fuel: self.fuel(readings), expected, advice, now }.status(self)
    }
}

impl Scene<'_> {
    fn status(&self, core: &Core) -> Status {
        let (supervisor, measured) = (self.supervisor, &self.supervisor.picture().measured);
        let (controller, decision, estimate) =
            (supervisor.controller(), supervisor.decision(), &supervisor.picture().estimate);
        let (plant, knowledge) = (controller.plant(), controller.knowledge());
        let weights = knowledge.scenarios.iter().zip(controller.scenario_weights());
        let experts = controller.experts().members.iter();
        let has = |role: Role| self.readings.devices.iter().any(|device| device.role == role);
        Status {
            version: env!("CARGO_PKG_VERSION"),
            site_name: plant.site.name.clone(),
            timezone: plant.site.timezone.clone(),
            time: format_utc(self.now.wall_s as i64),
            local_time: format_local(self.now.wall_s as i64, &plant.zone),
            year_phase: year_phase(self.now.wall_s as i64),
            polls: core.polls,
            poll_seconds: core.config.daemon.poll_seconds,
            shadow: core.config.daemon.shadow,
            by_hand: self
                .advice
                .map(|advice| ByHandStatus { advice: advice.into(), is_asked: core.people.request.is_some() }),
            policy: controller.tuning().policy.key(),
            basis: decision.map(|decision| decision.basis.key()),
            currency: plant.site.currency.clone(),
            load_kw: measured.load_kw.or(estimate.powers_are_known.then_some(estimate.load_kw)),
            solar_kw: measured.solar_kw,
            wind_kw: measured.wind_kw,
            has_solar: has(Role::Solar),
            has_wind: has(Role::Wind),
            grid_kw: measured.grid_kw.filter(|_| plant.grid.is_some()),
            grid_setpoint_kw: plant.grid.as_ref().map(|_| supervisor.commands().grid_kw),
            grid_state: measured.grid_kw.and(plant.grid.as_ref()).map(|_| supervisor.picture().grid.key()),
            grid_cuts: controller.cuts().are_on_record().then(|| CutsStatus {
                per_day: round_to(controller.cuts().per_day(), 2),
                mean_hours: round_to(controller.cuts().mean_hours(), 2),
            }),
            notices: controller.memory.notices.iter().filter(|notice| notice.of != Warning::Full).copied().collect(),
            lights: LightsStatus {
                is_dark: supervisor.picture().is_dark,
                inverter_rests: supervisor.picture().inverter_rests,
                blackouts: supervisor.blackouts().count,
                dark_seconds: supervisor.blackouts().dark_s,
            },
            renewable_limit: supervisor.commands().renewable_limit,
            shed_stages: if core.config.daemon.shadow { 0 } else { supervisor.commands().shed_stages },
            battery: BatteryStatus {
                power_kw: measured.battery_kw,
                soc: measured.battery_soc,
                soc_doubt: supervisor.level_doubt().map(|doubt| round_to(doubt, 3)),
                capacity_kwh: supervisor.rated().battery.capacity_kwh,
                worth_per_kwh: decision.and_then(|decision| decision.battery_worth_per_kwh),
            },
            tank: (plant.tank.capacity_kg > 0.0).then(|| TankStatus {
                kg: measured.tank_kg,
                capacity_kg: plant.tank.capacity_kg,
                reference_kg: decision.and_then(|decision| decision.reference_kg),
                price_per_kg: decision.and_then(|decision| decision.hydrogen_price_per_kg),
                days_left: core.hydrogen_endurance().and_then(|own| own.days_left).map(|days| round_to(days, 1)),
                order_by_s: core.hydrogen_endurance().and_then(|own| own.order_by_s),
                vessels: vessels(supervisor),
            }),
            autonomy_days: core.autonomy_hours().map(|hours| hours / 24.0),
            autonomy_load_kw: round_to(core.autonomy_load_kw(), 3),
            machines: Machine::ALL.into_iter().filter_map(|machine| self.machine(machine)).collect(),
            fuel: self.fuel(core),
            stores: stores(supervisor),
            advice: core.advice.clone(),
            expected: self.expected.cloned(),
            genset_times: self.genset_times(),
            interlocks: supervisor
                .interlocks()
                .map(|(own, barrier)| InterlockStatus { name: own.name.clone(), is_clear: barrier == Barrier::Clear })
                .collect(),
            duties: duties(controller),
            findings: findings(supervisor),
            devices: (0..self.readings.devices.len()).map(|index| self.device(index)).collect(),
            alarms: self.journal.alarms.clone(),
            totals: supervisor.totals().clone(),
            energies: supervisor.energies(),
            orders: core.standing_orders().cloned().collect(),
            offered_orders: super::owner::offered(plant),
            orders_need_pairing: core.config.daemon.ingress_from.is_none(),
            engines: core.engines(),
            counts_litres: plant.counts_litres(),
            fuel_unit: FuelUnitStatus {
                fuel: plant.site.fuel,
                name: plant.site.fuel_unit.name(),
                litres: plant.site.litres_per_fuel_unit(),
            },
            awaits_refuel: plant.site.fuel_tank_litres.is_some() && self.fuel.is_none(),
            guard_interventions: supervisor.guard_interventions(),
            reloads: core.reloads.clone(),
            learning: Learning {
                in_progress: core.is_learning,
                history_days: knowledge.history_days,
                scenarios: weights
                    .map(|(scenario, weight)| ScenarioWeight { name: scenario.name.clone(), weight })
                    .collect(),
                experts: experts
                    .map(|expert| ExpertStatus {
                        weight: expert.weight,
                        shortage_queue: expert.queues[0],
                        surplus_queue: expert.queues[1],
                    })
                    .collect(),
            },
            events: self.journal.events.clone(),
            charts: core.charts.clone(),
            seasons: core.seasons.clone(),
            rated: supervisor.shared_rated(),
            time_s: self.now.wall_s as i64,
        }
    }

    fn genset_times(&self) -> Vec<String> {
        let plant = self.supervisor.controller().plant();
        let runs = self.supervisor.asks_for_a_genset();
        // What was expected before a start or a stop says nothing after it.
        let expected =
            self.expected.filter(|expected| expected.stop.is_some() == runs && plant.gensets().next().is_some());
        expected.map_or(Vec::new(), |expected| times::sentences(expected, self.now.wall_s as i64, &plant.zone))
    }

    fn fuel(&self, core: &Core) -> Option<FuelStatus> {
        let (Fuel { litres, capacity_litres }, endurance) = (self.fuel?, core.endurance(self.fuel?));
        Some(FuelStatus {
            litres: litres.round(),
            capacity_litres,
            is_measured: self.readings.plant.site.fuel_tank_litres.is_none() && self.supervisor.unseen_litres() == 0.0,
            days_left: endurance.days_left.map(|days| round_to(days, 1)),
            order_by_s: endurance.order_by_s,
            ration: self.supervisor.decision().and_then(|decision| decision.rationing),
        })
    }

    fn advised(&self, unit: &Unit) -> Option<String> {
        Some(reason::sentence(unit, self.supervisor.picture().units.delivered.kw[unit.id], self.advice?))
    }

    fn machine(&self, machine: Machine) -> Option<MachineStatus> {
        let (supervisor, plant) = (self.supervisor, self.supervisor.controller().plant());
        let all = supervisor.modules().zip(&supervisor.picture().measured.modules);
        let members = all.filter(|((module, _), _)| module.unit.machine() == machine);
        let units: Vec<UnitStatus> = members
            .map(|((module, control), reading)| UnitStatus {
                name: module.name.clone(),
                unit: plant.unit(module.unit).map(|unit| unit.name.clone()),
                phase: control.phase(),
                available: control.is_usable() && !control.is_out_of_service(),
                starts: control.starts.count,
                run_hours: control.run_hours,
                setpoint_kw: control.commanded_kw,
                power_kw: reading.and_then(|reading| reading.kw),
                reason: match plant.unit(module.unit) {
                    Some(unit) if unit.bank.modules > 1 || module.auxiliary.is_some() => {
                        supervisor.module_reason(module, control, unit)
                    }
                    Some(unit) => self.advised(unit).unwrap_or_else(|| supervisor.unit_reason(unit)),
                    None => format!("{} off: it is out of service", module.name),
                },
                r#override: control.ordered.or(supervisor.override_of(module.unit)),
            })
            .collect();
        let overrides = plant.units_of(machine).filter_map(|unit| supervisor.override_of(unit.id));
        (!units.is_empty()).then(|| MachineStatus {
            machine,
            setpoint_kw: supervisor.protected().setpoints.by_machine()[machine],
            power_kw: units.iter().map(|unit| unit.power_kw).sum(),
            reason: plant
                .units_of(machine)
                .find_map(|unit| self.advised(unit))
                .unwrap_or_else(|| supervisor.reason(machine)),
            r#override: overrides
                .reduce(|a, b| Override { kw: a.kw + b.kw, seconds_left: a.seconds_left.max(b.seconds_left) }),
            units,
        })
    }

    fn device(&self, index: usize) -> DeviceStatus {
        let (device, report) = (&self.readings.devices[index], &self.readings.reports[index]);
        DeviceStatus {
            name: device.name.clone(),
            role: device.role.key(),
            up: self.readings.is_fresh(index),
            asleep: self.supervisor.picture().asleep.contains(&Assembly::around(self.readings.devices, index).index),
            age_seconds: report.read_s.map(|read_s| round_to(self.now.monotonic_s - read_s, 3)),
            error: report.failure.clone(),
            reads: report.reads,
            failures: report.failures,
            writes: report.writes,
            refused_payloads: report.refused_payloads,
        }
    }
}

fn vessels(supervisor: &Supervisor) -> Vec<VesselStatus> {
    let layout = supervisor.layout();
    let describe = |(vessel, reading): (&Vessel, &VesselReading)| VesselStatus {
        name: layout.names[vessel.device].clone(),
        bar: reading.bar,
        max_bar: vessel.limits.max_bar,
        celsius: reading.celsius,
        min_c: vessel.limits.min_c,
        max_c: vessel.limits.max_c,
    };
    layout.tanks.iter().zip(&supervisor.picture().measured.vessels).map(describe).collect()
}

fn stores(supervisor: &Supervisor) -> Vec<StoreStatus> {
    let describe = |(load, store): (&Unit, &FlexibleStore)| {
        let watch = supervisor.store_of(load.id);
        let draw = watch.draw(store);
        let decision = supervisor.decision().filter(|decision| decision.limits[load.id] != Some(Limit::Unavailable));
        StoreStatus {
            name: load.name.clone(),
            store_name: load.store_name.clone(),
            level: round_to(watch.level_kwh(store) / store.capacity_kwh, 4),
            is_measured: watch.is_read(),
            reserve: round_to(flexible::reserve_kwh(&FlexibleStore { draw, ..*store }) / store.capacity_kwh, 4),
            capacity_kwh: store.capacity_kwh,
            kwh_per_day: round_to(draw.kwh_per_day, 2),
            price_per_kwh: decision.map(|decision| decision.prices[load.store()]),
        }
    };
    supervisor.rated().flexible_loads().map(describe).collect()
}

fn findings(supervisor: &Supervisor) -> Vec<FindingStatus> {
    let rated = supervisor.rated();
    let describe = |finding: &Finding| FindingStatus {
        finding: finding.key(),
        subject: finding.subject(rated),
        value: round_to(finding.figure(rated), 2),
        sentence: finding.sentence(rated),
        observations: finding.evidence,
        age_seconds: finding.age_s.round(),
    };
    supervisor.findings().iter().map(describe).collect()
}

fn duties(controller: &Controller) -> Vec<DutyStatus> {
    let (plant, agenda) = (controller.plant(), &controller.memory.agenda);
    let describe = |duty: &'static str, subject: &str, routine: Option<Routine>, task: Task| {
        let due = format_utc(task.done_s? + routine?.every_s);
        Some(DutyStatus { duty, subject: subject.into(), due, booked: task.booked_s.map(format_utc) })
    };
    let exercises = plant
        .sources()
        .map(|source| describe("exercise", &source.name, plant.duties.exercise, agenda.exercises[source.id]));
    exercises
        .chain([describe("full_charge", "battery", plant.duties.full_charge, agenda.full_charge)])
        .flatten()
        .collect()
}

pub fn seasons(controller: &Controller) -> Seasons {
    let (tank, knowledge) = (&controller.plant().tank, controller.knowledge());
    let kg = |fill: f64| round_to(tank.kg_at(fill), 2);
    let past_years = knowledge.scenarios.iter().take(knowledge.recorded_years).map(|scenario| PastYear {
        name: scenario.name.clone(),
        optimal_kg: scenario.repeating_fills.iter().map(|&fill| kg(fill.into())).collect(),
    });
    let reference = (0..DAYS_PER_YEAR).map(|day| day as f64 / DAYS_PER_YEAR as f64).filter_map(controller.reference());
    Seasons { reference_kg: reference.map(kg).collect(), past_years: past_years.collect() }
}
