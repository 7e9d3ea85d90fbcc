// The prox of each group, which replaces what `update.wgsl` proposed for its members alone.
//
// With x = d − zero, the penalty is strength·ρ, where ρ = ‖weight·x‖. Given ρ, it acts on each member as a
// ridge. The unknown is the change δ of ρ from its value at the anchor, and the host has added the norm's
// gradient there to each member's own. So, as in `prox.wgsl`, no small number is a difference of large ones.
// `src/penalty/norms.rs` finds the same root in f64.
//
// TEAM invocations share a group, and `add_up` gives them all the sum of their values.

struct Group {
    job: u32,
    // Where its members begin, and their number.
    first: u32,
    count: u32,
    // ρ at the anchor.
    size: f32,
    strength: f32,
}

struct Member {
    // Among its job's coordinates.
    place: u32,
    // At most 1.
    weight: f32,
}

@group(0) @binding(0) var<uniform> batch: Batch;
@group(0) @binding(1) var<storage, read> coordinates: array<Coordinate>;
@group(0) @binding(2) var<storage, read_write> motions: array<Motion>;
@group(0) @binding(3) var<storage, read> states: array<States>;
@group(0) @binding(4) var<storage, read> groups: array<Group>;
@group(0) @binding(5) var<storage, read> members: array<Member>;
@group(0) @binding(6) var<storage, read_write> vectors: array<f32>;

const MOST_TRIALS = 24u;

// The squares of values between these, and their sums, are normal numbers.
const TINY = 1e-18;
const HUGE = 1e15;

// What the prox needs of one member.
struct Argument {
    penalty: Penalty,
    pending: Pending,
    weight: f32,
    // Its x at the anchor, over ρ there.
    radial: f32,
}

fn argument_of(group: Group, state: State, index: u32) -> Argument {
    let member = members[group.first + index];
    let at = coordinates[state.first + member.place];
    let pending = gradient_step(at, motions[state.first + member.place], state, stage_of(state));
    let radial = select(0.0, -at.penalty.zero / max(group.size, TINY), group.size > 0.0);
    return Argument(at.penalty, pending, member.weight, radial);
}

// For the test whether 0 is the answer. The squares of: the slope that the norm has to hold back there, over the
// most that it can, and the step that this slope would cause.
fn at_zero(group: Group, a: Argument) -> vec4f {
    let p = a.penalty;
    let most = group.strength * a.weight;
    let slope = (a.pending.forward - p.zero) / a.pending.step + most * a.weight * a.radial;
    let up = select(0.0, slope - p.edge_up, p.upper > p.zero);
    let down = select(0.0, p.edge_down - slope, p.lower < p.zero);
    let excess = max(max(up, down), 0.0);
    let ratio = select(min(excess, 1e9 * most) / most, 1e9, p.zero < p.lower || p.zero > p.upper);
    let moved = min(a.weight * a.pending.step * excess, HUGE);
    return vec4f(ratio * ratio, moved * moved, 0.0, 0.0);
}

// A member's prox for one δ.
struct Trial {
    next: f32,
    // How far that is from where scaling the whole group by δ would take it.
    aside: f32,
    // The share of a relative change of ρ that its x does not follow.
    lag: f32,
}

fn trial(group: Group, a: Argument, change: f32) -> Trial {
    let p = a.penalty;
    let size = max(group.size + change, TINY);
    let ridge = a.pending.step * group.strength * a.weight * a.weight;
    let kept = size / (size + ridge);
    let scaled = a.radial * change;
    var next = 0.0;
    var aside = 0.0;
    var curvature = 0.0;
    if p.power_slope > 0.0 {
        next = proximal_step(p, kept * a.pending.forward + ridge / (size + ridge) * scaled, kept * a.pending.step, 0.0);
        aside = next - scaled;
        let at_reach = log_ratio(a.pending.step * p.power_slope * p.exponent, p.reach);
        curvature = exp(clamp(at_reach + (p.exponent - 1.0) * log_ratio(abs(next - p.zero), p.reach), LOWEST, 27.0));
    } else {
        // A stiff ridge leaves little aside, so that is found first, and keeps its digits.
        let up = kept * (a.pending.forward - scaled - a.pending.step * p.edge_up);
        let down = kept * (a.pending.forward - scaled - a.pending.step * p.edge_down);
        let zero = p.zero - scaled;
        aside = min(max(zero, up), down);
        let unbounded = select(scaled + aside, p.zero, aside == zero);
        next = min(max(unbounded, p.lower), p.upper);
        aside = select(next - scaled, aside, next == unbounded);
    }
    let is_free = next != p.zero && p.lower < next && next < p.upper;
    let stiffened = size * (1.0 + curvature);
    return Trial(next, aside, select(1.0, stiffened / (stiffened + ridge), is_free));
}

// A member's parts of: q² less its value at the anchor, where q = ‖weight·x‖/ρ; the rounding of that; q²; and
// −∂ln q/∂ln ρ times q².
fn mismatch(group: Group, a: Argument, change: f32) -> vec4f {
    let tried = trial(group, a, change);
    let size = max(group.size + change, TINY);
    let direction = a.weight * a.radial;
    let aside = clamp(a.weight * tried.aside, -HUGE * size, HUGE * size) / size;
    let square = (direction + aside) * (direction + aside);
    return vec4f(aside * (2.0 * direction + aside), abs(aside) * (2.0 * abs(direction) + abs(aside)), square, square * tried.lag);
}

// Newton's method on 1/q − 1, which is a line for a plain group, within a bracket.
fn root(group: Group, state: State, lane: u32, start: f32) -> f32 {
    var change = start;
    var below = -group.size;
    var above = 1e20;
    for (var trials = 0u; trials < MOST_TRIALS; trials++) {
        var own = vec4f();
        for (var index = lane; index < group.count; index += TEAM) {
            own += mismatch(group, argument_of(group, state, index), change);
        }
        let sums = add_up(own, lane);
        let excess = sums.x - select(1.0, 0.0, group.size > 0.0);
        if excess > 0.0 { below = change; } else { above = change; }
        let lag = max(sums.w / max(sums.z, SMALLEST), SMALLEST);
        let size = max(group.size + change, TINY);
        let newton = change + clamp(size * (excess / (1.0 + sqrt(sums.z))), -1e20 * lag, 1e20 * lag) / lag;
        let is_inside = below <= newton && newton <= above;
        let next = select(0.5 * (below + min(above, below + 4.0 * size)), newton, is_inside);
        let is_found = abs(excess) <= 2.0 * ULP * sums.y || abs(next - change) <= 2.0 * ULP * abs(change);
        change = select(next, change, is_found && !is_inside);
        if is_found {
            break;
        }
    }
    return change;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) launched: vec3u, @builtin(local_invocation_index) local: u32) {
    let number = group_of(workgroup_of(launched).x, local);
    let lane = local % TEAM;
    if number >= arrayLength(&groups) {
        return;
    }
    let group = groups[number];
    let state = states[group.job].next;
    if state.is_done != 0u || group.count == 0u {
        return;
    }

    var own = vec4f();
    for (var index = lane; index < group.count; index += TEAM) {
        own += at_zero(group, argument_of(group, state, index));
    }
    let lengths = sqrt(add_up(own, lane));
    let is_zero = lengths.x <= 1.0 + ULP;
    var change = 0.0;
    if !is_zero {
        change = root(group, state, lane, select(lengths.y * (1.0 - 1.0 / lengths.x), 0.0, group.size > 0.0));
    }

    for (var index = lane; index < group.count; index += TEAM) {
        let a = argument_of(group, state, index);
        let feature = members[group.first + index].place;
        let at = coordinates[state.first + feature];
        let next = select(trial(group, a, change).next, a.penalty.zero, is_zero);
        let motion = propose(motions[state.first + feature], a.pending, next, stage_of(state));
        motions[state.first + feature] = motion;
        vectors[coordinate_place(batch.slots, state, at.line)] = at.to_matrix * motion.step;
    }
}
