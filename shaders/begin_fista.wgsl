// What `follow.wgsl` needs of `fista.wgsl` to begin a Newton step, and to end it.

// `curvature` is the diagonal of the loss's Hessian, and `scale` the root of the null loss.
fn coordinate_of(term: Term, value: f32, gradient: f32, curvature: f32, scale: f32) -> Coordinate {
    let deviation = sqrt(max(curvature, 1e-12));
    let inverse = 1.0 / deviation;
    let kinks = (vec3f(0.0, term.lower, term.upper) - value) * deviation;
    let reach = select(0.01 * scale, abs(kinks.x), abs(kinks.x) >= 1e-8 * scale);
    let power_slope = term.power * term.eta * raised(term, reach * inverse);
    let slopes = (vec4f(term.high, term.low, term.high + power_slope, term.low - power_slope) + gradient) * inverse;
    let penalty = Penalty(
        kinks.x, kinks.y, kinks.z,
        gradient * inverse, slopes.x, slopes.y, slopes.z, slopes.w,
        power_slope * inverse, reach, term.power - 1.0, u32(term.form),
        0.0, 1.0, 0.0,
    );
    return Coordinate(penalty, 1.0, inverse, 0u);
}

fn kinks_of(at: Coordinate) -> vec3f {
    return vec3f(at.penalty.zero, at.penalty.lower, at.penalty.upper);
}

fn residual_of(state: State, sums: Sums) -> f32 {
    return state.lipschitz * sums.largest.x;
}
