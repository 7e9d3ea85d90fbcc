// The proximal step of one coefficient, written for its increment d = u − ū.
//
// The host forms every sum that involves ū or the gradient at ū in f64, and scales d so that it is
// near 1. Nothing here subtracts two large numbers to get a small one, so f32 resolves d to seven
// digits however close ū already is to the answer.

struct Penalty {
    // The increments at which u is 0, and at its bounds.
    zero: f32,
    lower: f32,
    upper: f32,
    // The gradient at ū: alone, plus the threshold of each side, and plus `power_slope` as well.
    gradient: f32,
    edge_up: f32,
    edge_down: f32,
    tilt_up: f32,
    tilt_down: f32,
    // The power term has the slope power_slope·(|u|/reach)^exponent. `reach` is |ū| unless that is tiny.
    power_slope: f32,
    reach: f32,
    exponent: f32,
    form: u32,
    // For the paper's error rule: ξ, the size of a unit of d, and γ·η for a step of 1.
    xi: f32,
    unit: f32,
    weight: f32,
}

const SQUARE = 0u;
const THREE_HALVES = 1u;
const FOUR_THIRDS = 2u;

// A unit in the last place of f32.
const ULP = 1.2e-7;
// ln(|u|/reach) below which u counts as 0. Its exponential is still a normal number.
const LOWEST = -80.0;
const SMALLEST = 1e-35;
const MOST_STEPS = 48u;

// A bound on the error of factor·exp(x), which is `value`, or of factor·expm1(x) if `shifted`. WGSL
// promises `exp` only to 3 + 2·|x| units in the last place, and x itself is rounded.
fn error_of(factor: f32, value: f32, x: f32, shifted: bool) -> f32 {
    if shifted && abs(x) <= SERIES_REACH {
        return 4.0 * ULP * factor * abs(x);
    }
    return ULP * ((4.0 + 3.0 * abs(x)) * value + select(0.0, factor, shifted));
}

fn log_ratio(a: f32, b: f32) -> f32 {
    return log(max(a, SMALLEST)) - log(max(b, SMALLEST));
}

// The root of y + b·√y = m, with no subtraction and no overflow.
fn three_halves_root(m: f32, b: f32) -> f32 {
    let scale = max(b, sqrt(m));
    let a = b / scale;
    let root = 2.0 * (m / scale) / (a + sqrt(a * a + 4.0 * (m / scale) / scale));
    return root * root;
}

// The root of y + b·∛y = m. Cardano's A − B is taken as (A³ − B³)/(A² + AB + B²).
fn four_thirds_root(m: f32, b: f32) -> f32 {
    let scale = max(pow(m, 1.0 / 3.0), sqrt(b));
    let size = m / scale / scale / scale;
    let third = b / scale / scale / 3.0;
    let big = pow(0.5 * size + sqrt(0.25 * size * size + third * third * third), 1.0 / 3.0);
    let small = third / big;
    let root = scale * size / (big * big + third + small * small);
    return root * root * root;
}

// Solves reach·X(e) + power_slope·X(q·e) = right, where X is expm1 if `shifted` and exp otherwise.
// The left side is convex in e, and its slope in u is at least 1, so the residual bounds the error.
fn newton(reach: f32, power_slope: f32, q: f32, right: f32, shifted: bool, tolerance: f32) -> f32 {
    var above = min(log_ratio(right, reach), log_ratio(right, power_slope) / q);
    if shifted {
        above = right / (reach + q * power_slope);
        if right > reach {
            above = min(above, log_ratio(right + reach, reach));
        }
        if right > power_slope {
            above = min(above, log_ratio(right + power_slope, power_slope) / q);
        }
    }
    var e = above;
    // Rounding may have put the start on the wrong side, and Newton is allowed to step back.
    above += 1.0;
    var below = LOWEST - 1.0;
    for (var done = 0u; done < MOST_STEPS && e > LOWEST; done++) {
        let size = reach * exp(e);
        let shrinkage = power_slope * exp(q * e);
        let left = select(size + shrinkage, reach * expm1(e) + power_slope * expm1(q * e), shifted);
        let residual = left - right;
        if abs(residual) <= tolerance {
            break;
        }
        if residual > 0.0 {
            above = e;
        } else {
            below = e;
        }
        let change = residual / max(size + q * shrinkage, SMALLEST);
        let rounding = error_of(reach, size, e, shifted) + error_of(power_slope, shrinkage, q * e, shifted);
        let is_inside = below < e - change && e - change < above;
        if abs(residual) <= rounding {
            // The residual may be all rounding. Where `exp` is better than it has to be, it is not.
            return select(e, e - change, is_inside);
        }
        e = select(0.5 * (below + above), e - change, is_inside);
    }
    return e;
}

// The error that Algorithm 2.9 allows. `error` is ζ·(m + 1)^(−2p).
fn allowed_error(p: Penalty, chi: f32, step: f32, error: f32) -> f32 {
    let size = p.unit * abs(chi);
    if error * p.xi == 0.0 || size > 1e9 {
        return 0.0;
    }
    let growth = 4.0 * step * p.weight * pow(size + 2.0, 1.0 + p.exponent) + 2.0 * size + 1.0;
    return min(error * p.xi / growth, 1.0) / p.unit;
}

// The increment when u ends on `side` of 0. `soft` is the size that thresholding alone leaves, and
// `moved` is the step with the slope of the power term at `reach` included.
fn shrink(p: Penalty, side: f32, soft: f32, moved: f32, step: f32, tolerance: f32) -> f32 {
    let power_slope = step * p.power_slope;
    let is_anchored = -side * p.zero == p.reach;
    let right = side * moved + select(-side * p.zero - p.reach, 0.0, is_anchored);
    let is_near = is_anchored && 8.0 * abs(right) < p.reach + p.exponent * power_slope;
    let m = max(soft / p.reach, SMALLEST);
    let b = power_slope / p.reach;

    var ratio = 0.0;
    if p.form == SQUARE {
        if is_near {
            return moved / (1.0 + b);
        }
        ratio = m / (1.0 + b);
    } else if p.form == THREE_HALVES && !is_near {
        ratio = three_halves_root(m, b);
    } else if p.form == FOUR_THIRDS && !is_near {
        ratio = four_thirds_root(m, b);
    } else {
        let shifted = is_near || 2.0 * soft > power_slope;
        let e = newton(p.reach, power_slope, p.exponent, select(soft, right, shifted), shifted, tolerance);
        if is_anchored && abs(e) < 0.5 {
            return side * p.reach * expm1(e);
        }
        ratio = select(0.0, exp(max(e, LOWEST)), e > LOWEST);
    }
    return p.zero + side * p.reach * ratio;
}

// The prox after a gradient step. `forward` is the increment after the part of that step that does
// not involve ū. The side is that of the thresholded value, as in the proof of the paper.
fn proximal_step(p: Penalty, forward: f32, step: f32, error: f32) -> f32 {
    let up = forward - step * p.edge_up;
    let down = forward - step * p.edge_down;
    var next = min(max(p.zero, up), down);
    if p.power_slope > 0.0 && next != p.zero {
        let is_up = next > p.zero;
        let moved = forward - step * select(p.tilt_down, p.tilt_up, is_up);
        let tolerance = allowed_error(p, forward - step * p.gradient - p.zero, step, error);
        next = shrink(p, select(-1.0, 1.0, is_up), abs(next - p.zero), moved, step, tolerance);
        next = select(min(next, p.zero), max(next, p.zero), is_up);
    }
    return min(max(next, p.lower), p.upper);
}
