//! Bad rows and cells. A few are left out and reported; many show that the file is misread.

use anyhow::{Result, bail};

const TOLERATED_SHARE: f64 = 0.1;

#[derive(Default)]
pub struct Flaws {
    count: usize,
    first: Option<String>,
}

impl Flaws {
    pub fn add(&mut self, describe: impl FnOnce() -> String) {
        self.count += 1;
        self.first.get_or_insert_with(describe);
    }

    /// `total` counts the sound ones too.
    pub fn tolerate_few(self, total: usize, notes: &mut Vec<String>) -> Result<()> {
        match self.first {
            Some(first) if self.count as f64 <= TOLERATED_SHARE * total as f64 => {
                notes.push(format!("{} bad row(s) are left out; the first: {first}", self.count));
                Ok(())
            }
            _ => self.refuse_any(),
        }
    }

    pub fn refuse_any(self) -> Result<()> {
        match self.first {
            Some(first) if self.count > 1 => bail!("{first} (and {} more like it)", self.count - 1),
            Some(first) => bail!(first),
            None => Ok(()),
        }
    }
}
