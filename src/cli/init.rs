//! `islet init`.

use super::output::print;
use crate::config::starter::Outline;
use anyhow::{Context, Result};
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
}

pub fn run(args: Args) -> Result<()> {
    let text = args.outline.write(args.output.as_deref().and_then(Path::parent).unwrap_or(Path::new("")))?;
    let Some(path) = &args.output else { return print(text.trim_end()) };
    let mut file = std::fs::File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
    file.write_all(text.as_bytes())?;
    print(format!(
        "Wrote {0}. Set the values marked CHECK, then run `islet check` and `islet probe` with `--config {0}`.",
        path.display()
    ))
}
