//! A working set whose penalty is norms and ridges alone, in units that make every norm a plain one.

use std::ops::Range;

use rayon::prelude::*;

use super::lanes::{LANES, Lanes};
use crate::penalty::Term;
use crate::quadratic::Restricted;

/// The penalty is `λ·Σ_G (weight_G·‖v_G‖ + Σ_k ridge_k·v_k²)`, where `v = u/unit`. Groups of about equal size lie side
/// by side, one in each lane.
#[derive(Default)]
pub(super) struct Layout {
    /// Coefficients that are held at 0 are left out.
    pub members: Vec<Members>,
    pub groups: Vec<Groups>,
}

/// A member of each of some groups. The larger groups come first, and a lane with no member has a unit of 0.
#[derive(Default)]
pub(super) struct Members {
    pub unit: Lanes,
    pub ridge: Lanes,
    /// In the working set.
    pub places: [u32; LANES],
    pub count: usize,
}

pub(super) struct Groups {
    pub members: Range<usize>,
    /// 1, or 0 for a coefficient with no threshold.
    pub weight: Lanes,
    /// The means over the members.
    pub variance: Lanes,
    pub ridge: Lanes,
}

struct Member {
    place: usize,
    weight: f64,
    unit: f64,
    variance: f64,
    ridge: f64,
}

impl Layout {
    /// Every term [`is_norm_and_ridge`]. There is none if a constant column may move.
    pub fn of(problem: &Restricted) -> Option<Self> {
        u32::try_from(problem.len()).ok()?;
        let alone =
            Vec::from_iter((0..problem.len()).filter(|&place| !problem.term(place).is_grouped()));
        let all: Vec<&[usize]> = problem.norms.iter().chain(alone.chunks(1)).collect();
        let mut groups: Vec<Vec<Member>> =
            all.par_iter().map(|places| members(problem, places)).collect::<Option<_>>()?;
        groups.retain(|members| !members.is_empty());
        groups.sort_by_key(|members| std::cmp::Reverse(members.len()));
        let mut layout = Self::default();
        groups.chunks(LANES).for_each(|some| layout.add(some));
        Some(layout)
    }

    fn add(&mut self, groups: &[Vec<Member>]) {
        let first = self.members.len();
        self.members.resize_with(first + groups[0].len(), Members::default);
        let mut added = Groups {
            members: first..self.members.len(),
            weight: Lanes::ZERO,
            variance: Lanes::ONE,
            ridge: Lanes::ZERO,
        };
        for (lane, group) in groups.iter().enumerate() {
            for (own, member) in self.members[first..].iter_mut().zip(group) {
                (own.unit.0[lane], own.ridge.0[lane]) = (member.unit, member.ridge);
                (own.places[lane], own.count) = (member.place as u32, lane + 1);
            }
            let mean =
                |of: fn(&Member) -> f64| group.iter().map(of).sum::<f64>() / group.len() as f64;
            added.weight.0[lane] = f64::from(group[0].weight > 0.0);
            added.variance.0[lane] = mean(|member| member.variance);
            added.ridge.0[lane] = mean(|member| member.ridge);
        }
        self.groups.push(added);
    }
}

impl Members {
    /// From a value for each place.
    #[inline(always)]
    pub fn gather<T: Copy + Into<f64>>(&self, values: &[T]) -> Lanes {
        Lanes(self.places.map(
            #[inline(always)]
            |place| values[place as usize].into(),
        ))
    }

    #[inline(always)]
    pub fn scatter<T>(&self, from: [T; LANES], values: &mut [T]) {
        self.places[..self.count]
            .iter()
            .zip(from)
            .for_each(|(&place, value)| values[place as usize] = value);
    }
}

/// The members of one group, unless one of their columns is constant.
fn members(problem: &Restricted, places: &[usize]) -> Option<Vec<Member>> {
    let mut members = Vec::with_capacity(places.len());
    for &place in places {
        let term = problem.term(place);
        if term.lower == 0.0 && term.upper == 0.0 {
            continue;
        }
        let deviation =
            Some(problem.variance[place].sqrt()).filter(|&deviation| deviation > 0.0)?;
        let weight = term.norm + term.high;
        let unit = if weight > 0.0 { weight.recip() } else { deviation.recip() };
        let (variance, ridge) = ((deviation * unit).powi(2), term.eta * unit * unit);
        members.push(Member { place, weight, unit, variance, ridge });
    }
    Some(members)
}

/// Whether a term is held at 0, or has only a ridge and a part in one norm. A symmetric threshold is the norm of one coefficient.
pub(super) fn is_norm_and_ridge(term: &Term) -> bool {
    let is_smooth = term.is_quadratic() && term.lower.is_infinite() && term.upper.is_infinite();
    let is_one_norm = term.low == -term.high && (term.high == 0.0 || !term.is_grouped());
    (is_smooth && is_one_norm) || (term.lower == 0.0 && term.upper == 0.0)
}
