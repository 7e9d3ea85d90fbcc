// What the kernels that iterate share. Each is put together with one method, `conjugate.wgsl` or
// `fista.wgsl`, which defines:
//
//   Coordinate   what the host says of one coefficient
//   Motion       what changes of it. An iteration begins with the product of G and every `step`.
//   measure      its share of the sums over a job's coefficients
//   decide       what those sums say of the step
//   advance      takes the step, and proposes the next
//   result       the increment that the host gets

struct Batch {
    // Vectors are stored in blocks of four lines: block b of slot s is vec4 number b·slots + s.
    slots: u32,
    // The workgroups among which a job's sums are split.
    chunks: u32,
    // The updates that one dispatch of `solve.wgsl` may run.
    turns: u32,
}

// `update.wgsl` reads `now` and writes `next`, so that no invocation sees a half-made decision.
struct States {
    now: State,
    next: State,
}

// f32 cannot bring a residual below this share of the increment.
const RESOLUTION = 1e-6;

fn next_state(state: State, sums: Sums) -> State {
    var next = state;
    if state.updates > 0u {
        next = decide(state, sums);
    }
    next.is_done |= u32(state.updates >= state.budget);
    next.updates += 1u;
    return next;
}

// Where a line of a slot is in the vectors.
fn vector_place(slots: u32, slot: u32, line: u32) -> u32 {
    return (line / 4u * slots + slot) * 4u + line % 4u;
}

// Where the line of a job's coordinate is in the vectors.
fn coordinate_place(slots: u32, state: State, line: u32) -> u32 {
    return vector_place(slots, state.place + line / state.columns, line % state.columns);
}
