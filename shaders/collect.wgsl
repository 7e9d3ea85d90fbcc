// Adds up a product's partial sums on the whole device, for the host to read or for a kernel of few workgroups.

@group(0) @binding(0) var<storage, read_write> results: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let place = 64u * workgroup_of(launched).x + local;
    if place < parts.blocks * parts.jobs {
        results[place] = block_total(place / parts.jobs, place % parts.jobs);
    }
}
