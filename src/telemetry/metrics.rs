//! Prometheus metrics. They are built afresh from the latest status, so a reading that has expired is absent.

use super::{
    Board,
    status::{Status, StoreStatus},
};
use crate::{
    control::{
        appraisal::Season,
        dispatch::Rationing,
        supervisor::{AlarmKind, Phase},
    },
    plant::Machine,
};
use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder, process_collector::ProcessCollector};

struct Families(Registry);

/// Label values and a value, if there is one now.
type Series<'a, const N: usize> = ([&'a str; N], Option<f64>);

impl Families {
    fn gauges<'a, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = Series<'a, N>>,
    ) -> Result<()> {
        let family = GaugeVec::new(Opts::new(format!("islet_{name}"), help), &labels)?;
        for (values, value) in series.into_iter().filter_map(|(values, value)| Some((values, value?))) {
            family.get_metric_with_label_values(&values)?.set(value);
        }
        self.0.register(Box::new(family))
    }

    fn counters<'a, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([&'a str; N], f64)>,
    ) -> Result<()> {
        let family = CounterVec::new(Opts::new(format!("islet_{name}_total"), help), &labels)?;
        for (values, value) in series {
            family.get_metric_with_label_values(&values)?.inc_by(value.max(0.0));
        }
        self.0.register(Box::new(family))
    }

    fn gauge(&self, name: &str, help: &str, value: impl Into<Option<f64>>) -> Result<()> {
        self.gauges(name, help, [], [([], value.into())])
    }
}

fn flag(holds: bool) -> Option<f64> {
    Some(holds.into())
}

pub fn render(board: &Board) -> Result<String> {
    let families = Families(Registry::new());
    families.0.register(Box::new(ProcessCollector::for_self()))?;
    families.0.register(Box::new(board.dispatch_seconds.clone()))?;
    if let Some((status, age)) = board.latest() {
        families.gauge("poll_age_seconds", "Time since the control loop last finished a poll.", age.as_secs_f64())?;
        add_plant(&families, &status)?;
        add_control(&families, &status)?;
        add_stores(&families, &status)?;
        add_advice(&families, &status)?;
        add_health(&families, &status)?;
    }
    TextEncoder::new().encode_to_string(&families.0.gather())
}

fn add_plant(families: &Families, status: &Status) -> Result<()> {
    let (totals, tank) = (&status.totals, status.tank.as_ref());
    let meters = [
        ("load", status.load_kw),
        ("solar", status.solar_kw),
        ("wind", status.wind_kw),
        ("battery", status.battery.power_kw),
        ("grid", status.grid_kw),
    ];
    let powers =
        meters.into_iter().chain(status.machines.iter().map(|machine| (machine.machine.key(), machine.power_kw)));
    families.gauges(
        "power_kilowatts",
        "Measured power. The battery's is positive when discharging.",
        ["asset"],
        powers.map(|(asset, kw)| ([asset], kw)),
    )?;
    families.gauge("battery_level_ratio", "The battery's state of charge.", status.battery.soc)?;
    families.gauge(
        "tank_level_ratio",
        "Hydrogen in the tank, as a share of its capacity.",
        tank.and_then(|tank| Some(tank.kg? / tank.capacity_kg)),
    )?;
    families.gauge("tank_capacity_grams", "The tank's capacity.", tank.map(|tank| 1000.0 * tank.capacity_kg))?;
    let vessels = || tank.into_iter().flat_map(|tank| &tank.vessels).map(|own| ([own.name.as_str()], own));
    let pressures = vessels().map(|(name, own)| (name, own.bar.map(|bar| 1e5 * bar)));
    families.gauges("tank_pressure_pascals", "Each vessel's gauge pressure.", ["device"], pressures)?;
    let temperatures = vessels().map(|(name, own)| (name, own.celsius));
    families.gauges("tank_temperature_celsius", "Each vessel's temperature.", ["device"], temperatures)?;
    let order_by_s = tank.and_then(|tank| tank.order_by_s).map(|time_s| time_s as f64);
    families.gauge("hydrogen_order_by_timestamp_seconds", "When to order hydrogen that is delivered.", order_by_s)?;
    families.gauge(
        "autonomy_seconds",
        "How long the stored energy would cover the recent load.",
        status.autonomy_days.map(|days| 86_400.0 * days),
    )?;
    let energies = [
        ("diesel", totals.diesel_kwh),
        ("electrolyzer", totals.electrolyzer_kwh),
        ("fuel_cell", totals.fuel_cell_kwh),
        ("flexible_load", totals.flexible_load_kwh),
        ("grid", totals.grid_kwh),
        ("battery", totals.battery_discharge_kwh),
    ];
    families.counters(
        "energy_kwh",
        "Energy delivered, or for the electrolyzer and the flexible loads drawn.",
        ["asset"],
        energies.map(|(asset, kwh)| ([asset], kwh)),
    )?;
    families.counters(
        "starts",
        "Starts of each machine.",
        ["asset"],
        Machine::ALL.map(|machine| ([machine.key()], totals.starts[machine] as f64)),
    )?;
    let litres = status.counts_litres.then_some(([], totals.diesel_litres));
    families.counters("fuel_litres", "Fuel burnt, by the gensets' curves.", [], litres)?;
    let gensets = || totals.gensets.iter().map(|(name, own)| ([name.as_str()], own));
    let litres = gensets().filter(|_| status.counts_litres).map(|(name, own)| (name, own.litres));
    families.counters("genset_fuel_litres", "Fuel burnt by each genset, by its curve.", ["genset"], litres)?;
    let energies = gensets().map(|(name, own)| (name, own.kwh));
    families.counters("genset_energy_kwh", "Energy delivered by each genset.", ["genset"], energies)?;
    let starts = gensets().map(|(name, own)| (name, own.starts as f64));
    families.counters("genset_starts", "Starts of each genset.", ["genset"], starts)?;
    let lights = &status.lights;
    families.gauge("dark", "Whether the site is dark.", flag(lights.is_dark))?;
    families.counters("blackouts", "Times that the site went dark.", [], [([], lights.blackouts as f64)])?;
    families.counters("dark_seconds", "Time that the site was dark.", [], [([], lights.dark_seconds)])?;
    let states = ["there", "weak", "gone"].map(|key| ([key], status.grid_state.and_then(|state| flag(state == key))));
    families.gauges("grid_state", "Which state the grid is in.", ["state"], states)?;
    let cuts = status.grid_cuts.as_ref();
    families.gauge(
        "grid_cut_interval_seconds",
        "The mean time from one cut of the grid to the next.",
        cuts.map(|cuts| 86_400.0 / cuts.per_day.max(0.01)),
    )?;
    families.gauge(
        "grid_cut_length_seconds",
        "The mean length of a cut.",
        cuts.map(|cuts| 3600.0 * cuts.mean_hours),
    )?;
    let next_s = status.notices.iter().map(|notice| notice.from_s as f64).reduce(f64::min);
    families.gauge("announced_timestamp_seconds", "When the first announced cut or storm begins.", next_s)?;
    families.counters("cost", "Running cost in the site's currency.", [], [([], totals.cost)])?;
    families.counters("lost_load_kwh", "Load that was shed, by the stages' ratings.", [], [([], totals.lost_load_kwh)])
}

fn add_control(families: &Families, status: &Status) -> Result<()> {
    let (tank, learning) = (status.tank.as_ref(), &status.learning);
    let setpoints = status.machines.iter().map(|machine| ([machine.machine.key()], Some(machine.setpoint_kw)));
    families.gauges(
        "setpoint_kilowatts",
        "The power asked for, after overrides and the guard.",
        ["asset"],
        setpoints.chain([(["grid"], status.grid_setpoint_kw)]),
    )?;
    let overrides = status.machines.iter().map(|machine| ([machine.machine.key()], flag(machine.r#override.is_some())));
    families.gauges("override_active", "Whether an operator's override stands.", ["asset"], overrides)?;
    families.gauge(
        "renewable_limit_ratio",
        "The limit on renewables, as a share of their rating.",
        status.renewable_limit,
    )?;
    families.gauge("shed_stages", "Stages of load that are off.", status.shed_stages as f64)?;
    families.gauge(
        "tank_reference_ratio",
        "The tank's reference, as a share of its capacity.",
        tank.and_then(|tank| Some(tank.reference_kg? / tank.capacity_kg)),
    )?;
    families.gauge(
        "hydrogen_price_per_kg",
        "What stored hydrogen is worth now.",
        tank.and_then(|tank| tank.price_per_kg),
    )?;
    families.gauge(
        "battery_worth_per_kwh",
        "What energy in the battery is worth now.",
        status.battery.worth_per_kwh,
    )?;
    families.gauge(
        "history_seconds",
        "How much history the learned values rest on.",
        86_400.0 * learning.history_days,
    )?;
    families.gauge("learning", "Whether learning is in progress.", flag(learning.in_progress))?;
    let scenarios = learning.scenarios.iter().map(|scenario| ([scenario.name.as_str()], Some(scenario.weight)));
    families.gauges(
        "scenario_weight",
        "The kernel's weight of each past or generated year.",
        ["scenario"],
        scenarios,
    )?;
    let numbers: Vec<String> = (1..=learning.experts.len()).map(|number| number.to_string()).collect();
    let experts = || numbers.iter().map(String::as_str).zip(&learning.experts);
    families.gauges(
        "expert_weight",
        "The weight of each expert; steps double with the number.",
        ["expert"],
        experts().map(|(number, expert)| ([number], Some(expert.weight))),
    )?;
    let queues = experts().flat_map(|(number, expert)| {
        [([number, "shortage"], Some(expert.shortage_queue)), ([number, "surplus"], Some(expert.surplus_queue))]
    });
    families.gauges("virtual_queue", "Each expert's queues of imbalance, per unit.", ["expert", "side"], queues)
}

fn add_stores(families: &Families, status: &Status) -> Result<()> {
    let by_load = |name: &str, help: &str, value: fn(&StoreStatus) -> Option<f64>| {
        families.gauges(name, help, ["load"], status.stores.iter().map(|store| ([store.name.as_str()], value(store))))
    };
    by_load("flexible_level_ratio", "The level of a flexible load's store, read or reckoned.", |store| {
        Some(store.level)
    })?;
    by_load("flexible_reserve_ratio", "The level below which the load runs on any power.", |store| {
        Some(store.reserve)
    })?;
    by_load("flexible_draw_kilowatts", "The mean draw on the store, as learned.", |store| {
        Some(store.kwh_per_day / 24.0)
    })?;
    by_load("flexible_price_per_kwh", "The most that is paid now to fill the store.", |store| store.price_per_kwh)?;
    let of_ration = |name: &str, help: &str, value: fn(Rationing) -> f64| {
        families.gauge(name, help, status.fuel.as_ref().and_then(|fuel| fuel.ration).map(value))
    };
    of_ration("fuel_delivery_timestamp_seconds", "When the awaited delivery is due.", |ration| ration.due_s as f64)?;
    of_ration("fuel_reference_litres", "The fuel that is likely to be needed by then.", |ration| {
        ration.reference_litres
    })?;
    of_ration("fuel_queue_litres", "Fuel lately burnt beyond what past weather would have needed.", |ration| {
        ration.queue_litres
    })?;
    of_ration("fuel_premium_per_litre", "What rationing adds to the price of a litre.", |ration| {
        ration.premium_per_litre
    })
}

fn add_advice(families: &Families, status: &Status) -> Result<()> {
    let (outlook, fuel) = (status.advice.outlook.as_ref(), status.fuel.as_ref());
    let by_case = |name: &str, help: &str, applies: bool, value: &dyn Fn(&Season) -> f64| {
        let cases = outlook.into_iter().flat_map(|outlook| [("likely", &outlook.likely), ("worst", &outlook.worst)]);
        families.gauges(name, help, ["case"], cases.map(|(case, season)| ([case], applies.then(|| value(season)))))
    };
    let capacity_kg = status.tank.as_ref().map_or(0.0, |tank| tank.capacity_kg);
    families.gauge(
        "outlook_scenarios",
        "How many recorded years the outlook rests on.",
        outlook.map(|outlook| outlook.years as f64),
    )?;
    by_case(
        "outlook_tank_lowest_ratio",
        "The tank's lowest level in the next 90 days.",
        capacity_kg > 0.0,
        &|season| season.lowest_tank_kg / capacity_kg,
    )?;
    by_case("outlook_fuel_litres", "Fuel needed in the next 90 days.", status.counts_litres, &|season| {
        season.diesel_litres
    })?;
    by_case("outlook_diesel_kwh", "Energy needed from gensets in the next 90 days.", true, &|season| {
        season.diesel_kwh
    })?;
    by_case("outlook_lost_load_kwh", "Load at risk in the next 90 days.", true, &|season| season.lost_load_kwh)?;
    by_case(
        "outlook_unmet_draw_kwh",
        "What the flexible loads would go short of in the next 90 days.",
        !status.stores.is_empty(),
        &|season| season.unmet_draw_kwh,
    )?;
    families.gauge("fuel_level_litres", "Fuel in the tanks that are read.", fuel.map(|fuel| fuel.litres))?;
    let order_by_s = fuel.and_then(|fuel| fuel.order_by_s).map(|time_s| time_s as f64);
    families.gauge("fuel_order_by_timestamp_seconds", "When to order fuel, going by the worst year.", order_by_s)?;
    let periods = || status.advice.periods.iter().map(|period| ([period.period], period));
    let shares = periods().map(|(labels, period)| (labels, Some(period.renewable_share)));
    families.gauges(
        "renewable_share_ratio",
        "The load that neither gensets nor a grid supplied.",
        ["period"],
        shares,
    )?;
    let savings = periods().map(|(labels, period)| (labels, period.saving));
    families.gauges("saving", "The estimated saving; in shadow mode, what it would have been.", ["period"], savings)
}

fn add_health(families: &Families, status: &Status) -> Result<()> {
    families.gauges(
        "info",
        "The version and the configured policy.",
        ["version", "policy"],
        [([status.version, status.policy], Some(1.0))],
    )?;
    families.gauge("shadow", "Whether islet only watches.", flag(status.shadow))?;
    families.counters("polls", "Polls of the control loop.", [], [([], status.polls as f64)])?;
    let standing = AlarmKind::ALL
        .map(|(kind, key)| ([key], Some(status.alarms.iter().filter(|alarm| alarm.kind == kind).count() as f64)));
    families.gauges("alarms", "Alarms that stand now.", ["kind"], standing)?;
    let interlocks = status.interlocks.iter().map(|own| ([own.name.as_str()], flag(own.is_clear)));
    families.gauges("interlock_clear", "Whether the interlock lets its machines start.", ["device"], interlocks)?;
    let findings = || status.findings.iter().map(|found| ([found.finding, found.subject.as_str()], found));
    let values = findings().map(|(labels, found)| (labels, Some(found.value)));
    let help = "Where the plant is worse than its site file: what was measured, in the unit that the label ends in.";
    families.gauges("finding", help, ["finding", "subject"], values)?;
    let ages = findings().map(|(labels, found)| (labels, Some(found.age_seconds)));
    families.gauges("finding_age_seconds", "Time since it was last borne out.", ["finding", "subject"], ages)?;
    let devices = || status.devices.iter().map(|device| ([device.name.as_str(), device.role], device));
    let labels = ["device", "role"];
    families.gauges(
        "device_up",
        "Whether the device's readings are fresh.",
        labels,
        devices().map(|(labels, device)| (labels, flag(device.up))),
    )?;
    families.gauges(
        "device_asleep",
        "Whether the device is a solar inverter that sleeps for the night.",
        labels,
        devices().map(|(labels, device)| (labels, flag(device.asleep))),
    )?;
    families.gauges(
        "device_reading_age_seconds",
        "Time since the device last answered.",
        labels,
        devices().map(|(labels, device)| (labels, device.age_seconds)),
    )?;
    families.counters(
        "device_reads",
        "Polls that the device answered.",
        labels,
        devices().map(|(labels, device)| (labels, device.reads as f64)),
    )?;
    families.counters(
        "device_failures",
        "Attempts that the device did not answer.",
        labels,
        devices().map(|(labels, device)| (labels, device.failures as f64)),
    )?;
    families.counters(
        "device_writes",
        "Writes or commands sent to the device.",
        labels,
        devices().map(|(labels, device)| (labels, device.writes as f64)),
    )?;
    families.counters(
        "device_refused_payloads",
        "MQTT payloads that were too large or could not be understood.",
        labels,
        devices().map(|(labels, device)| (labels, device.refused_payloads as f64)),
    )?;
    let units = || status.machines.iter().flat_map(|machine| &machine.units).map(|unit| ([unit.name.as_str()], unit));
    families.gauges(
        "unit_available",
        "Whether the genset or module can be used.",
        ["device"],
        units().map(|(name, unit)| (name, flag(unit.available))),
    )?;
    families.gauges(
        "unit_running",
        "Whether the genset or module is running on load.",
        ["device"],
        units().map(|(name, unit)| (name, flag(unit.phase == Phase::Running))),
    )?;
    let powers = units().map(|(name, unit)| (name, unit.power_kw));
    families.gauges("unit_power_kilowatts", "The measured power of the genset or module.", ["device"], powers)?;
    let setpoints = units().map(|(name, unit)| (name, Some(unit.setpoint_kw)));
    families.gauges(
        "unit_setpoint_kilowatts",
        "The power that the genset or module is told.",
        ["device"],
        setpoints,
    )?;
    let hours = units().map(|(name, unit)| (name, 3600.0 * unit.run_hours));
    families.counters("unit_run_seconds", "The running time of the genset or module.", ["device"], hours)?;
    let starts = units().map(|(name, unit)| (name, unit.starts as f64));
    families.counters(
        "module_starts",
        "Starts of the genset or module, whether or not it fired.",
        ["device"],
        starts,
    )?;
    let interventions = [([], status.guard_interventions as f64)];
    families.counters("guard_interventions", "Starts and stops that the guard forced.", [], interventions)?;
    let reloads = &status.reloads;
    families.counters(
        "reloads",
        "Reloads of the configuration.",
        ["result"],
        [(["accepted"], reloads.accepted as f64), (["refused"], reloads.refused as f64)],
    )?;
    families.gauge("reload_ok", "Whether the latest reload was accepted.", flag(reloads.error.is_none()))?;
    let reason: Option<String> = reloads.error.as_ref().map(|error| error.chars().take(300).collect());
    families.gauges(
        "reload_error_info",
        "Why the latest reload was refused.",
        ["reason"],
        reason.as_deref().map(|reason| ([reason], Some(1.0))),
    )
}
