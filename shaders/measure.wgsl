// Finishes G·s for each job's step s, and sums what `update.wgsl` decides by: the curvature sᵀ·G·s,
// the length sᵀ·M·s, and the alignment sᵀ·M·velocity.

@group(0) @binding(0) var<uniform> batch: Batch;
@group(0) @binding(1) var<storage, read> coordinates: array<Coordinate>;
@group(0) @binding(2) var<storage, read> motions: array<Motion>;
@group(0) @binding(3) var<storage, read_write> step_products: array<f32>;
@group(0) @binding(4) var<storage, read_write> sums: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> states: array<States>;

var<workgroup> shared_sums: array<vec4f, INVOCATIONS>;

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) invocation: u32) {
    let job = id.y;
    let slot = states[job].next.slot;
    var sum = vec4f();
    for (var block = id.x * INVOCATIONS + invocation; block < parts.blocks; block += batch.chunks * INVOCATIONS) {
        let products = total(block, slot);
        for (var feature = 4u * block; feature < min(4u * block + 4u, batch.features); feature++) {
            let place = job * batch.features + feature;
            let step = coordinates[place].step;
            let product = coordinates[place].to_matrix * products[feature % 4u];
            let weighted = coordinates[place].metric * step;
            step_products[place] = product;
            sum += vec4f(step * product, weighted * step, weighted * motions[place].velocity, 0.0);
        }
    }
    shared_sums[invocation] = sum;
    for (var half = INVOCATIONS / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if invocation < half {
            shared_sums[invocation] += shared_sums[invocation + half];
        }
    }
    if invocation == 0u {
        sums[job * batch.chunks + id.x] = shared_sums[0];
        if id.x == 0u {
            states[job].now = states[job].next;
        }
    }
}
