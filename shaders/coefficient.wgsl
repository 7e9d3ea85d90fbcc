// What a strand keeps of each coefficient.

struct Coefficient {
    at: Coordinate,
    motion: Motion,
    // At the best point, and at the fit before.
    value: f32,
    earlier: f32,
    // How much it belongs in a working set. Above 1, it wants to move.
    urgency: f32,
}

// The urgency of one that is not 0, or is sure to leave it.
const NONZERO = 1e30;

@group(0) @binding(1) var<storage, read_write> strands: array<Strand>;
@group(0) @binding(3) var<storage, read_write> coefficients: array<Coefficient>;
