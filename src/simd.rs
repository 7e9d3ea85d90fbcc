//! Vector kernels, compiled for each instruction set and chosen at run time.

/// Independent partial sums: enough to fill two 512-bit registers. Their number is fixed, so a sum
/// is the same on every processor.
const LANES: usize = 16;

/// Evaluates an expression with the widest vector instructions that the processor has.
macro_rules! vectorised {
    ($work:expr) => {
        $crate::simd::with_widest_vectors(
            #[inline(always)]
            || $work,
        )
    };
}
pub(crate) use vectorised;

/// The bound makes a closure `FnOnce`. Any other kind is called through a shim, which a large body
/// is not inlined with, and so loses the instructions.
#[inline(always)]
pub(crate) fn with_widest_vectors<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// `Σ term(a_i, b_i)`. Call it inside [`vectorised`].
#[inline(always)]
pub(crate) fn sum_pairs<A: Copy>(a: &[A], b: &[f64], term: impl Fn(A, f64) -> f64) -> f64 {
    let (a_chunks, a_rest) = a.as_chunks::<LANES>();
    let (b_chunks, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..LANES {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum();
    rest + sums.iter().sum::<f64>()
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorised!(sum_pairs(a, b, |a, b| a * b))
}

/// A long sum is taken in blocks of this many terms, which keeps its rounding error small.
pub(crate) const BLOCK: usize = 1024;

/// The most additions that a term passes through in a sum that is taken in blocks.
pub(crate) fn blocked_depth(terms: usize) -> usize {
    terms.min(BLOCK) + terms / BLOCK
}

/// `Σ values`, in blocks.
pub(crate) fn sum(values: &[f64]) -> f64 {
    vectorised!(values.chunks(BLOCK).map(|block| sum_pairs(block, block, |value, _| value)).sum())
}

/// `y += factor·x`.
pub(crate) fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    vectorised!(y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x));
}

/// `y += Σ factor·x`, four vectors at a time, so that `y` is read and written less often.
pub(crate) fn add_scaled_columns<'a>(
    y: &mut [f64],
    columns: impl Iterator<Item = (f64, &'a [f64])>,
) {
    let mut group = [(0.0, &[][..]); 4];
    let mut filled = 0;
    for (factor, x) in columns {
        group[filled] = (factor, &x[..y.len()]);
        filled = (filled + 1) % group.len();
        if filled == 0 {
            let [(a, p), (b, q), (c, r), (d, s)] = group;
            vectorised!({
                for ((((y, p), q), r), s) in y.iter_mut().zip(p).zip(q).zip(r).zip(s) {
                    *y += (a * p + b * q) + (c * r + d * s);
                }
            });
        }
    }
    group[..filled].iter().for_each(|&(factor, x)| add_scaled(y, factor, x));
}

/// `f64::max` in one instruction, for loops that it would slow down. It gives `b` if either is NaN.
#[cfg(feature = "gpu")]
#[inline(always)]
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The same for `f64::min`.
#[cfg(feature = "gpu")]
#[inline(always)]
pub(crate) fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
