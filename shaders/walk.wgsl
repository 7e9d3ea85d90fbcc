// The inner loop of `product.wgsl`. WGSL cannot index among buffers, and a choice among them is
// slow inside a loop, so the host repeats this whole file for each panel.

fn walk_$p(share: Share, block: u32, invocation: u32) -> Sums {
    var sums = Sums();
    let first_$b = first_tile(share, block + $bu);
    for (var i = share.begin + invocation; i < share.end; i += INNER) {
        let tile_$b = oriented(panel_$p[first_$b + i * share.stride]);
        let jobs_$g = vectors[share.source + i * product.groups + $gu];
        sums.sum_$b_$g += tile_$b * jobs_$g;
    }
    return sums;
}
