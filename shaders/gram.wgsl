// Forms squares of AᵀWA on and below the diagonal, and mirrors them. The workgroup stages a few rows
// of its 128 columns in its memory. An invocation keeps 8 × 4 sums in registers.

// The blocks of rows that are staged at a time: 8 KiB.
const DEPTH = 4u;

@group(0) @binding(5) var<storage, read> weights: array<vec4f>;
@group(0) @binding(6) var<storage, read> means: array<f32>;

// Column 4·b + c of the square's rows is at 16·c + b, so that neighbours read neighbours. Those of
// its columns follow, and then the next block of rows.
var<workgroup> staged: array<vec4f, 128u * DEPTH>;

fn staged_tile(first: u32) -> mat4x4f {
    return mat4x4f(staged[first], staged[first + 16u], staged[first + 32u], staged[first + 48u]);
}

fn add_tile(square: Square, row: u32, column: u32, tile: mat4x4f) {
    add(square, row, column + $cu, tile[$c]);
    if square.top != square.left {
        let mirrored = transpose(tile);
        add(square, column, row + $cu, mirrored[$c]);
    }
}

@compute @workgroup_size(128)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let square = squares[workgroup_of(launched).x];
    if max(square.top, square.left) >= square.features {
        return;
    }
    let is_weighted = local < 64u;
    let column = column_of(square, select(square.left, square.top, is_weighted) + local % 64u);
    let place = local / 64u * 64u + local % 4u * 16u + local % 64u / 4u;
    let mean = means[square.fold * 4u * source.width + column];

    var sum_$b = mat4x4f();
    for (var first = source.begin; first < source.end; first += DEPTH) {
        for (var depth = 0u; depth < DEPTH; depth++) {
            let block = first + depth;
            var values = vec4f();
            if block < source.end {
                values = panel[(block - source.panel_top) * 4u * source.width + column] - mean;
                if is_weighted {
                    values *= weights[block * source.folds + square.fold];
                }
            }
            staged[128u * depth + place] = values;
        }
        workgroupBarrier();
        for (var depth = 0u; depth < DEPTH; depth++) {
            let right = staged_tile(128u * depth + 64u + local / 8u);
            sum_$b += transpose(staged_tile(128u * depth + local % 8u + 8u * $bu)) * right;
        }
        workgroupBarrier();
    }
    add_tile(square, square.top + 4u * (local % 8u + 8u * $bu), square.left + 4u * (local / 8u), sum_$b);
}
