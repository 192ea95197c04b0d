//! Reads every point of a device once, and looks for the usual mistakes in a register map.

use super::{Target, Transport, driver::Driver};
use crate::devices::{
    probe::Finding,
    profile::{
        Quantity, Read, Unusable,
        codec::{Kind, WordOrder},
    },
};

/// Whether a value looks like a measurement: in range, and not the speck that misaligned float words make.
fn is_believable(read: &Read, value: &Result<f64, Unusable>, most_kw: f64) -> bool {
    let is_power = matches!(read.quantity, Quantity::PowerKw | Quantity::PhasePowerKw | Quantity::AvailableKw);
    value.as_ref().is_ok_and(|value| (*value == 0.0 || value.abs() > 1e-7) && !(is_power && value.abs() > most_kw))
}

/// Nothing is written. `most_kw` is the largest power that the site could have.
pub async fn probe(transport: &mut impl Transport, driver: &mut Driver, most_kw: f64) -> Result<Vec<Finding>, String> {
    driver.read(transport, 0.0).await;
    let (device, failure) = (&driver.device, driver.report.failure.clone());
    let was_refused = |plan: &&super::read_plan::ReadPlan| {
        plan.blocks.first().is_some_and(|block| matches!(block.words, Err(super::Failure::Refused(_))))
    };
    let plan = driver
        .plan
        .as_ref()
        .filter(|plan| failure.is_none() || was_refused(plan))
        .ok_or(failure.unwrap_or_default())?;
    let mut findings = Vec::new();
    for (read, base) in device.profile.read.iter().zip(&plan.read_bases).filter_map(|(read, &base)| Some((read, base?)))
    {
        let (first, last, order) =
            (base + read.span().0, base + read.span().1, read.word_order.unwrap_or(device.profile.word_order));
        let span = plan.words(read.table, first, last);
        let value = span.clone().map_err(Unusable::Unread).and_then(|span| read.decode(span, order));
        let is_absent = read.optional && matches!(value, Err(Unusable::Missing | Unusable::Unread(_)));
        let mut hints = Vec::new();
        if !is_believable(read, &value, most_kw) && !is_absent {
            // Zero is believable anywhere, so it is no evidence for another reading.
            let other_reading = |span: &[u16], order: WordOrder| {
                let value = read.decode(span, order);
                is_believable(read, &value, most_kw)
                    .then(|| value.ok())
                    .flatten()
                    .filter(|&value| value != 0.0 && Some(value) != read.missing_as)
            };
            if let Some(value) =
                span.as_ref().ok().filter(|_| read.kind.words() > 1).and_then(|span| other_reading(span, order.other()))
            {
                let name = if order == WordOrder::HighFirst { "low_first" } else { "high_first" };
                hints.push(format!("word_order = \"{name}\" would give {}", shown(read, value)));
            }
            for shifted in [first.checked_sub(1), last.checked_add(1).map(|_| first + 1)]
                .into_iter()
                .flatten()
                .filter(|_| read.models.is_empty())
            {
                let words = transport.read(Target::of(device), read.table, shifted, last - first + 1).await;
                if let Some(value) = words.ok().and_then(|words| other_reading(&words, order)) {
                    hints.push(format!(
                        "address {} would give {}",
                        shifted + (read.address - first),
                        shown(read, value)
                    ));
                }
            }
        }
        if read.quantity == Quantity::Backstop && value == Ok(0.0) {
            hints.push("its own start on a low battery needs this".into());
        }
        let raw = span.map(|span| {
            let own =
                read.word_addresses(WordOrder::HighFirst).map(|address| span[usize::from(address - read.span().0)]);
            own.map(|word| format!("{word:04X}")).collect::<Vec<_>>().join(" ")
        });
        let value = match &value {
            _ if is_absent => Ok("not on this device".to_owned()),
            Ok(number) if is_believable(read, &value, most_kw) => Ok(shown(read, *number)),
            Ok(number) => Err(format!("{number:.3e} is unlikely")),
            Err(why) => Err(why.to_string()),
        };
        let register = format!("{} {}", read.table.name(), base + read.address);
        findings.push(Finding {
            quantity: read.quantity.key() + &read.sum.as_ref().map_or(String::new(), |sum| format!(" (part of {sum})")),
            meaning: read.quantity.meaning(),
            register,
            raw: raw.unwrap_or_default(),
            value,
            hint: hints.join("; "),
        });
    }
    let mut summed: Vec<Quantity> =
        device.profile.read.iter().filter(|read| read.sum.is_some()).map(|read| read.quantity).collect();
    summed.dedup();
    for quantity in summed {
        let Some(&(_, total)) = driver.report.values.iter().find(|value| value.0 == quantity) else { continue };
        findings.push(Finding::without_register(
            format!("{} in all", quantity.key()),
            Ok(crate::math::round_to(total, 6).to_string()),
        ));
    }
    findings.extend(driver.missing_control().map(|why| Finding::without_register("control".into(), Err(why))));
    Ok(findings)
}

fn shown(read: &Read, value: f64) -> String {
    crate::devices::probe::shown(read.quantity, value, if read.kind == Kind::F32 { 3 } else { 6 })
}
