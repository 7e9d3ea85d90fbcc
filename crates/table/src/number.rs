//! Numbers as people and their programs write them.

use std::borrow::Cow;

/// Characters that group digits whatever the decimal mark is.
const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// What is known of a column's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Decimal {
    /// Commas group digits.
    Point,
    /// Points group digits.
    Comma,
    /// A point, and nothing says what the comma in `1,234` means.
    PointAlone,
    /// Nothing: a number has to mean the same either way, or have just one meaning.
    Unknown,
}

impl Decimal {
    pub fn parse(self, text: &[u8]) -> Option<f64> {
        match self {
            Self::Point => plain(text).or_else(|| grouped(text, '.')),
            Self::Comma => plain_with_comma(text).or_else(|| grouped(text, ',')),
            Self::PointAlone => plain(text).or_else(|| {
                grouped(text, '.')
                    .filter(|_| !text.contains(&b',') || Self::Comma.parse(text).is_none())
            }),
            Self::Unknown => match (Self::Point.parse(text), Self::Comma.parse(text)) {
                (Some(one), Some(other)) if one != other => None,
                (one, other) => one.or(other),
            },
        }
    }
}

pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let legacy = |_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0;
    std::str::from_utf8(bytes).map_or_else(legacy, Cow::Borrowed)
}

fn plain(text: &[u8]) -> Option<f64> {
    fast_float2::parse(text).ok()
}

fn plain_with_comma(text: &[u8]) -> Option<f64> {
    let mut buffer = [0; 32];
    let copy = buffer.get_mut(..text.len()).filter(|_| !text.ends_with(b","))?;
    for (copy, &byte) in copy.iter_mut().zip(text) {
        *copy = match byte {
            b',' => b'.',
            b'.' => return None,
            _ => byte,
        };
    }
    plain(copy)
}

/// A number that may have its digits in groups, and a typographic minus.
fn grouped(text: &[u8], mark: char) -> Option<f64> {
    if !text.iter().any(u8::is_ascii_digit) || text.first()?.is_ascii_alphabetic() {
        return None;
    }
    let text = decode(text).trim().replace(['−', '–'], "-");
    let (sign, text) = text.split_at(usize::from(text.starts_with(['+', '-'])));
    let (whole, fraction) = match text.split_once(mark) {
        Some((_, "")) => return None,
        parts => parts.unwrap_or((text, "")),
    };
    let is_grouping = |&c: &char| GROUPING.contains(&c) || c == '.' || c == ',';
    let digits = match whole.chars().find(is_grouping) {
        Some(separator) if is_in_groups(whole, separator) => whole.replace(separator, ""),
        Some(_) => return None,
        None => whole.into(),
    };
    let point = if fraction.is_empty() { "" } else { "." };
    plain(format!("{sign}{digits}{point}{fraction}").as_bytes())
}

/// In threes, or as in India: in twos before the last three.
fn is_in_groups(whole: &str, separator: char) -> bool {
    let groups: Vec<&str> = whole.split(separator).collect();
    let [first, middle @ .., last] = groups.as_slice() else { return false };
    let all_have = |length: usize| middle.iter().all(|group| group.len() == length);
    groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && last.len() == 3
        && (all_have(3) || (separator == ',' && first.len() <= 2 && all_have(2)))
}

#[cfg(test)]
mod tests {
    use super::Decimal::{Comma, Point, PointAlone, Unknown};

    #[test]
    fn each_spelling_has_one_meaning_under_each_mark() {
        for (text, point, comma) in [
            ("-12", Some(-12.0), Some(-12.0)),
            ("1.5e3", Some(1500.0), None),
            ("1,5E-1", None, Some(0.15)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("1.234", Some(1.234), Some(1234.0)),
            ("0,234", None, Some(0.234)),
            ("1,234,567.5", Some(1_234_567.5), None),
            ("-1.234.567,5", None, Some(-1_234_567.5)),
            ("12,34,567", Some(1_234_567.0), None),
            ("1\u{202f}234,5", None, Some(1234.5)),
            ("1'234.5", Some(1234.5), None),
            ("−2.5", Some(-2.5), None),
            ("1,", None, None),
            ("1,23,4", None, None),
            ("1 2", None, None),
            ("01.02.2024", None, None),
            ("--1", None, None),
            ("5 kg", None, None),
        ] {
            let read = [Point, Comma].map(|decimal| decimal.parse(text.as_bytes()));
            assert_eq!(read, [point, comma], "{text}");
        }
        assert_eq!(
            [b"1,234", b"1,230", b"12,30"].map(|text| Unknown.parse(text)),
            [None, None, Some(12.3)]
        );
        assert_eq!([b"1,234", b"1.234"].map(|text| PointAlone.parse(text)), [None, Some(1.234)]);
    }
}
