// Up to here, expm1 sums its series.
const SERIES_REACH = 0.35;

fn expm1(x: f32) -> f32 {
    if abs(x) > SERIES_REACH {
        return exp(x) - 1.0;
    }
    return x * (1.0 + x / 2.0 * (1.0 + x / 3.0 * (1.0 + x / 4.0 * (1.0 + x / 5.0 * (1.0 + x / 6.0 * (1.0 + x / 7.0))))));
}
