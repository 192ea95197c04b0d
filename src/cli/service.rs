//! `islet run`, `check` and `override`.

use super::{
    inputs::{ConfigArg, read_for},
    output::print,
};
use crate::{
    config::DaemonSection,
    control::{dispatch::Policy, supervisor::Override},
    core::Setting,
    daemon::{
        self,
        socket::{Request, ask},
    },
    devices::{Device, site},
    reading::Purpose,
    text::quoted,
};
use anyhow::{Context, Result};
use std::io::IsTerminal;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};

#[derive(clap::Args)]
pub struct RunArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// Take the time from `islet simulate --clock ADDR`, and move it on poll by poll
    #[arg(long, value_name = "ADDR")]
    simulator_clock: Option<String>,
}

/// Logs to standard error through a thread that drops lines rather than wait for a stalled reader.
pub fn start_logging() -> WorkerGuard {
    let (writer, guard) = NonBlockingBuilder::default().buffered_lines_limit(4096).finish(std::io::stderr());
    let filter = tracing_subscriber::EnvFilter::try_from_env("ISLET_LOG").unwrap_or_else(|_| "islet=info".into());
    let format = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(writer)
        .with_target(false)
        .with_ansi(std::io::stderr().is_terminal());
    // The journal keeps its own time.
    if std::env::var_os("JOURNAL_STREAM").is_some() {
        format.without_time().init()
    } else {
        format.init()
    }
    guard
}

pub fn run(args: RunArgs) -> Result<()> {
    let _logging = start_logging();
    daemon::run(&args.config.config, args.simulator_clock)
}

pub fn check(args: ConfigArg) -> Result<()> {
    let config = args.load()?;
    let history = read_for(Purpose::Seed, &config.history.files, &config.history.format, &config.plant)?;
    config
        .brokers()
        .try_for_each(crate::devices::mqtt::link::check_files)
        .with_context(|| args.config.display().to_string())?;
    crate::messaging::check_files(&config.messages).with_context(|| args.config.display().to_string())?;
    let plant = &config.plant;
    let modules = site::layout(&config.devices).modules;
    for genset in plant.gensets().filter(|genset| genset.min_kw() < genset.max_kw()) {
        if modules.iter().any(|module| module.unit == genset.id && !module.takes_setpoint) {
            eprintln!(
                "note: no device can set the power of the {}; set its fixed_kw to the load that it holds",
                genset.label()
            );
        }
    }
    if config.tuning.policy == Policy::Paper {
        eprintln!(
            "note: the `paper` policy is there to repeat the paper. It ignores start costs and keeps no reserve in the \
             battery, so expect twice the cost of the default or more, and some lost load; see docs/paper.md"
        );
    }
    if plant.tank.offtake_kg_per_h > 0.0 {
        eprintln!("note: an offtake is only a mean, so islet cannot see a leak in this tank");
    }
    if plant.duties.is_started_by_hand && config.messages.services.is_empty() {
        eprintln!("note: with no [messages], only the page says when to start the genset; see docs/messages.md");
    }
    for note in notes_on_starts(&config.devices).iter().filter(|_| !plant.duties.is_started_by_hand) {
        eprintln!("note: {note}");
    }
    let mut parts = vec![format!("battery {} kWh", plant.battery.capacity_kwh)];
    parts.extend((plant.tank.capacity_kg > 0.0).then(|| format!("tank {} kg", plant.tank.capacity_kg)));
    parts.extend(
        plant.units.iter().map(|unit| format!("{} {} kW", unit.label(), crate::math::round_to(unit.max_kw(), 3))),
    );
    parts.extend(plant.grid.as_ref().map(|grid| format!("grid {} kW", grid.max_import_kw)));
    parts.push(format!("{} devices", config.devices.len()));
    parts.extend(
        (!history.is_empty())
            .then(|| format!("{:.0} days of history", history.len() as f64 * plant.interval_hours() / 24.0)),
    );
    parts.extend(
        config.daemon.shadow.then(|| if plant.duties.is_started_by_hand { "advising" } else { "shadow mode" }.into()),
    );
    print(format!("{} is valid: {}", args.config.display(), parts.join(", ")))
}

fn notes_on_starts(devices: &[Device]) -> Vec<String> {
    let mut notes = Vec::new();
    for device in devices {
        let name = quoted(&device.name);
        notes.extend(device.profile.doubts().map(|doubt| format!("{name}: {doubt}")));
        if device.role.machine().is_some() && device.profile.has_switch() && !device.profile.start_lapses() {
            notes.push(format!(
                "islet cannot give the start of {name} a timer, so a run may go on if islet dies; see docs/safety.md"
            ));
        }
    }
    notes
}

pub fn ask_running<T: serde::de::DeserializeOwned>(config: &ConfigArg, request: &Request) -> Result<T> {
    let path = DaemonSection::load_alone(&config.config)?.control_socket();
    ask(&path, request)?.with_context(|| format!("islet is not running: nothing listens at {}", path.display()))
}

#[derive(clap::Args)]
pub struct OverrideArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// diesel, electrolyzer, fuel_cell, flexible_load, or the name of one genset, flexible load or module
    machine: String,
    /// `on`, `off`, a power in kW, or `auto` to end an override, clear a lockout and hand back a machine that someone stopped
    setting: String,
    /// How long it lasts, such as 90s, 30m or 2h; at most 7 days (168h)
    #[arg(long = "for", value_name = "DURATION", default_value = "1h")]
    duration: String,
}

pub fn seconds_of(flag: &str, text: &str) -> Result<f64> {
    let span = text.parse::<jiff::Span>().ok();
    let duration = span.and_then(|span| span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok());
    Ok(duration
        .with_context(|| format!("{flag} {} is not a duration such as 90s, 30m or 2h", quoted(text)))?
        .as_secs_f64())
}

pub fn set_override(args: OverrideArgs) -> Result<()> {
    let seconds_left = seconds_of("--for", &args.duration)?;
    let machine = args.machine;
    let request = match Setting::parse(&args.setting)? {
        Setting::On => Request::OverrideOn { machine, seconds: seconds_left },
        Setting::Kw(kw) => Request::Override { machine, wanted: Some(Override { kw, seconds_left }) },
        Setting::Auto | Setting::EndOfOverride => Request::Override { machine, wanted: None },
    };
    let recorded: String = ask_running(&args.config, &request)?;
    print(format!("{recorded}\nThe guard and the machine's timers still apply; `islet status` shows the result."))
}
