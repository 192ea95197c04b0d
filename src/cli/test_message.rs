//! `islet test-message`.

use super::{inputs::ConfigArg, output::print};
use crate::{control::supervisor::people::Priority, core::telling::message, messaging, store};
use anyhow::{Result, ensure};

pub fn run(args: ConfigArg) -> Result<()> {
    let config = args.load()?;
    let (settings, ca_file) = (&config.messages, config.messages.ca_file.as_deref());
    let has_an_address = !settings.services.is_empty() || settings.heartbeat.is_some();
    ensure!(has_an_address, "{}: [messages] names nowhere to send; see docs/messages.md", args.config.display());
    // Root could read a secret that the service cannot.
    if config.daemon.state_dir.exists() {
        store::become_owner_of(&config.daemon.state_dir)?;
    }
    let text = "This is how an urgent alarm will reach you. Nothing is wrong.".into();
    let test = message(&config.plant, jiff::Timestamp::now().as_second(), "a test", text, Priority::Urgent);
    let sent = settings.services.iter().map(|service| (service.key(), messaging::send(service, &test, ca_file)));
    let beaten = settings.heartbeat.iter().map(|hook| ("heartbeat", messaging::beat(hook, ca_file)));
    let mut failures = 0;
    for (name, result) in sent.chain(beaten) {
        failures += usize::from(result.is_err());
        print(result.map_or_else(|error| format!("{name}: FAILED: {error:#}"), |()| format!("{name}: sent")))?;
    }
    ensure!(failures == 0, "the test did not reach {failures} of them");
    Ok(())
}
