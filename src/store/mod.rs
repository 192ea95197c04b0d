//! What the daemon keeps on disk: history, plans, its checkpoint and an event log. docs/storage.md has the format.

pub mod archive;
mod database;
mod history;
mod imports;
mod ledger;
mod lock;
mod origins;
mod packing;
mod plans;
mod record;
mod recovery;
#[cfg(test)]
mod tests;

pub use database::{Event, HOLDS_FILE, Store};
pub use history::{Merge, Merged, Operation, Row, samples};
pub use imports::{Errand, Holding, Import, Removal, Removed};
pub use ledger::Entry;
pub use lock::{InstanceLock, become_owner_of};
pub use plans::Provenance;
pub use recovery::{open, read_files, write_checkpoint_file, write_holds_file};
