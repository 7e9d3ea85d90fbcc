//! Warnings about levels that may not be what was meant.

use std::collections::HashSet;

use unicode_normalization::UnicodeNormalization;

use crate::cell::quoted;
use crate::files::options::Options;
use crate::files::table::{Declared, Schema};
use crate::levels::{Level, Levels};
use crate::markers::USUAL_MARKERS;
use crate::names::loosely;

/// They are no usual markers, since each can also be an answer.
pub const SIGNS_OF_MISSING: [&str; 5] = ["?", ".", "..", "n.a.", "N.A."];

/// For a feature that the user has not called categorical.
pub fn warn_of_levels(levels: &Levels, schema: &Schema, column: usize, options: &Options) {
    let (name, is_declared) =
        (quoted(&schema.names().get(column)), schema.declared(column) != Declared::Nothing);
    let cell = |level: &Level| (schema.cell(level.first_line, column), quoted(&level.text));
    if let Some(number) = levels.all.iter().find(|level| level.is_number() && !is_declared) {
        let (text, place) = (quoted(&number.text), schema.place(number.first_line));
        log::warn!(
            "the column {name} is mostly words, so {text} on {place} is a level and not a number"
        );
    }
    let (truths, others): (Vec<_>, Vec<_>) =
        levels.all.iter().partition(|level| ["true", "false"].contains(&&*level.text));
    if let ([_, _], [stray, ..]) = (&truths[..], &others[..]) {
        let (place, text) = cell(stray);
        log::warn!("{place}: {text} is neither true nor false, so it is a level of its own");
    }
    // An empty list can have no other purpose.
    let has_own_markers = options.markers.iter().flatten().any(|marker| !marker.is_empty());
    let is_usual_marker = |level: &&Level| USUAL_MARKERS.contains(&&*level.text);
    if let Some((place, text)) = levels
        .all
        .iter()
        .find(is_usual_marker)
        .filter(|_| has_own_markers && !is_declared)
        .map(cell)
    {
        log::warn!(
            "{place}: {text} is a level, since --na-values replaces the usual markers; --add-na adds to them"
        );
    }
    if levels.are_many() {
        let (count, cells) = (levels.all.len(), levels.cells());
        log::warn!(
            "the column {name} has {count} levels in {cells} rows, and each gets an indicator; \
             --drop {name} leaves it out, and --categorical {name} says that this is meant"
        );
    }
    warn_of_slips(levels, &name);
}

/// Of a sign for a missing value, and of two spellings of one word. `name` is the column's, in quotes.
pub fn warn_of_slips(levels: &Levels, name: &str) {
    if let Some(sign) = levels.all.iter().find(|level| SIGNS_OF_MISSING.contains(&&*level.text)) {
        let text = quoted(&sign.text);
        log::warn!(
            "in the column {name}, {text} is a value; if it stands for a missing one, give --add-na {text}"
        );
    }
    let mut seen = HashSet::new();
    let key = |level: &Level| loosely(&level.text.trim_end_matches('.').nfkc().collect::<String>());
    if let Some(twin) = levels.all.iter().find(|level| !seen.insert(key(level))) {
        let text = quoted(&twin.text);
        log::warn!(
            "in the column {name}, the level {text} differs from another only in letter case, spacing or a full stop"
        );
    }
}
