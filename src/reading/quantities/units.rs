//! Which unit a column is in.

use super::columns::{Pick, Quantity};
use crate::{
    reading::{
        cells::{
            names::{has_word, words},
            unit::{Unit, is_foreign},
        },
        options::ReadOptions,
        table::{Table, remarks},
    },
    text::quoted,
};
use anyhow::{Context, Result, bail};

/// Where a column's unit is known from.
#[derive(Clone, Copy, PartialEq)]
pub enum Known {
    FromTheFile,
    /// From the file, although --unit says another.
    InSpiteOfTheFlag,
    FromTheFlag,
    InSpiteOfTheFile,
    Assumed,
}

impl Known {
    pub fn is_from_the_file(self) -> bool {
        matches!(self, Self::FromTheFile | Self::InSpiteOfTheFlag)
    }
}

impl Unit {
    /// `in_cells` is the unit that its values are written with, if any.
    pub fn of_pick(
        table: &Table,
        pick: Pick,
        in_cells: Option<Self>,
        quantity: Quantity,
        options: &ReadOptions,
    ) -> Result<(Self, Known)> {
        let (name, heading) = (&pick.channel.name, &table.headings[pick.channel.column]);
        let given = options.unit.as_deref().map(|name| {
            Self::named(name).with_context(|| format!("--unit {} is not one of W, kW, MW, Wh, kWh, MWh", quoted(name)))
        });
        let given = given.transpose()?;
        let remark =
            remarks::about(table, heading).find(|remark| Self::in_text(remark).is_some() || is_foreign(remark));
        let for_the_file =
            || remarks::titled(table, &["unit", "units", "uom", "einheit", "unite", "unité"]).find_map(Self::named);
        let named = in_cells
            .or(Self::in_text(name))
            .or(Self::in_joules(name))
            .or_else(|| Self::in_text(remark?))
            .or_else(for_the_file);
        let is_insisted_on = given.is_some() && pick.named_as.is_some();
        if (is_foreign(name) || remark.is_some_and(is_foreign)) && !is_insisted_on {
            let flag = quantity.flag();
            bail!(
                "column {} is not in a unit of power; pick another with {flag}, say {flag} none, or insist with {flag} and --unit",
                quoted(name)
            );
        }
        Ok(match (named, given) {
            (Some(_), Some(unit)) if options.ignore_file_units => (unit, Known::InSpiteOfTheFile),
            (Some(own), Some(unit)) if own != unit => (own, Known::InSpiteOfTheFlag),
            (Some(unit), _) => (unit, Known::FromTheFile),
            (None, Some(unit)) => (unit, Known::FromTheFlag),
            (None, None) => {
                let usual = Self { factor: 1.0, is_energy: options.running_totals == Some(true) };
                if let Some((other, text)) = another_mentioned(table, usual) {
                    bail!(
                        "column {} names no unit, but the file speaks of {} in {}; say which it is with --unit",
                        quoted(name),
                        other.name(),
                        quoted(text)
                    );
                }
                (usual, Known::Assumed)
            }
        })
    }
}

/// A text with one of these words has a unit that says nothing of how the site's powers are written.
const NOT_OF_THE_SITES_POWER: [&str; 8] =
    ["price", "rad", "radiation", "irradiance", "irradiation", "ghi", "dni", "dhi"];

/// In a title or in another column's heading. A unit after a figure, as in `Battery 10 kWh`, is a rating.
fn another_mentioned(table: &Table, usual: Unit) -> Option<(Unit, &str)> {
    let clauses = table.remarks.iter().flat_map(|remark| remark.split([',', ';']));
    let is_a_rating = |text: &str| {
        let words = words(text);
        let before_unit = words.iter().rposition(|word| Unit::named(word).is_some()).and_then(|at| at.checked_sub(1));
        let is_bracketed = text.trim_end().ends_with([')', ']']);
        !is_bracketed && before_unit.is_some_and(|at| words[at].bytes().all(|byte| byte.is_ascii_digit()))
    };
    let texts = clauses.filter(|text| !is_a_rating(text)).chain(table.headings.iter().map(String::as_str));
    let texts = texts.filter(|text| !has_word(text, &NOT_OF_THE_SITES_POWER) && !is_foreign(text));
    texts.filter_map(|text| Some((Unit::in_text(text)?, text.trim()))).find(|&(unit, _)| unit != usual)
}

/// What each power column of one command was read in.
pub struct ColumnUnit {
    pub quantity: Quantity,
    pub column: String,
    pub unit: Unit,
    pub known: Known,
}

/// A flag that no column needs can only be meant for those that it contradicts. Otherwise those get a note.
pub fn settle_the_flag(columns: &[ColumnUnit], notes: &mut Vec<String>) -> Result<()> {
    let is_needed = columns.iter().any(|own| own.known == Known::FromTheFlag);
    for ColumnUnit { column, unit, .. } in columns.iter().filter(|own| own.known == Known::InSpiteOfTheFlag) {
        let conflict = format!("the file gives column {} in {}", quoted(column), unit.name());
        if !is_needed {
            bail!("{conflict}, unlike --unit; leave that flag out, or add --ignore-file-units if the file is wrong");
        }
        let note = format!("{conflict}, so --unit does not apply to it");
        notes.extend((!notes.contains(&note)).then_some(note));
    }
    Ok(())
}
