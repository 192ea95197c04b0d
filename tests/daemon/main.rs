//! The real binary, as a user runs it.

mod commands;
mod service;
mod site;
mod storage;
mod week;
