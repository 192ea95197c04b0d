//! `islet demo`.

use super::{output::print, service::start_logging, simulate::synthetic_weather};
use crate::{
    config::{Config, DEFAULT_LISTEN},
    daemon::{self, block_on},
    devices::Device,
    document::Document,
    series::{calendar::DAY_S, synthetic::with_load_shedding},
    sim::{
        Realism, World,
        server::{Port, bind, serve},
    },
    store::{self, Merge, Row},
};
use anyhow::Result;
use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};
use toml::{Table, Value};

const HISTORY_DAYS: i64 = 3 * 365;
const START_S: f64 = 20.0;
const POLL_S: f64 = 10.0;

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
enum Example {
    /// Wind, sun, hydrogen and a genset
    #[default]
    Hydrogen,
    /// Sun, a genset on rationed fuel, and a pump
    Pump,
    /// Sun and a genset, on a grid that is cut on most days
    WeakGrid,
    /// Sun and a hydrogen plant: a bank of modules, a dryer and interlocks
    Bank,
}

impl Example {
    fn text(self) -> &'static str {
        match self {
            Self::Hydrogen => include_str!("../../config/islet.toml"),
            Self::Pump => include_str!("../../config/examples/pump.toml"),
            Self::WeakGrid => include_str!("../../config/examples/weak-grid.toml"),
            Self::Bank => include_str!("../../config/examples/bank.toml"),
        }
    }
}

#[derive(clap::Args)]
pub struct Args {
    /// Rehearse this site instead of the example. Its equipment, its store and its history files are not touched
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Which example to run
    #[arg(long, value_name = "NAME", value_enum, default_value_t, conflicts_with = "config")]
    site: Example,
    /// Where to serve the status page and the metrics
    #[arg(long, value_name = "ADDR", default_value_t = DEFAULT_LISTEN)]
    listen: SocketAddr,
    /// Simulated seconds per real second, at most
    #[arg(long, default_value_t = 900, value_parser = clap::value_parser!(u32).range(1..))]
    speed: u32,
}

/// A rehearsal touches no broker. A generic device stands in for each one on MQTT, with its parts.
fn without_mqtt(document: Document, folder: &Path) -> Result<Document> {
    if Config::from_document(&document, folder)?.brokers().next().is_none() {
        return Ok(document);
    }
    let mut site: Table = document.parse()?;
    site.retain(|key, _| !["mqtt", "broker"].contains(&key));
    if let Some(Value::Array(devices)) = site.get_mut("device") {
        devices.retain(|device| {
            device.get("topic").is_none()
                || device.get("part_of").is_none()
                || device.get("fuel_tank_litres").or(device.get("fuel_tank_size")).is_some()
        });
        let on_mqtt = devices.iter_mut().filter_map(Value::as_table_mut).filter(|device| device.contains_key("topic"));
        for (device, unit) in on_mqtt.zip(1..) {
            device.retain(|key, _| {
                !["topic", "broker", "profile", "channel", "parameters", "invert_power"].contains(&key)
            });
            device.extend([("tcp".to_owned(), Value::from("stand-in")), ("unit".to_owned(), Value::Integer(unit))]);
            if device.contains_key("part_of") {
                device.extend([
                    ("profile".to_owned(), Value::from("waveshare-fuel-level")),
                    ("channel".to_owned(), Value::Integer(1)),
                ]);
            }
        }
    }
    Ok(Document::new("the rehearsal's copy of the site", toml::to_string(&site)?))
}

/// A copy of the site in control of simulated devices at `ports`, with a store beside it.
fn on_loopback(document: &Document, folder: &Path, ports: &[Port], listen: SocketAddr) -> Result<String> {
    let mut site: Table = document.parse()?;
    site.retain(|key, _| !["history", "messages"].contains(&key));
    let daemon =
        [("listen", Value::from(listen.to_string())), ("state_dir", "state".into()), ("poll_seconds", POLL_S.into())];
    site.insert(
        "daemon".into(),
        daemon.into_iter().map(|(key, value)| (key.to_owned(), value)).collect::<Table>().into(),
    );
    for port in ports {
        for &index in &port.devices {
            let Some(device) = site.get_mut("device").and_then(|all| all.get_mut(index)?.as_table_mut()) else {
                continue;
            };
            device.retain(|key, _| !["rtu", "rtu_over_tcp", "baud", "parity", "stop_bits"].contains(&key));
            device.insert("gap_ms".into(), 0.into());
            device.insert("tcp".into(), port.listener.local_addr()?.to_string().into());
            if let Some(Value::String(profile)) = device.get_mut("profile")
                && profile.to_lowercase().ends_with(".toml")
            {
                *profile = std::path::absolute(folder.join(&*profile))?.display().to_string();
            }
        }
    }
    Ok(toml::to_string(&site)?)
}

/// With three years of synthetic history in a temporary store. A grid is cut on most days.
pub fn run(args: Args) -> Result<()> {
    let _logging = start_logging();
    let document = args.config.as_deref().map_or(Ok(Document::new("the example", args.site.text())), Document::open)?;
    let own_folder = args.config.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
    let document = without_mqtt(document, own_folder)?;
    let devices = Config::from_document(&document, own_folder)?.devices;
    anyhow::ensure!(
        !devices.is_empty(),
        "{}: there is no [[device]] to simulate",
        args.config.clone().unwrap_or_default().display()
    );
    let port = |devices: Vec<usize>| Ok(Port { listener: bind("127.0.0.1:0")?, devices });
    let mut ports = Device::by_endpoint(&devices).into_iter().map(port).collect::<Result<Vec<Port>>>()?;
    let (folder, clock) = (tempfile::Builder::new().prefix("islet-demo-").tempdir()?, port(Vec::new())?);
    let (path, clock_address) = (folder.path().join("islet.toml"), clock.listener.local_addr()?.to_string());
    std::fs::write(&path, on_loopback(&document, own_folder, &ports, args.listen)?)?;
    ports.push(clock);
    print(format!(
        "A simulated site, {} times as fast as real time. Ctrl-C stops it. In another terminal, try:\n  islet status --config {}\n",
        args.speed,
        path.display()
    ))?;

    let config = Config::load(&path)?;
    let (interval_s, has_a_grid) = (config.plant.interval_s(), config.plant.grid.is_some());
    let mut weather = synthetic_weather(&config.plant, 1, jiff::Timestamp::now().as_second() - HISTORY_DAYS * DAY_S)
        .map(move |sample| if has_a_grid { with_load_shedding(sample) } else { sample });
    let history: Vec<Row> = weather
        .by_ref()
        .take((HISTORY_DAYS * DAY_S / interval_s) as usize)
        .map(|sample| Row::imported(&sample, interval_s))
        .collect();
    store::open(&config.daemon.state_dir)?.import(&history, Merge::Replace)?;
    drop(history);

    let world = World::new(config.plant, &config.devices, Box::new(weather), START_S, Realism::Real(1));
    std::thread::Builder::new()
        .name("simulator".into())
        .spawn(move || block_on(serve(world, ports, args.speed.into(), std::future::pending(), |_| ())))?;
    daemon::run(&path, Some(clock_address))
}
