//! What to read of a file, and what to keep.

use std::collections::HashMap;
use std::path::Path;

use proxfit::{CrossValidation, Encoding, Family, Missing};
use proxfit_table::files::{Head, Options};
use proxfit_table::{Kind, Lookup, Result};

/// The target and each of the sides name columns or a file.
pub struct Reading<'a> {
    pub path: &'a Path,
    pub options: Options,
    pub missing: &'a [MissingRule],
    pub target: Option<&'a str>,
    /// In the order of [`Side`].
    pub sides: Vec<(Side, &'a str)>,
    /// If the flags name one, and the class that they call 1.
    pub family: Option<Family>,
    pub positive: Option<&'a str>,
    /// For a Cox model: the value that marks an event, and whether no row is censored.
    pub event_value: Option<&'a str>,
    pub has_only_events: bool,
    /// Is given the columns of a table with an indicator for each level, and takes away those of the references.
    pub choose_references: ChooseReferences<'a>,
    /// Lists of names, each with commas between them.
    pub features: &'a [String],
    pub drop: &'a [String],
    pub categorical: &'a [String],
    pub numeric: &'a [String],
    /// The names in the priors, and those of a dictionary's inputs, which are numbers if they can be.
    pub with_priors: Vec<String>,
    pub inputs: Vec<String>,
    /// The rows that are data whatever they look like, by their numbers in messages.
    pub kept_lines: &'a [u64],
    /// If the fit is cross-validated: how, and in how many folds if they are random.
    pub cv: Option<(CrossValidation, usize)>,
    pub keeping: Keeping,
    /// Whether every column is read and described, also those that the fit has no use for.
    pub describes: bool,
}

type ChooseReferences<'a> = Box<dyn Fn(&mut Encoding) -> Result<()> + Sync + 'a>;

/// What to do about the missing values of a column, or of all that have no rule of their own.
#[derive(Clone)]
pub struct MissingRule {
    pub column: Option<String>,
    pub missing: Missing,
}

impl MissingRule {
    /// The last of those that name no column.
    pub(super) fn shared(rules: &[Self]) -> Option<Missing> {
        rules.iter().rfind(|rule| rule.column.is_none()).map(|rule| rule.missing)
    }

    /// The others, by the places of their columns.
    pub(super) fn by_column(rules: &[Self], lookup: &Lookup) -> Result<HashMap<usize, Missing>> {
        let mut own = HashMap::new();
        for (name, missing) in
            rules.iter().filter_map(|rule| Some((rule.column.as_ref()?, rule.missing)))
        {
            own.extend(
                lookup.find_all("--missing", name)?.into_iter().map(|column| (column, missing)),
            );
        }
        Ok(own)
    }
}

impl<'a> Reading<'a> {
    /// With no target, and every default.
    pub fn of(path: &'a Path) -> Self {
        Self {
            path,
            options: Options::default(),
            missing: &[],
            target: None,
            sides: Vec::new(),
            family: None,
            positive: None,
            event_value: None,
            has_only_events: false,
            choose_references: Box::new(|encoding| Ok(encoding.choose_references(None, true)?)),
            features: &[],
            drop: &[],
            categorical: &[],
            numeric: &[],
            with_priors: Vec::new(),
            inputs: Vec::new(),
            kept_lines: &[],
            cv: None,
            keeping: Keeping::Rows,
            describes: false,
        }
    }
}

/// What a row may have besides its features and its targets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Weight,
    Fold,
    Offset,
    Exposure,
    Event,
    Start,
    Stratum,
    /// Only `score` reads the targets as a side. Unless the user `is_named` them, a libsvm file has its own.
    Target {
        content: Content,
        is_named: bool,
    },
}

/// What a column that is no feature may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Numbers,
    /// Numbers, unless it has mostly words.
    Either,
    /// Numbers, unless it has any word.
    Labels,
    Text,
}

impl Side {
    pub fn flag(self) -> &'static str {
        self.words().0
    }

    pub(super) fn noun(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Weight => ("--weights", "weight"),
            Self::Fold => ("--fold-ids", "fold"),
            Self::Offset => ("--offset", "offset"),
            Self::Exposure => ("--exposure", "exposure"),
            Self::Event => ("--event", "event"),
            Self::Start => ("--start", "start"),
            Self::Stratum => ("--strata", "stratum"),
            Self::Target { .. } => ("--target", "target"),
        }
    }

    pub(super) fn content(self) -> Content {
        match self {
            Self::Fold | Self::Stratum => Content::Text,
            Self::Event => Content::Labels,
            Self::Target { content, .. } => content,
            _ => Content::Numbers,
        }
    }

    /// Whether it may have a column for each target or class.
    pub(super) fn is_offset(self) -> bool {
        matches!(self, Self::Offset | Self::Exposure)
    }
}

impl Content {
    pub(super) fn kind(self, head: Head) -> Kind {
        let is_text = match self {
            Self::Numbers | Self::Text => self == Self::Text,
            _ => head.holds_classes(self == Self::Labels),
        };
        if is_text { Kind::Text } else { Kind::Numbers }
    }
}

/// What is kept of a tall file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keeping {
    Moments,
    PreciseMoments,
    Rows,
    /// It is only described.
    Nothing,
}
