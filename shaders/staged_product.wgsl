// A dense product for a tile of 16 or 64 jobs on hardware. The workgroup stages tiles of the matrix
// and of the vectors in its memory, so that each is read from the device's memory once for them all.
// An invocation keeps 8 outputs of 8 jobs in registers. It fetches its next tiles (f) before it
// multiplies the staged lines (l), so that the arithmetic hides the wait for memory.

const OUTPUTS = BLOCKS * OUTER;
const INVOCATIONS = OUTER * TILE_GROUPS / GROUPS;
// No invocation stages more than one entry of `inputs`.
const_assert 4u * DEPTH * TILE_GROUPS <= INVOCATIONS;

// Column c of the tile at depth d for output o is at (4·d + c)·OUTPUTS + o: neighbours read neighbours.
var<workgroup> columns: array<vec4f, 4u * DEPTH * OUTPUTS>;
// The values that multiply that column, for the four jobs of group g, are at (4·d + c)·TILE_GROUPS + g.
var<workgroup> inputs: array<vec4f, 4u * DEPTH * TILE_GROUPS>;

// The output and the depth of one of the staged tiles. Neighbouring items are neighbours in the panel.
fn position_of(item: u32) -> vec2u {
    return select(vec2u(item / DEPTH, item % DEPTH), vec2u(item % OUTPUTS, item / OUTPUTS), ADJOINT);
}

// That tile, for the blocks from `inner` on. Past the end, the matrix is zeros.
fn fetch_tile(share: Share, first_block: u32, inner: u32, item: u32) -> mat4x4f {
    let at = position_of(item);
    let index = first_tile(share, first_block + at.x) + (inner + at.y) * share.stride;
    var tile = mat4x4f();
    if item < DEPTH * OUTPUTS && inner + at.y < share.end {
        if share.panel == $pu { tile = oriented(panel_$p[index]); }
    }
    return tile;
}

fn stage_tile(tile: mat4x4f, item: u32) {
    let at = position_of(item);
    if item < DEPTH * OUTPUTS {
        columns[(4u * at.y + $cu) * OUTPUTS + at.x] = tile[$c];
    }
}

// An entry of `inputs`, likewise.
fn fetch_input(share: Share, inner: u32, place: u32) -> vec4f {
    let line = place / TILE_GROUPS;
    let index = share.source + min(inner + line / 4u, share.end - 1u) * product.groups + place % TILE_GROUPS;
    var jobs = vec4f();
    if line < 4u * DEPTH {
        jobs[$c] = vectors[index][$c][line % 4u];
    }
    return jobs;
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
    var tile_$f = fetch_tile(share, id.x * OUTPUTS, share.begin, local + $fu * INVOCATIONS);
    var input = fetch_input(share, share.begin, local);
    for (var inner = share.begin; inner < share.end; inner += DEPTH) {
        stage_tile(tile_$f, local + $fu * INVOCATIONS);
        if local < 4u * DEPTH * TILE_GROUPS {
            inputs[local] = input;
        }
        workgroupBarrier();
        tile_$f = fetch_tile(share, id.x * OUTPUTS, inner + DEPTH, local + $fu * INVOCATIONS);
        input = fetch_input(share, inner + DEPTH, local);
        let column_$l_$b = columns[$lu * OUTPUTS + output + $bu * OUTER];
        let jobs_$l_$g = inputs[$lu * TILE_GROUPS + group + $gu];
        sum_$b_$g = add_outer_product(sum_$b_$g, column_$l_$b, jobs_$l_$g);
        workgroupBarrier();
    }
    store(share, id.x * OUTPUTS + output + $bu * OUTER, group + $gu, sum_$b_$g);
}
