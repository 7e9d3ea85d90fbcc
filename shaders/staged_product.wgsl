// A dense product for a tile of 16 or 64 jobs on hardware. The workgroup stages tiles of the matrix
// and of the vectors in its memory, so that each is read from the device's memory once for them all.
// An invocation keeps 8 outputs of 8 jobs in registers.

const OUTPUTS = BLOCKS * OUTER;
const INVOCATIONS = OUTER * TILE_GROUPS / GROUPS;
// The inner blocks that are staged at a time. With 64 jobs they take 10 KiB.
const DEPTH = 2u;

// Column c of the tile at depth d for output o is at (4·d + c)·OUTPUTS + o: neighbours read neighbours.
var<workgroup> columns: array<vec4f, 4u * DEPTH * OUTPUTS>;
// The values that multiply that column, for the four jobs of group g, are at (4·d + c)·TILE_GROUPS + g.
var<workgroup> inputs: array<vec4f, 4u * DEPTH * TILE_GROUPS>;

// Neighbouring invocations fetch tiles that are neighbours in the panel.
fn stage(share: Share, first_block: u32, inner: u32, local: u32) {
    for (var item = local; item < DEPTH * OUTPUTS; item += INVOCATIONS) {
        let output = select(item / DEPTH, item % OUTPUTS, ADJOINT);
        let depth = select(item % DEPTH, item / OUTPUTS, ADJOINT);
        let index = first_tile(share, first_block + output) + (inner + depth) * share.stride;
        var tile = mat4x4f();
        if inner + depth < share.end {
            if share.panel == $pu { tile = oriented(panel_$p[index]); }
        }
        let place = 4u * depth * OUTPUTS + output;
        columns[place] = tile[0];
        columns[place + OUTPUTS] = tile[1];
        columns[place + 2u * OUTPUTS] = tile[2];
        columns[place + 3u * OUTPUTS] = tile[3];
    }
    if local < DEPTH * TILE_GROUPS {
        let block = min(inner + local / TILE_GROUPS, share.end - 1u);
        let lines = transpose(vectors[share.source + block * product.groups + local % TILE_GROUPS]);
        let place = 4u * (local / TILE_GROUPS) * TILE_GROUPS + local % TILE_GROUPS;
        inputs[place] = lines[0];
        inputs[place + TILE_GROUPS] = lines[1];
        inputs[place + 2u * TILE_GROUPS] = lines[2];
        inputs[place + 3u * TILE_GROUPS] = lines[3];
    }
}

// One column at a time needs a quarter of the registers that a product of whole tiles holds.
fn add_outer_product(sum: mat4x4f, column: vec4f, jobs: vec4f) -> mat4x4f {
    return mat4x4f(
        fma(column, jobs.xxxx, sum[0]),
        fma(column, jobs.yyyy, sum[1]),
        fma(column, jobs.zzzz, sum[2]),
        fma(column, jobs.wwww, sum[3]),
    );
}

@compute @workgroup_size(INVOCATIONS)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let id = workgroup_of(launched);
    let share = share_of(id);
    let output = local % OUTER;
    let group = local / OUTER * GROUPS;

    var sum_$b_$g = mat4x4f();
    for (var inner = share.begin; inner < share.end; inner += DEPTH) {
        stage(share, id.x * OUTPUTS, inner, local);
        workgroupBarrier();
        for (var line = 0u; line < 4u * DEPTH; line++) {
            let column_$b = columns[line * OUTPUTS + output + $bu * OUTER];
            let jobs_$g = inputs[line * TILE_GROUPS + group + $gu];
            sum_$b_$g = add_outer_product(sum_$b_$g, column_$b, jobs_$g);
        }
        workgroupBarrier();
    }
    store(share, id.x * OUTPUTS + output + $bu * OUTER, group + $gu, sum_$b_$g);
}
