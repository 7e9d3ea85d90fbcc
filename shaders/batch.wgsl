// What the kernels of an iteration share.
//
// A batch of vectors is stored in blocks of four lines: block b of seat s is vec4 number b·seats + s.
// Each job has a seat, and some seats are empty.

struct Batch {
    seats: u32,
    features: u32,
    // The workgroups among which a job's sums are split.
    chunks: u32,
}

struct Coordinate {
    penalty: Penalty,
    metric: f32,
    // The factor from this job's units to those of the resident matrix.
    gain: f32,
    // G·d and G·velocity.
    image: f32,
    velocity_image: f32,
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
    run: f32,
    // Of the last step. The prox's clamps can hide a NaN from the host, and this does not.
    curvature: f32,
    // The updates that have run, which the host compares with what it submitted.
    turn: u32,
    // The steps that this job may take, and where its stages begin.
    budget: u32,
    first_stage: u32,
    seat: u32,
}

// `update` reads `now` and writes `next`, so that no invocation sees a half-made decision.
struct States {
    now: State,
    next: State,
}
