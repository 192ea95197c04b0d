//! Which unit a column is in.

use super::columns::{Pick, Quantity};
use crate::{
    reading::{
        cells::unit::{Unit, is_foreign},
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
    FromTheFlag,
    Assumed,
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
            (Some(unit), _) => (unit, Known::FromTheFile),
            (None, Some(unit)) => (unit, Known::FromTheFlag),
            (None, None) => (Self { factor: 1.0, is_energy: options.running_totals == Some(true) }, Known::Assumed),
        })
    }
}
