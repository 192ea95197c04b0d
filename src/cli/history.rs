//! `islet import`, `imports`, `forget`, `export`, `backup`, `restore` and `acknowledge`:
//! through the daemon if it runs, otherwise on the store itself.

use super::{
    inputs::{ConfigArg, note_hidden_sun, read_and_report},
    output::{aligned, print},
};
use crate::{
    backup::{self, Secrets},
    config::{Config, DaemonSection},
    daemon::{
        PAGE_ROWS,
        socket::{NOT_UNDERSTOOD, Request, ask},
    },
    devices::Role,
    reading::{Cleaned, Purpose, Quantity, ReadOptions, summary},
    series::{
        Sample,
        calendar::{DAY_S, format_in, format_utc},
    },
    store::{self, Damage, Errand, Import, InstanceLock, Merged, Removal, Removed, Row, Store, StoredImport, archive},
    text::quoted,
};
use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::tz::TimeZone;
use serde::de::DeserializeOwned;
use std::{
    io::{BufWriter, Write},
    path::{Path, PathBuf},
};

#[derive(clap::Args)]
pub struct ImportArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// CSV files or workbooks: one per year, quantity or phase, or all in one
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Print the cleaned series instead of storing it; needs no configuration
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("rows").required(true).multiple(true))]
pub struct ForgetArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// What this import stored, by its number in `islet imports`
    #[arg(long, value_name = "NUMBER", group = "rows", value_parser = clap::value_parser!(u32).range(1..))]
    import: Option<u32>,
    /// Imported rows from this date or time on
    #[arg(long, value_name = "TIME", group = "rows")]
    from: Option<String>,
    /// Imported rows before this date or time
    #[arg(long, value_name = "TIME", group = "rows")]
    to: Option<String>,
}

#[derive(clap::Args)]
pub struct ExportArgs {
    #[command(flatten)]
    config: ConfigArg,
}

#[derive(clap::Args)]
pub struct BackupArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// The zip file to write. An older one stays until the new one is whole
    #[arg(value_name = "FILE")]
    file: PathBuf,
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// What `islet backup` wrote, or `islet export` printed
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// For a backup: set aside the site file and the store that are here
    #[arg(long)]
    replace: bool,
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
        ensure!(may_create || store::is_in(&daemon.state_dir)?, "there is no store in {}", daemon.state_dir.display());
        let lock = InstanceLock::acquire(&daemon.state_dir, config_path)?;
        store::become_owner_of(&daemon.state_dir)?;
        Ok(Self::Direct { store: store::open(&daemon.state_dir)?, _lock: lock })
    }

    /// For a command that can do its work on what is left.
    fn open_and_warn(config: &ConfigArg, may_create: bool) -> Result<Self> {
        let access = Self::open(&config.config, may_create)?;
        access.damage()?.iter().for_each(|damage| eprintln!("warning: {}", damage.in_words(&zone_of(config))));
        Ok(access)
    }

    fn damage(&self) -> Result<Option<Damage>> {
        match self.ask(Errand::ShowDamage) {
            // A daemon of an earlier release keeps no such record.
            Err(error) if error.to_string().contains(NOT_UNDERSTOOD) => Ok(None),
            answer => answer,
        }
    }

    fn ask<T: DeserializeOwned>(&self, errand: Errand) -> Result<T> {
        match self {
            Self::Direct { store, .. } => Ok(serde_json::from_value(store.run(&errand)?)?),
            Self::Daemon(socket) => {
                ask(socket, &Request::Errand(errand))?.context("the daemon stopped; run this again to finish")
            }
        }
    }

    fn store(&self, files: &[PathBuf], quantities: [bool; 4], rows: &[Row]) -> Result<()> {
        let source = files
            .iter()
            .map(|path| path.file_name().unwrap_or_default().to_string_lossy())
            .collect::<Vec<_>>()
            .join(" ");
        let number =
            self.ask(Errand::BeginImport(Import { time_s: jiff::Timestamp::now().as_second(), source, quantities }))?;
        let (mut merged, page_rows) =
            (Merged::default(), if matches!(self, Self::Direct { .. }) { usize::MAX } else { PAGE_ROWS });
        let pages = rows.chunks(page_rows);
        for (left, page) in (0..pages.len()).rev().zip(pages) {
            merged += self.ask(Errand::ImportRows { number, rows: page.to_vec(), is_last: left == 0 })?;
        }
        let Merged { added, replaced, unchanged, kept, expired, without_load } = merged;
        ensure!(
            without_load < rows.len(),
            "{}: no column holds the load, and none is stored for this time; name it with --load, give its file too, or import it first",
            files[0].display()
        );
        let extras = [
            (kept, "left out because islet measured them itself"),
            (expired, "older than the 12 years that are kept"),
            (without_load, "left out because there is no load for them"),
        ];
        let extras = counts_besides(&extras);
        let but =
            if rows.iter().any(|row| row.operation.is_some()) { ", except the rows that islet measured" } else { "" };
        eprintln!("note: this is import {number}; `islet forget --import {number}` takes it out again{but}");
        print(format!("{added} intervals added, {replaced} replaced, {unchanged} unchanged{extras}"))
    }

    fn for_each_row(&self, mut visit: impl FnMut(&Row) -> std::io::Result<()>) -> Result<()> {
        let mut from_s = 0;
        while let rows @ [.., last] = self.page(from_s)?.as_slice() {
            rows.iter().try_for_each(&mut visit)?;
            from_s = last.start_s + 1;
        }
        Ok(())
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

fn zone_of(config: &ConfigArg) -> TimeZone {
    config.load().map_or(TimeZone::UTC, |config| config.plant.zone)
}

/// Those that are not zero, each as `, 3 why`.
fn counts_besides(counts: &[(usize, &str)]) -> String {
    counts.iter().filter(|(count, _)| *count > 0).map(|(count, why)| format!(", {count} {why}")).collect()
}

pub fn import(args: ImportArgs) -> Result<()> {
    // A dry run needs no configuration, but shows the ratings of one that is there.
    let config = if args.dry_run { args.config.load().ok() } else { Some(args.config.load()?) };
    let plant = config.as_ref().map(|config| &config.plant);
    let reading = plant.map_or(args.reading.clone(), |plant| args.reading.at_site(&plant.site));
    let cleaned = read_and_report(&args.files, &reading)?;
    eprintln!("{}\n{}", cleaned.coverage(), summary::lines(&cleaned, plant, &args.reading).join("\n"));
    if args.dry_run {
        cleaned.write_csv(BufWriter::new(std::io::stdout()))?;
    }
    let Some(config) = &config else { return Ok(()) };
    // Whether the grid was there comes and goes with the row itself.
    let ([quantities @ .., _], plant) = (cleaned.present, &config.plant);
    let (samples, notes) = fitted(cleaned, config).with_context(|| args.files[0].display().to_string())?;
    note_hidden_sun(&samples, plant);
    if args.dry_run {
        return Ok(());
    }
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
    Access::open_and_warn(&args.config, true)?.store(&args.files, quantities, &rows)
}

/// A device also shows that the site has a source, where the site file gives no rating for it.
fn fitted(cleaned: Cleaned, config: &Config) -> Result<(Vec<Sample>, Vec<String>)> {
    for (role, quantity) in [(Role::Solar, Quantity::Solar), (Role::Wind, Quantity::Wind)] {
        if config.devices.iter().any(|device| device.role == role) {
            cleaned.refuse_if_overlooked(quantity)?;
        }
    }
    cleaned.for_site(&config.plant, Purpose::Import)
}

pub fn list_imports(args: ConfigArg) -> Result<()> {
    let stored: Vec<StoredImport> = Access::open_and_warn(&args, false)?.ask(Errand::ListImports)?;
    let zone = zone_of(&args);
    let mut rows = vec![["import", "made", "holds", "intervals", "from", "to", "files"].map(str::to_owned).to_vec()];
    for StoredImport { number, import, rows: count, from_s, until_s } in stored {
        let names = ["load", "solar", "wind", "price"].into_iter().zip(import.quantities).filter(|(_, holds)| *holds);
        let names = names.map(|(name, _)| name).collect::<Vec<_>>().join(",");
        let [made, from, to] = [import.time_s, from_s, until_s].map(|time_s| format_in(time_s, &zone));
        rows.push(vec![number.to_string(), made, names, count.to_string(), from, to, quoted(&import.source)]);
    }
    print(if rows.len() > 1 { aligned(&rows, |_| true) } else { "No import is on record.".into() })
}

/// A date is its midnight in the site's zone.
fn instant_s(flag: &str, text: &str, zone: &TimeZone) -> Result<i64> {
    let local = || zone.to_timestamp(text.parse::<jiff::civil::DateTime>()?);
    let time = text.parse::<jiff::Timestamp>().or_else(|_| local());
    Ok(time
        .ok()
        .with_context(|| {
            format!("{flag} {} is not a date such as 2024-01-31, or a time such as 2024-01-31T12:00Z", quoted(text))
        })?
        .as_second())
}

pub fn forget(args: ForgetArgs) -> Result<()> {
    let config = args.config.load()?;
    let bound_s = |flag: &str, text: &Option<String>, open_s: i64| {
        text.as_ref().map_or(Ok(open_s), |text| instant_s(flag, text, &config.plant.zone))
    };
    let removal = Removal {
        import: args.import,
        from_s: bound_s("--from", &args.from, 0)?,
        until_s: bound_s("--to", &args.to, i64::MAX)?,
    };
    ensure!(removal.from_s < removal.until_s, "--from must be before --to");
    let Removed { rows, cleared, shared, measured } =
        Access::open_and_warn(&args.config, false)?.ask(Errand::Remove(removal))?;
    if let Some(number) = args.import.filter(|_| rows + cleared + shared == 0) {
        let when = if args.from.is_some() || args.to.is_some() { " for that time" } else { "" };
        bail!("nothing of import {number} is stored{when}; `islet imports` lists them");
    }
    if !config.history.files.is_empty() {
        eprintln!(
            "note: history.files fills the times that the store lacks at each start, so take bad files out of it too"
        );
    }
    let extras = [
        (cleared, "kept their load and lost the rest of this import"),
        (shared, "stay because another import gave the same"),
        (measured, "stay because islet measured them"),
    ];
    let extras = counts_besides(&extras);
    print(format!("{rows} intervals removed{extras}"))
}

pub fn export(args: ExportArgs) -> Result<()> {
    let (access, mut output) = (Access::open(&args.config.config, false)?, BufWriter::new(std::io::stdout()));
    let mut with_later_columns = false;
    access.for_each_row(|row| {
        with_later_columns |= archive::has_later_columns(row);
        Ok(())
    })?;
    archive::write_headings(&mut output, with_later_columns)?;
    access.for_each_row(|row| archive::write_row(&mut output, row, with_later_columns))?;
    output.flush()?;
    let Some(damage) = access.damage()? else { return Ok(()) };
    let account = damage.in_words(&zone_of(&args.config));
    ensure!(
        !damage.has_cost_history(),
        "this export lacks rows, so keep the last backup. {account}. `islet restore` can put them back, and `islet acknowledge` accepts the loss"
    );
    eprintln!("warning: {account}");
    Ok(())
}

pub fn acknowledge(args: ConfigArg) -> Result<()> {
    let damage: Option<Damage> = Access::open(&args.config, false)?.ask(Errand::AcknowledgeDamage)?;
    print(match damage {
        Some(damage) => format!("Acknowledged. {}.", damage.in_words(&zone_of(&args))),
        None => "There is nothing to acknowledge.".into(),
    })
}

pub fn back_up(args: BackupArgs) -> Result<()> {
    let path = std::path::absolute(&args.file)?;
    ensure!(!path.exists() || backup::is_a_backup(&path), "{}: it exists, and is no backup", path.display());
    let draft = tempfile::NamedTempFile::new_in(path.with_file_name("")).with_context(|| path.display().to_string())?;
    // Opening the store may give up root, which this thread needs to finish the file.
    let write = || {
        let access = Access::open(&args.config.config, false);
        let ask = |errand: Errand| access.as_ref().map_err(|error| anyhow!("{error:#}"))?.ask(errand);
        let mut gaps = backup::save(&args.config.config, Secrets::Included, ask, draft.as_file())?;
        let damage = access.ok().and_then(|access| access.damage().ok()?).filter(Damage::has_cost_history);
        gaps.extend(damage.map(|damage| damage.in_words(&zone_of(&args.config))));
        anyhow::Ok(gaps.join("; "))
    };
    let gaps = std::thread::scope(|scope| scope.spawn(write).join()).ok().context("the backup failed")??;
    ensure!(
        gaps.is_empty() || !path.exists(),
        "this backup would not be whole, so give it a new name and keep the last: {gaps}"
    );
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    print(format!("Wrote {}. It holds the site's secrets, so keep it safe, and off this gateway.", path.display()))?;
    ensure!(gaps.is_empty(), "it is not whole: {gaps}");
    Ok(())
}

pub fn restore(args: RestoreArgs) -> Result<()> {
    if backup::is_a_backup(&args.file) {
        let notes = backup::restore(&args.file, &args.config.config, args.replace);
        return print(notes.with_context(|| args.file.display().to_string())?.join("\n"));
    }
    ensure!(!args.replace, "--replace is for a backup, and {} is none", args.file.display());
    let rows = archive::read(&args.file, &args.reading)?;
    Access::open_and_warn(&args.config, true)?.store(&[args.file], [true; 4], &rows)
}
