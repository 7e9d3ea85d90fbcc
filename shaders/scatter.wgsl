// Leaves the point that a step on a working set leads to, for the strand's next turn to evaluate.

@group(0) @binding(5) var<storage, read> columns: array<u32>;
@group(0) @binding(6) var<storage, read> states: array<States>;
@group(0) @binding(7) var<storage, read> results: array<f32>;

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let number = workgroup_of(launched).x;
    let first = number * course.columns;
    let state = states[number].next;
    var strand = strands[number];
    for (var line = local; line < select(0u, course.columns, state.features > 0u); line += INVOCATIONS) {
        write_point(strand, line, coefficients[first + line].value);
    }
    storageBarrier();
    for (var place = state.first + local; place < state.first + state.features; place += INVOCATIONS) {
        let own = coefficients[first + columns[place]];
        write_point(strand, columns[place], value_after(term_of(strand, columns[place]), own.value, own.at, results[place]));
    }
    if local == 0u && state.features > 0u {
        let side = f32((state.features + 63u) / 64u);
        let padded = f32((state.features + 3u) & ~3u);
        strand.sides += side;
        strand.areas += side * side;
        strand.lines += f32(state.updates - 1u) * padded;
        strand.entries += f32(state.updates - 1u) * padded * padded;
        strand.spent += state.updates - 1u;
        strand.state.lipschitz = state.lipschitz;
        strand.phase = TRIAL;
        strands[number] = strand;
    }
}
