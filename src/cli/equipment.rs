//! `islet probe` and `islet profiles`.

use super::{
    fill,
    inputs::ConfigArg,
    output::{aligned, print},
};
use crate::{
    config::load_profile,
    daemon::{
        block_on,
        socket::{Request, ask},
        start_test::{self, Operator},
    },
    devices::{
        Device, Endpoint, Kept, Report, builtin,
        modbus::{bus::Bus, driver::Driver, link::Link, probe::probe},
        mqtt, nameplate,
        probe::{Finding, backstop_advice, check_balance},
        site::Readings,
    },
    plant::Plant,
    text::quoted,
};
use anyhow::{Result, anyhow, ensure};
use std::sync::Arc;

/// A power this many times the site's largest rating is taken for a mistake.
const UNLIKELY_POWER: f64 = 10.0;

#[derive(clap::Args)]
pub struct ProbeArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// Probe only this device
    #[arg(long, value_name = "NAME")]
    device: Option<String>,
    /// Instead, start this genset, stack or module, see its power and stop it. It asks first
    #[arg(long, value_name = "MACHINE", conflicts_with = "device")]
    start: Option<String>,
    /// Replace the values marked CHECK by those that the devices report, without asking
    #[arg(long, conflicts_with_all = ["device", "start"])]
    fill: bool,
}

struct Terminal;

impl Operator for Terminal {
    fn tell(&mut self, text: &str) {
        // A terminal that has gone must not keep the engine from being stopped.
        let _ = print(text);
    }

    fn agrees_to(&mut self, question: &str) -> bool {
        self.tell(&format!("{question}\nType `start` to go on:"));
        let mut answer = String::new();
        std::io::stdin().read_line(&mut answer).is_ok() && answer.trim() == "start"
    }
}

pub fn run_probe(args: ProbeArgs) -> Result<()> {
    let config = args.config.load()?;
    if let Some(genset) = &args.start {
        return start_test::run(&config, &args.config.config, genset, &mut Terminal);
    }
    let devices: Vec<Device> = config
        .devices
        .into_iter()
        .filter(|device| args.device.as_ref().is_none_or(|name| *name == device.name))
        .collect();
    ensure!(!devices.is_empty(), "{} has no such [[device]]", args.config.config.display());
    if matches!(ask::<serde_json::Value>(&config.daemon.control_socket(), &Request::Status), Ok(Some(_))) {
        let has_shared_line =
            devices.iter().any(|device| matches!(device.endpoint, Endpoint::RtuOverTcp(_) | Endpoint::Serial { .. }));
        ensure!(
            !has_shared_line,
            "islet is running, and two masters on one RTU line would take each other's replies; stop it first"
        );
        eprintln!("note: islet is running; a device that allows one connection will refuse the probe");
    }
    let (troubled, reports) = block_on(probe_all(&devices, &config.plant))?;
    let readings = Readings { plant: &config.plant, devices: &devices, reports: &reports, oldest_s: 0.0 };
    let balance = args.device.is_none().then(|| check_balance(&readings));
    if let Some(balance) = &balance {
        print(balance.clone().unwrap_or_else(|why| format!("PROBLEM: {why}")))?;
    }
    if args.device.is_none() {
        fill::offer(&args.config.config, &nameplate::settings(&readings), args.fill)?;
    }
    ensure!(troubled == 0, "{troubled} of {} devices have a problem", devices.len());
    ensure!(balance.is_none_or(|balance| balance.is_ok()), "every device answered, but the powers have a problem");
    print("Every device answered. Check the signs: loads, sources and a discharging battery are positive.")
}

/// Returns how many devices have a problem, and what each last showed.
async fn probe_all(devices: &[Device], plant: &Plant) -> Result<(usize, Vec<Report>)> {
    let (mut troubled, mut lines, mut reports) = (0, Vec::new(), vec![Report::default(); devices.len()]);
    for members in Device::by_endpoint(devices) {
        let own = members.iter().map(|&index| (index, devices[index].clone()));
        if let Endpoint::Mqtt(broker) = &devices[members[0]].endpoint {
            let mut bus = mqtt::bus::Bus::open(broker.clone(), own.collect());
            mqtt::probe::listen(&mut bus).await;
            bus.reports(0.0).into_iter().for_each(|(index, report)| reports[index] = report);
            for (_, driver) in &bus.drivers {
                troubled += usize::from(!show(&driver.device, mqtt::probe::findings(driver), &driver.report, plant)?);
            }
            continue;
        }
        let mut bus = Bus { transport: Link::shared_by(devices, &members), drivers: Vec::new() };
        for (index, device) in own {
            let mut driver = Driver::new(Arc::new(device), Kept::default());
            let findings = probe(&mut bus.transport, &mut driver, UNLIKELY_POWER * plant.largest_rating_kw()).await;
            troubled += usize::from(!show(&driver.device, findings, &driver.report, plant)?);
            bus.drivers.push((index, driver));
        }
        lines.push(bus);
    }
    // Once more in quick succession, so that the powers belong together.
    for bus in &mut lines {
        bus.read(0.0).await;
        bus.reports().for_each(|(index, report)| reports[index] = report.clone());
    }
    Ok((troubled, reports))
}

/// Returns whether all is well with it.
fn show(device: &Device, findings: Result<Vec<Finding>, String>, report: &Report, plant: &Plant) -> Result<bool> {
    let is_mqtt = device.profile.is_mqtt();
    let unit = if is_mqtt { String::new() } else { format!(", unit {}", device.unit) };
    print(format!("{} ({}) at {}{unit}", quoted(&device.name), device.role.key(), device.endpoint))?;
    let findings = match findings {
        Ok(findings) => findings,
        Err(why) => return print(format!("  PROBLEM: {why}")).map(|()| false),
    };
    let is_well = findings.iter().all(|finding| finding.value.is_ok());
    let heading = if is_mqtt {
        ["", "reading", "topic", "JSON key", "value", "what it is", ""]
    } else {
        ["", "reading", "register", "raw, in hex", "value", "what it is", ""]
    };
    let row = |finding: Finding| {
        let value = finding.value.unwrap_or_else(|why| format!("PROBLEM: {why}"));
        vec![
            String::new(),
            finding.quantity,
            finding.register,
            finding.raw,
            value,
            finding.meaning.into(),
            finding.hint,
        ]
    };
    let rows: Vec<Vec<String>> =
        [heading.map(String::from).to_vec()].into_iter().chain(findings.into_iter().map(row)).collect();
    print(aligned(&rows, |_| true))?;
    let advice = backstop_advice(device, report, plant.battery.min_soc);
    for remark in advice.as_deref().into_iter().chain(device.profile.doubts()) {
        print(format!("  {remark}"))?;
    }
    Ok(is_well)
}

#[derive(clap::Args)]
pub struct ProfilesArgs {
    /// Print this profile's TOML, to start your own from
    name: Option<String>,
}

pub fn profiles(args: ProfilesArgs) -> Result<()> {
    let load = |name: &str| load_profile(name, "".as_ref()).map_err(|cause| anyhow!(cause));
    if let Some(name) = args.name {
        load(&name)?;
        return print(
            builtin::text(&name).map_or(format!("{name} is a valid profile"), |text| text.trim_end().to_owned()),
        );
    }
    for (name, _) in builtin::PROFILES {
        let profile = load(name)?;
        let roles: Vec<&str> = profile.roles.iter().map(|role| role.key()).collect();
        print(format!("{name} ({})\n  {}\n  {}", roles.join(", "), profile.description, profile.verified))?;
    }
    Ok(())
}
