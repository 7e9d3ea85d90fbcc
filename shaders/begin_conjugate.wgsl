// What `follow.wgsl` needs of `conjugate.wgsl` to begin a Newton step, and to end it.

// `curvature` is the diagonal of the loss's Hessian.
fn coordinate_of(term: Term, value: f32, gradient: f32, curvature: f32, scale: f32) -> Coordinate {
    let deviation = sqrt(max(curvature + 2.0 * term.eta, 1e-30));
    let inverse = 1.0 / deviation;
    let kinks = (vec3f(0.0, term.lower, term.upper) - value) * deviation;
    let edges = (vec2f(term.high, term.low) + (gradient + 2.0 * term.eta * value)) * inverse;
    return Coordinate(kinks.x, kinks.y, kinks.z, edges.x, edges.y, 2.0 * term.eta * inverse * inverse + RESOLUTION, inverse, 0u);
}

fn kinks_of(at: Coordinate) -> vec3f {
    return vec3f(at.zero, at.lower, at.upper);
}

fn residual_of(state: State, sums: Sums) -> f32 {
    return sums.largest.x;
}
