//! What a user has to choose about a file, and the flags that would settle it.

use crate::number::Decimal;

#[derive(Clone, Debug)]
pub struct FileProblem {
    pub text: String,
    /// The likeliest way out. It is empty if the file has to be mended.
    pub remedy: Vec<Remedy>,
}

/// A flag to add. Its first text is a column's name, and where that is optional, none stands for all.
#[derive(Clone, Debug, PartialEq)]
pub enum Remedy {
    Drop(String),
    Categorical(String),
    Missing(Option<String>, &'static str),
    Marker(Option<String>, String),
    DropRows(Vec<u64>),
    Decimal(Decimal),
    Header(bool),
    Numeric(String),
    Event(String),
    EventValue(String),
    AllEvents,
}

impl FileProblem {
    pub fn new(text: String, remedy: impl IntoIterator<Item = Remedy>) -> Self {
        Self { text, remedy: remedy.into_iter().collect() }
    }
}

impl Remedy {
    /// The flag, and its value if it takes one.
    pub fn flag(&self) -> (&'static str, Option<String>) {
        // A command is one line, and a name is found whatever its spaces are.
        let typed = |name: &str| name.replace(['\n', '\t'], " ");
        let of_column = |column: &Option<String>, value: &str| match column {
            Some(name) => format!("{}={value}", typed(name)),
            None => value.into(),
        };
        let (flag, value) = match self {
            Self::AllEvents => return ("--all-events", None),
            Self::Numeric(name) => ("--numeric", typed(name)),
            Self::Event(name) => ("--event", typed(name)),
            Self::EventValue(text) => ("--event-value", text.clone()),
            Self::Drop(name) => ("--drop", typed(name)),
            Self::Categorical(name) => ("--categorical", typed(name)),
            Self::Missing(column, how) => ("--missing", of_column(column, how)),
            Self::Marker(column, text) => ("--add-na", of_column(column, text)),
            Self::DropRows(lines) => {
                ("--drop-rows", Vec::from_iter(lines.iter().map(u64::to_string)).join(","))
            }
            Self::Decimal(Decimal::Comma) => ("--decimal", "comma".into()),
            Self::Decimal(_) => ("--decimal", "point".into()),
            Self::Header(has_one) => ("--header", if *has_one { "yes" } else { "no" }.into()),
        };
        (flag, Some(value))
    }
}
