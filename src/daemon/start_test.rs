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
    devices::{Assembly, Role},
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
    let genset = find(config, name)?;
    let _lock = InstanceLock::acquire(&config.daemon.state_dir, config_path)
        .context("stop islet first, or use `islet override`")?;
    let assembly = Assembly::all(&config.devices)
        .find(|assembly| assembly.device.drives == Some(genset.id))
        .context("it has no [[device]]")?;
    ensure!(
        assembly.reads_power(),
        "nothing measures its power, so no start can be proven; give it a meter as its part"
    );
    let stored = stored(&config.daemon.state_dir)?;
    let controller = Controller::new(config.plant.clone(), config.tuning.clone(), Solver::Clarabel).planning_aside();
    let mut core = Core::proving(config.clone(), controller, genset.clone());
    let hand_back = format!("`islet override {} auto`", shell_word(&genset.name));
    match core.supervisor().stored_hold(&stored, genset.id) {
        Hold::Free => {}
        Hold::NotKnown => {
            bail!("it is not known whether someone has stopped it. When it is safe, start islet and run {hand_back}")
        }
        _ => bail!("someone stopped it by hand. When it is safe, start islet and run {hand_back}"),
    }
    let question = format!(
        "This starts the {}. See that no one is working on it, and that the battery is not full.",
        genset.label()
    );
    ensure!(operator.agrees_to(&question), "nothing was started");
    let verdict = block_on(async {
        let is_its_own = |index: usize| {
            assembly.members().any(|member| member == index) || config.devices[index].role == Role::Interlock
        };
        let field = Field::start(&config.devices, stored.checkpoint.as_ref(), is_its_own)?;
        poll_until_a_verdict(&mut core, field, stored, operator).await
    });
    if core.supervisor().is_held(genset.id) {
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

fn find<'a>(config: &'a Config, name: &str) -> Result<&'a Unit> {
    let is_its_device =
        |genset: &Unit| config.devices.iter().any(|device| device.name == name && device.drives == Some(genset.id));
    config.plant.gensets().find(|genset| genset.name == name || is_its_device(genset)).with_context(|| {
        let names: Vec<&str> = config.plant.gensets().map(|genset| genset.name.as_str()).collect();
        format!("this site has no genset {} in service; there are: {}", quoted(name), names.join(", "))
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
