//! The deciding code. A snapshot and a time go in, commands come out; nothing here does I/O or reads a clock.

pub mod appraisal;
pub mod dispatch;
pub mod oco;
pub mod supervisor;
