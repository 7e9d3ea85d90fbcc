// Adds up the partial sums that a product left, in a fixed order.
//
// A dense product leaves `parts.vectors` whole vectors. A sparse one leaves a value for each job and
// segment, and `starts` says which segments make up a line.

struct Partials {
    blocks: u32,
    jobs: u32,
    vectors: u32,
    lines: u32,
}

@group(0) @binding(10) var<uniform> parts: Partials;
@group(0) @binding(11) var<storage, read> partials: array<vec4f>;
@group(0) @binding(12) var<storage, read> starts: array<u32>;

fn line_total(line: u32, slot: u32) -> f32 {
    var sum = 0.0;
    if SEGMENTED {
        for (var segment = starts[min(line, parts.lines)]; segment < starts[min(line + 1u, parts.lines)]; segment++) {
            let place = segment * parts.jobs + slot;
            sum += partials[place / 4u][place % 4u];
        }
    } else {
        for (var part = 0u; part < parts.vectors; part++) {
            sum += partials[(part * parts.blocks + line / 4u) * parts.jobs + slot][line % 4u];
        }
    }
    return sum;
}

fn block_total(block: u32, slot: u32) -> vec4f {
    if SEGMENTED {
        let line = 4u * block;
        return vec4f(line_total(line, slot), line_total(line + 1u, slot), line_total(line + 2u, slot), line_total(line + 3u, slot));
    }
    var sum = vec4f();
    for (var part = 0u; part < parts.vectors; part++) {
        sum += partials[(part * parts.blocks + block) * parts.jobs + slot];
    }
    return sum;
}
