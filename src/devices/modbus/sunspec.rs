//! Finds the models that a SunSpec device has.

use super::{Failure, Target, Transport};
use crate::devices::profile::Table;

pub const MARKER: [u16; 2] = [0x5375, 0x6E53];
const BASES: [u16; 3] = [40_000, 0, 50_000];
pub const END: u16 = 0xFFFF;
const MOST_MODELS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Model {
    pub id: u16,
    /// Of its ID word.
    pub address: u16,
    /// As the device reports it, which may differ from the standard's.
    pub length: u16,
}

pub async fn discover(transport: &mut impl Transport, target: Target) -> Result<Vec<Model>, Failure> {
    for base in BASES {
        match transport.read(target, Table::Holding, base, 2).await {
            Ok(words) if words == MARKER => return walk(transport, target, base + 2).await,
            Ok(_) | Err(Failure::Refused(_)) => {}
            Err(lost) => return Err(lost),
        }
    }
    Err(Failure::Lost("no SunSpec marker at 40000, 0 or 50000".into()))
}

async fn walk(transport: &mut impl Transport, target: Target, mut address: u16) -> Result<Vec<Model>, Failure> {
    let mut models = Vec::new();
    while models.len() < MOST_MODELS {
        let (id, length) = match transport.read(target, Table::Holding, address, 2).await {
            Ok(words) if words[0] != END && words[0] != 0 => (words[0], words[1]),
            // Some devices end the chain by refusing to read further.
            Ok(_) | Err(Failure::Refused(_)) => break,
            Err(lost) => return Err(lost),
        };
        let Some(next) = address.checked_add(length).filter(|&end| end < END - 3) else { break };
        models.push(Model { id, address, length });
        address = next + 2;
    }
    Ok(models)
}

/// Where a point's addresses count from: 0 for a plain point, or nothing if the device lacks the model or the point.
pub fn base_address(found: &[Model], wanted: &[u16], last_offset: u16) -> Option<u16> {
    if wanted.is_empty() {
        return Some(0);
    }
    found.iter().find(|model| wanted.contains(&model.id) && last_offset < model.length + 2).map(|model| model.address)
}

/// Fails unless each model is still where it was found. A firmware update or a change of settings can move them.
pub async fn confirm(transport: &mut impl Transport, target: Target, models: &[Model]) -> Result<(), Failure> {
    for model in models {
        match transport.read(target, Table::Holding, model.address, 2).await {
            Ok(words) if words == [model.id, model.length] => {}
            Ok(_) | Err(Failure::Refused(_)) => return Err(moved()),
            Err(lost) => return Err(lost),
        }
    }
    Ok(())
}

pub fn moved() -> Failure {
    Failure::Lost("its SunSpec models have moved".into())
}
