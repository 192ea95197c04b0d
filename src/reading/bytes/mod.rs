//! From a file to text.

pub mod source;
mod workbook;

/// Of a file, of what it unpacks to, and of the text in a workbook's cells.
const LIMIT_MB: u64 = 128;
