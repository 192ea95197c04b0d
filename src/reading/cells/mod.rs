//! What the text of one cell or heading says.

pub mod figures;
pub mod names;
pub mod stamp;
pub mod unit;
