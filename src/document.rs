//! A TOML file whose every error names the file, the line, the key and the cause.

use crate::text::{decode, read_bytes, suggestion};
use anyhow::{Context, Result, anyhow};
use serde::de::DeserializeOwned;
use std::{ops::Range, path::Path};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

const LIMIT_MB: u64 = 1;
const LONGEST_QUOTED_BYTES: usize = 200;
const ODD_SPACES: [char; 5] = ['\u{a0}', '\u{2009}', '\u{200b}', '\u{202f}', '\u{3000}'];

pub struct Document {
    name: String,
    pub text: String,
    /// It was read in a guessed code page.
    is_legacy_text: bool,
}

/// A value that parses but cannot be right. `key` is dotted, as in `device.2.unit`.
#[derive(Debug)]
pub struct Invalid {
    pub key: String,
    pub cause: String,
}

pub type Checked<T = ()> = Result<T, Invalid>;

pub fn invalid<T>(key: impl Into<String>, cause: impl Into<String>) -> Checked<T> {
    Err(Invalid { key: key.into(), cause: cause.into() })
}

pub fn ensure(holds: bool, key: impl Into<String>, cause: impl Into<String>) -> Checked {
    if holds { Ok(()) } else { invalid(key, cause) }
}

/// Checks `(key, value, least, most)` rows of one section. NaN lies in no range.
pub fn ranges(section: &str, rows: &[(&str, f64, f64, f64)]) -> Checked {
    let plain = |value: f64| if value.abs() >= 1e6 { format!("{value:e}") } else { value.to_string() };
    match rows.iter().find(|&&(_, value, least, most)| !(least..=most).contains(&value)) {
        Some(&(key, value, least, most)) => invalid(
            format!("{section}.{key}").trim_start_matches('.'),
            format!("must be from {} to {}, not {}", plain(least), plain(most), plain(value)),
        ),
        None => Ok(()),
    }
}

impl Document {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let bytes = read_bytes(path, LIMIT_MB).with_context(|| name.clone())?;
        let is_legacy_text = std::str::from_utf8(&bytes).is_err() && !bytes.contains(&0);
        Ok(Self { text: decode(bytes).with_context(|| name.clone())?, name, is_legacy_text })
    }

    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), is_legacy_text: false }
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let (mut holder, mut shortest) = (String::new(), usize::MAX);
            self.visit_keys(|key, span| {
                if span.contains(&offset) && span.len() < shortest {
                    (holder, shortest) = (key.to_owned(), span.len());
                }
            });
            self.error_at(Some(offset), &holder, &reworded(error.message(), self.statement_at(offset)))
        })
    }

    /// Places a fault at its key, or failing that at the nearest table that holds the key.
    pub fn locate(&self, fault: Invalid) -> anyhow::Error {
        self.error_at(self.nearest(&fault.key).map(|(_, start)| start), &fault.key, &fault.cause)
    }

    /// The longest beginning of `wanted` that is a key, and where that is defined.
    fn nearest<'a>(&self, wanted: &'a str) -> Option<(&'a str, usize)> {
        let mut nearest: Option<(&str, usize)> = None;
        self.visit_keys(|key, span| {
            let holds_it = wanted.strip_prefix(key).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
            if holds_it && nearest.is_none_or(|(found, _)| key.len() >= found.len()) {
                nearest = Some((&wanted[..key.len()], span.start));
            }
        });
        nearest
    }

    /// Puts `value` in place of a top table's value that is marked CHECK, and `remark` in place of that mark.
    /// Returns the old value.
    pub fn replace_guess(&mut self, key: &str, value: f64, remark: &str) -> Option<String> {
        let start = self.nearest(key).filter(|(found, _)| *found == key)?.1;
        let end = self.text[start..].find('\n').map_or(self.text.len(), |length| start + length);
        let (name, old) = self.text[start..end].split_once("# CHECK")?.0.split_once('=')?;
        let (line, old) = (format!("{name}= {value} # {remark}"), old.trim().to_owned());
        self.text.replace_range(start..end, &line);
        Some(old)
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    /// The line without its comment.
    fn statement_at(&self, offset: usize) -> &str {
        let line = self.text.lines().nth(self.line_at(offset) - 1).unwrap_or("");
        line.split('#').next().unwrap_or("")
    }

    fn error_at(&self, offset: Option<usize>, key: &str, cause: &str) -> anyhow::Error {
        let is_garbled = self.is_legacy_text && offset.is_some_and(|offset| !self.statement_at(offset).is_ascii());
        let cause = if is_garbled {
            &format!("the file is not in UTF-8; save it as that. As it was read: {cause}")
        } else {
            cause
        };
        let line = offset.map_or(String::new(), |offset| format!(" line {}:", self.line_at(offset)));
        let named: Vec<&str> = key.split('.').filter(|part| part.parse::<usize>().is_err()).map(shortened).collect();
        let key = if key.is_empty() { String::new() } else { format!(" {}:", named.join(".")) };
        let message: String = format!("{}:{line}{key} {cause}", self.name)
            .chars()
            .map(|c| if c.is_control() { '\u{fffd}' } else { c })
            .collect();
        anyhow!(message)
    }

    /// Every dotted key, with the stretch of text that defines it.
    fn visit_keys(&self, mut visit: impl FnMut(&str, Range<usize>)) {
        for (name, value) in DeTable::parse_recoverable(&self.text).0.get_ref() {
            visit_within(&mut name.get_ref().to_string(), name.span().start, value, &mut visit);
        }
    }
}

/// The keys share one string, as a long one may hold many values.
fn visit_within(key: &mut String, start: usize, value: &Spanned<DeValue>, visit: &mut dyn FnMut(&str, Range<usize>)) {
    let mut descend = |part: &str, start: usize, inner: &Spanned<DeValue>| {
        let length = key.len();
        key.extend([".", part]);
        visit_within(key, start, inner, visit);
        key.truncate(length);
    };
    match value.get_ref() {
        DeValue::Table(table) => {
            table.iter().for_each(|(name, inner)| descend(name.get_ref(), name.span().start, inner))
        }
        DeValue::Array(items) => {
            items.iter().enumerate().for_each(|(index, item)| descend(&index.to_string(), item.span().start, item))
        }
        _ => {}
    }
    visit(key, start.min(value.span().start)..value.span().end);
}

fn shortened(word: &str) -> &str {
    &word[..word.floor_char_boundary(LONGEST_QUOTED_BYTES)]
}

/// Puts the parser's message in a user's words, with a hint where there is an obvious one.
fn reworded(message: &str, value: &str) -> String {
    if value.split(['"', '\'']).step_by(2).any(|unquoted| unquoted.contains(ODD_SPACES)) {
        return "the line holds a non-breaking or wide space; type a plain one in its place".into();
    }
    let quoted_words: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    if let (true, Some((word, known))) = (message.starts_with("unknown "), quoted_words.split_first()) {
        let kind = if message.starts_with("unknown field") { "key" } else { "value" };
        let word = shortened(word);
        let hint = suggestion(word, known.iter().copied());
        let hint = if hint.is_empty() { format!("; there are: {}", known.join(", ")) } else { hint };
        return format!("unknown {kind} `{word}`{hint}");
    }
    let hint = if value.contains(['“', '”', '‘', '’']) {
        "; use straight quotation marks"
    } else if value.contains('\\') && value.is_ascii() {
        "; put a Windows path in single quotes"
    } else if value.contains(',') && !value.contains(['[', '{', '"']) {
        "; write numbers with a decimal point and no thousands marks"
    } else {
        ""
    };
    let mut message =
        message.trim().replace("missing field", "missing key").replace("expected f64", "expected a number");
    for integer in ["u8", "u16", "u32", "u64", "usize"] {
        message = message.replace(&format!("expected {integer}"), "expected a whole number in range");
    }
    format!("{message}{hint}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_key_over_many_values_gets_a_short_message() {
        let text = format!("{} = [{}]", "k".repeat(100_000), "1,".repeat(100_000));
        let error = crate::testing::config(&text).err().unwrap().to_string();
        assert!(error.contains("line 1") && error.len() < 1000, "{}", error.len());
    }

    #[test]
    fn an_odd_space_or_a_code_page_is_named_as_the_cause() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for (bytes, cause) in [
            (&b"name\xc2\xa0= \"a\""[..], "the line holds a non-breaking"),
            (b"name =\xa0\"a\"", "the line holds a non-breaking"),
            // In Shift-JIS this sign ends with the byte of a backslash.
            (b"name = \"\x95\x5c\"", "not in UTF-8"),
        ] {
            std::fs::write(&file, bytes).unwrap();
            let error = Document::open(file.path()).unwrap().parse::<toml::Table>().unwrap_err().to_string();
            assert!(error.contains(cause) && !error.contains("quote,") && !error.contains("Windows"), "{error}");
        }
    }
}
