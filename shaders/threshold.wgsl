// The prox alone, for `Gpu::prox`. The host has put each argument into its penalty's gradient.

@group(0) @binding(0) var<storage, read> penalties: array<Penalty>;
@group(0) @binding(1) var<storage, read_write> results: array<f32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x < arrayLength(&results) {
        results[id.x] = proximal_step(penalties[id.x], 0.0, 1.0, 0.0);
    }
}
