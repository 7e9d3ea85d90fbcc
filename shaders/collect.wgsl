// Finishes a product for the host to read, with the vector of each slot in one piece.

@group(0) @binding(0) var<storage, read_write> results: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let place = 64u * workgroup_of(launched).x + local;
    let block = place / parts.jobs;
    let slot = place % parts.jobs;
    if block < parts.blocks {
        results[slot * parts.blocks + block] = block_total(block, slot);
    }
}
