//! From a file to text.

pub mod source;
pub mod workbook;
