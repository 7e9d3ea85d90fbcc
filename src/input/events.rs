//! Which rows of a Cox model have an event, and which column says so.

use ndarray::{Array2, ArrayView2};

use proxfit_table::{
    Cell, Decimal, Failure, FileProblem, Levels, Names, Remedy, list, quoted, spelling,
};

/// What an event column may say of a row that is censored, and of one with an event.
const CENSORED: [&str; 6] = ["false", "no", "censored", "alive", "living", "0"];
const EVENT: [&str; 8] = ["true", "yes", "event", "dead", "died", "death", "deceased", "1"];

/// The last word of the name of a column that is likely to mark the events, the likeliest first.
const EVENT_NAMES: [&str; 14] = [
    "event", "died", "dead", "death", "deceased", "observed", "failure", "failed", "fustat",
    "relapse", "arrest", "churn", "churned", "status",
];

/// Words that make a name that of something else, as in `days_to_death` or `marital_status`.
const OTHER_WORDS: [&str; 8] =
    ["to", "time", "days", "date", "age", "marital", "smoking", "employment"];

/// An event column with more different values than this holds something else.
const MOST_VALUES: usize = 20;

/// The different values of an event column.
#[derive(Default)]
pub(super) struct EventValues {
    /// Numbers, or the codes of words.
    values: Vec<f64>,
}

impl EventValues {
    pub fn of(values: ArrayView2<f64>) -> Self {
        let mut all = Self::default();
        values.iter().for_each(|&value| all.add(value));
        all
    }

    pub fn add(&mut self, value: f64) {
        if !value.is_nan() && self.values.len() <= MOST_VALUES && !self.values.contains(&value) {
            self.values.push(value + 0.0);
        }
    }

    /// The values that mark an event. `words` are what the codes stand for, and `marker` is that of `--event-value`.
    pub fn events(&self, words: &Levels, marker: Option<&str>) -> Result<Vec<f64>, FileProblem> {
        let text = |value: f64| match words.all.get(value as usize) {
            Some(word) => word.text.clone(),
            None => value.to_string(),
        };
        let texts = Vec::from_iter(self.values.iter().map(|&value| text(value)));
        let those = |is_event: &dyn Fn(&str) -> bool| {
            Vec::from_iter(
                self.values.iter().zip(&texts).filter(|own| is_event(own.1)).map(|own| *own.0),
            )
        };
        let refusal = |advice: String, remedy: Option<Remedy>| {
            Err(FileProblem::new(
                format!("the event column has the values {}; {advice}", list(&texts)),
                remedy,
            ))
        };
        if self.values.len() > MOST_VALUES {
            return refusal("--event needs 1 for an event and 0 for a censored row".into(), None);
        }
        if let Some(marker) = marker {
            let spelt =
                spelling(Cell::Text(marker.trim().as_bytes()), Decimal::Point).to_lowercase();
            return match those(&|text| text.to_lowercase() == spelt) {
                none if none.is_empty() => {
                    refusal(format!("none is {} of --event-value", quoted(marker)), None)
                }
                events => Ok(events),
            };
        }
        let is_among = |known: &[&str], text: &str| known.contains(&&*text.to_lowercase());
        if texts.iter().all(|text| is_among(&EVENT, text) || is_among(&CENSORED, text)) {
            return Ok(those(&|text| is_among(&EVENT, text)));
        }
        if words.all.is_empty() && texts.iter().all(|text| text == "1" || text == "2") {
            log::warn!(
                "the events are 1 and 2, so 2 is taken for an event and 1 for a censored row, as in R"
            );
            return Ok(vec![2.0]);
        }
        // In `1:DECEASED` or `no event`, a word tells.
        let likelihood = |text: &&String| {
            let has = |known: &[&str]| {
                let mut words = text.split(|c: char| !c.is_alphabetic());
                words.any(|word| is_among(known, word))
            };
            (!has(&CENSORED), has(&EVENT), text.parse::<i64>().ok())
        };
        let likeliest = texts.iter().max_by_key(likelihood).cloned().map(Remedy::EventValue);
        refusal(
            "name the one that marks an event with --event-value, and the other rows are censored"
                .into(),
            likeliest,
        )
    }
}

/// 1 for each row with an event, and 0 for the others. `values` are numbers, or the codes of `words`.
pub(super) fn events(
    values: ArrayView2<f64>,
    words: &Levels,
    marker: Option<&str>,
) -> proxfit_table::Result<Array2<f64>> {
    let events = EventValues::of(values).events(words, marker);
    let events = events.map_err(|problem| Failure::Problems(String::new(), vec![problem]))?;
    Ok(values.mapv(|value| events.contains(&value).into()))
}

/// For a Cox model with neither `--event` nor `--all-events`: the problem, and the one of the `unused` columns that its
/// remedy takes for the events.
pub(super) fn forgotten_events(names: &Names, unused: &[usize]) -> (FileProblem, Option<usize>) {
    let words_of = |column: usize| {
        let name = names.get(column).to_lowercase();
        Vec::from_iter(name.split(|c: char| !c.is_alphanumeric()).map(String::from))
    };
    let rank = |&column: &usize| {
        let words = words_of(column);
        let place =
            EVENT_NAMES.iter().position(|name| words.last().is_some_and(|last| last == name))?;
        (!words.iter().any(|word| OTHER_WORDS.contains(&word.as_str()))).then_some((
            words.len(),
            place,
            column,
        ))
    };
    let unused = if names.given().is_some() { unused } else { &[] };
    let likeliest = unused.iter().filter_map(rank).min().map(|rank| rank.2);
    // In a column such as `censored`, 1 means an event in some data sets and none in others.
    let has_censoring = || {
        unused.iter().any(|&column| words_of(column).iter().any(|word| word.starts_with("cens")))
    };
    let remedy = match likeliest {
        Some(column) => Some(Remedy::Event(names.get(column))),
        None => (!has_censoring()).then_some(Remedy::AllEvents),
    };
    let text = "a Cox model needs to know which rows are censored; name the column of the events with --event, or give --all-events if no row is censored";
    (FileProblem::new(text.into(), remedy), likeliest)
}
