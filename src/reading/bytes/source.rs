//! From a file to delimited text, whether it is plain, compressed or a workbook.

use super::{LIMIT_MB, workbook};
use crate::text::{decode, read_bytes};
use anyhow::{Context, Result, ensure};
use std::{io::Read, path::Path};

pub fn text(path: &Path, notes: &mut Vec<String>) -> Result<String> {
    let mut bytes = read_bytes(path, LIMIT_MB)?;
    if bytes.starts_with(b"\x1F\x8B") {
        let (packed, limit) = (std::mem::take(&mut bytes), LIMIT_MB << 20);
        let unpacked = flate2::read::MultiGzDecoder::new(&packed[..]).take(limit + 1).read_to_end(&mut bytes);
        ensure!(
            unpacked.context("the gzip data is damaged")? as u64 <= limit,
            "it unpacks to more than the limit of {LIMIT_MB} MB"
        );
    }
    if workbook::is_one(&bytes) { workbook::text(&bytes, notes) } else { decode(bytes) }
}
