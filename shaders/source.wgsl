// What the two kernels that make Gram matrices share. A workgroup makes a square
// from one panel of a resident matrix. `share.wgsl` describes the layout of both.

// All in blocks of four.
struct Source {
    // The columns of the resident matrix, and the rows of one fold.
    width: u32,
    height: u32,
    // The row at which the panel begins, and the rows that this dispatch reads.
    panel_top: u32,
    begin: u32,
    end: u32,
    // The rows of the Gram matrix that the output holds.
    output_top: u32,
    output_bottom: u32,
    // The sets of weights, which is no count of blocks.
    folds: u32,
}

@group(0) @binding(0) var<uniform> source: Source;
@group(0) @binding(1) var<storage, read> squares: array<Square>;
@group(0) @binding(2) var<storage, read> columns: array<u32>;
@group(0) @binding(3) var<storage, read> panel: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> grams: array<vec4f>;

// The resident matrix's column for a feature. Features past the last repeat it.
fn column_of(square: Square, feature: u32) -> u32 {
    return columns[square.first + min(feature, square.features - 1u)];
}

// Adds to four rows of a column. The output starts as zeros, and its padding stays so.
fn add(square: Square, row: u32, column: u32, values: vec4f) {
    let block = row / 4u;
    if row < square.features && column < square.features && source.output_top <= block && block < source.output_bottom {
        let is_inside = row + vec4u(0u, 1u, 2u, 3u) < vec4u(square.features);
        grams[square.start + (block - source.output_top) * square.side + column] += select(vec4f(), values, is_inside);
    }
}
