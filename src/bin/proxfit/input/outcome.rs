//! From the values of a target to classes.

use ndarray::Array2;
use proxfit::Family;

use super::reading::Reading;
use proxfit_table::{Levels, Result, bad_input, list, quoted, require};

/// Text with this many rows is an identifier if nine in ten differ.
const MANY_ROWS: usize = 20;

/// The names of the classes, if the library cannot find them itself: those of words, or of numbers
/// among which `--positive` chooses. `y` has the codes of the `words`, and gets the places of the classes.
pub(super) fn name_classes(
    y: &mut Array2<f64>,
    words: &Levels,
    name: &str,
    reading: &Reading,
) -> Result<Option<Vec<String>>> {
    let mut values: Vec<f64> = Vec::new();
    if !words.all.is_empty() || reading.positive.is_some() {
        values.extend(y.iter().map(|value| value + 0.0));
    }
    values.sort_by(f64::total_cmp);
    values.dedup();
    let (name, count) = (quoted(name), values.len());
    let mut classes: Vec<(String, f64)> = match words.all.is_empty() {
        true if count == 0 => return Ok(None),
        true => values.iter().map(|&value| (value.to_string(), value)).collect(),
        false => {
            let kept = words.sorted().into_iter().filter(|&code| {
                values.binary_search_by(|value| value.total_cmp(&(code as f64))).is_ok()
            });
            kept.map(|code| (words.all[code].text.clone(), code as f64)).collect()
        }
    };
    let names =
        |classes: &[(String, f64)]| Vec::from_iter(classes.iter().map(|class| class.0.clone()));
    require!(
        count > 1,
        "the target {name} has only one class, {}; a classifier needs at least two",
        list(&names(&classes))
    );
    require!(
        words.all.is_empty() || y.len() < MANY_ROWS || 10 * count <= 9 * y.len(),
        "the target {name} looks like an identifier, with {count} different values in {} rows",
        y.len()
    );
    require!(
        count == 2 || (reading.family != Some(Family::Binomial) && reading.positive.is_none()),
        "the target {name} has {count} classes, {}; the binomial family and --positive need two, and --family multinomial takes more",
        list(&names(&classes))
    );
    proxfit_table::files::warn_of_slips(words, &name);
    if let Some(positive) = reading.positive {
        let number = positive.parse::<f64>().map(|number| (number + 0.0).to_string());
        let spellings = [Some(positive.to_owned()), number.ok(), Some(positive.to_lowercase())];
        let find = |spelling: String| classes.iter().position(|class| class.0 == spelling);
        let Some(place) = spellings.into_iter().flatten().find_map(find) else {
            return Err(bad_input!(
                "--positive is {}, but the classes of {name} are {}",
                quoted(positive),
                list(&names(&classes))
            ));
        };
        classes.swap(place, 1);
    }
    let mut places: Vec<(f64, usize)> = classes.iter().map(|class| class.1).zip(0..).collect();
    places.sort_by(|a, b| a.0.total_cmp(&b.0));
    y.mapv_inplace(|value| places[places.partition_point(|place| place.0 < value)].1 as f64);
    Ok(Some(names(&classes)))
}
