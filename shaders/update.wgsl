// Accepts or rejects each job's last step, and proposes the next. `src/cpu/fista.rs` takes the
// same steps in f64. Iteration 0 has no step to judge: its product is that of the carried velocity.

struct Stage {
    step: f32,
    relaxation: f32,
    error: f32,
}

@group(0) @binding(0) var<uniform> batch: Batch;
@group(0) @binding(1) var<storage, read_write> coordinates: array<Coordinate>;
@group(0) @binding(2) var<storage, read_write> motions: array<Motion>;
@group(0) @binding(3) var<storage, read> step_products: array<f32>;
@group(0) @binding(4) var<storage, read> sums: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> states: array<States>;
@group(0) @binding(6) var<storage, read> stages: array<Stage>;
@group(0) @binding(7) var<storage, read_write> vectors: array<f32>;

// A step of less than this squared length is too near underflow to measure a curvature by.
const SHORTEST = 1e-30;

fn momentum(state: State) -> f32 {
    return state.steps / (state.steps + 3.0);
}

// Changes the state as the last step calls for, and returns whether that step stands.
fn accepts_step(job: u32, state: ptr<function, State>) -> bool {
    var sum = vec4f();
    for (var chunk = 0u; chunk < batch.chunks; chunk++) {
        sum += sums[job * batch.chunks + chunk];
    }
    (*state).curvature = sum.x;
    if sum.y > SHORTEST && sum.x > SLACK * (*state).lipschitz * sum.y {
        (*state).lipschitz = RAISE * sum.x / sum.y;
        return false;
    }
    if sum.y + momentum(*state) * sum.z < 0.0 {
        (*state).steps = 0.0;
        (*state).lipschitz = max(EASE * (*state).lipschitz, 1.0);
    } else if MOMENTUM {
        (*state).steps += 1.0;
    }
    return true;
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let feature = id.x;
    let job = id.y;
    if feature >= batch.features {
        return;
    }
    let place = job * batch.features + feature;
    var state = states[job].now;
    var at = coordinates[place];
    var motion = motions[place];

    let last_momentum = momentum(state);
    if state.iteration == 0u {
        at.velocity_product = step_products[place];
    } else if state.iteration <= state.budget {
        if accepts_step(job, &state) {
            motion = Motion(at.proposal, last_momentum * motion.velocity + at.step);
            at.velocity_product = last_momentum * at.velocity_product + step_products[place];
            at.product += at.velocity_product;
        }
    }

    let stage = stages[select(state.first_stage + min(state.iteration, state.budget), 0u, MOMENTUM)];
    let step = stage.step / (state.lipschitz * at.metric);
    let ahead = motion.value + momentum(state) * motion.velocity;
    let forward = ahead - step * (at.product + momentum(state) * at.velocity_product);
    var proposal = proximal_step(at.penalty, forward, step, stage.error);
    if stage.relaxation < 1.0 {
        proposal = motion.value + stage.relaxation * (proposal - motion.value);
    }

    motions[place] = motion;
    coordinates[place].product = at.product;
    coordinates[place].velocity_product = at.velocity_product;
    coordinates[place].proposal = proposal;
    coordinates[place].step = proposal - ahead;
    vectors[(feature / 4u * batch.slots + state.slot) * 4u + feature % 4u] = at.to_matrix * (proposal - ahead);
    if feature == 0u {
        state.iteration += 1u;
        states[job].next = state;
    }
}
