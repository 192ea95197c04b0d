//! Only one process may run a site or open its store.

use anyhow::{Context, Result, bail};
use rustix::process::{Gid, Uid, geteuid};
use std::{
    fs::{self, File, TryLockError},
    os::unix::fs::{DirBuilderExt, MetadataExt},
    path::Path,
};

/// Held until dropped; the kernel releases it if the process dies.
pub struct InstanceLock {
    _file: File,
}

impl InstanceLock {
    /// Locks the state directory itself, which works on a read-only disk too. If there can be no such directory,
    /// the configuration file stands in, so that a dead disk does not stop control.
    pub fn acquire(state_dir: &Path, config_path: &Path) -> Result<Self> {
        let _ = fs::DirBuilder::new().recursive(true).mode(0o750).create(state_dir);
        let file = File::open(state_dir).or_else(|_| File::open(config_path))?;
        match file.try_lock() {
            Ok(()) => Ok(Self { _file: file }),
            Err(TryLockError::WouldBlock) => bail!("another islet is already using {}", state_dir.display()),
            Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", state_dir.display()),
        }
    }
}

/// Files that root made in the state directory would lock the service out of its own store.
pub fn become_owner_of(state_dir: &Path) -> Result<()> {
    let metadata = std::fs::metadata(state_dir).with_context(|| format!("cannot use {}", state_dir.display()))?;
    if geteuid().is_root() && metadata.uid() != 0 {
        rustix::thread::set_thread_gid(Gid::from_raw(metadata.gid()))?;
        rustix::thread::set_thread_uid(Uid::from_raw(metadata.uid()))?;
    }
    Ok(())
}
