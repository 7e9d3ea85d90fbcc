// The prox alone, for `Gpu::prox`. The host has put each argument into its penalty's gradient.

@group(0) @binding(0) var<storage, read> penalties: array<Penalty>;
@group(0) @binding(1) var<storage, read_write> results: array<f32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let place = 64u * workgroup_of(launched).x + local;
    if place < arrayLength(&results) {
        results[place] = proximal_step(penalties[place], 0.0, 1.0, 0.0);
    }
}
