// A kernel's workgroups are numbered row after row. The host launches them in runs that are short
// enough for a watchdog.

struct Grid {
    // The first workgroup of this run.
    first: u32,
    width: u32,
    height: u32,
}

@group(0) @binding(30) var<uniform> grid: Grid;

fn workgroup_of(launched: vec3u) -> vec3u {
    let number = grid.first + launched.x;
    return vec3u(number % grid.width, number / grid.width % grid.height, number / grid.width / grid.height);
}
