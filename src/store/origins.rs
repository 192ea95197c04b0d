//! Which imports gave the values of one block's rows. Several may have given the same.

use super::Row;
use serde::{Deserialize, Serialize};

/// Load, solar, wind and price.
pub type Quantities = [bool; 4];
/// Stands for whatever stored a row before imports were listed.
const UNLISTED: u32 = 0;
/// A file that is imported again every night must not grow the store. The first and the latest imports are kept.
const MOST_PER_ROW: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Origin {
    start_s: i64,
    import: u32,
    quantities: Quantities,
}

/// Each row's are in the order of their imports.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<Run>", into = "Vec<Run>")]
pub struct Origins(Vec<Origin>);

/// Evenly spaced rows of one origin, as they are stored. A whole block is usually one run.
#[derive(Serialize, Deserialize)]
struct Run {
    first: Origin,
    step_s: i64,
    rows: u16,
}

impl Run {
    fn origin(&self, row: u16) -> Origin {
        Origin { start_s: self.first.start_s + self.step_s * i64::from(row), ..self.first }
    }
}

impl From<Origins> for Vec<Run> {
    fn from(Origins(mut origins): Origins) -> Self {
        origins.sort_by_key(|origin| (origin.import, origin.quantities, origin.start_s));
        let mut runs = Self::new();
        for origin in origins {
            if let Some(run) = runs.last_mut().filter(|run| run.rows == 1) {
                run.step_s = origin.start_s - run.first.start_s;
            }
            match runs.last_mut() {
                Some(run) if run.origin(run.rows) == origin => run.rows += 1,
                _ => runs.push(Run { first: origin, step_s: 0, rows: 1 }),
            }
        }
        runs
    }
}

impl From<Vec<Run>> for Origins {
    fn from(runs: Vec<Run>) -> Self {
        Self(runs.iter().flat_map(|run| (0..run.rows).map(|row| run.origin(row))).collect())
    }
}

fn values(row: &Row) -> [Option<f32>; 4] {
    [Some(row.load_kw), Some(row.solar_kw), Some(row.wind_kw), row.grid_price_per_kwh]
}

impl Origins {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn of(&self, row: &Row) -> impl Iterator<Item = &Origin> {
        self.0.iter().filter(move |origin| origin.start_s == row.start_s)
    }

    pub fn imports_of(&self, row: &Row) -> impl Iterator<Item = u32> {
        self.of(row).map(|origin| origin.import)
    }

    /// `new` takes the place of `old`, whose origins are in `earlier`. Those keep the values that did not change.
    pub fn record(&mut self, earlier: &Self, old: Option<&Row>, new: &Row, import: u32, quantities: Quantities) {
        let mut own = Vec::new();
        if let Some(old) = old {
            own.extend(earlier.of(old).copied());
            if own.is_empty() {
                own.push(Origin { start_s: new.start_s, import: UNLISTED, quantities: [true; 4] });
            }
            let stands = |place: usize| !quantities[place] || values(old)[place] == values(new)[place];
            for origin in &mut own {
                origin.quantities = std::array::from_fn(|place| origin.quantities[place] && stands(place));
                origin.start_s = new.start_s;
            }
            own.retain(|origin| origin.import != import && origin.quantities.contains(&true));
        }
        own.push(Origin { start_s: new.start_s, import, quantities });
        if own.len() > MOST_PER_ROW
            && let Some(spare) = (1..own.len() - 1).find(|&place| own[place].quantities == quantities)
        {
            own.remove(spare);
        }
        self.0.retain(|origin| !(new.start_s..new.end_s()).contains(&origin.start_s));
        self.0.extend(own);
    }

    /// The quantities that no other import gave; nothing if this one has no part in the row.
    pub fn withdraw(&mut self, row: &Row, import: u32) -> Option<Quantities> {
        let place = self.0.iter().position(|origin| origin.start_s == row.start_s && origin.import == import)?;
        let gave = self.0.remove(place).quantities;
        Some(std::array::from_fn(|place| gave[place] && !self.of(row).any(|other| other.quantities[place])))
    }

    pub fn keep_those_of(&mut self, rows: &[Row]) {
        self.0.retain(|origin| rows.iter().any(|row| row.start_s == origin.start_s));
    }
}
