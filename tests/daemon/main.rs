//! The real binary, as a user runs it.

mod backup;
mod before_buying;
mod commands;
mod phones;
mod service;
mod site;
mod sites;
mod storage;
mod week;
