// Finishes G·s for each job's step s, and sums what `update.wgsl` decides by.

@group(0) @binding(0) var<uniform> batch: Batch;
@group(0) @binding(1) var<storage, read> coordinates: array<Coordinate>;
@group(0) @binding(2) var<storage, read_write> motions: array<Motion>;
@group(0) @binding(3) var<storage, read_write> states: array<States>;
@group(0) @binding(4) var<storage, read_write> chunk_sums: array<Sums>;

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) launched: vec3u, invocation: Invocation) {
    let id = workgroup_of(launched);
    let job = id.y;
    let state = states[job].next;
    let features = select(0u, state.features, state.is_done == 0u);
    var sums = Sums();
    for (var feature = id.x * INVOCATIONS + invocation.index; feature < features; feature += batch.chunks * INVOCATIONS) {
        let at = coordinates[state.first + feature];
        var motion = motions[state.first + feature];
        motion.step_product = at.to_matrix * line_total(at.line % state.columns, state.place + at.line / state.columns);
        motions[state.first + feature].step_product = motion.step_product;
        sums = combine(sums, measure(at, motion, state));
    }
    sums = reduce(sums, invocation);
    if invocation.index == 0u {
        chunk_sums[job * batch.chunks + id.x] = sums;
        if id.x == 0u {
            states[job].now = state;
        }
    }
}
