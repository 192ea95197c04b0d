//! `islet simulate`.

use super::{
    inputs::{ConfigArg, read_samples},
    output::{print_record, totals_figures},
};
use crate::{
    config::Config,
    daemon::{block_on, termination},
    plant::Plant,
    reading::ReadOptions,
    series::{
        calendar::{DAY_S, floor_to},
        synthetic,
    },
    sim::{
        Realism, Wear, Weather, World,
        server::{Port, bind, bind_devices, serve},
    },
};
use anyhow::Result;
use std::path::PathBuf;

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
    /// As --realistic, on equipment that is worse than its file says, with watchdogs and a grid that fails
    #[arg(long)]
    worn: bool,
    /// Print the weather as CSV and serve nothing
    #[arg(long, requires = "days", conflicts_with = "actual")]
    print_weather: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

/// Where the site states no ratings, they are guessed from its sources.
pub fn synthetic_weather(plant: &Plant, seed: u64, start_s: i64) -> synthetic::Weather {
    let peak_load_kw = plant.site.peak_load_kw.unwrap_or(1.6 * plant.scale_kw());
    let unstated_kw = if plant.site.solar_kw.or(plant.site.wind_kw).is_some() { 0.0 } else { peak_load_kw };
    let ratings_kw =
        [peak_load_kw, plant.site.solar_kw.unwrap_or(unstated_kw), plant.site.wind_kw.unwrap_or(unstated_kw)];
    synthetic::Weather::new(seed, floor_to(start_s, plant.interval_s()), plant.interval_s(), ratings_kw)
        .in_zone(&plant.zone)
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
        let series = crate::reading::Cleaned {
            step_s: plant.interval_s(),
            samples: weather.collect(),
            present: [true, true, true, false, false],
            notes: Vec::new(),
            doubts: Default::default(),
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
    let realism = if args.realistic || args.worn { Realism::Real(args.seed) } else { Realism::Ideal };
    let mut world = World::new(plant, &devices, Box::new(weather), args.start_seconds.into(), realism);
    if args.worn {
        world.wear_out(Wear::of_years(&world.plant));
    }
    let figures = block_on(async {
        serve(world, ports, args.speed.into(), termination()?, |world| {
            let mut figures = totals_figures(&world.plant, &world.totals, world.levels);
            figures.insert("outages".into(), world.inverter.outages.into());
            figures.insert("dark_seconds".into(), world.inverter.dark_s.round().into());
            figures.insert("writes".into(), world.writes.all.into());
            figures.insert("stored_writes".into(), world.writes.stored.into());
            figures
        })
        .await
    })?;
    print_record(&figures, true)
}
