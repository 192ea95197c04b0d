//! From a TOML file to validated types.

mod plant;
pub mod stack;
mod tuning;

use crate::{
    control::dispatch::Tuning,
    document::{Checked, Document},
    plant::{Battery, Grid, Machine, Plant, Site, Tank},
};
use anyhow::Result;
use serde::Deserialize;
use stack::StackSection;
use std::path::Path;

/// The file as written.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    #[serde(default)]
    site: Site,
    battery: Battery,
    tank: Option<Tank>,
    electrolyzer: Option<StackSection>,
    fuel_cell: Option<StackSection>,
    diesel: Option<plant::DieselSection>,
    grid: Option<Grid>,
    #[serde(default)]
    tuning: Tuning,
}

impl File {
    pub fn stack(&self, machine: Machine) -> Option<&StackSection> {
        match machine {
            Machine::Diesel => None,
            Machine::Electrolyzer => self.electrolyzer.as_ref(),
            Machine::FuelCell => self.fuel_cell.as_ref(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Config {
    pub plant: Plant,
    pub tuning: Tuning,
    pub file: File,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self> {
        Self::from_document(&Document::open(path)?, path.parent().unwrap_or(Path::new("")))
    }

    /// Paths in the document are relative to `folder`.
    pub fn from_document(document: &Document, folder: &Path) -> Result<Self> {
        Self::build(document.parse()?, folder).map_err(|fault| document.locate(fault))
    }

    fn build(file: File, _folder: &Path) -> Checked<Self> {
        let plant = plant::build(&file)?;
        tuning::check(&file.tuning)?;
        Ok(Self { plant, tuning: file.tuning.clone(), file })
    }
}
