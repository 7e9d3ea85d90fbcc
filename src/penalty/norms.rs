//! The part of a penalty that couples coefficients: `Σ_G ‖a_G·u_G‖` over groups that do not overlap.

use super::length::length;
use super::root;
use super::term::Term;

/// A root is found to this share of its bracket, which is about the rounding of a norm.
const ROUNDING: f64 = 1e-14;

/// The groups of a list of terms.
#[derive(Clone, Debug, Default)]
pub(crate) struct Norms {
    /// Places in that list, group after group, and where each group ends.
    members: Vec<usize>,
    ends: Vec<usize>,
}

/// The argument `χ` and the step `γ` of one coefficient's prox.
#[derive(Clone, Copy)]
pub(crate) struct ProxArgument<'t> {
    pub term: &'t Term<'t>,
    pub chi: f64,
    pub gamma: f64,
}

impl Norms {
    pub const NONE: &Self = &Self { members: Vec::new(), ends: Vec::new() };

    pub fn of<'t>(terms: impl IntoIterator<Item = &'t Term<'t>>) -> Self {
        let grouped = terms.into_iter().enumerate().filter(|(_, term)| term.is_grouped());
        let mut grouped: Vec<(usize, usize)> =
            grouped.map(|(place, term)| (term.group, place)).collect();
        grouped.sort();
        let mut norms = Self::default();
        for group in grouped.chunk_by(|a, b| a.0 == b.0) {
            norms.members.extend(group.iter().map(|member| member.1));
            norms.ends.push(norms.members.len());
        }
        norms
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Where a group is among [`Self::all_members`].
    pub fn span(&self, group: usize) -> std::ops::Range<usize> {
        group.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[group]
    }

    pub fn all_members(&self) -> &[usize] {
        &self.members
    }

    /// In ascending order.
    pub fn members(&self, group: usize) -> &[usize] {
        &self.members[self.span(group)]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[usize]> {
        (0..self.len()).map(|group| self.members(group))
    }
}

/// Replaces the entries of `out` in some groups with their prox.
pub(crate) fn prox_of_groups<'g, 't>(
    groups: impl Iterator<Item = &'g [usize]>,
    argument: impl Fn(usize) -> ProxArgument<'t>,
    out: &mut [f64],
) {
    let mut arguments = Vec::new();
    for members in groups {
        arguments.clear();
        arguments.extend(members.iter().map(|&place| argument(place)));
        members.iter().zip(group_prox(&arguments)).for_each(|(&place, value)| out[place] = value);
    }
}

/// Where a move ends if each coefficient stops at its next kink or bound, and each group at 0.
pub(crate) fn stop_at_kinks<'t>(
    term: impl Fn(usize) -> &'t Term<'t>,
    norms: &Norms,
    from: &[f64],
    mut to: Vec<f64>,
) -> Vec<f64> {
    for (place, (from, to)) in
        from.iter().zip(&mut to).enumerate().filter(|(_, ends)| ends.0 != ends.1)
    {
        *to = term(place).stop_at_kink(*from, *to);
    }
    for members in norms.iter() {
        let overlap =
            |&place: &usize| (term(place).norm * from[place]) * (term(place).norm * to[place]);
        let may_be_zero = || members.iter().all(|&place| term(place).clamp(0.0) == 0.0);
        if members.iter().map(overlap).sum::<f64>() <= 0.0 && may_be_zero() {
            members.iter().for_each(|&place| to[place] = 0.0);
        }
    }
    to
}

/// `‖a·u‖` of one group.
#[inline]
pub(crate) fn norm(members: &[usize], terms: &[Term], values: &[f64]) -> f64 {
    length(members.iter().map(|&place| terms[place].norm * values[place]))
}

/// The `v` that minimises `Σ_k [ (v_k − χ_k)²/(2γ_k) + g_k(v_k) ] + ‖a·v‖`.
///
/// Given `ρ = ‖a·v‖`, the norm acts on each coefficient as a ridge `a²·v²/(2ρ)`. So `ρ` is the root of
/// `ρ/‖a·v(ρ)‖ − 1`, which rises, and is a line if the group is plain. `shaders/group.wgsl` is its f32 twin.
pub(crate) fn group_prox<'m>(members: &'m [ProxArgument]) -> impl Iterator<Item = f64> + 'm {
    let size = prox_size(members);
    members.iter().map(move |member| member.at_size(size))
}

fn prox_size(members: &[ProxArgument]) -> f64 {
    let excess = |&ProxArgument { term, chi, gamma }: &ProxArgument| match term.excess(chi / gamma)
    {
        _ if term.clamp(0.0) != 0.0 => f64::INFINITY,
        0.0 => 0.0,
        excess => excess / term.norm,
    };
    let at_zero = length(members.iter().map(excess));
    if at_zero <= 1.0 {
        return 0.0;
    }
    let norm_at =
        |size: f64| length(members.iter().map(|member| member.term.norm * member.at_size(size)));
    let largest = norm_at(f64::INFINITY);
    let mismatch = |share: f64| share * largest / norm_at(share * largest) - 1.0;
    largest * root::find(mismatch, (0.0, at_zero.recip() - 1.0), (1.0, mismatch(1.0)), ROUNDING)
}

impl ProxArgument<'_> {
    #[inline]
    fn at_size(&self, size: f64) -> f64 {
        let Self { term, chi, gamma } = *self;
        if size == 0.0 {
            return term.clamp(0.0) + 0.0;
        }
        let kept = (1.0 + gamma * term.norm * (term.norm / size)).recip();
        term.prox(kept * chi, kept * gamma)
    }
}

/// The largest `t` at which a group of zeros is optimal against the slopes `t·s`. There is none if it
/// never is, or always.
pub(crate) fn zero_holds_until(members: &[(&Term, f64)]) -> Option<f64> {
    let excess =
        |t: f64| length(members.iter().map(|(term, s)| term.excess(t * s) / term.norm)) - 1.0;
    let alone = |&(term, s): &(&Term, f64)| match s {
        _ if s > 0.0 && term.upper > 0.0 => (term.high + term.norm) / s,
        _ if s < 0.0 && term.lower < 0.0 => (term.low - term.norm) / s,
        _ => f64::INFINITY,
    };
    let latest = members.iter().map(alone).fold(f64::INFINITY, f64::min);
    (excess(0.0) < 0.0 && latest.is_finite())
        .then(|| root::find(excess, (0.0, excess(0.0)), (latest, excess(latest)), 0.0))
}
