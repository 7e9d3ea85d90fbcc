// A·v, or Aᵀ·v if ADJOINT, for a batch of vectors.
//
// The matrix is stored as 4 × 4 tiles, row of tiles after row of tiles, in panels of whole rows.
// An invocation sums a span of the inner dimension for two blocks of outputs and GROUPS values of
// type `Jobs`: one job, or a register tile of 8 × 4 or 8 × 8.
//
// A workgroup has OUTER × INNER invocations. On hardware, neighbours read neighbouring tiles and
// the INNER ones add up their sums in workgroup memory. On software INNER is 1: there is no barrier.

struct Product {
    // The rows and columns of the matrix, and the rows of a full panel, in blocks of four.
    row_blocks: u32,
    column_blocks: u32,
    panel_blocks: u32,
    first_panel: u32,
    // The inner blocks of one split, and the splits.
    span: u32,
    splits: u32,
    // The values of type `Jobs` in a block.
    groups: u32,
}

// The tiles at `first + i·stride` and `second + i·stride` meet block `input + i`.
struct Walk {
    first: u32,
    second: u32,
    stride: u32,
    input: u32,
    group: u32,
    begin: u32,
    end: u32,
}

struct Sums {
    first: Jobs,
    second: Jobs,
    first_more: Jobs,
    second_more: Jobs,
}

@group(0) @binding(0) var<uniform> product: Product;
@group(0) @binding(1) var<storage, read> vectors: array<Jobs>;
@group(0) @binding(2) var<storage, read_write> partials: array<Jobs>;

var<workgroup> shared_sums: array<Jobs, OUTER * INNER>;

fn add_up(sum: Jobs, local: u32, lane: u32) -> Jobs {
    if INNER == 1u {
        return sum;
    }
    shared_sums[local] = sum;
    for (var half = INNER / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if lane < half {
            shared_sums[local] += shared_sums[local + half * select(1u, OUTER, ADJOINT)];
        }
    }
    return shared_sums[local];
}

@compute @workgroup_size(OUTER * INNER)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) local: u32) {
    let lane = select(local % INNER, local / OUTER, ADJOINT);
    let block = 2u * (id.x * OUTER + select(local / INNER, local % OUTER, ADJOINT));
    let tiles = product.groups / GROUPS;
    let bound_panel = id.z / tiles;
    let panel = product.first_panel + bound_panel;
    let first_row = panel * product.panel_blocks;
    let height = min(product.panel_blocks, product.row_blocks - first_row);

    let outputs = select(height, product.column_blocks, ADJOINT);
    let spacing = select(product.column_blocks, 1u, ADJOINT);
    let walk = Walk(
        min(block, outputs - 1u) * spacing,
        min(block + 1u, outputs - 1u) * spacing,
        select(1u, product.column_blocks, ADJOINT),
        select(0u, first_row, ADJOINT),
        id.z % tiles * GROUPS,
        id.y * product.span + select(lane, 0u, INNER == 1u),
        min((id.y + 1u) * product.span, select(product.column_blocks, height, ADJOINT)),
    );
    let sums = walk_panel(bound_panel, walk);

    let row = select(id.y * product.row_blocks + first_row, (panel * product.splits + id.y) * outputs, ADJOINT);
    let place = (row + block) * product.groups + walk.group;
    let first = add_up(sums.first, local, lane);
    let second = add_up(sums.second, local, lane);
    if lane == 0u && block < outputs {
        partials[place] = first;
    }
    if lane == 0u && block + 1u < outputs {
        partials[place + product.groups] = second;
    }
    if GROUPS == 2u {
        let first_more = add_up(sums.first_more, local, lane);
        let second_more = add_up(sums.second_more, local, lane);
        if lane == 0u && block < outputs {
            partials[place + 1u] = first_more;
        }
        if lane == 0u && block + 1u < outputs {
            partials[place + product.groups + 1u] = second_more;
        }
    }
}
