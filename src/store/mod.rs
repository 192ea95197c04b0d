//! What the daemon keeps on disk: history, plans, its checkpoint and an event log. format.md, beside this file, has the format.

pub mod archive;
mod catalogue;
mod copy;
mod damage;
mod database;
mod events;
mod files;
mod history;
mod imports;
mod ledger;
mod lists;
mod lock;
mod origins;
mod packing;
mod plans;
mod record;
mod recovery;
mod rewrite;
mod salvage;
mod state;
#[cfg(test)]
mod tests;
mod twin;

pub use copy::{Record, replace_all};
pub use damage::Damage;
pub use database::Store;
pub use events::{Event, latest_events};
pub use files::replace as replace_file;
pub use history::{Merge, Merged, Operation, PackedRows, RECORD_S, Row, samples};
pub use imports::{Errand, Import, Removal, Removed, StoredImport};
pub use ledger::Entry;
pub use lists::List;
pub use lock::{InstanceLock, become_owner_of};
pub use plans::Provenance;
pub use recovery::{is_in, open};
pub use state::{Recent, recent, stored, stored_without_the_database, write_checkpoint, write_holds};
