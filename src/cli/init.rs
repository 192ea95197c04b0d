//! `islet init`.

use super::output::{ask, is_at_a_terminal, print};
use crate::config::starter::{Outline, interview};
use anyhow::{Context, Result, ensure};
use std::{
    io::Write,
    path::{Path, PathBuf},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    outline: Outline,
    /// Write a new file instead of printing
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Go by the flags alone, even at a terminal
    #[arg(long)]
    no_questions: bool,
}

pub fn run(mut args: Args) -> Result<()> {
    let folder = args.output.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
    if let Some(path) = &args.output {
        ensure!(!path.exists(), "cannot create {}: it exists", path.display());
    }
    if is_at_a_terminal() && !args.no_questions {
        eprintln!("Press Enter for what you do not know. It can be changed in the file.");
        interview::complete(&mut args.outline, folder, &mut ask)?;
    }
    if args.outline.lacks_its_battery() {
        clap::Error::raw(
            clap::error::ErrorKind::MissingRequiredArgument,
            "give --site, or both --battery-kwh and --battery-kw\n",
        )
        .exit();
    }
    let text = args.outline.write(folder)?;
    let Some(path) = &args.output else { return print(text.trim_end()) };
    let create = || std::fs::File::create_new(path)?.write_all(text.as_bytes());
    // What was typed is not lost to a folder that may not be written to.
    create()
        .inspect_err(|_| drop(print(text.trim_end())))
        .with_context(|| format!("cannot create {}", path.display()))?;
    print(format!(
        "Wrote {0}. Set the {1} values marked CHECK, then run `islet check` and `islet probe` with `--config {0}`.",
        path.display(),
        text.matches("# CHECK").count()
    ))
}
