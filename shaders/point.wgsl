// A strand's vector as a point.

@group(0) @binding(2) var<storage, read> tables: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> vectors: array<f32>;

fn term_of(strand: Strand, line: u32) -> Term {
    let first = tables[strand.terms + 2u * line];
    let second = tables[strand.terms + 2u * line + 1u];
    return Term(first.x, first.y, first.z, first.w, second.x, second.y, second.z, second.w);
}

fn place_of(strand: Strand, index: u32) -> u32 {
    return vector_place(course.slots, strand.slot + index / course.columns, index % course.columns);
}

fn write_point(strand: Strand, index: u32, value: f32) {
    vectors[place_of(strand, index)] = value;
    vectors[vector_place(course.slots, strand.held_out_slot + index / course.columns, index % course.columns)] = value;
}

// Zeros and bounds come out exactly.
fn value_after(term: Term, value: f32, at: Coordinate, increment: f32) -> f32 {
    let kinks = kinks_of(at);
    var next = select(value + increment * at.to_matrix, term.lower, increment == kinks.y);
    next = select(next, term.upper, increment == kinks.z);
    return min(max(select(next, 0.0, increment == kinks.x), term.lower), term.upper);
}
