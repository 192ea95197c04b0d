//! The envelope of every stored value: a format version, a checksum, and the payload.

use anyhow::{Result, bail};
use serde::{Serialize, de::DeserializeOwned};

pub const FORMAT_VERSION: u8 = 1;

pub fn seal(payload: &[u8]) -> Vec<u8> {
    [&[FORMAT_VERSION][..], &crc32fast::hash(payload).to_be_bytes(), payload].concat()
}

pub fn unseal(bytes: &[u8]) -> Result<&[u8]> {
    match bytes.split_first_chunk::<5>() {
        Some(([FORMAT_VERSION, checksum @ ..], payload)) if *checksum == crc32fast::hash(payload).to_be_bytes() => {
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
