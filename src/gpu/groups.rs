//! The groups of a batch, as `shaders/group.wgsl` reads them.

use wgpu::Buffer;

use super::frame::narrow;
use super::kernel::{Kernel, WORKGROUP};
use super::layout::{Group, Member, State};
use super::queue::{Dispatch, Queue};
use super::subproblem::Iteration;
use super::work::Work;
use crate::error::Result;
use crate::penalty::length;

/// The range of a group's size and strength, and the least share of it that a member has. Beyond those the
/// shader's products would leave the range of f32.
const TINY: f64 = 1e-18;
const LEAST_WEIGHT: f64 = 1e-12;

/// The passes over its members that a group's prox is allowed: the test, three trials and the result.
const PASSES: usize = 5;

/// One coefficient of a group, in the units of its increment.
pub(super) struct Grouped {
    /// Among its job's coordinates.
    pub place: usize,
    /// Its weight in the norm, and its value at the anchor.
    pub weight: f64,
    pub anchor: f64,
}

#[derive(Default)]
pub(super) struct GroupTable {
    /// The groups that one invocation solves, and those that take a workgroup.
    groups: [Vec<Group>; 2],
    members: Vec<Member>,
}

/// The same on the device.
pub(super) struct GroupBuffers {
    table: GroupTable,
    groups: [Option<Buffer>; 2],
    members: Buffer,
}

impl GroupTable {
    /// Adds a group of a job. Returns the norm's gradient at the anchor, which each member's own has to include.
    pub fn push(&mut self, members: &[Grouped]) -> Vec<f64> {
        let strength = members.iter().map(|member| member.weight).fold(TINY, f64::max);
        let weights = members.iter().map(|member| (member.weight / strength).max(LEAST_WEIGHT));
        let size =
            length(weights.clone().zip(members).map(|(weight, member)| weight * member.anchor));
        let size = if size >= TINY { size } else { 0.0 };
        self.groups[usize::from(members.len() > WORKGROUP)].push(Group {
            job: 0,
            first: self.members.len() as u32,
            count: members.len() as u32,
            size: narrow(size),
            strength: narrow(strength),
        });
        let each = weights.zip(members);
        self.members.extend(
            each.clone().map(|(weight, member)| Member {
                place: member.place as u32,
                weight: weight as f32,
            }),
        );
        let tangent =
            |(weight, member): (f64, &Grouped)| strength * weight * (weight * member.anchor / size);
        each.map(|member| if size > 0.0 { tangent(member) } else { 0.0 }).collect()
    }

    /// Adds the groups of the job with this number.
    pub fn append(&mut self, job: usize, other: Self) {
        let before = self.members.len() as u32;
        for (all, own) in self.groups.iter_mut().zip(other.groups) {
            all.extend(own.into_iter().map(|group| Group {
                job: job as u32,
                first: before + group.first,
                ..group
            }));
        }
        self.members.extend(other.members);
    }

    /// There are no buffers if there are no groups.
    pub fn upload(self, queue: &Queue) -> Result<Option<GroupBuffers>> {
        if self.members.is_empty() {
            return Ok(None);
        }
        // Some drivers round the length of a buffer up, so it is padded with empty groups.
        let upload = |groups: &[Group]| {
            let padding = vec![Group::default(); groups.len().next_multiple_of(4) - groups.len()];
            (!groups.is_empty())
                .then(|| queue.upload("the groups", &[groups, &padding].concat()))
                .transpose()
        };
        let groups = [upload(&self.groups[0])?, upload(&self.groups[1])?];
        Ok(Some(GroupBuffers {
            groups,
            members: queue.upload("the groups", &self.members)?,
            table: self,
        }))
    }
}

impl GroupBuffers {
    /// `buffers` are the kernel's others. Only the jobs that are live count as work.
    pub fn dispatches(
        &self,
        queue: &Queue,
        iteration: Iteration,
        buffers: &[(&str, &Buffer)],
        is_live: impl Fn(usize) -> bool,
    ) -> Vec<Dispatch> {
        let costs = iteration.costs();
        let loaded = costs.coordinate_bytes + costs.motion_bytes + size_of::<Member>();
        let of_member = Work { flops: costs.advance_flops, bytes: loaded } * PASSES
            + Work { flops: 0, bytes: costs.motion_bytes + 4 };
        let of_group = Work { flops: 0, bytes: size_of::<Group>() + size_of::<State>() };
        let mut dispatches = Vec::new();
        for ((groups, buffer), is_large) in
            self.table.groups.iter().zip(&self.groups).zip([false, true])
        {
            let Some(buffer) = buffer else { continue };
            let live = groups.iter().filter(|group| is_live(group.job as usize));
            let work =
                of_member * live.map(|group| group.count as usize).sum() + of_group * groups.len();
            let workgroups = if is_large { groups.len() } else { groups.len().div_ceil(WORKGROUP) };
            let buffers = [buffers, &[("groups", buffer), ("members", &self.members)]].concat();
            dispatches.push(queue.dispatch(
                Kernel::Group { iteration, is_large },
                &buffers,
                [workgroups, 1, 1],
                work,
            ));
        }
        dispatches
    }
}
