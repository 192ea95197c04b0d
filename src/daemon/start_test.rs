//! Runs the core's start test from the command line, so that a start that does nothing is found at commissioning.

use super::{
    block_on,
    devices::{clock::Clock, field::Field},
    termination,
};
use crate::{
    config::Config,
    control::{
        dispatch::Controller,
        oco::Solver,
        supervisor::{Hold, Stored},
    },
    core::{Arrival, Core, Input},
    devices::{Assembly, Device, Role},
    plant::Unit,
    store::{self, InstanceLock},
    text::{quoted, shell_word},
};
use anyhow::{Context, Result, bail, ensure};
use std::{path::Path, time::Duration};
use tokio::signal::unix::{SignalKind, signal};

const PATIENCE: Duration = Duration::from_secs(2);
const LONGEST_POLL_S: f64 = 2.0;

/// How the test talks with the operator.
pub trait Operator {
    fn tell(&mut self, text: &str);
    fn agrees_to(&mut self, question: &str) -> bool;
}

pub fn run(config: &Config, config_path: &Path, name: &str, operator: &mut impl Operator) -> Result<()> {
    ensure!(!config.plant.duties.is_started_by_hand, "this site's genset is started by hand, so islet starts nothing");
    let (unit, assembly) = find(config, name)?;
    let _lock = InstanceLock::acquire(&config.daemon.state_dir, config_path)
        .context("stop islet first, or use `islet override`")?;
    let is_its_meter = |device: &Device| device.measures == Some(unit.id);
    ensure!(
        assembly.reads_power() || config.devices.iter().any(is_its_meter),
        "nothing measures its power, so no start can be proven; give it a meter as its part"
    );
    let stored = stored(&config.daemon.state_dir)?;
    let controller = Controller::new(config.plant.clone(), config.tuning.clone(), Solver::Clarabel).planning_aside();
    let mut core = Core::proving(config.clone(), controller, unit.clone(), assembly.index);
    let hand_back = format!("`islet override {} auto`", shell_word(&unit.name));
    match core.supervisor().stored_hold(&stored, unit.id) {
        Hold::Free => {}
        Hold::NotKnown => {
            bail!("it is not known whether someone has stopped it. When it is safe, start islet and run {hand_back}")
        }
        _ => bail!("someone stopped it by hand. When it is safe, start islet and run {hand_back}"),
    }
    let what = if unit.bank.modules > 1 { quoted(&assembly.device.name) } else { format!("the {}", unit.label()) };
    let battery = if unit.id.is_sink() { "empty" } else { "full" };
    let question =
        format!("This starts {what}. See that no one is working on it, and that the battery is not {battery}.");
    ensure!(operator.agrees_to(&question), "nothing was started");
    let verdict = block_on(async {
        let is_needed = |index: usize| {
            let whole = Assembly::around(&config.devices, index).device;
            let serves_its_stack = unit.id.is_stack() && (whole.role == Role::Tank || is_its_meter(whole));
            whole.drives == Some(unit.id) || whole.role == Role::Interlock || serves_its_stack
        };
        let field = Field::start(&config.devices, stored.checkpoint.as_ref(), is_needed)?;
        poll_until_a_verdict(&mut core, field, stored, operator).await
    });
    if core.supervisor().is_held(unit.id) {
        operator.tell(&format!("islet will not start it until {hand_back}."));
    }
    verdict
}

async fn poll_until_a_verdict(
    core: &mut Core,
    mut field: Field,
    stored: Stored,
    operator: &mut impl Operator,
) -> Result<()> {
    let (mut interrupted, mut hung_up) = (std::pin::pin!(termination()?), signal(SignalKind::hangup())?);
    let mut clock = Clock::new(Duration::from_secs_f64(core.config().daemon.poll_seconds.min(LONGEST_POLL_S)), None);
    let (mut arrivals, mut is_interrupted, mut unsaved) = (vec![Arrival::Stored(Box::new(stored))], false, Ok(()));
    loop {
        let now = tokio::select! {
            now = clock.tick() => now,
            () = async { tokio::select! { () = &mut interrupted => {}, _ = hung_up.recv() => {} } }, if !is_interrupted => {
                is_interrupted = true;
                arrivals.push(Arrival::Stop);
                continue;
            }
        };
        field.read(now.monotonic_s, PATIENCE).await?;
        let effects = core.step(Input { now, reports: &field.reports, arrivals: std::mem::take(&mut arrivals) });
        if let Some(holds) = &effects.holds {
            unsaved = store::write_holds(&core.config().daemon.state_dir, holds);
        }
        field.write(effects.writes);
        effects.messages.iter().for_each(|message| operator.tell(message));
        if let Some(verdict) = effects.verdict {
            if core.supervisor().modules().any(|(_, control)| control.is_held()) {
                unsaved.context("someone stopped it, and that could not be saved")?;
            }
            return verdict;
        }
    }
}

/// By the name of its device, or of a unit that has only one.
fn find<'a>(config: &'a Config, name: &str) -> Result<(&'a Unit, Assembly<'a>)> {
    let machine = |assembly: Assembly<'a>| {
        let unit = config.plant.unit(assembly.device.drives?)?;
        (!unit.id.is_flexible() && assembly.device.auxiliary.is_none()).then_some((unit, assembly))
    };
    let machines = || Assembly::all(&config.devices).filter_map(machine);
    let is_the_genset = |unit: &Unit| name == "genset" && unit.id.is_genset() && config.plant.gensets().count() == 1;
    let is_meant = |(unit, own): &(&Unit, Assembly)| {
        own.device.name == name || unit.name == name && unit.bank.modules == 1 || is_the_genset(unit)
    };
    machines().find(is_meant).with_context(|| {
        let names: Vec<&str> = machines().map(|(_, own)| own.device.name.as_str()).collect();
        format!("this site has no genset or module {} in service; there are: {}", quoted(name), names.join(", "))
    })
}

/// A hold that cannot be seen must not be taken for none.
fn stored(state_dir: &Path) -> Result<Stored> {
    // sled must not leave files there that only root can read.
    let from_the_database = || {
        store::become_owner_of(state_dir).ok()?;
        store::open(state_dir).ok()?;
        store::stored(state_dir)
    };
    let stored = store::stored_without_the_database(state_dir)
        .or_else(|| std::thread::scope(|scope| scope.spawn(from_the_database).join().ok()?));
    stored.with_context(|| {
        format!(
            "cannot read from {} whether someone has stopped it; run this as islet's user. If that record is lost, start islet and follow its alarm",
            state_dir.display()
        )
    })
}
