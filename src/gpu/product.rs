//! A product with a matrix on the device, before its partial sums are added up.

use wgpu::Buffer;

use super::context::{Context, Dispatch, Result};
use super::kernel::Kernel;
use super::layout;

/// The dispatches of a product, and the partial sums that they leave.
pub(super) struct Product {
    pub dispatches: Vec<Dispatch>,
    pub partials: Buffer,
    pub sizes: layout::Partials,
    /// The first segment of each line, if the matrix is sparse.
    pub starts: Option<Buffer>,
}

impl Product {
    /// Appends a kernel that includes `partials.wgsl`, and returns all the dispatches.
    pub fn then(
        mut self,
        context: &Context,
        kernel: Kernel,
        buffers: &[(&str, &Buffer)],
        workgroups: [usize; 3],
    ) -> Result<Vec<Dispatch>> {
        let sizes = context.uniform(self.sizes);
        let own = [
            ("parts", &sizes),
            ("partials", &self.partials),
            ("starts", self.starts.as_ref().unwrap_or(&self.partials)),
        ];
        self.dispatches.push(context.dispatch(kernel, &[buffers, &own].concat(), workgroups)?);
        Ok(self.dispatches)
    }
}
