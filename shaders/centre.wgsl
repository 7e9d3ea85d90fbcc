// Centres the matrix at the means of each slot's fold. Its last column is all ones, so that
// (X − 1·mᵀ)·v is X times v with −m·v in its last line. A workgroup takes one slot.

struct Centring {
    slots: u32,
    // The line of the column of ones.
    ones: u32,
}

@group(0) @binding(0) var<uniform> centring: Centring;
@group(0) @binding(1) var<storage, read> folds: array<u32>;
@group(0) @binding(2) var<storage, read> means: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> vectors: array<vec4f>;

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) launched: vec3u, invocation: Invocation) {
    let slot = workgroup_of(launched).x;
    let last = centring.ones / 4u;
    var sums = Sums();
    for (var block = invocation.index; block <= last; block += INVOCATIONS) {
        sums.total += means[folds[slot] * (last + 1u) + block] * vectors[block * centring.slots + slot];
    }
    let total = reduce(sums, invocation).total;
    storageBarrier();
    if invocation.index == 0u {
        let place = last * centring.slots + slot;
        let is_ones = vec4u(0u, 1u, 2u, 3u) == vec4u(centring.ones % 4u);
        vectors[place] = select(vectors[place], -vec4f(dot(total, vec4f(1.0))), is_ones);
    }
}
