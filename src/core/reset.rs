//! What a person at the gateway resets, once its cause has gone.

use super::Core;
use crate::{
    devices::Role,
    text::{quoted, suggestion},
};
use anyhow::{Result, bail};

impl Core {
    /// Returns what was done, in words.
    pub(super) fn reset(&mut self, name: &str) -> Result<String> {
        if let Some(done) = self.supervisor.reset_interlock(name) {
            return done;
        }
        let Some(device) = self.config.devices.iter().find(|device| device.name == name) else {
            let hint = suggestion(name, self.config.devices.iter().map(|device| device.name.as_str()));
            bail!("this site has no device {}{hint}", quoted(name));
        };
        match device.role {
            Role::Tank if self.supervisor.reset_the_leak() => {
                Ok("the leak counts as mended, and the tank may be filled".into())
            }
            Role::Tank => Ok("no leak had been found".into()),
            _ => bail!("{} has nothing that islet can reset", quoted(name)),
        }
    }
}
