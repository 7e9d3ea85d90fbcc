// What a workgroup adds up. No entry of `largest` is negative.

struct Sums {
    total: vec4f,
    largest: vec4f,
}

fn combine(a: Sums, b: Sums) -> Sums {
    return Sums(a.total + b.total, max(a.largest, b.largest));
}
