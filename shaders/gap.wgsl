// One coefficient's share of a duality gap, as `docs/mathematics.md` derives it for a GPU.

// A coefficient's penalty, and the mean square of its column.
struct Term {
    low: f32,
    high: f32,
    lower: f32,
    upper: f32,
    eta: f32,
    power: f32,
    form: f32,
    square: f32,
}

// A bound beyond this stands for none.
const UNBOUNDED = 1e23;

// |u|^(power − 1).
fn raised(term: Term, size: f32) -> f32 {
    if term.power == 2.0 || size == 0.0 {
        return size;
    }
    return exp((term.power - 1.0) * log(max(size, 1e-37)));
}

fn times(term: Term, lambda: f32) -> Term {
    return Term(lambda * term.low, lambda * term.high, term.lower, term.upper, lambda * term.eta, term.power, term.form, term.square);
}

fn penalty_of(term: Term, value: f32) -> f32 {
    return max(term.low * value, term.high * value) + term.eta * abs(value) * raised(term, abs(value));
}

// `best` minimises the penalty plus gradient·u, so by convexity the Fenchel gap is at most their slope at `value` times the distance.
// Where a threshold alone would let `best` run off, the dual point shrinks instead.
//
// The totals are that gap and the distance. The largest are the share that the dual point shrinks by, and
// how far the gradient is from 0 where no penalty holds it.
fn gap_of(term: Term, value: f32, gradient: f32) -> Sums {
    let is_up = gradient < 0.0;
    let threshold = select(-term.low, term.high, is_up);
    let bound = select(-term.lower, term.upper, is_up);
    let excess = abs(gradient) - threshold;
    var size = 0.0;
    var largest = vec4f();
    if excess > 0.0 {
        if term.eta > 0.0 {
            let ratio = log(max(excess, 1e-37)) - log(max(term.power * term.eta, 1e-37));
            size = exp(clamp(ratio / (term.power - 1.0), -80.0, 40.0));
        } else if threshold > 0.0 && select(-value, value, is_up) != bound {
            largest.x = excess / abs(gradient);
        } else if bound < UNBOUNDED {
            size = bound;
        } else {
            largest.y = excess * inverseSqrt(term.square);
        }
    }
    let best = min(max(select(-size, size, is_up), term.lower), term.upper);
    let curved = term.power * term.eta * raised(term, abs(value));
    let slope = select(term.low - curved, term.high + curved, select(value, best, value == 0.0) > 0.0);
    return Sums(vec4f((slope + gradient) * (value - best), abs(value - best), 0.0, 0.0), largest);
}
