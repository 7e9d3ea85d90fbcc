//! What to read of a file, and what to keep.

use std::path::Path;

use crate::fit::CrossValidation;
use crate::model::Missing;
use proxfit_table::files::Options;

/// Each of the target, the weights and the folds names columns or a file.
pub struct Reading<'a> {
    pub path: &'a Path,
    pub options: Options,
    pub missing: Missing,
    pub target: Option<&'a str>,
    pub weights: Option<&'a str>,
    pub fold_ids: Option<&'a str>,
    /// Lists of names, each with commas between them.
    pub features: &'a [String],
    pub drop: &'a [String],
    pub categorical: &'a [String],
    /// If the fit is cross-validated: how, and in how many folds if they are random.
    pub cv: Option<(CrossValidation, usize)>,
    pub keeping: Keeping,
}

/// What is kept of a tall file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keeping {
    Moments,
    PreciseMoments,
    Rows,
}
