//! Checks an operator's orders, and carries them out for each unit that they concern.

use crate::{
    control::supervisor::{Barrier, Module, Override, Supervisor},
    math::round_to,
    planning::commitment::share_among_gensets,
    plant::{Machine, Plant, Unit, UnitSet},
    text::{quoted, shell_word},
};
use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Setting {
    /// Ends an override, and hands back a machine that someone stopped.
    Auto,
    /// Only ends an override. It may come from an automation, which cannot know that a machine is safe to start.
    EndOfOverride,
    /// At the rating of the largest unit that the name stands for.
    On,
    Kw(f64),
}

impl Setting {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(match text.trim().to_lowercase().as_str() {
            "auto" => Self::Auto,
            "on" => Self::On,
            "off" => Self::Kw(0.0),
            kw => Self::Kw(
                kw.parse()
                    .ok()
                    .filter(|kw: &f64| kw.is_finite())
                    .with_context(|| format!("{} is not `on`, `off`, `auto` or a power in kW", quoted(text)))?,
            ),
        })
    }
}

/// The units that a name stands for, and what to call them: one unit, or all units of a kind.
fn find<'a>(plant: &'a Plant, name: &str) -> Result<(Vec<&'a Unit>, String)> {
    if let Some(unit) = plant.units.iter().find(|unit| unit.name == name) {
        return Ok((vec![unit], unit.label()));
    }
    let Some(machine) = Machine::from_key(name).or((name == "genset").then_some(Machine::Diesel)) else {
        let names: Vec<&str> = plant.units.iter().map(|unit| unit.name.as_str()).collect();
        bail!("this site has no unit {} in service; there are: {}", quoted(name), names.join(", "));
    };
    let units: Vec<&Unit> = plant.units_of(machine).collect();
    ensure!(!units.is_empty(), "this site has no {} in service", machine.name());
    let noun = units[0].noun.into();
    Ok((units, noun))
}

/// Those that a name, or a kind of machine, stands for.
pub fn units_named(plant: &Plant, name: &str) -> UnitSet {
    let units = find(plant, name).map(|(units, _)| units).unwrap_or_default();
    UnitSet::of(|id| units.iter().any(|unit| unit.id == id))
}

/// Returns what was done, in words.
pub fn apply(supervisor: &mut Supervisor, name: &str, setting: Setting, seconds_left: f64) -> Result<String> {
    let plant = supervisor.rated().clone();
    let module =
        supervisor.modules().map(|(module, _)| module).find(|module| module.name == name && module.unit.is_stack());
    if let Some(module) = module.filter(|_| find(&plant, name).is_err()).cloned() {
        return apply_to_a_module(supervisor, &module, setting, seconds_left);
    }
    let (units, label) = find(&plant, name)?;
    let kw = match setting {
        Setting::Kw(kw) => kw,
        Setting::On => units.iter().map(|unit| unit.max_kw()).fold(0.0, f64::max),
        Setting::Auto | Setting::EndOfOverride => {
            units.iter().for_each(|unit| supervisor.set_override(unit.id, None));
            return Ok(hand_back(supervisor, &units, &label, setting == Setting::Auto));
        }
    };
    let wanted = Some(Override { kw, seconds_left });
    ensure!(units.len() == 1 || kw == 0.0 || units[0].id.is_genset(), "name one flexible load to run, not all of them");
    let min_kw = units.iter().map(|unit| unit.min_kw()).fold(f64::INFINITY, f64::min);
    let max_kw: f64 = units.iter().map(|unit| unit.max_kw()).sum();
    ensure!(
        kw == 0.0 || min_kw < max_kw || kw == max_kw,
        "the {label} runs only at {max_kw} kW, not at {kw}; use `on`"
    );
    ensure!(kw == 0.0 || (min_kw..=max_kw).contains(&kw), "the {label} runs from {min_kw} to {max_kw} kW, not at {kw}");
    let mut state = if kw > 0.0 { format!("at {kw} kW") } else { "off".into() };
    if units.len() == 1 || kw == 0.0 {
        units.iter().for_each(|unit| supervisor.set_override(unit.id, wanted));
    } else {
        let troubled = UnitSet::of(|id| supervisor.picture().units.capabilities[id].range.is_none());
        let shares = share_among_gensets(&plant.without(troubled), supervisor.protected().setpoints.running(), kw);
        ensure!(shares.diesel_kw() > 0.0, "no genset can be used now; name one to clear its lockout");
        for unit in &units {
            supervisor.set_override(unit.id, Some(Override { kw: shares.kw[unit.id], seconds_left }));
        }
        let parts = plant.units_in(shares.running()).map(|unit| format!("{} {:.1} kW", unit.name, shares.kw[unit.id]));
        state += &format!(" ({})", parts.collect::<Vec<_>>().join(", "));
    }
    Ok(format!("{label} {state} for {} min{}", (seconds_left / 60.0).ceil(), still_held(supervisor, &units)))
}

fn apply_to_a_module(
    supervisor: &mut Supervisor,
    module: &Module,
    setting: Setting,
    seconds_left: f64,
) -> Result<String> {
    let name = &module.name;
    let stack = supervisor.rated().unit(module.unit).with_context(|| format!("{name} is out of service"))?;
    let [min_kw, max_kw] =
        module.auxiliary.map_or([stack.module_min_kw(), stack.module_max_kw()], |own| [own.rated_kw; 2]);
    let kw = match setting {
        Setting::Kw(kw) => kw,
        Setting::On => max_kw,
        Setting::Auto | Setting::EndOfOverride => {
            supervisor.set_module_override(module.device, None, setting == Setting::Auto);
            return Ok(format!("{name} back to automatic"));
        }
    };
    let [least_kw, most_kw] = [min_kw, max_kw].map(|kw| round_to(kw, 3));
    ensure!(
        kw == 0.0 || (least_kw..=most_kw).contains(&round_to(kw, 3)),
        "{name} runs from {least_kw} to {most_kw} kW, not at {kw}"
    );
    supervisor.set_module_override(module.device, Some(Override { kw, seconds_left }), false);
    let state = if kw > 0.0 { format!("at {} kW", round_to(kw, 3)) } else { "off".into() };
    Ok(format!("{name} {state} for {} min", (seconds_left / 60.0).ceil()))
}

/// Returns what was done, in words.
pub fn reset_findings(supervisor: &mut Supervisor, subject: Option<&str>) -> Result<String> {
    if !supervisor.reset_findings(subject) {
        let units = supervisor.rated().units.iter().map(|unit| unit.name.as_str());
        let names: Vec<&str> = ["battery", "inverter"].into_iter().chain(units).collect();
        bail!("this site has no {}; there are: {}", quoted(subject.unwrap_or_default()), names.join(", "));
    }
    Ok(format!("what was found of {} is forgotten", subject.map_or("the plant".into(), quoted)))
}

/// Only a machine that is named is handed back, since someone may be working on another.
fn hand_back(supervisor: &mut Supervisor, units: &[&Unit], label: &str, may_end_a_hold: bool) -> String {
    if let ([unit], true) = (units, may_end_a_hold) {
        supervisor.hand_back(unit.id);
    }
    if units.iter().all(|unit| supervisor.is_out_of_automatic(unit.id) && !supervisor.is_held(unit.id)) {
        return format!("{label} back to islet, but it stays off until it is in automatic at its own panel");
    }
    format!("{label} back to automatic{}", still_held(supervisor, units))
}

fn still_held(supervisor: &Supervisor, units: &[&Unit]) -> String {
    let remark = |unit: &&Unit| {
        let (label, name) = (unit.label(), shell_word(&unit.name));
        format!("; someone stopped the {label}, so it stays off until `islet override {name} auto`")
    };
    let is_its_device = |device: &usize| {
        supervisor
            .modules()
            .any(|(module, _)| module.device == *device && units.iter().any(|unit| unit.id == module.unit))
    };
    let barring = supervisor
        .interlocks()
        .filter(|(own, barrier)| *barrier != Barrier::Clear && own.bars.iter().any(is_its_device));
    let barred =
        barring.map(|(own, _)| format!("; the interlock {} keeps it off until that is clear", quoted(&own.name)));
    units.iter().filter(|unit| supervisor.is_held(unit.id)).map(remark).chain(barred).collect()
}
