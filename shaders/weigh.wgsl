// Multiplies A·v by the row weights of each job: those of its fold, or the Hessian of its Newton step.

struct Weighing {
    sets: u32,
    classes: u32,
}

@group(0) @binding(0) var<uniform> weighing: Weighing;
@group(0) @binding(1) var<storage, read> folds: array<u32>;
@group(0) @binding(2) var<storage, read> weights: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> weighted: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let place = 64u * workgroup_of(launched).x + local;
    let jobs = parts.jobs / weighing.classes;
    let block = place / jobs;
    let slot = place % jobs * weighing.classes;
    if block < parts.blocks {
        weigh(block, slot, block * weighing.sets + min(folds[slot], weighing.sets - weighing.classes), weighing.classes);
    }
}
