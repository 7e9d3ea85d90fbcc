// Finishes A·v and multiplies it by the row weights of each job's fold.

@group(0) @binding(0) var<storage, read> folds: array<u32>;
@group(0) @binding(1) var<storage, read> weights: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> weighted: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let place = 64u * workgroup_of(launched).x + local;
    let block = place / parts.jobs;
    let slot = place % parts.jobs;
    if block < parts.blocks {
        weighted[place] = weights[folds[slot] * parts.blocks + block] * block_total(block, slot);
    }
}
