// One turn of each strand, in one workgroup. It finishes the product that gives a gradient or a step's curvature, decides
// what comes next, and writes the next vector. A fit that ends leaves its record and its point in `results`.

@group(0) @binding(5) var<storage, read_write> results: array<f32>;

// A record has λ, which the host writes, and then the loss, the score, the gap, the nonzeros and 1 + the iterations.
const RECORD = 6u;

// The share of the null loss within which f32 cannot tell two objectives apart.
const NOISE = 4e-6;

// What rounding is allowed to have added to a gradient, as a share of the root of the null loss.
const GRADIENT_ERROR = 3e-8;

// A step that raises the objective is cut to this share, until it is shorter than `SHORTEST_REACH`.
const SHORTENED = 0.25;
const SHORTEST_REACH = 1e-4;

// A fit ends after this many steps in a row that lower neither the objective nor the gap.
const PATIENCE = 2u;

var<workgroup> shared_phase: u32;

// One inner iteration. The last leaves the point that the Newton step leads to.
fn iterate(last: Strand, first: u32, invocation: Invocation) -> Strand {
    var strand = last;
    let count = course.columns * course.outputs;
    var sums = Sums();
    for (var index = invocation.index; index < count; index += INVOCATIONS) {
        var own = coefficients[first + index];
        own.motion.step_product = own.at.to_matrix * line_total(index % course.columns, strand.slot + index / course.columns);
        coefficients[first + index].motion.step_product = own.motion.step_product;
        sums = combine(sums, measure(own.at, own.motion, strand.state));
    }
    sums = reduce(sums, invocation);
    var before = strand.state;
    if before.updates == 1u {
        before.aim = strand.share * residual_of(before, sums);
    }
    strand.state = next_state(before, sums);
    for (var index = invocation.index; index < count; index += INVOCATIONS) {
        let own = coefficients[first + index];
        let motion = advance(own.at, own.motion, before, strand.state);
        if strand.state.is_done == 0u {
            coefficients[first + index].motion = motion;
            vectors[place_of(strand, index)] = own.at.to_matrix * motion.step;
        } else {
            let term = term_of(strand, index % course.columns);
            write_point(strand, index, value_after(term, own.value, own.at, result(own.at, motion, strand.state)));
        }
    }
    strand.phase = select(TRIAL, ITERATING, strand.state.is_done == 0u);
    return strand;
}

struct Evaluation {
    loss: f32,
    score: f32,
    // The mean of the Hessian's diagonal.
    curvature: f32,
    penalty: f32,
    gap: f32,
    nonzeros: f32,
}

// Each gradient is left in place of a step's product.
fn evaluate(strand: Strand, number: u32, lambda: f32, invocation: Invocation) -> Evaluation {
    let count = course.columns * course.outputs;
    let is_on_rows = course.chunks > 0u;
    var sums = Sums();
    var of_rows = Sums();
    for (var index = invocation.index; index < count; index += INVOCATIONS) {
        let line = index % course.columns;
        let term = term_of(strand, line);
        let value = vectors[place_of(strand, index)];
        var gradient = line_total(line, strand.slot + index / course.columns);
        if !is_on_rows {
            let at_zero = vec2f(tables[strand.weights + line / 4u][line % 4u], tables[strand.held_out_weights + line / 4u][line % 4u]);
            of_rows.total += vec4f(value * (at_zero + 0.5 * vec2f(gradient, line_total(line, strand.held_out_slot))), 0.0, 0.0);
            gradient += at_zero.x;
        }
        coefficients[number * count + index].motion.step_product = gradient;
        if is_on_rows && line + 1u == course.columns {
            sums.largest.z = max(sums.largest.z, select(0.0, abs(gradient), term.lower < term.upper));
        } else {
            sums = combine(sums, gap_of(times(term, lambda), value, gradient));
            sums.total += vec4f(0.0, 0.0, penalty_of(term, value), f32(value != 0.0));
        }
    }
    for (var chunk = invocation.index; chunk < course.chunks; chunk += INVOCATIONS) {
        of_rows.total += tables[course.sums + chunk * course.strands + number];
    }
    sums = reduce(sums, invocation);
    workgroupBarrier();
    let rows = reduce(of_rows, invocation).total + select(vec4f(strand.null_loss, strand.null_score, 1.0, 0.0), vec4f(), is_on_rows);

    let shrinkage = sums.largest.x;
    var of_loss = shrinkage * min(2.0 * shrinkage * rows.w, rows.x);
    if course.family == SQUARES {
        of_loss = shrinkage * shrinkage * rows.x;
    } else if course.family == HUBER {
        of_loss = 4.0 * shrinkage * rows.x;
    }
    // The best intercept would move the other gradients by about its own.
    let curvature = max(rows.z, 1e-20);
    let margin = sums.largest.z + GRADIENT_ERROR * sqrt(strand.null_loss);
    let of_free = sums.largest.y * sqrt(strand.null_loss / curvature) + sums.largest.z * sums.largest.z / curvature;
    let gap = mix(sums.total.x, lambda * sums.total.z, shrinkage) + of_loss + margin * sums.total.y + of_free;
    return Evaluation(rows.x, rows.y, curvature, sums.total.z, gap, sums.total.w);
}

// Goes back towards the best point, after one that was higher.
fn retreat(last: Strand, first: u32, invocation: Invocation) -> Strand {
    var strand = last;
    strand.reach = select(0.0, SHORTENED * strand.reach, strand.phase == TRIAL && strand.reach > SHORTEST_REACH);
    strand.idle += u32(strand.phase == TRIAL && strand.reach == 0.0);
    strand.phase = select(TRIAL, START, strand.reach == 0.0);
    for (var index = invocation.index; index < course.columns * course.outputs; index += INVOCATIONS) {
        let best = coefficients[first + index].value;
        write_point(strand, index, select(best + SHORTENED * (vectors[place_of(strand, index)] - best), best, strand.reach == 0.0));
    }
    return strand;
}

// A zero's gradient over its threshold. One below `least` is counted as that large.
fn urgency_of(term: Term, value: f32, gradient: f32, least: f32) -> f32 {
    let threshold = select(-term.low, term.high, gradient < 0.0);
    if value != 0.0 || (term.low == term.high && term.lower < 0.0 && 0.0 < term.upper) {
        return NONZERO;
    }
    let can_move = select(-term.lower, term.upper, gradient < 0.0) > 0.0;
    return select(0.0, min(1.0 + (abs(gradient) - threshold) / max(threshold, least), 1e6), can_move);
}

// Begins a Newton step from the point that was evaluated, which should take the gap to its `goal`.
fn begin_step(last: Strand, first: u32, lambda: f32, curvature: f32, goal: f32, invocation: Invocation) -> Strand {
    var strand = last;
    // The model of squares is exact. Any other is worth solving only as far as it holds.
    let is_exact = course.family == SQUARES;
    let least = select(clamp(10.0 * strand.gap / strand.null_loss, 0.003, 0.1), 1e-4, is_exact);
    strand.share = clamp(exp(strand.order * log(max(0.5 * goal / strand.gap, 1e-30))), least, 0.3);
    strand.reach = 1.0;
    strand.phase = ITERATING;
    var state = State();
    state.budget = min(course.budget - strand.spent, select(32u + strand.spent, course.budget, is_exact));
    state.lipschitz = max(0.5 * strand.state.lipschitz, 1.0);
    strand.state = next_state(state, Sums());
    for (var index = invocation.index; index < course.columns * course.outputs; index += INVOCATIONS) {
        let term = times(term_of(strand, index % course.columns), lambda);
        let value = vectors[place_of(strand, index)];
        let gradient = coefficients[first + index].motion.step_product;
        let at = coordinate_of(term, value, gradient, curvature * term.square, sqrt(strand.null_loss));
        let motion = advance(at, Motion(), state, strand.state);
        let urgency = urgency_of(term, value, gradient, 1e-3 * sqrt(strand.null_loss * term.square));
        coefficients[first + index] = Coefficient(at, motion, value, coefficients[first + index].earlier, urgency);
        vectors[place_of(strand, index)] = at.to_matrix * motion.step;
    }
    return strand;
}

// Keeps the point, and guesses the next on the line through the last two. After a fit that used up its iterations, the
// host takes the rest.
fn end_fit(last: Strand, first: u32, lambda: f32, at: Evaluation, invocation: Invocation) -> Strand {
    var strand = last;
    let count = course.columns * course.outputs;
    let has_next = strand.fit + strand.stride < strand.end && strand.spent < course.budget;
    var ahead = 0.0;
    if has_next && strand.earlier_lambda > lambda {
        ahead = min((lambda - results[RECORD * (strand.fit + strand.stride)]) / (strand.earlier_lambda - lambda), 2.0);
    }
    for (var index = invocation.index; index < count; index += INVOCATIONS) {
        let term = term_of(strand, index % course.columns);
        let value = vectors[place_of(strand, index)];
        results[course.points + strand.fit * count + index] = value;
        let guess = value + ahead * (value - coefficients[first + index].earlier);
        let stops = term.low < term.high && guess * value <= 0.0;
        write_point(strand, index, min(max(select(guess, 0.0, stops), term.lower), term.upper));
        coefficients[first + index].value = value;
        coefficients[first + index].earlier = value;
    }
    if invocation.index == 0u {
        results[RECORD * strand.fit + 1u] = at.loss;
        results[RECORD * strand.fit + 2u] = at.score;
        results[RECORD * strand.fit + 3u] = at.gap;
        results[RECORD * strand.fit + 4u] = at.nonzeros;
        results[RECORD * strand.fit + 5u] = f32(strand.spent + 1u);
    }
    strand.phase = select(ENDED, GUESS, has_next);
    strand.fit += strand.stride;
    strand.earlier_lambda = lambda;
    strand.spent = 0u;
    strand.idle = 0u;
    return strand;
}

// Takes a point unless it raises the objective, and then ends its fit or steps on.
fn consider(last: Strand, first: u32, lambda: f32, at: Evaluation, invocation: Invocation) -> Strand {
    var strand = last;
    let rise = (at.loss - strand.loss) + lambda * (at.penalty - strand.penalty);
    let noise = NOISE * max(strand.null_loss, strand.loss);
    if strand.phase != START && !(rise <= noise) {
        return retreat(strand, first, invocation);
    }
    if strand.phase == TRIAL {
        strand.idle = select(strand.idle + 1u, 0u, rise < -noise || at.gap < 0.7 * strand.gap);
    }
    strand.loss = at.loss;
    strand.penalty = at.penalty;
    strand.gap = at.gap;
    let goal = max(strand.least_gap, strand.rough_tol * min(at.loss, abs(strand.null_loss - at.loss)));
    if at.gap <= goal || strand.idle >= PATIENCE || strand.spent >= course.budget {
        return end_fit(strand, first, lambda, at, invocation);
    }
    return begin_step(strand, first, lambda, at.curvature, goal, invocation);
}

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) launched: vec3u, invocation: Invocation) {
    let number = workgroup_of(launched).x;
    let first = number * course.columns * course.outputs;
    var strand = strands[number];
    // Every invocation has the strand before one replaces it.
    storageBarrier();
    if invocation.index == 0u {
        shared_phase = strand.phase;
    }
    let phase = workgroupUniformLoad(&shared_phase);
    if phase == ENDED {
        return;
    }
    strand.turns += 1u;
    if phase == ITERATING {
        strand.spent += 1u;
        strand = iterate(strand, first, invocation);
    } else {
        let lambda = results[RECORD * strand.fit];
        strand = consider(strand, first, lambda, evaluate(strand, number, lambda, invocation), invocation);
    }
    if invocation.index == 0u {
        strands[number] = strand;
    }
}
