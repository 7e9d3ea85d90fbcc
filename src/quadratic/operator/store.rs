//! What a path keeps of its working set from round to round.

use std::sync::Arc;

use faer::Mat;

use super::hessian::{Hessian, InPlace};
use super::weights::{Weights, by_output};
use crate::design::{Coupled, Curvature, CurvatureForm, Design, WeightedRows};
use crate::matrix::{CentredColumns, Columns, SPARSE_LANES, SingleCopy, SparseBands, reserve};
use crate::quadratic::costs::{BYTES_PER_GRAM_ENTRY, Costs, Renewal, largest_side};
use crate::quadratic::job::Job;
use crate::quadratic::restricted::Restricted;

/// New columns of a Gram matrix are computed this many at a time, which bounds their copy.
const COLUMNS_TOGETHER: usize = 512;

/// A Gram matrix keeps one column that is no longer wanted for this many that are.
const WANTED_PER_SPARE: usize = 4;

pub(crate) struct Operator {
    gram: Mat<f64>,
    /// What each column of the Gram matrix stands for: a feature of squares, or a coefficient or an intercept of a deviance.
    held: Vec<usize>,
    /// The side of a Gram matrix that was freed while the path waited for memory.
    given_up: usize,
    /// Dense columns in f32 to iterate on, or any in f64 to form a coupled Hessian from.
    columns: Option<Columns>,
    /// Sparse columns in f32, which the next Newton step may want too.
    bands: Option<SparseBands>,
    /// A deviance's, at the point where the Gram matrix was formed.
    weights: Option<Weights>,
    renewal: Renewal,
}

impl Default for Operator {
    fn default() -> Self {
        Self {
            gram: Mat::new(),
            held: Vec::new(),
            given_up: 0,
            columns: None,
            bands: None,
            weights: None,
            renewal: Renewal::default(),
        }
    }
}

/// The wanted coefficients of one repeat, and then any intercepts.
fn columns_of(job: &Job, wanted: &[usize]) -> Vec<usize> {
    let (first, count) =
        (job.penalty.terms.len(), job.newton.map_or(0, |step| step.intercept_gradient.len()));
    wanted[..wanted.len() / job.repeats()].iter().copied().chain(first..first + count).collect()
}

/// The features of some coefficients, in ascending order. Intercepts are left out.
fn features_of(job: &Job, coefficients: &[usize]) -> Vec<usize> {
    let own = coefficients.iter().copied().filter(|&k| k < job.penalty.terms.len());
    let mut is_used = vec![false; job.model.design.columns()];
    own.for_each(|k| is_used[job.model.feature(k)] = true);
    (0..is_used.len()).filter(|&k| is_used[k]).collect()
}

impl Operator {
    /// The memory that it takes for the `wanted` coefficients, with a copy of their columns or else with a Gram matrix.
    pub fn bytes(job: &Job, wanted: &[usize], copies_columns: bool) -> usize {
        let (side, largest) = (wanted.len() / job.repeats(), largest_side(job));
        match job.model.design.rows_in_memory() {
            Some(rows) if copies_columns => Columns::bytes(rows.x, &features_of(job, wanted)),
            _ if side > largest => 0,
            _ => BYTES_PER_GRAM_ENTRY * (side + side / WANTED_PER_SPARE).min(largest).pow(2),
        }
    }

    /// Frees the matrices, before the path waits for others.
    pub fn free_memory(&mut self) {
        *self = Self { given_up: self.given_up.max(self.held.len()), ..Self::default() };
    }

    pub fn free_dense_copy(&mut self) {
        self.columns = None;
    }

    pub fn free_sparse_copy(&mut self) {
        self.bands = None;
    }

    fn give_up_gram(&mut self) {
        (self.gram, self.held, self.given_up) = (Mat::new(), Vec::new(), 0);
    }

    /// The columns that a Gram matrix of the `wanted` coefficients would still need, unless it is out of reach. Those that were
    /// freed count as there, so that waiting does not turn a path to another method.
    pub fn lacking_columns(&self, job: &Job, wanted: &[usize]) -> Option<usize> {
        let (side, known) = (columns_of(job, wanted).len(), self.held.len().max(self.given_up));
        // Turning to the columns gives up those that are there, which may have to be formed again.
        (side <= largest_side(job)).then(|| side.saturating_sub(known + known / 2))
    }

    /// Whether `G` has the curvature of this job.
    pub fn has_hessian_of(&self, job: &Job) -> bool {
        let pair = self.weights.as_ref().zip(job.newton);
        pair.is_some_and(|(weights, step)| Arc::ptr_eq(&weights.curvature, step.curvature))
    }

    /// Gives `G` the curvature of the middle job if that pays, and says whether it did.
    pub fn renew(&mut self, jobs: &[Job], costs: &Costs) -> bool {
        let Some(step) = jobs[jobs.len() / 2].newton else { return false };
        let design = jobs[0].model.design;
        // Without a Gram matrix new weights cost little. A pass over partitions brings a whole Hessian.
        let is_free = self.held.is_empty() || design.is_from_moments();
        let is_due = self.renewal.is_due(costs, jobs) || is_free;
        if is_due {
            self.weights = Some(Weights::new(step.curvature, design));
            self.keep(&[]);
        }
        is_due
    }

    /// The `wanted` coefficients, for a solve on their columns.
    pub fn on_columns<'a>(&mut self, jobs: &[Job<'a>], wanted: &[usize]) -> Restricted<'a> {
        let (job, design) = (&jobs[0], jobs[0].model.design);
        let rows = design.rows_in_memory().expect("only rows have columns to copy");
        self.give_up_gram();
        if let Some(step) = jobs[jobs.len() / 2].newton
            && (self.weights.is_none() || design.is_sparse() || step.is_slow())
        {
            self.weights = Some(Weights::new(step.curvature, design));
        }
        self.restricted(job, rows, &columns_of(job, wanted))
    }

    /// A copy in f32 of the columns of some `problems`. Those have one working set, and the first is this path's. `vectors` is
    /// the number of their jobs.
    pub fn columns(
        &mut self,
        job: &Job,
        problems: &[Restricted],
        vectors: usize,
    ) -> CentredColumns<'_> {
        let (design, coefficients) = (job.model.design, &problems[0].coefficients);
        let x = design.rows_in_memory().expect("only rows have columns to copy").x;
        let (all, centre) = (features_of(job, coefficients), &design.features.centre);
        self.columns.take_if(|columns| !columns.is_single());
        self.bands.take_if(|bands| !bands.suits(&all));
        let copy = match x.as_sparse() {
            Some(x) => SingleCopy::Sparse(
                self.bands.get_or_insert_with(|| SparseBands::of(x, &all, vectors <= SPARSE_LANES)),
            ),
            None => {
                let copy = self.columns.get_or_insert_with(|| Columns::new(x, false, true));
                copy.cover(x, centre, &all);
                SingleCopy::Dense(copy)
            }
        };
        let column = |&k: &usize| match &copy {
            SingleCopy::Sparse(copy) => copy.column_of(k),
            SingleCopy::Dense(copy) => copy.column_of(Some(k)),
        };
        let features = by_output(coefficients, design.columns(), job.model.outputs);
        let columns = features.iter().map(|own| own.iter().map(column).collect()).collect();
        let is_sparse = design.is_sparse();
        let offsets = |problem: &Restricted| {
            let offset = |(place, &k): (usize, &usize)| {
                (problem.centre(place, k) - if is_sparse { 0.0 } else { centre[k] }) as f32
            };
            features.iter().flatten().enumerate().map(offset).collect()
        };
        CentredColumns { offsets: problems.iter().map(offsets).collect(), copy, columns }
    }

    /// `G` in f64 on at least the `wanted` coefficients: from a Gram matrix, or from the user's columns if that would be too large.
    pub fn cover<'s, 'a: 's>(
        &'s mut self,
        job: &Job<'a>,
        wanted: &[usize],
        is_alone: bool,
    ) -> (Restricted<'a>, Hessian<'s>) {
        let (design, own, largest) = (job.model.design, columns_of(job, wanted), largest_side(job));
        (self.given_up, self.bands) = (0, None);
        self.columns.take_if(|columns| columns.is_single());
        if let Some(rows) = design.rows_in_memory().filter(|_| own.len() > largest) {
            self.give_up_gram();
            let problem = self.restricted(job, rows, &own);
            let outputs = match &self.weights {
                Some(weights) => {
                    weights.outputs.iter().map(|own| (own.centring(), own.total)).collect()
                }
                None => vec![(rows.centring(&design.features.centre), 1.0); job.repeats()],
            };
            let hessian = Hessian::InPlace(InPlace::new(rows.x, outputs, &problem.coefficients));
            return (problem, hessian);
        }
        let new = self.make_room(&own, largest);
        let known = self.held.len();
        // An intercept comes before its columns.
        self.held.extend(new.iter().filter(|&&k| k >= job.penalty.terms.len()));
        self.held.extend(new.iter().filter(|&&k| k < job.penalty.terms.len()));
        let shifts = self.prepare_columns(job, &new);
        reserve(&mut self.gram, self.held.len(), largest, is_alone);
        for old in (known..self.held.len()).step_by(COLUMNS_TOGETHER) {
            let side = self.held.len().min(old + COLUMNS_TOGETHER);
            let new = self.gram_columns(job, &self.held[..side], old);
            self.gram.resize_with(side, side, |i, j| {
                if j >= old { new[(i, j - old)] } else { new[(j, i - old)] }
            });
        }
        let coefficients = repeated(job, &self.held);
        let variance = |(place, &k): (usize, &usize)| match job.newton {
            Some(_) => self.gram[(place, place)],
            None => job.model.variance(k),
        };
        let variances = coefficients.iter().enumerate().map(variance).collect();
        let hessian = Hessian::Gram { gram: &self.gram, repeats: job.repeats() };
        (Restricted::new(job, coefficients, variances, shifts), hessian)
    }

    /// The working set with these columns, each of which is centred at its weighted mean.
    fn restricted<'a>(
        &mut self,
        job: &Job<'a>,
        rows: &WeightedRows,
        own: &[usize],
    ) -> Restricted<'a> {
        let (design, coefficients) = (job.model.design, repeated(job, own));
        let Some(weights) = &mut self.weights else {
            let variances = coefficients.iter().map(|&k| job.model.variance(k)).collect();
            return Restricted::new(job, coefficients, variances, Vec::new());
        };
        weights.cover(design, rows.x, own);
        let of_column = |&k: &usize| match job.locate(k) {
            (output, None) => (weights.outputs[output].total, 0.0),
            (output, Some(k)) => {
                let output = &weights.outputs[output];
                (output.variance[k], output.centre[k] - design.features.centre[k])
            }
        };
        let (variances, shifts) = own.iter().map(of_column).unzip();
        Restricted::new(job, coefficients, variances, shifts)
    }

    /// Gets ready what [`Self::gram_columns`] reads for some `new` columns. Returns the shifts of all those that are held.
    fn prepare_columns(&mut self, job: &Job, new: &[usize]) -> Vec<f64> {
        let (design, centre) = (job.model.design, &job.model.design.features.centre);
        let (Some(weights), Some(rows)) = (&mut self.weights, design.rows_in_memory()) else {
            return Vec::new();
        };
        let features = self.held.iter().map(|&k| job.locate(k).1);
        if job.coupled() == Coupled::Nothing {
            weights.cover(design, rows.x, new);
            let shift = |k: usize| weights.outputs[0].centre[k] - centre[k];
            return features.map(|feature| feature.map_or(0.0, shift)).collect();
        }
        let copy = self.columns.get_or_insert_with(|| Columns::new(rows.x, true, false));
        copy.cover(rows.x, centre, &features_of(job, &self.held));
        features
            .map(|feature| feature.map_or(0.0, |k| copy.centre_of(centre[k]) - centre[k]))
            .collect()
    }

    /// `G[held, held[first..]]`.
    fn gram_columns(&self, job: &Job, held: &[usize], first: usize) -> Mat<f64> {
        let design = job.model.design;
        let (Some(Weights { curvature, outputs }), Some(step)) = (&self.weights, job.newton) else {
            return design.gram(held, &held[first..]);
        };
        let places = Vec::from_iter(held.iter().map(|&k| job.locate(k)));
        let mut gram = match (&curvature.form, &self.columns) {
            (CurvatureForm::Coefficients(hessian), _) => {
                let index = |(output, feature): (usize, Option<usize>)| {
                    output * (design.columns() + 1) + feature.map_or(0, |k| k + 1)
                };
                let entry =
                    |i: usize, j: usize| hessian[(index(places[i]), index(places[first + j]))];
                Mat::from_fn(held.len(), held.len() - first, entry) * (0.5 / curvature.unit)
            }
            (CurvatureForm::Rows { diagonal, coupling }, Some(columns)) => {
                let multiply =
                    |vector: &mut [f64]| step.coupling.multiply(diagonal, coupling, vector);
                columns.hessian((&places, first), job.model.outputs, &multiply)
                    * (0.5 / curvature.unit)
            }
            (CurvatureForm::Rows { .. }, None) => {
                let x = design.rows_in_memory().expect("its weights are those of rows").x;
                let intercepts = step.intercept_gradient.len();
                let (left, right) = (&held[intercepts..], &held[first.max(intercepts)..]);
                let mut gram = Mat::zeros(held.len(), held.len() - first);
                gram[(0, 0)] = if first < intercepts { 1.0 } else { 0.0 };
                let corner = gram.get_mut(intercepts.., intercepts.saturating_sub(first)..);
                { corner }.copy_from(x.gram(outputs[0].centring(), left, right));
                gram
            }
        };
        for (j, &(_, feature)) in places[first..].iter().enumerate() {
            let (variance, entry) = (variance_of(design, feature), &mut gram[(first + j, j)]);
            *entry = if variance > 0.0 { Curvature::floored(*entry, variance) } else { 0.0 };
        }
        gram
    }

    /// Drops the columns that are not `wanted`, once they are many or would make more than the `largest` number.
    /// Returns the wanted ones that it lacks.
    fn make_room(&mut self, wanted: &[usize], largest: usize) -> Vec<usize> {
        let mut known = vec![false; wanted.len()];
        let mut kept = Vec::new();
        for (place, column) in self.held.iter().enumerate() {
            if let Ok(index) = wanted.binary_search(column) {
                known[index] = true;
                kept.push(place);
            }
        }
        let unwanted = self.held.len() - kept.len();
        if unwanted > wanted.len() / WANTED_PER_SPARE || wanted.len() + unwanted > largest {
            self.keep(&kept);
        }
        wanted.iter().zip(known).filter(|(_, known)| !known).map(|(&k, _)| k).collect()
    }

    /// Drops all but some places, which ascend. Each value moves towards the corner, so no copy is needed.
    fn keep(&mut self, places: &[usize]) {
        for (j, &column) in places.iter().enumerate() {
            for (i, &row) in places.iter().enumerate() {
                self.gram[(i, j)] = self.gram[(row, column)];
            }
        }
        self.gram.truncate(places.len(), places.len());
        self.held = places.iter().map(|&place| self.held[place]).collect();
    }
}

/// The coefficients of some columns, in each of the joint targets.
fn repeated(job: &Job, columns: &[usize]) -> Vec<usize> {
    let features = job.model.design.columns();
    (0..job.repeats())
        .flat_map(|output| columns.iter().map(move |k| output * features + k))
        .collect()
}

fn variance_of(design: &Design, feature: Option<usize>) -> f64 {
    feature.map_or(1.0, |k| design.features.variance[k])
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2};

    use super::*;
    use crate::loss::Loss;
    use crate::matrix::{Moments, Point};
    use crate::penalty::Term;
    use crate::problem::Problem;
    use crate::quadratic::{JobState, QuadraticModel, Trend};

    #[test]
    fn the_gram_matrix_follows_its_features_as_they_come_and_go() {
        let (mut rng, columns) = (fastrand::Rng::with_seed(5), 2 * COLUMNS_TOGETHER + 30);
        let x = Array2::from_shape_simple_fn((4, columns), || rng.f64() - 0.5);
        let mut moments = Moments::new(columns, 1);
        moments.add(&x, &Array1::<f64>::ones(4)).unwrap();
        let (loss, expected) = (Loss::of_moments(moments, None, false), x.t().dot(&x) / 4.0);
        let (design, anchor) = (&loss.design, &Point::default());
        let job = Job {
            path: 0,
            model: QuadraticModel {
                design,
                outputs: 1,
                anchor,
                value: 0.0,
                gradient: &[],
                null_loss: 0.0,
            },
            penalty: &Problem::new(&loss, &[Term::FREE], false).penalty,
            lambda: 0.0,
            error: 0.0,
            scale: 0.0,
            trend: Trend::default(),
            newton: None,
            state: &JobState::default(),
        };

        let mut operator = Operator::default();
        for share in [0.01, 1.0, 0.3, 0.6, 0.0, 0.05] {
            let wanted: Vec<usize> = (0..columns).filter(|_| rng.f64() < share).collect();
            let (Restricted { coefficients: held, .. }, hessian) =
                operator.cover(&job, &wanted, false);
            assert!(wanted.iter().all(|k| held.contains(k)));
            let expected =
                Mat::from_fn(held.len(), held.len(), |i, j| expected[(held[i], held[j])]);
            assert!((hessian.gram().unwrap() - expected).norm_max() < 1e-14);
        }

        let all = Vec::from_iter(0..columns);
        let lacking = operator.lacking_columns(&job, &all);
        assert!(lacking < Some(columns));
        for _ in 0..2 {
            operator.free_memory();
            assert_eq!((operator.gram.nrows(), operator.lacking_columns(&job, &all)), (0, lacking));
        }
    }
}
