//! The envelope of every stored value: a version, a checksum, and the payload.

use anyhow::{Result, bail};
use serde::{Serialize, de::DeserializeOwned};

/// Of the state directory as a whole.
pub const FORMAT: u8 = 2;
pub const RECORD_VERSION: u8 = 1;

#[derive(Debug)]
pub struct NewerFormat(pub u8);

impl std::fmt::Display for NewerFormat {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "the store has format {}, from a newer islet; it is left untouched", self.0)
    }
}

impl std::error::Error for NewerFormat {}

pub fn seal(payload: &[u8]) -> Vec<u8> {
    [&[RECORD_VERSION][..], &crc32fast::hash(payload).to_be_bytes(), payload].concat()
}

pub fn unseal(bytes: &[u8]) -> Result<&[u8]> {
    match bytes.split_first_chunk::<5>() {
        Some(([RECORD_VERSION, checksum @ ..], payload)) if *checksum == crc32fast::hash(payload).to_be_bytes() => {
            Ok(payload)
        }
        _ => bail!("a record fails its checksum"),
    }
}

pub fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    Ok(seal(&serde_json::to_vec(value)?))
}

pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    Ok(serde_json::from_slice(unseal(bytes)?)?)
}

pub fn to_packed(value: &impl Serialize) -> Result<Vec<u8>> {
    Ok(seal(&postcard::to_stdvec(value)?))
}

pub fn from_packed<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    Ok(postcard::from_bytes(unseal(bytes)?)?)
}
