//! The names of columns.

use std::collections::HashMap;

use crate::failure::{Result, bad_input, require};

/// How many names an error message lists.
const LISTED: usize = 12;

#[derive(Clone)]
pub enum Names {
    Given(Vec<String>),
    /// `x0`, `x1` and so on.
    Numbered(usize),
}

/// Finds columns by name.
pub struct Lookup<'a> {
    names: &'a Names,
    /// `None` for a name that several columns have.
    places: HashMap<&'a str, Option<usize>>,
}

fn number_of(name: &str) -> Option<usize> {
    name.strip_prefix('x')?.parse().ok().filter(|number| name == format!("x{number}"))
}

impl Names {
    pub fn len(&self) -> usize {
        match self {
            Self::Given(names) => names.len(),
            Self::Numbered(count) => *count,
        }
    }

    pub fn get(&self, column: usize) -> String {
        match self {
            Self::Given(names) => names[column].clone(),
            Self::Numbered(_) => format!("x{column}"),
        }
    }

    /// The columns that have a name. Those without hold row labels, or follow a trailing comma.
    pub fn usable(&self) -> Vec<usize> {
        (0..self.len())
            .filter(|&column| !matches!(self, Self::Given(names) if names[column].is_empty()))
            .collect()
    }

    /// The width of a file of numbered columns that has all of these.
    pub fn numbered_width(&self) -> usize {
        let Self::Given(names) = self else { return self.len() };
        let numbers: Option<Vec<usize>> = names.iter().map(|name| number_of(name)).collect();
        numbers
            .and_then(|numbers| numbers.into_iter().max())
            .map_or(names.len(), |last| last.saturating_add(1))
    }

    /// Refuses names that are all numbers, where nothing else shows them to be names.
    pub fn check_is_header(&self) -> Result<()> {
        let is_data = matches!(self, Self::Given(names) if names.iter().all(|name| name.parse::<f64>().is_ok()));
        require!(
            !is_data,
            "the first line holds only numbers; add a header line that names the columns"
        );
        Ok(())
    }

    pub fn lookup(&self) -> Lookup<'_> {
        let mut places = HashMap::new();
        if let Self::Given(names) = self {
            for (column, name) in names.iter().enumerate() {
                places
                    .entry(name.as_str())
                    .and_modify(|place| *place = None)
                    .or_insert(Some(column));
            }
        }
        Lookup { names: self, places }
    }
}

impl Lookup<'_> {
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        match (self.names, self.places.get(name)) {
            (Names::Numbered(count), _) => Ok(number_of(name).filter(|number| number < count)),
            (_, Some(None)) => {
                Err(bad_input!("several columns are named {name:?}; rename all but one"))
            }
            (_, place) => Ok(place.copied().flatten()),
        }
    }

    /// One column whose name may hold commas, or several with commas between their names.
    pub fn find_list(&self, flag: &str, list: &str) -> Result<Vec<usize>> {
        if let Some(column) = self.find(list.trim())? {
            return Ok(vec![column]);
        }
        list.split(',')
            .map(|name| self.find(name.trim())?.ok_or_else(|| self.missing(flag, name.trim())))
            .collect()
    }

    fn missing(&self, flag: &str, name: &str) -> crate::failure::Failure {
        if let Err(failure) = self.names.check_is_header() {
            return failure;
        }
        let listed: Vec<String> =
            (0..self.names.len().min(LISTED)).map(|column| self.names.get(column)).collect();
        let more = if self.names.len() > LISTED { ", …" } else { "" };
        bad_input!(
            "{flag} names {name:?}, but there is no such column; the columns are {}{more}",
            listed.join(", ")
        )
    }
}
