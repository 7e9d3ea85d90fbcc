//! Whole gradients in f32, for the host's checks.

use std::sync::{Arc, Mutex};

use faer::MatRef;
use rayon::prelude::*;

use super::device::lock;
use super::handle::Gpu;
use super::resident::Resident;
use crate::design::Design;
use crate::loss::RoughCopy;
use crate::matrix::columns;
use crate::quadratic::Usage;
use crate::simd::dot;

/// The norms of the vectors whose products stay within the range of f32.
const SPANNED: std::ops::Range<f64> = 1e-15..1e15;

/// Of the dense `rows`, which suit the `design`. A fault only makes its bounds infinite, and the next round reports it.
pub(super) fn rough_copy(
    gpu: Gpu,
    rows: Arc<Resident>,
    design: &Design,
    usage: Arc<Mutex<Usage>>,
) -> RoughCopy {
    let (scales, own) = rows.scales.clone().zip(design.rows_in_memory()).expect("they are rows");
    let count = own.x.rows() as f64;
    let norm = |(k, squares): (usize, f64)| match scales.units[k] {
        0.0 => f64::INFINITY,
        _ => squares.sqrt() + count.sqrt() * scales.offset(design, k).abs(),
    };
    let norms =
        own.unweighted_squares(&design.features).into_iter().enumerate().map(norm).collect();
    // A term is rounded as two factors, as their product, and in each addition, in whatever order a driver takes those.
    let share = ((count + 3.0) * f64::from(f32::EPSILON)).exp_m1();
    let centre = scales.centre.clone();
    let adjoint = move |vectors: MatRef<f64>| {
        let (vectors, queue) = (columns(vectors).expect("the columns are contiguous"), gpu.queue());
        let multiply =
            |slots: &_, vectors: &_| Ok(vec![rows.operator.adjoint(&queue, slots, vectors)?]);
        let products = gpu.guarded(|| rows.operator.read_products(&queue, &vectors, multiply));
        *lock(&usage) += queue.usage();
        let products = products.unwrap_or_default();
        let unscaled = |(at, vector): (usize, &&[f64])| match products
            .get(at)
            .zip(Some(dot(vector, vector).sqrt()))
        {
            Some((product, norm)) if SPANNED.contains(&norm) => {
                let entries = product[0].iter().zip(&scales.units);
                (entries.map(|(&value, unit)| f64::from(value) * unit).collect(), share * norm)
            }
            _ => (vec![0.0; scales.units.len()], f64::INFINITY),
        };
        vectors.par_iter().enumerate().map(unscaled).unzip()
    };
    RoughCopy { centre, norms, adjoint: Box::new(adjoint) }
}
