//! Solves with a lower triangular matrix `L` in place, a block of columns at a time. The matrix is read once, where it lies.
//! A general solver first copies it, which takes longer than a few right sides do.

use std::array::from_fn;
use std::ops::Range;

use faer::MatRef;

use super::lines::{add_dots, add_multiples};

const BLOCK: usize = 16;

fn column(lower: MatRef<'_, f64>, index: usize) -> &[f64] {
    lower.col(index).try_as_col_major().expect("an owned column").as_slice()
}

fn blocks(side: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    (0..side).step_by(BLOCK).map(move |first| first..side.min(first + BLOCK))
}

/// What the columns of a whole block have below it.
fn below<'a>(lower: MatRef<'a, f64>, block: &Range<usize>) -> [&'a [f64]; BLOCK] {
    from_fn(|place| &column(lower, block.start + place)[block.end..])
}

/// `L⁻¹·x` for each `x`.
pub(crate) fn solve_lower(lower: MatRef<f64>, vectors: &mut [&mut [f64]]) {
    for block in blocks(lower.nrows()) {
        for j in block.clone() {
            let column = &column(lower, j)[j..block.end];
            for x in vectors.iter_mut() {
                let (solved, rest) = x[j..].split_first_mut().expect("it has a value for each row");
                *solved /= column[0];
                rest.iter_mut().zip(&column[1..]).for_each(|(x, l)| *x -= *solved * l);
            }
        }
        if block.end < lower.nrows() {
            let amounts: Vec<[f64; BLOCK]> =
                vectors.iter().map(|x| from_fn(|place| -x[block.start + place])).collect();
            let amounts = Vec::from_iter(amounts.iter().map(|own| &own[..]));
            let mut rests = Vec::from_iter(vectors.iter_mut().map(|x| &mut x[block.end..]));
            add_multiples(&below(lower, &block), &amounts, &mut rests);
        }
    }
}

/// `L⁻ᵀ·x`.
pub(crate) fn solve_transposed(lower: MatRef<f64>, x: &mut [f64]) {
    for block in blocks(lower.nrows()).rev() {
        let (open, solved) = x.split_at_mut(block.end);
        let mut dots = [0.0; BLOCK];
        if !solved.is_empty() {
            add_dots(&below(lower, &block), &[solved], &mut [&mut dots]);
        }
        for j in block.clone().rev() {
            let column = &column(lower, j)[j..];
            let within: f64 = open[j + 1..].iter().zip(&column[1..]).map(|(x, l)| x * l).sum();
            open[j] = (open[j] - dots[j - block.start] - within) / column[0];
        }
    }
}
