// Takes each job's last step as far as the method decides, and proposes the next.

@group(0) @binding(0) var<uniform> batch: Batch;
@group(0) @binding(1) var<storage, read> coordinates: array<Coordinate>;
@group(0) @binding(2) var<storage, read_write> motions: array<Motion>;
@group(0) @binding(3) var<storage, read_write> states: array<States>;
@group(0) @binding(4) var<storage, read> chunk_sums: array<Sums>;
@group(0) @binding(5) var<storage, read_write> vectors: array<f32>;
@group(0) @binding(6) var<storage, read_write> results: array<f32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let id = workgroup_of(launched);
    let feature = 64u * id.x + local;
    let job = id.y;
    let before = states[job].now;
    if feature >= before.features || before.is_done != 0u {
        return;
    }
    var sums = Sums();
    for (var chunk = 0u; chunk < batch.chunks; chunk++) {
        sums = combine(sums, chunk_sums[job * batch.chunks + chunk]);
    }
    let state = next_state(before, sums);
    let place = state.first + feature;
    let at = coordinates[place];
    let motion = advance(at, motions[place], before, state);

    motions[place] = motion;
    vectors[coordinate_place(batch.slots, state, at.line)] = at.to_matrix * motion.step;
    if state.is_done != 0u {
        results[place] = result(at, motion, state);
    }
    if feature == 0u {
        states[job].next = state;
    }
}
