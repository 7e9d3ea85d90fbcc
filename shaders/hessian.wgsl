// Finishes A·v for four rows, and multiplies it by the Hessian in the linear predictors. `weights` has
// block b of set s at b·sets + s.
//
// The classes of a multinomial have neighbouring slots and sets. Their weights are h = w·p, for the
// probabilities p, and their Hessian is diag(h) − h·hᵀ/Σh.

fn weigh(block: u32, slot: u32, first_weight: u32, classes: u32) {
    var mean = vec4f();
    if classes > 1u {
        var total = vec4f(1e-37);
        for (var output = 0u; output < classes; output++) {
            total += weights[first_weight + output];
            mean += weights[first_weight + output] * block_total(block, slot + output);
        }
        mean /= total;
    }
    for (var output = 0u; output < classes; output++) {
        weighted[block * parts.jobs + slot + output] = weights[first_weight + output] * (block_total(block, slot + output) - mean);
    }
}
