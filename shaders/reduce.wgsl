// Combines the sums of a workgroup's invocations in a fixed order, and gives each the result. A
// barrier has to come between two calls.

struct Invocation {
    @builtin(local_invocation_index) index: u32,
}

const LEADERS = 8u;

var<workgroup> shared_sums: array<Sums, INVOCATIONS>;

fn reduce(own: Sums, invocation: Invocation) -> Sums {
    shared_sums[invocation.index] = own;
    workgroupBarrier();
    if invocation.index < LEADERS {
        var sums = own;
        for (var other = invocation.index + LEADERS; other < INVOCATIONS; other += LEADERS) {
            sums = combine(sums, shared_sums[other]);
        }
        shared_sums[invocation.index] = sums;
    }
    workgroupBarrier();
    var sums = shared_sums[0];
    for (var leader = 1u; leader < LEADERS; leader++) {
        sums = combine(sums, shared_sums[leader]);
    }
    return sums;
}
