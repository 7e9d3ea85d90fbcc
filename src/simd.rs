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
    vectorised!({
        let mut total = 0.0;
        for block in values.chunks(BLOCK) {
            total += sum_pairs(block, block, |value, _| value);
        }
        total
    })
}

/// `Σ |values|`.
pub(crate) fn sum_of_sizes(values: &[f64]) -> f64 {
    vectorised!(sum_pairs(values, values, |value, _| value.abs()))
}

/// The least and the greatest `term(a_i, b_i)`. A NaN is passed over.
pub(crate) fn extremes(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> (f64, f64) {
    const RUN: usize = 4 * LANES;
    let (mut least, mut most) = ([f64::INFINITY; RUN], [f64::NEG_INFINITY; RUN]);
    vectorised!({
        for (a, b) in a.chunks(RUN).zip(b.chunks(RUN)) {
            for ((least, most), (&a, &b)) in least.iter_mut().zip(&mut most).zip(a.iter().zip(b)) {
                (*least, *most) = (smaller(term(a, b), *least), larger(term(a, b), *most));
            }
        }
    });
    (
        least.into_iter().fold(f64::INFINITY, smaller),
        most.into_iter().fold(f64::NEG_INFINITY, larger),
    )
}

/// `y += factor·x`.
pub(crate) fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    vectorised!(y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x));
}

/// Adding this rounds to a whole number, which is then in the lowest bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// `ln 2` in two parts. A product of the first with an exponent is exact.
const LN_2: [f64; 2] = [6.931_471_803_691_238e-1, 1.908_214_929_270_587_7e-10];

/// `Σ x^k/divisors[k]`.
#[inline(always)]
fn series<const N: usize>(divisors: [f64; N], x: f64) -> f64 {
    let mut sum = divisors[N - 1].recip();
    for k in (0..N - 1).rev() {
        sum = sum.mul_add(x, divisors[k].recip());
    }
    sum
}

/// `e^x` to within two roundings, and `e^x − 1` to within eight. Unlike `exp`, it compiles to vector instructions.
#[inline(always)]
pub(crate) fn exp_and_excess(x: f64) -> (f64, f64) {
    // Beyond these it is 0 or infinite. A NaN is kept.
    let x = smaller(710.0, larger(-746.0, x));
    let doublings = x.mul_add(std::f64::consts::LOG2_E, ROUNDER) - ROUNDER;
    let r = doublings.mul_add(-LN_2[1], doublings.mul_add(-LN_2[0], x));
    // Taylor's series of (e^r − 1 − r)/r², for |r| < 0.35. Its even and odd terms are summed side by side.
    let even = series([2.0, 24.0, 720.0, 40_320.0, 3_628_800.0, 479_001_600.0], r * r);
    let odd = series([6.0, 120.0, 5040.0, 362_880.0, 39_916_800.0, 6_227_020_800.0], r * r);
    let excess = (r * r).mul_add(r.mul_add(odd, even), r);
    // The power of two comes in two factors, so that each is a normal number.
    let power =
        |exponent: f64| f64::from_bits((exponent + ROUNDER).to_bits().wrapping_add(1023) << 52);
    let half = (0.5 * doublings + ROUNDER) - ROUNDER;
    let value = (1.0 + excess) * power(half) * power(doublings - half);
    (value, if doublings == 0.0 { excess } else { value - 1.0 })
}

#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    exp_and_excess(x).0
}

/// `ln(x + rest)` to within three roundings, for a normal `x > 0` and a `rest` below its last place. It compiles to vector
/// instructions too.
#[inline(always)]
fn ln_of_sum(x: f64, rest: f64) -> f64 {
    let exponent = (x * std::f64::consts::SQRT_2).to_bits() >> 52;
    let per_power = f64::from_bits(2046_u64.wrapping_sub(exponent) << 52);
    let doublings = f64::from_bits(ROUNDER.to_bits() + exponent) - (ROUNDER + 1023.0);
    // ln(1 + f) = 2·(s + s³/3 + …) for s = f/(2 + f), and |s| < 0.18.
    let f = (x * per_power - 1.0) + rest * per_power;
    let s = f / (2.0 + f);
    let (square, fourth) = (s * s, (s * s) * (s * s));
    let (even, odd) = (
        series([3.0, 7.0, 11.0, 15.0, 19.0], fourth),
        series([5.0, 9.0, 13.0, 17.0, 21.0], fourth),
    );
    let rest = 2.0 * square * square.mul_add(odd, even);
    doublings.mul_add(LN_2[0], doublings.mul_add(LN_2[1], s.mul_add(rest - f, f)))
}

/// `ln x`, for `x` from 1e-300 to 1e300. Any other gives NaN.
#[inline(always)]
pub(crate) fn ln(x: f64) -> f64 {
    if (1e-300..=1e300).contains(&x) { ln_of_sum(x, 0.0) } else { f64::NAN }
}

/// `ln(1 + x)`, for `x` from 0 to 1e300.
#[inline(always)]
pub(crate) fn ln_one_plus(x: f64) -> f64 {
    let sum = 1.0 + x;
    ln_of_sum(sum, x - (sum - 1.0))
}

/// `f64::max` in one instruction, for loops that it would slow down. It gives `b` if either is NaN.
#[inline(always)]
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The same for `f64::min`.
#[inline(always)]
pub(crate) fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The system's own functions may err by one rounding themselves.
    #[test]
    fn exponentials_and_logarithms_are_within_their_roundings_of_the_system_s() {
        let mut rng = fastrand::Rng::with_seed(2);
        let is_near = |found: f64, expected: f64, roundings: f64| {
            let error = roundings * 0.5 * f64::EPSILON * expected.abs();
            found == expected || (found - expected).abs() <= error.max(5e-324)
        };
        for _ in 0..400_000 {
            let size = 10_f64.powf(3.0 - 20.0 * rng.f64().powi(3));
            let x = if rng.bool() { size } else { -size };
            let (value, excess) = exp_and_excess(x);
            assert!(is_near(value, x.exp(), 3.0) && is_near(excess, x.exp_m1(), 9.0), "{x}");
            assert!(is_near(ln_one_plus(size), size.ln_1p(), 4.0), "{size}");
            assert!(x.abs() > 690.0 || is_near(ln(value), value.ln(), 4.0), "{value}");
        }
        assert_eq!([0.0, f64::INFINITY, f64::NEG_INFINITY].map(exp), [1.0, f64::INFINITY, 0.0]);
        assert!(
            [exp(f64::NAN), ln(0.0), ln(f64::INFINITY), ln_one_plus(f64::NAN)]
                .iter()
                .all(|x| x.is_nan())
        );
    }
}
