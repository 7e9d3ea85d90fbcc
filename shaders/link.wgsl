// Finishes X·v for each strand. At a point it leaves the loss's gradient in the linear predictors, keeps the
// Hessian, and sums the loss and the held-out score. A step it multiplies by that Hessian.
//
// An invocation takes some blocks of rows of one strand, `course.chunks` apart.

@group(0) @binding(1) var<storage, read> strands: array<Strand>;
@group(0) @binding(2) var<storage, read_write> tables: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> weights: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> weighted: array<vec4f>;

// No sum of such exponentials overflows.
const LARGEST_EXPONENT = 60.0;

// Huber's loss is straight beyond δ. Such a row gets this share of the curvature that reweighting would give it.
const OUTLIER_SHARE = 1e-3;

fn log1p(x: f32) -> f32 {
    return select(log(1.0 + x), x * (1.0 - x * (0.5 - x / 3.0)), x < 0.01);
}

fn entropy(p: f32) -> f32 {
    return -p * log(max(p, 1e-30));
}

// e^(rate·t) − 1, and that over the rate.
fn growth(rate: f32, t: f32) -> vec2f {
    if rate == 0.0 {
        return vec2f(0.0, t);
    }
    let excess = expm1(min(rate * t, LARGEST_EXPONENT));
    return vec2f(excess, excess / rate);
}

// A row's loss, and its first two derivatives.
fn of_row(parameter: f32, y: f32, z: f32) -> vec3f {
    if course.family == BINOMIAL {
        let odds = exp(-min(abs(z), LARGEST_EXPONENT));
        let likelier = 1.0 / (1.0 + odds);
        let wrong = select(y, 1.0 - y, z > 0.0);
        let outwards = likelier * (wrong - (1.0 - wrong) * odds);
        let saturated = select(entropy(y) + entropy(1.0 - y), 0.0, y * (1.0 - y) == 0.0);
        return vec3f(log1p(odds) + wrong * abs(z) - saturated, select(-outwards, outwards, z > 0.0), odds * likelier * likelier);
    }
    if course.family == TWEEDIE {
        let a = 2.0 - parameter;
        let b = 1.0 - parameter;
        if y <= 0.0 {
            let mean = exp(min(a * z, LARGEST_EXPONENT));
            return vec3f(mean / max(a, 1e-30), mean, a * mean);
        }
        let above = growth(a, z - log(y));
        let below = growth(b, z - log(y));
        return exp(a * log(y)) * vec3f(above.y - below.y, above.x - below.x, max(1.0 + a * above.x - b * below.x, 1e-7));
    }
    let residual = z - y;
    let clipped = min(max(residual, -parameter), parameter);
    let curvature = select(OUTLIER_SHARE * parameter / max(abs(residual), 1e-30), 1.0, clipped == residual);
    return vec3f(clipped * (residual - 0.5 * clipped), clipped, curvature);
}

fn predictors(strand: Strand, block: u32, output: u32) -> vec4f {
    var z = block_total(block, strand.slot + output);
    if strand.offsets != 0u {
        z += tables[strand.offsets + output * parts.blocks + block];
    }
    return z;
}

// Of four rows: the losses, the curvatures and the terms of Pearson's statistic.
struct Rows {
    loss: vec4f,
    curvature: vec4f,
    pearson: vec4f,
}

fn evaluate_rows(strand: Strand, block: u32, y: vec4f, weight: vec4f) -> Rows {
    let z = predictors(strand, block, 0u);
    let p = strand.parameter;
    let own = transpose(mat4x3f(of_row(p, y.x, z.x), of_row(p, y.y, z.y), of_row(p, y.z, z.z), of_row(p, y.w, z.w)));
    weighted[block * parts.jobs + strand.slot] = weight * own[1];
    weights[block * parts.jobs + strand.slot] = weight * own[2];
    return Rows(own[0], own[2], own[1] / max(own[2], 1e-15 * abs(own[1]) + 1e-30) * own[1]);
}

fn evaluate_classes(strand: Strand, block: u32, labels: vec4f, weight: vec4f) -> Rows {
    let first = block * parts.jobs + strand.slot;
    var top = vec4f(-1e30);
    var total = vec4f();
    for (var output = 0u; output < course.outputs; output++) {
        let z = predictors(strand, block, output);
        let higher = max(top, z);
        total = total * exp(max(top - higher, vec4f(-LARGEST_EXPONENT))) + exp(max(z - higher, vec4f(-LARGEST_EXPONENT)));
        top = higher;
        weighted[first + output] = z;
    }
    var rows = Rows();
    for (var output = 0u; output < course.outputs; output++) {
        let below = top - weighted[first + output];
        let probability = exp(-min(below, vec4f(LARGEST_EXPONENT))) / total;
        let is_label = select(vec4f(), vec4f(1.0), labels == vec4f(f32(output)));
        weighted[first + output] = weight * (probability - is_label);
        weights[first + output] = weight * probability;
        rows.loss += is_label * (log(total) + below);
        rows.curvature += probability * (1.0 - probability) / f32(course.outputs);
        rows.pearson += is_label * (1.0 - probability) / probability;
    }
    return rows;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let place = 64u * workgroup_of(launched).x + local;
    let strand = strands[place % course.strands];
    if place >= course.chunks * course.strands || strand.phase == ENDED {
        return;
    }
    var sums = vec4f();
    for (var block = place / course.strands; block < parts.blocks; block += course.chunks) {
        if strand.phase == ITERATING {
            weigh(block, strand.slot, block * parts.jobs + strand.slot, course.outputs);
            continue;
        }
        let weight = tables[strand.weights + block];
        var rows: Rows;
        if course.family == MULTINOMIAL {
            rows = evaluate_classes(strand, block, tables[strand.targets + block], weight);
        } else {
            rows = evaluate_rows(strand, block, tables[strand.targets + block], weight);
        }
        let score = dot(tables[strand.held_out_weights + block], rows.loss);
        sums += vec4f(dot(weight, rows.loss), score, dot(weight, rows.curvature), dot(weight, rows.pearson));
    }
    tables[course.sums + place] = sums;
}
