//! Pairing phones, and knowing them again. Only hashes of their keys are kept, on disk and in memory.

use crate::{
    store::List,
    text::{hex, quoted},
};
use anyhow::{Result, anyhow, ensure};
use ring::{
    digest::{SHA256, digest},
    rand::{SecureRandom, SystemRandom},
};
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    net::IpAddr,
    path::PathBuf,
    time::{Duration, Instant},
};
use tracing::{info, warn};

const MOST_PHONES: usize = 32;
const MOST_NAME_CHARS: usize = 40;
const SECRET_BYTES: usize = 16;
pub const INVITATION_LASTS: Duration = Duration::from_secs(600);
/// From one address, which is then not listened to for the rest of that time.
const MOST_GUESSES: usize = 10;
const GUESSES_COUNT_FOR: Duration = Duration::from_secs(60);
/// While so many addresses guess, no further one is listened to.
const MOST_GUESSERS: usize = 256;

#[derive(Clone, Serialize, Deserialize)]
struct Phone {
    name: String,
    paired_s: i64,
    /// In hexadecimal. The key is random and long, so a slow hash would add nothing.
    key_sha256: String,
}

struct Invitation {
    name: String,
    code_sha256: String,
    made: Instant,
}

struct Guesses {
    count: usize,
    first: Instant,
}

pub struct Phones {
    state_dir: PathBuf,
    paired: Vec<Phone>,
    invitation: Option<Invitation>,
    guesses: BTreeMap<IpAddr, Guesses>,
}

fn new_secret() -> Result<String> {
    let mut bytes = [0; SECRET_BYTES];
    SystemRandom::new().fill(&mut bytes).map_err(|_| anyhow!("the system gives no random numbers"))?;
    Ok(hex(&bytes))
}

/// How long two of these take to compare says nothing about the secret.
fn sha256(secret: &str) -> String {
    hex(digest(&SHA256, secret.as_bytes()).as_ref())
}

impl Phones {
    pub fn load(state_dir: PathBuf) -> Self {
        let paired = List::PHONES
            .read(&state_dir)
            .inspect_err(|error| warn!("no phone can send orders until it is paired again: {error:#}"))
            .unwrap_or_default();
        Self { state_dir, paired, invitation: None, guesses: BTreeMap::new() }
    }

    pub fn are_in_use(&self, now: Instant) -> bool {
        !self.paired.is_empty() || self.invitation(now).is_some()
    }

    /// Each name, with when it was paired.
    pub fn list(&self) -> Vec<(String, i64)> {
        self.paired.iter().map(|phone| (phone.name.clone(), phone.paired_s)).collect()
    }

    fn invitation(&self, now: Instant) -> Option<&Invitation> {
        self.invitation.as_ref().filter(|invitation| now - invitation.made < INVITATION_LASTS)
    }

    /// Returns a code that pairs one phone. It takes the place of the last.
    pub fn invite(&mut self, name: &str, now: Instant) -> Result<String> {
        let name = name.trim();
        let is_plain = (1..=MOST_NAME_CHARS).contains(&name.chars().count()) && !name.contains(char::is_control);
        ensure!(is_plain, "a phone's name has 1 to {MOST_NAME_CHARS} characters, on one line");
        ensure!(
            self.paired.iter().all(|phone| phone.name != name),
            "{} is paired already; revoke it first",
            quoted(name)
        );
        ensure!(self.paired.len() < MOST_PHONES, "{MOST_PHONES} phones are paired, which is the limit");
        let code = new_secret()?;
        self.invitation = Some(Invitation { name: name.into(), code_sha256: sha256(&code), made: now });
        Ok(code)
    }

    /// Returns the phone's key, if the code is right.
    pub fn pair(&mut self, code: &str, now: Instant, wall_s: i64) -> Result<Option<String>> {
        let Some(invitation) = self.invitation(now).filter(|own| own.code_sha256 == sha256(code)) else {
            return Ok(None);
        };
        let key = new_secret()?;
        let phone = Phone { name: invitation.name.clone(), paired_s: wall_s, key_sha256: sha256(&key) };
        let paired = [&self.paired[..], std::slice::from_ref(&phone)].concat();
        List::PHONES.write(&self.state_dir, &paired)?;
        info!("the phone {} is paired", quoted(&phone.name));
        (self.paired, self.invitation) = (paired, None);
        Ok(Some(key))
    }

    /// It holds at once, even if it cannot be stored.
    pub fn revoke(&mut self, name: &str) -> Result<()> {
        let was_invited = self.invitation.take_if(|invitation| invitation.name == name).is_some();
        ensure!(
            was_invited || self.paired.iter().any(|phone| phone.name == name),
            "no phone {} is paired",
            quoted(name)
        );
        self.paired.retain(|phone| phone.name != name);
        info!("the phone {} is revoked", quoted(name));
        List::PHONES
            .write(&self.state_dir, &self.paired)
            .map_err(|error| error.context("it is revoked only until islet restarts"))
    }

    pub fn name_of(&self, key: &str) -> Option<String> {
        let key_sha256 = sha256(key);
        self.paired.iter().find(|phone| phone.key_sha256 == key_sha256).map(|phone| phone.name.clone())
    }

    pub fn listens_to(&mut self, peer: IpAddr, now: Instant) -> bool {
        self.guesses.retain(|_, guesses| now - guesses.first < GUESSES_COUNT_FOR);
        match self.guesses.get(&peer) {
            Some(guesses) => guesses.count < MOST_GUESSES,
            None => self.guesses.len() < MOST_GUESSERS,
        }
    }

    pub fn note_a_wrong_guess(&mut self, peer: IpAddr, now: Instant) {
        self.guesses.entry(peer).or_insert(Guesses { count: 0, first: now }).count += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_works_once_and_for_ten_minutes_and_no_secret_is_stored() {
        let (folder, now) = (tempfile::tempdir().unwrap(), Instant::now());
        let mut phones = Phones::load(folder.path().into());
        let code = phones.invite("Kitchen", now).unwrap();
        assert!(phones.pair(&code, now + INVITATION_LASTS, 0).unwrap().is_none());
        assert!(!phones.are_in_use(now + INVITATION_LASTS));
        let key = phones.pair(&code, now, 0).unwrap().unwrap();
        assert!(phones.pair(&code, now, 0).unwrap().is_none() && phones.name_of(&code).is_none());
        let stored = String::from_utf8_lossy(&std::fs::read(folder.path().join("phones")).unwrap()).into_owned();
        assert!(!stored.contains(&key) && phones.name_of(&sha256(&key)).is_none());

        let restarted = || Phones::load(folder.path().into());
        assert_eq!(restarted().name_of(&key).unwrap(), "Kitchen");
        phones.revoke("Kitchen").unwrap();
        assert!(phones.name_of(&key).is_none() && !restarted().are_in_use(now));
    }

    #[test]
    fn whoever_guesses_is_not_heard_for_a_minute_and_others_still_are() {
        let (mut phones, now) = (Phones::load("absent".into()), Instant::now());
        let [guesser, other] = [[10, 0, 0, 1], [10, 0, 0, 2]].map(IpAddr::from);
        (0..MOST_GUESSES).for_each(|_| phones.note_a_wrong_guess(guesser, now));
        assert!(!phones.listens_to(guesser, now) && phones.listens_to(other, now));
        assert!(phones.listens_to(guesser, now + GUESSES_COUNT_FOR));
    }
}
