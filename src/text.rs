//! Users' text: reading it as it was saved, and repeating it safely.

use anyhow::{Context, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::{fs::File, io::Read, path::Path};

/// Reads a text file of at most `limit_mb`, with its line ends as `\n`.
pub fn read_file(path: &Path, limit_mb: u64) -> Result<String> {
    read_bytes(path, limit_mb).and_then(decode).with_context(|| path.display().to_string())
}

pub fn read_bytes(path: &Path, limit_mb: u64) -> Result<Vec<u8>> {
    let (file, limit) = (File::open(path)?, limit_mb << 20);
    let mut bytes = Vec::new();
    if file.metadata()?.len() > limit || file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        bail!("the file is larger than the limit of {limit_mb} MB");
    }
    Ok(bytes)
}

pub fn decode(mut bytes: Vec<u8>) -> Result<String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") || bytes.starts_with(b"\x1F\x8B") {
        bail!("this is a workbook or an archive, not text; unpack it or save it as CSV");
    }
    let zeros_from = |first: usize| bytes.iter().take(400).skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let unmarked = [(UTF_16BE, zeros_from(0)), (UTF_16LE, zeros_from(1))]
        .into_iter()
        .find(|(_, zeros)| 4 * zeros > bytes.len().min(400))
        .map(|(encoding, _)| (encoding, 0));
    let text = match Encoding::for_bom(&bytes).or(unmarked) {
        Some((encoding, mark_length)) if encoding == UTF_8 => {
            bytes.drain(..mark_length);
            String::from_utf8(bytes).ok().context("the file begins as UTF-8 but is not valid in it")?
        }
        Some((encoding, mark_length)) => encoding
            .decode_without_bom_handling_and_without_replacement(&bytes[mark_length..])
            .with_context(|| format!("the file begins as {} but is not valid in it", encoding.name()))?
            .into_owned(),
        // Digits and delimiters are the same in every Windows code page, so a wrong guess spoils only names.
        None => String::from_utf8(bytes).unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned()),
    };
    if text.contains('\0') {
        bail!("the file holds zero bytes: it is damaged or not text");
    }
    let mut text = if text.contains('\r') { with_plain_line_ends(text)? } else { text };
    if text.ends_with('\x1A') {
        text.retain(|letter| letter != '\x1A');
    }
    Ok(text)
}

/// In place, since a file may be large. Up to two returns before a line feed belong to it, and any other ends a line.
fn with_plain_line_ends(text: String) -> Result<String> {
    let (mut bytes, mut kept) = (text.into_bytes(), 0);
    for at in 0..bytes.len() {
        bytes[kept] = match bytes[at..] {
            [b'\r', b'\n', ..] | [b'\r', b'\r', b'\n', ..] => continue,
            [b'\r', ..] => b'\n',
            _ => bytes[at],
        };
        kept += 1;
    }
    bytes.truncate(kept);
    Ok(String::from_utf8(bytes)?)
}

/// Quoted, shortened and with control characters escaped, for a message.
pub fn quoted(text: &str) -> String {
    let short: String = text.chars().take(80).collect();
    format!("{short:?}{}", if short.len() < text.len() { "…" } else { "" })
}

/// A hint that names the candidate a misspelt word most resembles, or nothing.
pub fn suggestion<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let word = word.to_lowercase();
    let scored = candidates.into_iter().map(|candidate| (strsim::jaro_winkler(&word, candidate), candidate));
    let best = scored.filter(|(likeness, _)| *likeness > 0.8).max_by(|a, b| a.0.total_cmp(&b.0));
    best.map_or(String::new(), |(_, candidate)| format!("; did you mean `{candidate}`?"))
}

/// A name as it must be typed on a command line.
pub fn shell_word(name: &str) -> String {
    let is_plain = name.chars().all(|letter| letter.is_alphanumeric() || "_-.".contains(letter));
    if is_plain { name.into() } else { format!("'{}'", name.replace('\'', r"'\''")) }
}

/// In whole units, as in "$12" or "-$3".
pub fn money(currency: &str, amount: f64) -> String {
    format!("{}{currency}{:.0}", if amount <= -0.5 { "-" } else { "" }, amount.abs())
}

/// As in "40 s", "12 min", "3.5 h" or "9 days".
pub fn duration(seconds: f64) -> String {
    match seconds {
        ..90.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        ..172_800.0 => format!("{:.1} h", seconds / 3600.0),
        _ => format!("{:.0} days", seconds / 86_400.0),
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect()
}
