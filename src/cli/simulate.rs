//! `islet simulate` and `islet demo`.

use super::{
    inputs::{ConfigArg, read_samples},
    output::{print, print_record, totals_figures},
    service::start_logging,
};
use crate::{
    config::{Config, DEFAULT_LISTEN},
    daemon::{self, block_on, termination},
    plant::Plant,
    series::{
        calendar::{DAY_S, floor_to},
        read::ReadOptions,
        synthetic,
    },
    sim::{
        Realism, Weather, World,
        server::{Port, bind, bind_devices, serve},
    },
    store::{self, Merge, Row},
};
use anyhow::Result;
use std::{net::SocketAddr, path::PathBuf};

const EXAMPLE: &str = include_str!("../../config/islet.toml");
const DEMO_HISTORY_DAYS: i64 = 3 * 365;
const DEMO_START_S: f64 = 20.0;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Take load, sun and wind from these files instead of making them up
    #[arg(long, value_name = "CSV", num_args = 1.., conflicts_with_all = ["seed", "start"])]
    actual: Vec<PathBuf>,
    /// The seed of the synthetic weather
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// When the synthetic weather begins, such as 2024-01-01T00:00:00Z [default: now]
    #[arg(long, value_name = "TIME")]
    start: Option<jiff::Timestamp>,
    /// Stop after so many days, and print the totals as JSON
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=36_500))]
    days: Option<u32>,
    /// Simulated seconds per real second; with --clock, the most
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    speed: u32,
    /// Serve a clock here, and move only when `islet run --simulator-clock ADDR` does
    #[arg(long, value_name = "ADDR")]
    clock: Option<String>,
    /// How long each machine takes to start
    #[arg(long, value_name = "SECONDS", default_value_t = 20)]
    start_seconds: u32,
    /// Add gusts, ramps, a charge that tapers, and a grid that collapses when it is overloaded
    #[arg(long)]
    realistic: bool,
    /// Print the weather as CSV and serve nothing
    #[arg(long, requires = "days", conflicts_with = "actual")]
    print_weather: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

/// Where the site states no ratings, they are guessed from its sources.
fn synthetic_weather(plant: &Plant, seed: u64, start_s: i64) -> synthetic::Weather {
    let peak_load_kw = plant.site.peak_load_kw.unwrap_or(1.6 * plant.scale_kw());
    let unstated_kw = if plant.site.solar_kw.or(plant.site.wind_kw).is_some() { 0.0 } else { peak_load_kw };
    let ratings_kw =
        [peak_load_kw, plant.site.solar_kw.unwrap_or(unstated_kw), plant.site.wind_kw.unwrap_or(unstated_kw)];
    synthetic::Weather::new(seed, floor_to(start_s, plant.interval_s()), plant.interval_s(), ratings_kw)
}

pub fn simulate(args: Args) -> Result<()> {
    let Config { plant, devices, .. } = args.config.load()?;
    let weather: Weather = match args.actual.is_empty() {
        true => {
            Box::new(synthetic_weather(&plant, args.seed, args.start.unwrap_or_else(jiff::Timestamp::now).as_second()))
        }
        false => Box::new(read_samples(&args.actual, &args.reading, &plant)?.into_iter()),
    };
    let weather =
        weather.take(args.days.map_or(usize::MAX, |days| (i64::from(days) * DAY_S / plant.interval_s()) as usize));
    if args.print_weather {
        let series = crate::series::read::Cleaned {
            step_s: plant.interval_s(),
            samples: weather.collect(),
            present: [true, true, true, false],
            notes: Vec::new(),
        };
        return series.write_csv(std::io::BufWriter::new(std::io::stdout()));
    }
    anyhow::ensure!(!devices.is_empty(), "{}: there is no [[device]] to simulate", args.config.config.display());
    anyhow::ensure!(args.clock.is_some() || args.speed <= 10_000, "--speed is limited to 10000 without --clock");
    let mut ports = bind_devices(&devices)?;
    for port in &ports {
        eprintln!("serving {} device(s) at {}", port.devices.len(), port.listener.local_addr()?);
    }
    ports.extend(args.clock.as_deref().map(bind).transpose()?.map(|listener| Port { listener, devices: Vec::new() }));
    let realism = if args.realistic { Realism::Real(args.seed) } else { Realism::Ideal };
    let world = World::new(plant, &devices, Box::new(weather), args.start_seconds.into(), realism);
    let figures = block_on(async {
        serve(world, ports, args.speed.into(), termination()?, |world| {
            let mut figures = totals_figures(&world.plant, &world.totals, world.levels);
            figures.insert("outages".into(), world.inverter.outages.into());
            figures.insert("writes".into(), world.writes.all.into());
            figures.insert("stored_writes".into(), world.writes.stored.into());
            figures
        })
        .await
    })?;
    print_record(&figures, true)
}

#[derive(clap::Args)]
pub struct DemoArgs {
    /// Where to serve the status page and the metrics
    #[arg(long, value_name = "ADDR", default_value_t = DEFAULT_LISTEN)]
    listen: SocketAddr,
    /// Simulated seconds per real second, at most
    #[arg(long, default_value_t = 900, value_parser = clap::value_parser!(u32).range(1..))]
    speed: u32,
}

/// The example site, with three years of history in a temporary store.
pub fn demo(args: DemoArgs) -> Result<()> {
    let _logging = start_logging();
    let (folder, devices, clock) =
        (tempfile::Builder::new().prefix("islet-demo-").tempdir()?, bind("127.0.0.1:0")?, bind("127.0.0.1:0")?);
    let (path, clock_address) = (folder.path().join("islet.toml"), clock.local_addr()?.to_string());
    let text = EXAMPLE
        .replace("127.0.0.1:5020", &devices.local_addr()?.to_string())
        .replace("127.0.0.1:9808", &args.listen.to_string())
        .replace("/var/lib/islet", "state")
        .replace("shadow = true", "poll_seconds = 10\nshadow = false");
    std::fs::write(&path, text)?;
    print(format!(
        "A simulated site, {} times as fast as real time. Ctrl-C stops it. In another terminal, try:\n  islet status --config {}\n",
        args.speed,
        path.display()
    ))?;

    let config = Config::load(&path)?;
    let interval_s = config.plant.interval_s();
    let mut weather =
        synthetic_weather(&config.plant, 1, jiff::Timestamp::now().as_second() - DEMO_HISTORY_DAYS * DAY_S);
    let history: Vec<Row> = weather
        .by_ref()
        .take((DEMO_HISTORY_DAYS * DAY_S / interval_s) as usize)
        .map(|sample| Row::imported(&sample, interval_s))
        .collect();
    store::open(&config.daemon.state_dir)?.store.import(&history, Merge::Replace)?;
    drop(history);

    let ports = vec![
        Port { listener: devices, devices: (0..config.devices.len()).collect() },
        Port { listener: clock, devices: Vec::new() },
    ];
    let world = World::new(config.plant, &config.devices, Box::new(weather), DEMO_START_S, Realism::Real(1));
    std::thread::Builder::new()
        .name("simulator".into())
        .spawn(move || block_on(serve(world, ports, args.speed.into(), std::future::pending(), |_| ())))?;
    daemon::run(&path, Some(clock_address))
}
