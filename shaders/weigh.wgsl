// Finishes A·v and multiplies it by the row weights of each job's fold.

@group(0) @binding(0) var<storage, read> folds: array<u32>;
@group(0) @binding(1) var<storage, read> weights: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> weighted: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) size: vec3u) {
    let place = id.y * size.x * 64u + id.x;
    let block = place / parts.jobs;
    let slot = place % parts.jobs;
    if block < parts.blocks {
        weighted[place] = weights[folds[slot] * parts.blocks + block] * total(block, slot);
    }
}
