// Conjugate gradients with thresholding, for penalties that are quadratic on each side of 0.
//
// The direction is a proximal gradient step, to which the coefficients that are off their kinks add
// a share of the last direction. The line search is exact up to the first kink. Once signs and
// bounds have settled, this is the method of conjugate gradients on the free coefficients.
//
// As in `prox.wgsl`, the unknown is the increment d. The Hessian, H = G + ridge, has a diagonal of 1.

struct Coordinate {
    // The increments at which the coefficient is 0, and at its bounds.
    zero: f32,
    lower: f32,
    upper: f32,
    // The objective's slope at d = 0, with the threshold of each side.
    edge_up: f32,
    edge_down: f32,
    ridge: f32,
    // The factor from this job's units to those of the matrix, and the matrix's column.
    to_matrix: f32,
    line: u32,
}

struct Motion {
    value: f32,
    // G·value and G·step.
    product: f32,
    step_product: f32,
    step: f32,
}

// The line search goes no further than this many steps.
const LONGEST_STRIDE = 1e3;

// Above 0 and below it.
fn slopes_of(at: Coordinate, motion: Motion) -> vec2f {
    return vec2f(at.edge_up, at.edge_down) + (motion.product + at.ridge * motion.value);
}

// Soft thresholding and the bounds, given the steps that the coefficient would take on each side of 0.
fn thresholded(at: Coordinate, value: f32, steps: vec2f) -> f32 {
    let step = min(max(at.zero - value, steps.x), steps.y);
    return min(max(step, at.lower - value), at.upper - value);
}

// The first kink or bound in the direction of a step.
fn kink_ahead(at: Coordinate, value: f32, step: f32) -> f32 {
    let bound = select(at.lower, at.upper, step > 0.0);
    let meets_zero = at.zero != value && min(value, bound) <= at.zero && at.zero <= max(value, bound);
    return select(bound, at.zero, meets_zero && at.edge_up != at.edge_down);
}

fn ends_free(at: Coordinate, motion: Motion) -> bool {
    let is_zero = motion.step == at.zero - motion.value && at.edge_up != at.edge_down;
    return !is_zero && at.lower - motion.value < motion.step && motion.step < at.upper - motion.value;
}

fn measure(at: Coordinate, motion: Motion, state: State) -> Sums {
    let slopes = slopes_of(at, motion);
    let step = motion.step;
    let to_zero = at.zero - motion.value;
    let slope_before = select(slopes.y, slopes.x, to_zero < 0.0);
    let slope_after = select(slopes.y, slopes.x, step > to_zero);
    // The part of the step that comes before 0.
    let before = min(max(to_zero, min(step, 0.0)), max(step, 0.0));
    let chord = before * slope_before + (step - before) * slope_after;

    let curved = motion.step_product + at.ridge * step;
    let of_free = select(0.0, curved, ends_free(at, motion));
    let distance = abs(kink_ahead(at, motion.value, step) - motion.value);
    let share_of_way = abs(step) / max(max(distance, abs(step)), 1e-30);
    let residual = abs(thresholded(at, motion.value, -slopes));
    return Sums(
        vec4f(chord, step * curved, of_free * slope_after, of_free * curved),
        vec4f(residual, abs(motion.value), share_of_way, 0.0),
    );
}

fn decide(state: State, sums: Sums) -> State {
    let fall = -sums.total.x;
    let curvature = sums.total.y;
    // The inverse of the stride that reaches the first kink.
    let share_of_way = max(sums.largest.z, 1.0 / LONGEST_STRIDE);

    var next = state;
    next.curvature = curvature;
    next.aim = max(state.aim, RESOLUTION * sums.largest.y);
    next.stride = 0.0;
    next.momentum = 0.0;
    // Rounding can make a flat direction curve downwards. It is followed only towards a kink.
    let is_lost = curvature <= 0.0 && share_of_way <= 1.0 / LONGEST_STRIDE;
    if sums.largest.x <= next.aim {
        next.is_done = 1u;
    } else if fall <= 0.0 || is_lost {
        // The next direction has no momentum. If this one had none, there is no way down.
        next.is_done = u32(state.momentum == 0.0);
    } else {
        next.stride = fall / max(max(curvature, fall * share_of_way), 1e-37);
        // The next step is scaled so that its stride is near 1, where coefficients land on their kinks.
        next.lipschitz = min(max(state.lipschitz / min(max(next.stride, 0.25), 2.0), 1e-6), 1e6);
        // Hestenes and Stiefel's rule, with the slopes after the step.
        let overlap = sums.total.z + next.stride * sums.total.w;
        if overlap > 0.0 && curvature * next.lipschitz * LONGEST_STRIDE > overlap {
            next.momentum = overlap / (curvature * next.lipschitz);
        }
    }
    return next;
}

fn advance(at: Coordinate, last: Motion, before: State, state: State) -> Motion {
    let kink = kink_ahead(at, last.value, last.step);
    let distance = abs(kink - last.value);
    let lands = last.step != 0.0 && abs(last.step) <= distance
        && state.stride * abs(last.step) >= (1.0 - RESOLUTION) * distance;

    var motion = last;
    let moved = min(max(last.value + state.stride * last.step, at.lower), at.upper);
    motion.value = select(moved, kink, lands);
    motion.product += state.stride * last.step_product;
    let push = select(0.0, state.momentum * last.step, ends_free(at, last));
    motion.step = thresholded(at, motion.value, push - slopes_of(at, motion) / state.lipschitz);
    return motion;
}

// Short strides approach a kink without reaching it, so the last bit of the way is taken here.
fn result(at: Coordinate, motion: Motion, state: State) -> f32 {
    let step = thresholded(at, motion.value, -slopes_of(at, motion));
    let kink = kink_ahead(at, motion.value, step);
    let lands = step != 0.0 && step == kink - motion.value && abs(step) <= state.aim;
    return select(motion.value, kink, lands);
}
