//! Whoever asks or orders: the command line, the page and Home Assistant.

pub mod archive;
pub mod desk;
pub mod home_assistant;
pub mod phones;
pub mod socket;
