// Reads every tile of a panel once and does next to nothing with it: the rate that the products
// are measured against. Neighbours read neighbouring tiles.

@group(0) @binding(0) var<storage, read> panel: array<mat4x4f>;
@group(0) @binding(1) var<storage, read_write> results: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) invocation: u32) {
    let id = workgroup_of(launched);
    var sum = vec4f();
    let end = min((id.x + 1u) * SPAN, arrayLength(&panel));
    for (var i = id.x * SPAN + invocation; i < end; i += 64u) {
        let tile = panel[i];
        sum += (tile[0] + tile[1]) + (tile[2] + tile[3]);
    }
    results[id.x * 64u + invocation] = sum;
}
