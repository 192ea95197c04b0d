//! `islet import`, `export` and `restore`: through the daemon if it runs, otherwise on the store itself.

use super::{
    inputs::{ConfigArg, read_and_report},
    output::print,
};
use crate::{
    config::DaemonSection,
    daemon::{
        PAGE_ROWS,
        socket::{Request, ask},
    },
    reading::ReadOptions,
    series::calendar::{DAY_S, format_utc},
    store::{self, InstanceLock, Merge, Merged, Row, Store, archive},
};
use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Gid, Uid, geteuid};
use std::{
    io::{BufWriter, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

#[derive(clap::Args)]
pub struct ImportArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// CSV files: one per year, one per quantity, or all in one
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Print the cleaned series instead of storing it; needs no configuration
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

#[derive(clap::Args)]
pub struct ExportArgs {
    #[command(flatten)]
    config: ConfigArg,
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// What `islet export` printed
    #[arg(value_name = "FILE")]
    file: PathBuf,
    #[command(flatten)]
    reading: ReadOptions,
}

enum Access {
    Daemon(PathBuf),
    Direct { store: Store, _lock: InstanceLock },
}

impl Access {
    fn open(config_path: &Path, may_create: bool) -> Result<Self> {
        let daemon = DaemonSection::load_alone(config_path)?;
        if ask::<Vec<Row>>(&daemon.control_socket(), &Request::Export { from_s: i64::MAX })?.is_some() {
            return Ok(Self::Daemon(daemon.control_socket()));
        }
        ensure!(
            may_create || daemon.state_dir.join("store").try_exists()?,
            "there is no store in {}",
            daemon.state_dir.display()
        );
        let lock = InstanceLock::acquire(&daemon.state_dir, config_path)?;
        become_owner_of(&daemon.state_dir)?;
        let opened = store::open(&daemon.state_dir)?;
        opened.damage.iter().for_each(|damage| eprintln!("warning: {damage}"));
        Ok(Self::Direct { store: opened.store, _lock: lock })
    }

    fn store(&self, rows: &[Row]) -> Result<()> {
        let mut merged = Merged::default();
        match self {
            Self::Direct { store, .. } => merged = store.import(rows, Merge::Replace)?,
            Self::Daemon(socket) => {
                for (page, rows_of_page) in rows.chunks(PAGE_ROWS).enumerate() {
                    let request =
                        Request::Import { rows: rows_of_page.to_vec(), is_last: (page + 1) * PAGE_ROWS >= rows.len() };
                    merged += ask(socket, &request)?.context("the daemon stopped; run this again to finish")?;
                }
            }
        }
        let Merged { added, replaced, unchanged, kept, expired } = merged;
        let extras =
            [(kept, "left out because islet measured them itself"), (expired, "older than the 12 years that are kept")];
        let extras: String =
            extras.iter().filter(|extra| extra.0 > 0).map(|(count, why)| format!(", {count} {why}")).collect();
        print(format!("{added} intervals added, {replaced} replaced, {unchanged} unchanged{extras}"))
    }

    fn page(&self, from_s: i64) -> Result<Vec<Row>> {
        match self {
            Self::Direct { store, .. } => store.rows(from_s, PAGE_ROWS),
            Self::Daemon(socket) => {
                ask(socket, &Request::Export { from_s })?.context("the daemon stopped, so the export is incomplete")
            }
        }
    }
}

/// Files that root made in the state directory would lock the service out of its own store.
fn become_owner_of(state_dir: &Path) -> Result<()> {
    let metadata = std::fs::metadata(state_dir).with_context(|| format!("cannot use {}", state_dir.display()))?;
    if geteuid().is_root() && metadata.uid() != 0 {
        rustix::thread::set_thread_gid(Gid::from_raw(metadata.gid()))?;
        rustix::thread::set_thread_uid(Uid::from_raw(metadata.uid()))?;
    }
    Ok(())
}

pub fn import(args: ImportArgs) -> Result<()> {
    let plant = (!args.dry_run).then(|| args.config.load()).transpose()?.map(|config| config.plant);
    let cleaned = read_and_report(&args.files, &args.reading)?;
    eprintln!("{}", cleaned.coverage());
    let Some(plant) = plant else { return cleaned.write_csv(BufWriter::new(std::io::stdout())) };
    let (samples, notes) = cleaned
        .for_site(plant.interval_s(), plant.largest_rating_kw())
        .with_context(|| args.files[0].display().to_string())?;
    notes.iter().for_each(|note| eprintln!("note: {note}"));
    let rows: Vec<Row> = samples.iter().map(|sample| Row::imported(sample, plant.interval_s())).collect();
    ensure!(rows.iter().all(Row::is_sound), "{}: a time or a value is out of range", args.files[0].display());
    // A gateway whose clock is unset can say nothing about the future.
    let now_s = jiff::Timestamp::now().as_second();
    if let Some(row) = rows.iter().find(|row| now_s > 50 * 365 * DAY_S && row.start_s > now_s + DAY_S) {
        bail!(
            "{}: {} is in the future; check the file's dates and this machine's clock",
            args.files[0].display(),
            format_utc(row.start_s)
        );
    }
    Access::open(&args.config.config, true)?.store(&rows)
}

pub fn export(args: ExportArgs) -> Result<()> {
    let (access, mut output, mut from_s) =
        (Access::open(&args.config.config, false)?, BufWriter::new(std::io::stdout()), 0);
    writeln!(output, "{}", archive::HEADINGS)?;
    while let rows @ [.., last] = access.page(from_s)?.as_slice() {
        rows.iter().try_for_each(|row| archive::write_row(&mut output, row))?;
        from_s = last.start_s + 1;
    }
    if let Access::Direct { store, .. } = &access
        && store.damaged_records.get() > 0
    {
        eprintln!("warning: {} damaged records were set aside, and are not in the export", store.damaged_records.get());
    }
    Ok(output.flush()?)
}

pub fn restore(args: RestoreArgs) -> Result<()> {
    let rows = archive::read(&args.file, &args.reading)?;
    Access::open(&args.config.config, true)?.store(&rows)
}
