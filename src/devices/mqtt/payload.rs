//! From a message's bytes to a point's value.

use crate::{
    control::supervisor::RunState,
    devices::profile::{Code, Subscription, Unusable},
    text::quoted,
};
use serde_json::Value;

const NO_VALUE_WORDS: [&str; 6] = ["nan", "none", "null", "unavailable", "unknown", ""];

/// A payload that is not what the profile expects.
#[derive(Clone, Debug, PartialEq)]
pub struct Malformed(pub String);

enum Datum {
    Code(Code),
    Null,
    Nothing,
}

fn datum_of_text(text: &str) -> Datum {
    let text = text.trim();
    if NO_VALUE_WORDS.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Datum::Nothing;
    }
    Datum::Code(text.parse().map_or_else(|_| Code::Word(text.into()), Code::Number))
}

fn datum(payload: &[u8], path: Option<&str>) -> Result<Datum, Malformed> {
    let text = std::str::from_utf8(payload).map_err(|_| Malformed("the payload is not text".into()))?;
    let plain = datum_of_text(text);
    let Some(path) = path.filter(|_| !matches!(plain, Datum::Nothing)) else { return Ok(plain) };
    let whole: Value = serde_json::from_str(text).map_err(|_| Malformed(format!("{} is not JSON", quoted(text))))?;
    let step = |holder: &'_ Value, key: &str| -> Option<Value> {
        holder.get(key).or_else(|| holder.get(key.parse::<usize>().ok()?)).cloned()
    };
    if !whole.is_object() && !whole.is_array() {
        return Err(Malformed(format!("{} is not a JSON object", quoted(text))));
    }
    match path.split('.').try_fold(whole, |holder, key| step(&holder, key)) {
        None => Ok(Datum::Nothing),
        Some(Value::Null) => Ok(Datum::Null),
        Some(Value::String(text)) => Ok(datum_of_text(&text)),
        Some(scalar @ (Value::Bool(_) | Value::Number(_))) => Ok(datum_of_text(&scalar.to_string())),
        Some(_) => Err(Malformed(format!("{} is not a single value", quoted(path)))),
    }
}

fn is_among(code: &Code, listed: &[Code]) -> bool {
    listed.iter().any(|other| match (code, other) {
        (Code::Word(word), Code::Word(other)) => word.eq_ignore_ascii_case(other),
        _ => code == other,
    })
}

/// Where a profile lists numbers, a word is no code at all, rather than one of those that it leaves out.
fn is_of_their_kind(code: &Code, listed: &[Code]) -> bool {
    let is_number = |code: &Code| matches!(code, Code::Number(number) if number.is_finite());
    is_number(code) || !listed.iter().all(is_number)
}

fn usual_flag(code: &Code) -> Option<bool> {
    match code {
        Code::Number(number) => {
            [(0.0, false), (1.0, true)].into_iter().find(|known| known.0 == *number).map(|known| known.1)
        }
        Code::Word(word) => match word.to_lowercase().as_str() {
            "on" | "true" | "online" => Some(true),
            "off" | "false" | "offline" => Some(false),
            _ => None,
        },
    }
}

/// What a last will, or the message that takes it back, says.
pub fn is_online(payload: &[u8]) -> Option<bool> {
    let Ok(Datum::Code(code)) = datum(payload, None) else { return None };
    usual_flag(&code)
}

/// A state is its place in [`RunState::ALL`], and a flag 0 or 1.
pub fn decode(point: &Subscription, payload: &[u8]) -> Result<Result<f64, Unusable>, Malformed> {
    let code = match datum(payload, point.json.as_deref())? {
        Datum::Code(code) => code,
        Datum::Null => return Ok(point.null_as.ok_or(Unusable::Missing)),
        Datum::Nothing => return Ok(Err(Unusable::Missing)),
    };
    let shown = match &code {
        Code::Number(number) => quoted(&number.to_string()),
        Code::Word(word) => quoted(word),
    };
    if !point.states.is_empty() {
        let place =
            RunState::ALL.iter().position(|state| point.states.get(state).is_some_and(|codes| is_among(&code, codes)));
        return place
            .map(|place| Ok(place as f64))
            .ok_or_else(|| Malformed(format!("state {shown} is not in the profile")));
    }
    if point.quantity.is_flag() {
        let flag = match (&point.true_for, &point.false_for) {
            (Some(codes), _) | (None, Some(codes)) if !is_of_their_kind(&code, codes) => None,
            (Some(codes), _) => Some(is_among(&code, codes)),
            (None, Some(codes)) => Some(!is_among(&code, codes)),
            (None, None) => usual_flag(&code),
        };
        return flag.map(|flag| Ok(flag.into())).ok_or_else(|| Malformed(format!("{shown} is neither on nor off")));
    }
    let Code::Number(number) = code else { return Err(Malformed(format!("{shown} is not a number"))) };
    let (value, [least, most]) = (number * point.scale + point.offset, point.quantity.physical_range());
    Ok(if (least..=most).contains(&value) { Ok(value) } else { Err(Unusable::Implausible(value)) })
}
