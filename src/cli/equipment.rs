//! `islet probe` and `islet profiles`.

use super::{
    inputs::ConfigArg,
    output::{aligned, print},
};
use crate::{
    config::load_profile,
    daemon::{
        block_on,
        socket::{Request, ask},
    },
    devices::{
        Device, Kept, Report, builtin,
        modbus::{bus::Bus, driver::Driver, link::Link, probe::probe},
        probe::{backstop_advice, check_balance},
        site::Readings,
    },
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
}

pub fn run_probe(args: ProbeArgs) -> Result<()> {
    let config = args.config.load()?;
    let devices: Vec<Device> = config
        .devices
        .into_iter()
        .filter(|device| args.device.as_ref().is_none_or(|name| *name == device.name))
        .collect();
    ensure!(!devices.is_empty(), "{} has no such [[device]]", args.config.config.display());
    if matches!(ask::<serde_json::Value>(&config.daemon.control_socket(), &Request::Status), Ok(Some(_))) {
        let has_shared_line = devices.iter().any(|device| !matches!(device.endpoint, crate::devices::Endpoint::Tcp(_)));
        ensure!(
            !has_shared_line,
            "islet is running, and two masters on one RTU line would take each other's replies; stop it first"
        );
        eprintln!("note: islet is running; a device that allows one connection will refuse the probe");
    }
    let most_kw = UNLIKELY_POWER * config.plant.largest_rating_kw();
    let (troubled, reports) = block_on(async {
        let (mut troubled, mut buses) = (0, Vec::new());
        for members in Device::by_endpoint(&devices) {
            let mut bus = Bus { transport: Link::shared_by(&devices, &members), drivers: Vec::new() };
            for (index, device) in members.into_iter().map(|index| (index, &devices[index])) {
                print(format!(
                    "{} ({}) at {}, unit {}",
                    quoted(&device.name),
                    device.role.key(),
                    device.endpoint,
                    device.unit
                ))?;
                let mut driver = Driver::new(Arc::new(device.clone()), Kept::default());
                let findings = probe(&mut bus.transport, &mut driver, most_kw).await;
                let advice = backstop_advice(device, &driver.report, config.plant.battery.min_soc);
                bus.drivers.push((index, driver));
                troubled += usize::from(
                    !findings.as_ref().is_ok_and(|findings| findings.iter().all(|finding| finding.value.is_ok())),
                );
                let row = |finding: crate::devices::probe::Finding| {
                    let value = finding.value.unwrap_or_else(|why| format!("PROBLEM: {why}"));
                    vec![String::new(), finding.quantity, finding.register, finding.raw, value, finding.hint]
                };
                print(findings.map_or_else(
                    |why| format!("  PROBLEM: {why}"),
                    |findings| aligned(&findings.into_iter().map(row).collect::<Vec<_>>(), |_| true),
                ))?;
                for remark in advice.as_deref().into_iter().chain(device.profile.doubts()) {
                    print(format!("  {remark}"))?;
                }
            }
            buses.push(bus);
        }
        // Once more in quick succession, so that the powers belong together.
        let mut reports = vec![Report::default(); devices.len()];
        for bus in &mut buses {
            bus.read(0.0).await;
            bus.reports().for_each(|(index, report)| reports[index] = report.clone());
        }
        Ok((troubled, reports))
    })?;
    let readings = Readings { plant: &config.plant, devices: &devices, reports: &reports, oldest_s: 0.0 };
    let balance = args.device.is_none().then(|| check_balance(&readings));
    if let Some(balance) = &balance {
        print(balance.clone().unwrap_or_else(|why| format!("PROBLEM: {why}")))?;
    }
    ensure!(troubled == 0, "{troubled} of {} devices have a problem", devices.len());
    ensure!(balance.is_none_or(|balance| balance.is_ok()), "every device answered, but the powers have a problem");
    print("Every device answered. Check the signs: loads, sources and a discharging battery are positive.")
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
