//! Whether the texts of a column are levels, or something that would make senseless indicators.

use std::collections::HashMap;

use crate::cell::Cell;
use crate::levels::{Level, Levels};

/// With more levels than this, `10 mg` and its like are measurements and not groups.
const FEW_LEVELS: usize = 10;

/// Text with this many rows is an identifier if nine in ten differ. With fewer, all have to.
const MANY_ROWS: usize = 20;

/// `MANY_LEVELS` indicators are seldom meant, and nor are a few dozen of which many have one row.
const MANY_LEVELS: usize = 256;
const SOME_LEVELS: usize = 30;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A level is an example.
#[derive(Clone)]
pub enum Meaning {
    Levels,
    /// With some words among them.
    Numbers,
    Dates(Level),
    /// Numbers with a unit or a sign.
    Amounts(Level),
    /// Words that differ in nearly every row: names, keys or free text.
    Names,
    /// The same with no letters, so they may be numbers in a form that is not read.
    Codes(Level),
}

impl Levels {
    pub fn meaning(&self) -> Meaning {
        let example_if_most = |test: fn(&str) -> bool| {
            let mut found = self.all.iter().filter(|level| test(&level.text)).peekable();
            let first = found.peek().copied()?;
            (2 * found.count() > self.all.len()).then(|| first.clone())
        };
        if !self.are_words() {
            Meaning::Numbers
        } else if let Some(date) = example_if_most(is_date) {
            Meaning::Dates(date)
        } else if let Some(amount) =
            example_if_most(|text| unit_of(text).is_some()).filter(|_| self.are_measured())
        {
            Meaning::Amounts(amount)
        } else if self.nearly_all_differ() {
            let codes =
                example_if_most(|text| !text.contains(char::is_alphabetic)).map(Meaning::Codes);
            codes
                .or_else(|| example_if_most(is_amount_after_word).map(Meaning::Amounts))
                .unwrap_or(Meaning::Names)
        } else {
            Meaning::Levels
        }
    }

    /// Whether their indicators are worth a warning.
    pub fn are_many(&self) -> bool {
        let (count, lone) =
            (self.all.len(), self.all.iter().filter(|level| level.count == 1).count());
        count > MANY_LEVELS || (count > SOME_LEVELS && 3 * lone > count)
    }

    /// Numbers among words are levels only where the words are more, both in cells and in kinds.
    fn are_words(&self) -> bool {
        let (numbers, words): (Vec<&Level>, Vec<&Level>) =
            self.all.iter().partition(|level| level.is_number());
        let cells = |levels: &[&Level]| levels.iter().map(|level| level.count).sum::<usize>();
        let plain =
            words.iter().filter(|level| !unit_of(&level.text).is_some_and(is_symbol)).count();
        numbers.is_empty() || (plain > numbers.len() && cells(&words) > cells(&numbers))
    }

    fn nearly_all_differ(&self) -> bool {
        let (distinct, cells) = (self.all.len(), self.cells());
        (distinct == cells && cells > 3) || (cells >= MANY_ROWS && 10 * distinct > 9 * cells)
    }

    /// Measurements have a symbol, as `3 kg` and `20 g` do, or share their unit. `1Story` and `1.5Fin` do neither.
    fn are_measured(&self) -> bool {
        let mut counts = HashMap::new();
        for unit in self.all.iter().filter_map(|level| unit_of(&level.text)) {
            let kind = if is_symbol(unit) { "" } else { unit.trim_end_matches('s') };
            *counts.entry(kind).or_insert(0) += 1;
        }
        let is_shared = |&count: &usize| 10 * count >= 9 * counts.values().sum::<usize>();
        let is_fine = |Level { text, .. }: &Level| {
            let is_fraction = |bytes: &[u8]| b".,".contains(&bytes[0]) && bytes[1].is_ascii_digit();
            text.contains(['%', '$', '€', '£', '¥']) || text.as_bytes().windows(2).any(is_fraction)
        };
        counts.values().max().is_some_and(is_shared)
            && (self.all.len() > FEW_LEVELS || self.all.iter().any(is_fine))
    }
}

/// What follows the number in a text such as `$5`, `12 %`, `3.5 kg`, `USD 20` or `(7)`. `2. High` is a numbered level.
fn unit_of(text: &str) -> Option<&str> {
    let (prefix, rest) = text.split_at(text.find(char::is_numeric)?);
    let is_in_number = |c: char| c.is_numeric() || ".,' \u{a0}．".contains(c);
    let (number, unit) = rest.split_at(rest.find(|c| !is_in_number(c)).unwrap_or(rest.len()));
    let is_currency =
        prefix.len() == 4 && prefix.ends_with(' ') && !prefix.contains(char::is_lowercase);
    let is_sign = is_currency || prefix.contains('$') || !prefix.contains(char::is_alphabetic);
    let is_numbered = unit.contains(char::is_alphabetic)
        && (number.trim_end().ends_with('.') || unit.starts_with([')', ':', '-', '_']));
    let has_second_number =
        unit.contains(|c: char| c.is_ascii_digit()) && !unit.starts_with(char::is_alphabetic);
    (is_sign && !is_numbered && !has_second_number).then_some(unit)
}

/// Such as `Rs. 450`, `approx. 12` or `kr 12,50`. A whole number after a plain word, as in `ID 450`, is a name.
fn is_amount_after_word(text: &str) -> bool {
    let Some(start) = text.find(char::is_numeric) else { return false };
    let (word, number) = (text[..start].trim_end(), &text[start..]);
    Cell::Text(number.as_bytes()).is_number()
        && word.trim_end_matches('.').chars().all(char::is_alphabetic)
        && (word.ends_with('.') || number.contains(['.', ',']))
}

/// Such as `%`, `kg`, `mg/dL` or `MB`, and not a word.
fn is_symbol(unit: &str) -> bool {
    let letters = unit.split(|c: char| !c.is_alphabetic());
    unit.len() <= 8 && letters.map(|word| word.chars().count()).all(|length| length <= 2)
}

/// Such as `2024-01-31`, `31.1.24`, `2024-01`, `12:30`, `Jan-24` or `5 Jan 2024`.
fn is_date(text: &str) -> bool {
    let text = text.to_lowercase();
    let start = text.split([' ', 't']).next().unwrap_or_default();
    let lengths = |separator: char| -> Option<Vec<usize>> {
        start.split(separator).map(|part| part.parse::<u16>().ok().map(|_| part.len())).collect()
    };
    let is_numeric = ['-', '/', '.'].into_iter().filter_map(lengths).any(|lengths| {
        matches!(lengths[..], [4, 1 | 2, 1 | 2] | [1 | 2, 1 | 2, 2 | 4] | [4, 2] | [1 | 2, 4])
    });
    let is_time = matches!(lengths(':').as_deref(), Some([1 | 2, 2] | [1 | 2, 2, 2]));
    let is_month =
        |word: &str| word.len() >= 3 && MONTHS.iter().any(|month| month.starts_with(word));
    let has_month = text.split(|c: char| !c.is_alphabetic()).any(is_month);
    let is_short = text.split_once(['-', '/', ' ']).is_some_and(|(one, other)| {
        let is_day_or_year = |part: &str| part.len() <= 2 && part.parse::<u8>().is_ok();
        (is_month(one) && is_day_or_year(other)) || (is_day_or_year(one) && is_month(other))
    });
    (is_numeric && !Cell::Text(start.as_bytes()).is_number())
        || is_time
        || is_short
        || (has_month && text.chars().filter(char::is_ascii_digit).count() > 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_that_start_with_a_digit_are_amounts_only_with_a_unit() {
        for (texts, is_amount) in [
            (["1Story", "2Story", "1.5Fin"], false),
            (["1. None", "2. High", "3. College"], false),
            (["1) A", "2) B", "3.5) C"], false),
            (["1st", "2nd", "3rd"], false),
            (["1.5 kg", "300 g", "2 kg"], true),
            (["1.5 Liters", "1 Liter", "2 Liters"], true),
            (["$5", "$6", "($7)"], true),
            (["2.5 m2", "3 m2", "4 m2"], true),
        ] {
            let mut levels = Levels::default();
            texts.iter().for_each(|text| _ = levels.add_many(text, 1, 2));
            assert_eq!(matches!(levels.meaning(), Meaning::Amounts(_)), is_amount, "{texts:?}");
        }
    }
}
