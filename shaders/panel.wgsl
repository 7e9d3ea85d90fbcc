// The inner loop of `product.wgsl`. WGSL cannot index among buffers, so the host repeats this file
// for each panel that a dispatch binds, and `walk_panel` chooses among the copies.

@group(0) @binding(PANEL_BINDING) var<storage, read> panel_NUMBER: array<mat4x4f>;

fn walk_panel_NUMBER(walk: Walk) -> Sums {
    var sums = Sums();
    for (var i = walk.begin; i < walk.end; i += INNER) {
        var first = panel_NUMBER[walk.first + i * walk.stride];
        var second = panel_NUMBER[walk.second + i * walk.stride];
        if ADJOINT {
            first = transpose(first);
            second = transpose(second);
        }
        let place = (walk.input + i) * product.groups + walk.group;
        let jobs = vectors[place];
        sums.first += first * jobs;
        sums.second += second * jobs;
        if GROUPS == 2u {
            let more = vectors[place + 1u];
            sums.first_more += first * more;
            sums.second_more += second * more;
        }
    }
    return sums;
}
