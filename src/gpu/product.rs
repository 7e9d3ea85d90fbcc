//! A product with a matrix on the device, before its partial sums are added up.

use wgpu::Buffer;

use super::kernel::Kernel;
use super::layout;
use super::queue::{Dispatch, Queue};
use super::work::Work;

/// The dispatches of a product, and the partial sums that they leave.
pub(super) struct Product {
    pub dispatches: Vec<Dispatch>,
    pub partials: Buffer,
    pub sizes: layout::Partials,
    /// The first segment of each line, if the matrix is sparse.
    pub starts: Option<Buffer>,
}

impl Product {
    /// Appends a kernel that includes `partials.wgsl`, and returns all the dispatches. `work` is
    /// what it does besides adding up the partial sums of so many `slots`.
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
}
