// `reduce.wgsl` for an adapter with subgroups. It takes one barrier and a quarter of the memory.

struct Invocation {
    @builtin(local_invocation_index) index: u32,
    @builtin(subgroup_invocation_id) lane: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
}

// A subgroup has at least four invocations.
var<workgroup> shared_sums: array<Sums, INVOCATIONS / 4u>;

fn reduce(own: Sums, invocation: Invocation) -> Sums {
    let of_subgroup = Sums(subgroupAdd(own.total), subgroupMax(own.largest));
    if invocation.lane == 0u {
        shared_sums[invocation.subgroup] = of_subgroup;
    }
    workgroupBarrier();
    var sums = shared_sums[0];
    for (var subgroup = 1u; subgroup < invocation.subgroups; subgroup++) {
        sums = combine(sums, shared_sums[subgroup]);
    }
    return sums;
}
