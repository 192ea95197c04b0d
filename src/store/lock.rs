//! Only one process may run a site or open its store.

use anyhow::{Result, bail};
use std::{
    fs::{self, File, TryLockError},
    os::unix::fs::DirBuilderExt,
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
