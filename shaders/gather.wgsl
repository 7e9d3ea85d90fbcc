// Copies squares out of a fold's resident Gram matrix, of which it reads the lower triangle.

// It is 0 if another panel has it.
fn entry(square: Square, feature: u32, column: u32) -> f32 {
    let other = column_of(square, feature);
    let row = max(other, column);
    let block = square.fold * source.height + row / 4u;
    if block < source.begin || block >= source.end {
        return 0.0;
    }
    return panel[(block - source.panel_top) * 4u * source.width + min(other, column)][row % 4u];
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let square = squares[workgroup_of(launched).x];
    if max(square.top, square.left) >= square.features {
        return;
    }
    let column = column_of(square, square.left + local);
    for (var row = square.top; row < min(square.top + 64u, square.features); row += 4u) {
        let entry_$c = entry(square, row + $cu, column);
        add(square, row, square.left + local, vec4f(entry_0, entry_1, entry_2, entry_3));
    }
}
