// A dense product that reads straight into registers. An invocation sums BLOCKS blocks of outputs
// for a whole tile of jobs: one job, or a register tile of up to 16 × 16.
//
// A workgroup has OUTER × INNER invocations. On hardware, neighbours read neighbouring tiles and
// the INNER ones add up their sums in workgroup memory. Software has INNER = 1, and so no barrier,
// unless the matrix is very narrow.

struct Sums {
    sum_$b_$g: Jobs,
}

var<workgroup> shared_sums: array<Jobs, OUTER * INNER>;

fn add_up(sum: Jobs, local: u32, invocation: u32) -> Jobs {
    if INNER == 1u {
        return sum;
    }
    // The sum before this one may still be being read.
    workgroupBarrier();
    shared_sums[local] = sum;
    for (var half = INNER / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if invocation < half {
            shared_sums[local] += shared_sums[local + half * select(1u, OUTER, ADJOINT)];
        }
    }
    return shared_sums[local];
}

@compute @workgroup_size(OUTER * INNER)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let id = workgroup_of(launched);
    let invocation = select(local % INNER, local / OUTER, ADJOINT);
    let block = BLOCKS * (id.x * OUTER + select(local / INNER, local % OUTER, ADJOINT));
    let share = share_of(id);

    var sums = Sums();
    if share.panel == $pu { sums = walk_$p(share, block, invocation); }
    sums.sum_$b_$g = add_up(sums.sum_$b_$g, local, invocation);
    if invocation == 0u {
        store(share, block + $bu, $gu, sums.sum_$b_$g);
    }
}
