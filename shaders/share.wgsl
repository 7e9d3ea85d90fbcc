// What the two dense products have in common: A·v, or Aᵀ·v if ADJOINT, for a batch of vectors.
//
// The matrix is stored as 4 × 4 tiles, row of tiles after row of tiles, in panels of whole rows.
// Several Gram matrices lie one below the other. A workgroup takes one span of the
// inner dimension, in one panel, for one tile of jobs, and leaves partial sums.
//
// The host repeats the lines with a dollar sign in them: for each panel that is bound (p), for each of
// an invocation's BLOCKS of outputs (b), and for each of its GROUPS of jobs (g).

struct Product {
    // The rows and columns of one matrix, and the rows of a full panel, in blocks of four.
    row_blocks: u32,
    column_blocks: u32,
    panel_blocks: u32,
    first_panel: u32,
    // The inner blocks of one split, and the splits.
    span: u32,
    splits: u32,
    // The values of type `Jobs` in a block of the batch.
    groups: u32,
}

// A tile of jobs that are not all done, with a bound panel that holds some of its matrix.
struct JobTile {
    number: u32,
    panel: u32,
    // The row of tiles at which its matrix begins.
    top: u32,
}

// Output block o and inner block i meet in tile `first + o·spacing + i·stride` of a bound panel.
struct Share {
    panel: u32,
    first: u32,
    spacing: u32,
    stride: u32,
    outputs: u32,
    begin: u32,
    end: u32,
    // Where the job tile's values of inner block 0 are in `vectors`, and of output block 0 in `partials`.
    source: u32,
    destination: u32,
}

@group(0) @binding(0) var<uniform> product: Product;
@group(0) @binding(1) var<storage, read> job_tiles: array<JobTile>;
@group(0) @binding(2) var<storage, read> vectors: array<Jobs>;
@group(0) @binding(3) var<storage, read_write> partials: array<Jobs>;
@group(0) @binding(1$p) var<storage, read> panel_$p: array<mat4x4f>;

fn share_of(id: vec3u) -> Share {
    let job_tile = job_tiles[id.z];
    let panel = product.first_panel + job_tile.panel;
    let panel_top = panel * product.panel_blocks;
    let matrix_top = job_tile.top;
    let top = max(panel_top, matrix_top);
    let height = min(panel_top + product.panel_blocks, matrix_top + product.row_blocks) - top;

    let width = product.column_blocks;
    let inputs = select(width, height, ADJOINT);
    let row = select(id.y * product.row_blocks + top - matrix_top, (panel * product.splits + id.y) * width, ADJOINT);
    return Share(
        job_tile.panel,
        (top - panel_top) * width,
        select(width, 1u, ADJOINT),
        select(1u, width, ADJOINT),
        select(height, width, ADJOINT),
        id.y * product.span,
        min((id.y + 1u) * product.span, inputs),
        select(0u, top, ADJOINT) * product.groups + job_tile.number * TILE_GROUPS,
        row * product.groups + job_tile.number * TILE_GROUPS,
    );
}

// The first tile of an output block. Blocks past the last repeat it, and are not stored.
fn first_tile(share: Share, block: u32) -> u32 {
    return share.first + min(block, share.outputs - 1u) * share.spacing;
}

fn oriented(tile: mat4x4f) -> mat4x4f {
    if ADJOINT {
        return transpose(tile);
    }
    return tile;
}

fn store(share: Share, block: u32, group: u32, sum: Jobs) {
    if block < share.outputs {
        partials[share.destination + block * product.groups + group] = sum;
    }
}
