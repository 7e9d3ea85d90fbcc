// What the kernels of an iteration share.
//
// A batch of vectors is stored in blocks of four lines: block b of slot s is vec4 number b·slots + s.
// Each job has a slot, and some slots are empty.

struct Batch {
    slots: u32,
    features: u32,
    // The workgroups among which a job's sums are split.
    chunks: u32,
}

struct Coordinate {
    penalty: Penalty,
    metric: f32,
    // The factor from this job's units to those of the resident matrix.
    to_matrix: f32,
    // G·d and G·velocity.
    product: f32,
    velocity_product: f32,
    // The next d, if the step to it is accepted, and that step.
    proposal: f32,
    step: f32,
}

struct Motion {
    value: f32,
    velocity: f32,
}

struct State {
    lipschitz: f32,
    // Steps since the momentum restarted.
    steps: f32,
    // Of the last step. The prox's clamps can hide a NaN from the host, and this does not.
    curvature: f32,
    // The updates that have run, which the host compares with what it submitted.
    iteration: u32,
    // The steps that this job may take, and where its stages begin.
    budget: u32,
    first_stage: u32,
    slot: u32,
}

// `update` reads `now` and writes `next`, so that no invocation sees a half-made decision.
struct States {
    now: State,
    next: State,
}
