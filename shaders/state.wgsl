// How far the iterations of one job have got.

struct State {
    // Where the job's coordinates begin, and their number.
    first: u32,
    features: u32,
    // A coordinate's line is that in its slot, plus this for each earlier output. Each output has the next slot.
    columns: u32,
    // Its first slot in the vectors, or where its own Gram matrix begins.
    place: u32,
    first_stage: u32,
    // It ends after `budget` iterations, or once no coefficient wants to move by more than `aim`.
    budget: u32,
    aim: f32,
    is_done: u32,
    // The first update only proposes a step. The host compares this count with what it submitted.
    updates: u32,
    lipschitz: f32,
    // The steps since FISTA's last restart, or the share of the last direction in the next.
    momentum: f32,
    // The multiple of the last step that was taken.
    stride: f32,
    // Of the last step. The prox's clamps can hide a NaN from the host, and this does not.
    curvature: f32,
}
