// Finishes G·s for each job's step s, and sums what `update.wgsl` decides by: the curvature sᵀ·G·s,
// the length sᵀ·M·s, and the alignment sᵀ·M·velocity.

@group(0) @binding(0) var<uniform> batch: Batch;
@group(0) @binding(1) var<storage, read> coordinates: array<Coordinate>;
@group(0) @binding(2) var<storage, read> motions: array<Motion>;
@group(0) @binding(3) var<storage, read_write> step_images: array<f32>;
@group(0) @binding(4) var<storage, read_write> sums: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> states: array<States>;

var<workgroup> shared_sums: array<vec4f, LANES>;

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) lane: u32) {
    let job = id.y;
    let seat = states[job].next.seat;
    var sum = vec4f();
    for (var block = id.x * LANES + lane; block < parts.blocks; block += batch.chunks * LANES) {
        let products = total(block, seat);
        for (var feature = 4u * block; feature < min(4u * block + 4u, batch.features); feature++) {
            let place = job * batch.features + feature;
            let step = coordinates[place].step;
            let image = coordinates[place].gain * products[feature % 4u];
            let weighted = coordinates[place].metric * step;
            step_images[place] = image;
            sum += vec4f(step * image, weighted * step, weighted * motions[place].velocity, 0.0);
        }
    }
    shared_sums[lane] = sum;
    for (var half = LANES / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if lane < half {
            shared_sums[lane] += shared_sums[lane + half];
        }
    }
    if lane == 0u {
        sums[job * batch.chunks + id.x] = shared_sums[0];
        if id.x == 0u {
            states[job].now = states[job].next;
        }
    }
}
