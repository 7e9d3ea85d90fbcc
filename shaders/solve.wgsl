// Many iterations of one job in one workgroup, which stops by itself. The job has a Gram matrix of
// its own working set, in the layout of `share.wgsl`.
//
// An invocation keeps the state of its coefficients (c) in registers. If IS_CACHED it has one
// coefficient, and keeps the blocks (r) of that column of the matrix there too.

@group(0) @binding(0) var<uniform> batch: Batch;
@group(0) @binding(1) var<storage, read> coordinates: array<Coordinate>;
@group(0) @binding(2) var<storage, read_write> motions: array<Motion>;
@group(0) @binding(3) var<storage, read_write> states: array<States>;
@group(0) @binding(4) var<storage, read> grams: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> results: array<f32>;

var<workgroup> steps: array<f32, FEATURES>;
var<workgroup> shared_is_done: u32;

fn steps_of(block: u32) -> vec4f {
    return vec4f(steps[4u * block], steps[4u * block + 1u], steps[4u * block + 2u], steps[4u * block + 3u]);
}

// Four rows of a column, or zeros past the matrix.
fn gram_block(state: State, block: u32, column: u32) -> vec4f {
    if 4u * block >= state.features || column >= state.features {
        return vec4f();
    }
    return grams[state.place + block * ((state.features + 3u) & ~3u) + column];
}

// G is symmetric, so a column stands for a row, and neighbours read neighbouring memory. One workgroup
// has too few invocations to hide the wait for that, so each loads several blocks (l) at once.
// Past the matrix, the steps are 0.
fn column_product(state: State, column: u32) -> f32 {
    let side = (state.features + 3u) & ~3u;
    var sum = vec4f();
    for (var block = 0u; 4u * block < side; block += LOADS) {
        sum = fma(grams[state.place + min(block + $lu, side / 4u - 1u) * side + column], steps_of(block + $lu), sum);
    }
    return (sum.x + sum.y) + (sum.z + sum.w);
}

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) launched: vec3u, invocation: Invocation) {
    let job = workgroup_of(launched).x;
    var state = states[job].next;
    let was_done = state.is_done != 0u;
    let feature_$c = invocation.index + $cu * INVOCATIONS;
    let is_live_$c = feature_$c < state.features && !was_done;
    let place_$c = state.first + feature_$c;
    var at_$c = Coordinate();
    var motion_$c = Motion();
    if is_live_$c { at_$c = coordinates[place_$c]; motion_$c = motions[place_$c]; }
    let cached_$r = gram_block(state, $ru, select(FEATURES, feature_0, is_live_0));
    // Every invocation has the state before one replaces it.
    storageBarrier();

    for (var turn = 0u; turn < batch.turns; turn++) {
        steps[feature_$c] = at_$c.to_matrix * motion_$c.step;
        if invocation.index == 0u {
            shared_is_done = state.is_done;
        }
        if workgroupUniformLoad(&shared_is_done) != 0u {
            break;
        }
        var sum = vec4f();
        sum = fma(cached_$r, steps_of($ru), sum);
        var product_$c = (sum.x + sum.y) + (sum.z + sum.w);
        if !IS_CACHED && is_live_$c && state.updates > 0u { product_$c = column_product(state, feature_$c); }
        motion_$c.step_product = at_$c.to_matrix * product_$c;

        var sums = Sums();
        if is_live_$c { sums = combine(sums, measure(at_$c, motion_$c, state)); }
        let before = state;
        state = next_state(before, reduce(sums, invocation));
        if is_live_$c { motion_$c = advance(at_$c, motion_$c, before, state); }
    }

    if is_live_$c { motions[place_$c] = motion_$c; results[place_$c] = result(at_$c, motion_$c, state); }
    if invocation.index == 0u {
        states[job].next = state;
    }
}
