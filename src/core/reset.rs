//! What a person at the gateway resets, once its cause has gone.

use super::Core;
use crate::text::{quoted, suggestion};
use anyhow::{Result, bail};

impl Core {
    /// Returns what was done, in words.
    pub(super) fn reset(&mut self, name: &str) -> Result<String> {
        if let Some(done) = self.supervisor.reset_interlock(name) {
            return done;
        }
        let hint = suggestion(name, self.config.devices.iter().map(|device| device.name.as_str()));
        bail!("this site has no interlock {}{hint}", quoted(name))
    }
}
