//! Some paths as `shaders/strand.wgsl` reads them: the matrix that they multiply, and their tables.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::basis::{AtZero, has_held_out, held_out_weights, matrix_of};
use super::frame::narrow;
use super::kernel::FUSED_FEATURES;
use super::layout::{self, Strand};
use super::queue::Queue;
use super::resident::Resident;
use super::store::Store;
use crate::error::Result;
use crate::loss::{Family, Loss};
use crate::matrix::Point;
use crate::penalty::Term;
use crate::penalty::power::Form;
use crate::problem::Path;
use crate::quadratic::Drafting;

/// The null losses and the values of `λ` whose squares and products stay within the range of f32.
const SPANNED: Range<f64> = 1e-12..1e12;

/// One workgroup walks through all the coefficients of a strand, and one invocation through its outputs.
const MOST_COEFFICIENTS: usize = 1 << 17;
const MOST_OUTPUTS: usize = 256;

/// The most iterations of one draft. The host's rounds take over from there.
const BUDGET: usize = 1024;

/// f32 can reach a tolerance down to `FINEST`. A draft for a tighter one aims at `NEAR`, from where a round of the host's gets the rest.
const FINEST: f64 = 5e-7;
const NEAR: f64 = 3e-6;

/// A fold with a tighter tolerance than this is wanted exactly, so the host proves it.
const FINEST_SCORE: f64 = 1e-10;

pub(super) struct Course<'a> {
    pub paths: &'a [Path<'a>],
    /// The rows, or the Gram matrices of the folds and then of their held-out rows.
    pub matrix: Arc<Resident>,
    /// For each path, the number of its fold in that matrix, and of the Gram matrix of its held-out rows.
    pub grams: Vec<(u32, Option<u32>)>,
    /// What all the strands of a path begin with.
    pub strands: Vec<Strand>,
    /// For each path, whether the device's gap may end its fits, and its score is the one that is wanted.
    pub is_scored: Vec<bool>,
    pub tables: Vec<[f32; 4]>,
    /// The most iterations of a fit.
    pub budget: usize,
}

impl<'a> Course<'a> {
    /// Few features of squares are solved sooner by a workgroup that keeps their Gram matrix in its registers.
    pub fn suits(path: &Path, max_iter: usize) -> bool {
        let (loss, penalty) = (path.problem.loss, &path.problem.penalty);
        let (terms, features) = (&penalty.terms, loss.features().columns());
        let is_known = loss.summands(path.target).is_some() || loss.moments().is_some();
        let ends =
            [loss.null_loss(path.target), path.lambdas[0], path.lambdas[path.lambdas.len() - 1]];
        is_known
            && (loss.deviance().is_some() || features > FUSED_FEATURES[0])
            && (penalty.norms.is_empty() && !penalty.has_rewards)
            && (terms.len() <= MOST_COEFFICIENTS && loss.outputs() <= MOST_OUTPUTS)
            && ends.iter().all(|value| SPANNED.contains(value))
            && (path.is_far_enough.is_none() || path.rough_tol > 0.0)
            && 2 * path.spent + 1 < max_iter
            && loss.design.constant.iter().all(|&k| terms[k].lower == 0.0 && terms[k].upper == 0.0)
            && terms[features..].iter().zip(terms).all(|(later, earlier)| later == earlier)
    }

    /// The paths suit it, and the `store` has admitted their folds.
    pub fn new(queue: &Queue, store: &mut Store, drafting: Drafting<'a>) -> Result<Self> {
        let paths = drafting.paths;
        let by_fold =
            Vec::from_iter(paths.chunk_by(|a, b| std::ptr::eq(a.problem.loss, b.problem.loss)));
        let losses = Vec::from_iter(by_fold.iter().map(|own| own[0].problem.loss));
        let (matrix, at_zero) = matrix_of(queue, store, &by_fold)?;
        let mut later = losses.len() as u32..;
        let numbers = |(own, loss): (&&[Path], &&Loss)| {
            let held_out = if has_held_out(loss) { later.next() } else { None };
            vec![(matrix.fold_of(loss.features()), held_out); own.len()]
        };
        let grams = by_fold.iter().zip(&losses).flat_map(numbers).collect();
        let mut course = Self {
            paths,
            matrix,
            grams,
            strands: vec![],
            is_scored: vec![],
            tables: vec![[0.0; 4]],
            budget: paths
                .iter()
                .map(|path| drafting.max_iter / 2 - path.spent)
                .fold(BUDGET, usize::min),
        };
        let (mut known, mut at_zero) = (HashMap::new(), at_zero.into_iter());
        for own in paths.chunk_by(|a, b| std::ptr::eq(a.problem, b.problem)) {
            let terms = &own[0].problem.penalty.terms;
            let is_scored =
                has_held_out(own[0].problem.loss) && terms.iter().all(Term::is_coercive);
            let curves = terms.iter().all(|term| term.eta > 0.0 && term.low == term.high);
            let terms = course.add_terms(&own[0]);
            for path in own {
                let (null_loss, is_scored) = (
                    path.problem.loss.null_loss(path.target),
                    is_scored && path.rough_tol > FINEST_SCORE,
                );
                let tol = (drafting.tol)(null_loss);
                // The host's own gap differs a little, so it is left a margin.
                let for_host = if tol >= FINEST { 0.5 * tol } else { NEAR };
                let aim = if is_scored { 0.98 * tol } else { for_host };
                let strand = Strand {
                    terms,
                    null_loss: narrow(0.5 * null_loss),
                    least_gap: narrow(0.5 * null_loss * aim),
                    rough_tol: narrow(if is_scored { 0.98 } else { 0.5 } * path.rough_tol),
                    parameter: family_of(path).1,
                    order: if curves { 0.5 } else { 1.0 },
                    ..match at_zero.next() {
                        Some(at_zero) => course.add_gradients(at_zero),
                        None => course.add_rows(path, &mut known),
                    }
                };
                course.strands.push(strand);
                course.is_scored.push(is_scored);
            }
        }
        Ok(course)
    }

    pub fn fits(&self) -> usize {
        self.paths.iter().map(|path| path.lambdas.len()).sum()
    }

    fn add(&mut self, values: impl IntoIterator<Item = f64>) -> u32 {
        let (place, mut values) =
            (self.tables.len(), Vec::from_iter(values.into_iter().map(narrow)));
        values.resize(values.len().next_multiple_of(4), 0.0);
        self.tables.extend_from_slice(values.as_chunks().0);
        place as u32
    }

    /// What a feature's column was divided by, and what its fold would take off it beyond what the device does.
    fn column(&self, path: &Path, feature: usize) -> (f64, f64) {
        let design = path.problem.loss.features();
        let scales =
            self.matrix.scales.as_ref().filter(|_| self.matrix.operator.weights().is_some());
        (self.matrix.unit(feature, design), scales.map_or(0.0, |own| own.offset(design, feature)))
    }

    fn add_terms(&mut self, path: &Path) -> u32 {
        let (design, fixed) = (path.problem.loss.features(), (Term::boxed(0.0, 0.0), 1.0));
        let of_line =
            |k: usize| match design.deviation.get(k).map(|own| (own, self.column(path, k))) {
                Some((deviation, (unit, offset))) if unit > 0.0 => {
                    let term = path.problem.penalty.terms[k].times(0.5).in_units(unit);
                    (term, (deviation.hypot(offset) / unit).powi(2))
                }
                None if design.centred => (Term::FREE, 1.0),
                _ => fixed,
            };
        let row = |(term, square): (Term, f64)| {
            let [low, high, lower, upper, eta, power] =
                [term.low, term.high, term.lower, term.upper, term.eta, term.power].map(narrow);
            let form = Form::of(term.power) as u32 as f32;
            layout::Term { low, high, lower, upper, eta, power, form, square: narrow(square) }
        };
        let rows = Vec::from_iter((0..self.matrix.lines()).map(of_line).map(row));
        self.tables.extend_from_slice(bytemuck::cast_slice(&rows));
        (self.tables.len() - 2 * rows.len()) as u32
    }

    fn add_gradients(&mut self, (gradients, null_score): AtZero) -> Strand {
        let [weights, held_out] = gradients.map(|own| (!own.is_empty()).then(|| self.add(own)));
        let weights = weights.unwrap_or_default();
        let (held_out_weights, null_score) =
            (held_out.unwrap_or(weights), narrow(0.5 * null_score));
        Strand { weights, held_out_weights, null_score, ..Strand::default() }
    }

    /// Folds share their targets, and targets their weights. `known` has the place of each vector by its address.
    fn add_rows(&mut self, path: &Path, known: &mut HashMap<*const f64, u32>) -> Strand {
        let loss = path.problem.loss;
        let (own, rows) =
            loss.summands(path.target).zip(loss.features().rows_in_memory()).expect("it has rows");
        let mut once = |address: *const f64, values: &dyn Fn() -> Vec<f64>| {
            let add = || {
                Vec::from_iter(
                    values().chunks(own.targets.len()).map(|part| self.add(part.to_vec())),
                )
            };
            *known.entry(address).or_insert_with(|| { add }()[0])
        };
        let mut given = |values: &[f64]| {
            if values.is_empty() { 0 } else { once(values.as_ptr(), &|| values.to_vec()) }
        };
        let [weights, targets, offsets] = [&rows.weights, own.targets, own.offsets].map(&mut given);
        let held_out_weights = match own.held_out {
            [] => weights,
            rows => once(rows.as_ptr().cast(), &|| held_out_weights(loss)),
        };
        Strand { weights, held_out_weights, targets, offsets, ..Strand::default() }
    }

    /// Where a path starts, as the output, the line and the value of each entry.
    pub fn start(&self, path: &Path) -> Vec<(usize, usize, f32)> {
        let (loss, features) = (path.problem.loss, self.matrix.features.len());
        let own = loss.summands(path.target).filter(|_| self.matrix.lines() > features);
        let mut intercepts = own.map_or(Vec::new(), |own| own.null_intercepts.to_vec());
        let mut entries = Vec::new();
        for (k, value) in path.start.iter() {
            let (unit, offset) = self.column(path, k % features);
            intercepts.get_mut(k / features).into_iter().for_each(|own| *own -= offset * value);
            entries.push((k / features, k % features, narrow(unit * value)));
        }
        entries.extend(
            intercepts.iter().enumerate().map(|(output, &own)| (output, features, narrow(own))),
        );
        entries
    }

    /// The coefficients that a strand left, with the intercepts of its fold's centred columns. Bounds come back exactly.
    pub fn point(&self, path: &Path, values: &[f32]) -> (Point, Vec<f64>) {
        let (features, mut entries, mut intercepts) = (self.matrix.features.len(), vec![], vec![]);
        for (output, values) in values.chunks(self.matrix.lines()).enumerate() {
            let mut intercept = values.get(features).map(|&own| f64::from(own));
            for (k, &found) in values[..features].iter().enumerate() {
                let term = &path.problem.penalty.terms[k];
                if found == 0.0 && term.clamp(0.0) == 0.0 {
                    continue;
                }
                let (unit, offset) = self.column(path, k);
                let bound = [term.lower, term.upper]
                    .into_iter()
                    .find(|own| own.is_finite() && narrow(own * unit) == found);
                let value = bound.unwrap_or(term.clamp(f64::from(found) / unit));
                intercept = intercept.map(|own| own + offset * value);
                entries.push((output * features + k, value));
            }
            intercepts.extend(intercept.filter(|_| path.problem.loss.design.centred));
        }
        (Point::ascending(entries.into_iter()), intercepts)
    }
}

/// The shaders' family and its parameter. Squares are Huber's loss with no straight part.
pub(super) fn family_of(path: &Path) -> (u32, f32) {
    match path.problem.loss.summands(path.target).map(|own| own.family) {
        Some(Family::Huber { delta }) => (1, narrow(delta.unwrap_or(f64::MAX))),
        Some(Family::Binomial) => (2, 0.0),
        Some(Family::Multinomial) => (4, 0.0),
        other => other
            .and_then(|family| family.variance_power())
            .map_or((0, narrow(f64::MAX)), |power| (3, power as f32)),
    }
}
