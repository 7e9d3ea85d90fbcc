// The 64 × 64 entries of a Gram matrix that one workgroup makes. It has nothing to do if they lie beyond the features.

struct Square {
    top: u32,
    left: u32,
    // Where the working set begins in `columns`, and its size.
    first: u32,
    features: u32,
    // Where its Gram matrix begins in the output, and that matrix's side, which may be padded.
    start: u32,
    side: u32,
    fold: u32,
}
