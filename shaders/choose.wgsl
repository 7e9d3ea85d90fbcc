// Gives each strand that has just begun a step a working set: its nonzeros, and its most urgent zeros. `solve.wgsl` then takes
// the whole step on their Gram matrix. A strand whose nonzeros leave no room goes on by products with the whole matrix.

@group(0) @binding(2) var<storage, read_write> columns: array<u32>;
@group(0) @binding(4) var<storage, read_write> coordinates: array<Coordinate>;
@group(0) @binding(5) var<storage, read_write> motions: array<Motion>;
@group(0) @binding(6) var<storage, read_write> states: array<States>;
@group(0) @binding(7) var<storage, read_write> squares: array<Square>;
@group(0) @binding(8) var<storage, read_write> grams: array<vec4f>;

// The least urgency that is taken lies between 2⁻¹ and 2²⁰. It is found to a thousandth.
const HALVINGS = 14u;

// The share of its residual that a step leaves if some zeros that want to move are left out, and what the share of any other
// is multiplied by, as its iterations cost little.
const INCOMPLETE = 0.05;
const FURTHER = 0.3;

var<workgroup> shared_counts: array<u32, INVOCATIONS>;

// Of the coefficients in `span`: those above an urgency, those that want to move and the nonzeros.
fn count(span: vec2u, least: f32, invocation: Invocation) -> Sums {
    var sums = Sums();
    for (var index = span.x; index < span.y; index++) {
        let urgency = coefficients[index].urgency;
        sums.total += vec4f(f32(urgency > least), f32(urgency > 1.0), f32(urgency == NONZERO), 0.0);
    }
    shared_counts[invocation.index] = u32(sums.total.x);
    workgroupBarrier();
    sums = reduce(sums, invocation);
    workgroupBarrier();
    return sums;
}

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) launched: vec3u, invocation: Invocation) {
    let number = workgroup_of(launched).x;
    let strand = strands[number];
    let first = number * course.columns;
    let lines = select(0u, course.columns, strand.phase == ITERATING && strand.state.updates == 1u);
    let each = (lines + INVOCATIONS - 1u) / INVOCATIONS;
    let span = first + min(each * (invocation.index + vec2u(0u, 1u)), vec2u(lines));

    let all = vec4u(count(span, 1.0, invocation).total);
    let violators = all.y - all.z;
    let wanted = all.z + clamp(violators + violators / 2u + 16u, 32u, max(all.z, 96u));
    let room = min(course.room, (wanted + 63u) & ~63u);
    let has_room = all.z + min(violators, 64u) <= course.room;
    var range = vec2f(-1.0, 20.0);
    for (var halving = 0u; halving < HALVINGS; halving++) {
        let middle = 0.5 * (range.x + range.y);
        let is_many = u32(count(span, exp2(middle), invocation).total.x) > room;
        range = select(vec2f(range.x, middle), vec2f(middle, range.y), is_many);
    }
    let least = exp2(range.y);
    let features = select(0u, u32(count(span, least, invocation).total.x), has_room);

    var place = number * course.room;
    for (var other = 0u; other < invocation.index; other++) {
        place += shared_counts[other];
    }
    var sums = Sums();
    for (var index = span.x; index < select(0u, span.y, features > 0u); index++) {
        if coefficients[index].urgency > least {
            let own = coefficients[index];
            columns[place] = index - first;
            coordinates[place] = own.at;
            motions[place] = own.motion;
            sums = combine(sums, measure(own.at, own.motion, strand.state));
            place++;
        }
    }
    sums = reduce(sums, invocation);

    let side = (features + 3u) & ~3u;
    let start = number * course.room * course.room / 4u;
    for (var block = invocation.index; block < side * side / 4u; block += INVOCATIONS) {
        grams[start + block] = vec4f();
    }
    for (var square = invocation.index; square < course.squares; square += INVOCATIONS) {
        squares[number * course.squares + square].features = features;
        squares[number * course.squares + square].side = side;
    }
    if invocation.index == 0u {
        var state = strand.state;
        state.first = number * course.room;
        state.features = features;
        state.place = start;
        state.budget = min(course.budget - strand.spent, course.inner);
        state.aim = select(FURTHER * strand.share, max(strand.share, INCOMPLETE), least > 1.0) * residual_of(state, sums);
        state.is_done = u32(features == 0u);
        states[number].next = state;
    }
}
