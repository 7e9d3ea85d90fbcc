//! A product with a matrix on the device, before its partial sums are added up.

use wgpu::Buffer;

use super::kernel::{Kernel, WORKGROUP};
use super::layout;
use super::queue::{Dispatch, Queue};
use super::work::Work;
use crate::error::Result;

/// The dispatches of a product, and the partial sums that they leave.
pub(super) struct Product {
    pub dispatches: Vec<Dispatch>,
    pub partials: Buffer,
    pub sizes: layout::Partials,
    /// The first segment of each line, if the matrix is sparse.
    pub starts: Option<Buffer>,
}

impl Product {
    /// The vectors of some `slots` as they are.
    pub fn of(vectors: &Buffer, slots: usize) -> Self {
        let blocks = (vectors.size() as usize / (16 * slots)) as u32;
        let sizes = layout::Partials { blocks, jobs: slots as u32, vectors: 1, lines: 0 };
        Self { dispatches: Vec::new(), partials: vectors.clone(), sizes, starts: None }
    }

    /// Appends a kernel that includes `partials.wgsl`, and returns all the dispatches. `work` is
    /// what it does besides adding up the partial sums of its `slots`.
    pub fn then(
        mut self,
        queue: &Queue,
        kernel: Kernel,
        buffers: &[(&str, &Buffer)],
        workgroups: [usize; 3],
        (work, slots): (Work, usize),
    ) -> Vec<Dispatch> {
        let sizes = queue.uniform(self.sizes);
        let own = [
            ("parts", &sizes),
            ("partials", &self.partials),
            ("starts", self.starts.as_ref().unwrap_or(&self.partials)),
        ];
        let adding = Work { flops: 1, bytes: 4 }
            * (self.partials.size() as usize / 4 * slots / self.sizes.jobs as usize);
        let buffers = [buffers, &own].concat();
        self.dispatches.push(queue.dispatch(kernel, &buffers, workgroups, work + adding));
        self.dispatches
    }

    /// The same product, with its partial sums added up.
    pub fn collected(self, queue: &Queue) -> Result<Self> {
        let (slots, kernel) =
            (self.sizes.jobs as usize, Kernel::Collect { segmented: self.starts.is_some() });
        let blocks = self.sizes.blocks as usize * slots;
        let results = queue.zeros("the gradients", 16 * blocks)?;
        let work = (Work { flops: 0, bytes: 16 * blocks }, slots);
        let dispatches = self.then(
            queue,
            kernel,
            &[("results", &results)],
            [blocks.div_ceil(WORKGROUP), 1, 1],
            work,
        );
        Ok(Self { dispatches, ..Self::of(&results, slots) })
    }
}
