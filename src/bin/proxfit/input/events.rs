//! Which rows of a Cox model have an event, and which column says so.

use ndarray::{Array2, ArrayView2};

use proxfit_table::{
    Cell, Decimal, Failure, FileProblem, Levels, Names, Remedy, list, quoted, spelling,
};

/// What an event column may say of a row that is censored, and of one with an event.
const CENSORED: &[&str] = &["false", "f", "no", "n", "censored", "alive", "living", "0"];
const EVENT: &[&str] =
    &["true", "t", "yes", "y", "event", "dead", "died", "death", "deceased", "1"];

/// More words that suggest an event, but are not sure to mean one.
const LIKELY_EVENT: &[&str] = &[
    "relapse",
    "relapsed",
    "recurred",
    "recurrence",
    "progressed",
    "failed",
    "failure",
    "churned",
];

/// What stands for an outcome that is not known.
const UNKNOWN: &[&str] = &["?", ".", "unknown", "9", "99", "999", "-1", "-9", "-99", "-999"];

/// A word in the name of a column that is likely to mark the events, the likeliest first.
const EVENT_NAMES: &[&str] = &[
    "event", "died", "dead", "death", "deceased", "observed", "failure", "failed", "fustat",
    "fstat", "relapse", "arrest", "churn", "churned", "status",
];

/// Words that make a name that of something else, as in `days_to_death` or `marital_status`.
const OTHER_WORDS: &[&str] = &[
    "months",
    "years",
    "id",
    "type",
    "cause",
    "to",
    "time",
    "days",
    "date",
    "age",
    "marital",
    "smoking",
    "employment",
];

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
    /// `column` is the name of the column, if it is one of the data.
    pub fn events(
        &self,
        words: &Levels,
        marker: Option<&str>,
        column: Option<String>,
    ) -> Result<Vec<f64>, FileProblem> {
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
        let refusal = |advice: String, remedy: Vec<Remedy>| {
            Err(FileProblem::new(
                format!("the event column has the values {}; {advice}", list(&texts)),
                remedy,
            ))
        };
        if self.values.len() > MOST_VALUES {
            return refusal(
                "--event needs 1 for an event and 0 for a censored row".into(),
                Vec::new(),
            );
        }
        if let Some(marker) = marker {
            let spelt =
                spelling(Cell::Text(marker.trim().as_bytes()), Decimal::Point).to_lowercase();
            return match those(&|text| text.to_lowercase() == spelt) {
                none if none.is_empty() => {
                    refusal(format!("none is {} of --event-value", quoted(marker)), Vec::new())
                }
                events => Ok(events),
            };
        }
        let is_among = |known: &[&str], text: &str| known.contains(&&*text.to_lowercase());
        if texts.iter().all(|text| is_among(EVENT, text) || is_among(CENSORED, text)) {
            return Ok(those(&|text| is_among(EVENT, text)));
        }
        if words.all.is_empty() && texts.iter().all(|text| text == "1" || text == "2") {
            log::warn!(
                "the events are 1 and 2, so 2 is taken for an event and 1 for a censored row, as in R"
            );
            return Ok(vec![2.0]);
        }
        let (unknown, known): (Vec<&String>, Vec<&String>) =
            texts.iter().partition(|text| is_among(UNKNOWN, text));
        let mut remedy = Vec::from_iter(
            unknown.iter().map(|&text| Remedy::Marker(column.clone(), text.clone())),
        );
        remedy.extend(unknown.first().map(|_| Remedy::Missing(column, "drop")));
        let is_plain = |text: &&String| is_among(EVENT, text) || is_among(CENSORED, text);
        if !known.iter().all(is_plain) {
            match likeliest_event(&known) {
                Some(text) => remedy.push(Remedy::EventValue(text.clone())),
                None => remedy.clear(),
            }
        }
        refusal(
            "name the one that marks an event with --event-value, and the other rows are censored"
                .into(),
            remedy,
        )
    }
}

/// The one value whose words or digits suggest an event most, as in `1:DECEASED` beside `0:LIVING`. A tie has none.
fn likeliest_event<'a>(texts: &[&'a String]) -> Option<&'a String> {
    let likelihood = |text: &str| {
        let text = text.to_lowercase();
        let has = |known: &[&str]| {
            text.split(|c: char| !c.is_alphanumeric()).any(|word| known.contains(&word))
        };
        (!has(CENSORED), has(EVENT), has(LIKELY_EVENT))
    };
    let best = texts.iter().map(|text| likelihood(text)).max()?;
    let mut likeliest = texts.iter().filter(|text| likelihood(text) == best);
    likeliest.next().filter(|_| likeliest.next().is_none()).copied()
}

/// 1 for each row with an event, and 0 for the others. `values` are numbers, or the codes of `words`.
pub fn events(
    values: ArrayView2<f64>,
    words: &Levels,
    marker: Option<&str>,
) -> proxfit_table::Result<Array2<f64>> {
    let events = EventValues::of(values).events(words, marker, None);
    let events = events.map_err(|problem| Failure::Problems(String::new(), vec![problem]))?;
    Ok(values.mapv(|value| events.contains(&value).into()))
}

/// For a Cox model with neither `--event` nor `--all-events`: the problem, and the one of the `unused` columns that its
/// remedy takes for the events.
pub(super) fn forgotten_events(names: &Names, unused: &[usize]) -> (FileProblem, Option<usize>) {
    let words_of = |column: usize| {
        let name = names.get(column).to_lowercase();
        Vec::from_iter(name.split(|c: char| !c.is_alphabetic()).map(String::from))
    };
    let rank = |&column: &usize| {
        let words = words_of(column);
        let place = EVENT_NAMES.iter().position(|name| words.iter().any(|word| word == name))?;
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
