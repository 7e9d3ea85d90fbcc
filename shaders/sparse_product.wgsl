// A sparse matrix times a batch of vectors. Its lines are cut into segments of bounded length, so a
// few long lines cannot hold up the rest. INNER neighbouring invocations share a segment, for WIDTH jobs.

struct Segments {
    first: u32,
    count: u32,
    jobs: u32,
}

struct Entry {
    index: u32,
    value: f32,
}

@group(0) @binding(0) var<uniform> segments: Segments;
@group(0) @binding(1) var<storage, read> vectors: array<f32>;
@group(0) @binding(2) var<storage, read_write> partials: array<f32>;
@group(0) @binding(3) var<storage, read> bounds: array<u32>;
@group(0) @binding(4) var<storage, read> entries: array<Entry>;

var<workgroup> shared_sums: array<vec4f, OUTER * INNER>;

@compute @workgroup_size(OUTER * INNER)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let id = workgroup_of(launched);
    let invocation = local % INNER;
    let segment = id.x * OUTER + local / INNER;
    let job = id.y * WIDTH;

    var sum = vec4f();
    let end = bounds[min(segment + 1u, segments.count)];
    for (var i = bounds[min(segment, segments.count)] + invocation; i < end; i += INNER) {
        let entry = entries[i];
        let place = (entry.index / 4u * segments.jobs + job) * 4u + entry.index % 4u;
        if WIDTH == 1u {
            sum.x += entry.value * vectors[place];
        } else {
            sum += entry.value * vec4f(vectors[place], vectors[place + 4u], vectors[place + 8u], vectors[place + 12u]);
        }
    }
    if INNER > 1u {
        shared_sums[local] = sum;
        for (var half = INNER / 2u; half > 0u; half /= 2u) {
            workgroupBarrier();
            if invocation < half {
                shared_sums[local] += shared_sums[local + half];
            }
        }
        sum = shared_sums[local];
    }
    if invocation == 0u && segment < segments.count {
        for (var next = 0u; next < WIDTH; next++) {
            partials[(segments.first + segment) * segments.jobs + job + next] = sum[next];
        }
    }
}
