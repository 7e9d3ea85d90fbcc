//! The losses of the folds, which are made as they are needed and kept while there is memory for them.

use std::collections::BTreeMap;

use super::memory::SPARE_MEMORY;
use super::request::Request;
use super::training::{Basis, EachFold, Training};
use crate::design::{Design, Form};
use crate::error::{CancelCheck, Result};
use crate::loss::Loss;

pub(super) struct FoldLosses<'a> {
    /// Begins again at the first fold.
    restart: Box<dyn Fn() -> Result<EachFold<'a>> + 'a>,
    /// The folds from `next` on.
    rest: EachFold<'a>,
    next: usize,
    kept: BTreeMap<usize, Loss<'a>>,
    /// The most that are kept at a time.
    pub most: usize,
}

impl<'a> FoldLosses<'a> {
    /// Also returns the loss on all the rows.
    pub fn new(
        request: Request<'a>,
        training: &'a Training,
        basis: Basis,
        check: CancelCheck<'a>,
    ) -> Result<(Loss<'a>, Self)> {
        let losses = move || training.losses(basis, request.regression.standardize, check);
        let (whole, rest) = losses()?;
        let most = folds_in_memory(request, &whole.design).min(basis.most_folds()).max(1);
        let restart = Box::new(move || Ok(losses()?.1));
        Ok((whole, Self { restart, rest, next: 0, kept: BTreeMap::new(), most }))
    }

    /// The `folds` ascend, and are no more than are kept.
    pub fn get(&mut self, folds: &[usize]) -> Result<Vec<&Loss<'a>>> {
        let lacking = Vec::from_iter(folds.iter().filter(|fold| !self.kept.contains_key(fold)));
        if self.kept.len() + lacking.len() > self.most {
            self.kept.retain(|fold, _| folds.contains(fold));
        }
        for &fold in lacking {
            if fold < self.next {
                self.rest = Box::new(std::iter::empty());
                (self.rest, self.next) = ((self.restart)()?, 0);
            }
            let loss = self.rest.nth(fold - self.next).expect("every fold has a loss")?;
            self.kept.insert(fold, loss);
            self.next = fold + 1;
        }
        Ok(folds.iter().map(|fold| &self.kept[fold]).collect())
    }
}

fn folds_in_memory(request: Request, whole: &Design) -> usize {
    let (rows, input_bytes) = match &whole.form {
        Form::Rows(rows) => (rows.x.rows(), rows.x.bytes()),
        Form::Moments(_) if !request.regression.family.is_gaussian() => (request.data.rows(), 0),
        Form::Moments(_) => (0, 8 * whole.rows * whole.columns()),
    };
    let weights_and_targets = rows * (request.data.targets() + 1);
    let terms = 16 * whole.columns() * request.penalties.len();
    (SPARE_MEMORY + input_bytes / 4) / (8 * (weights_and_targets + terms))
}
