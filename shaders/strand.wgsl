// What the kernels that follow paths share.
//
// A strand is every n-th λ of one path, which it solves one after the other by proximal Newton
// steps. Its vector is either a point to evaluate or a step of the inner iteration. Both take the
// same products, so no strand waits for another.
//
// Objectives are half the host's, so the Hessian of squares is G. A coefficient is in the units of
// its column in the matrix.

struct Course {
    strands: u32,
    slots: u32,
    // The coefficients of one output, with any intercept last, and the outputs.
    columns: u32,
    outputs: u32,
    // The sums that `link.wgsl` leaves for each strand, and where they are in `tables`. Gram matrices have none.
    chunks: u32,
    sums: u32,
    // Where the points begin in `results`. The records come before them.
    points: u32,
    // The most iterations of one fit.
    budget: u32,
    // Of a working set: the most features, the squares of their Gram matrix, and the most iterations of one step.
    room: u32,
    squares: u32,
    inner: u32,
    family: u32,
}

const SQUARES = 0u;
const HUBER = 1u;
const BINOMIAL = 2u;
const TWEEDIE = 3u;
const MULTINOMIAL = 4u;

// What a strand's vector is: a point that is taken as it is, the guess at a new λ, the end of a Newton
// step, or a step of the inner iteration.
const START = 0u;
const GUESS = 1u;
const TRIAL = 2u;
const ITERATING = 3u;
const ENDED = 4u;

struct Strand {
    // The slot of its first output. On Gram matrices, a second slot multiplies that of the held-out rows.
    slot: u32,
    held_out_slot: u32,
    // Places in `tables`. On Gram matrices the two weights are the gradients at 0. Offsets may have none, which is 0.
    terms: u32,
    weights: u32,
    held_out_weights: u32,
    targets: u32,
    offsets: u32,
    // Its present fit, the distance to its next, and the end of its path's.
    fit: u32,
    stride: u32,
    end: u32,
    // With no features.
    null_loss: f32,
    null_score: f32,
    // A fit aims at the larger of a gap, and a share of what is at stake in it.
    least_gap: f32,
    rough_tol: f32,
    // The power of the gap that the residual goes with.
    order: f32,
    // Huber's δ, or Tweedie's power.
    parameter: f32,

    phase: u32,
    // The host compares this count of dispatches with what it submitted.
    turns: u32,
    // Of the present fit: its iterations, and its steps in a row that gained nothing.
    spent: u32,
    idle: u32,
    // That of the fit before, or 0.
    earlier_lambda: f32,
    // At the best point. The penalty is that for λ = 1.
    loss: f32,
    penalty: f32,
    gap: f32,
    // The share of the residual that the present step should leave, and the share of that step that is being tried.
    share: f32,
    reach: f32,
    state: State,
    // For the host's counts, summed over its working sets: their sides in squares, and the squares of those. Then the same in
    // features, summed over their iterations.
    sides: f32,
    areas: f32,
    lines: f32,
    entries: f32,
}

@group(0) @binding(0) var<uniform> course: Course;
