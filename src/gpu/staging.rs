//! Writes to the device's buffers, gathered on the host until the next submit.
//!
//! wgpu's `write_buffer` allocates for each write, and loses the device if the memory budget refuses
//! that. These writes share one buffer, whose refusal is an error that a smaller job can recover from.

use std::ops::Range;

use wgpu::{Buffer, BufferUsages, CommandEncoder};

use super::device::{OpenDevice, lost};
use crate::error::GpuError;

/// The most that one submit carries. Many cards have only 256 MiB of memory that the host can write,
/// for all programs together.
pub(super) const STAGED_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Staging {
    bytes: Vec<u8>,
    writes: Vec<Write>,
}

struct Write {
    /// In the staged bytes.
    source: Range<u64>,
    target: Buffer,
    offset: u64,
}

impl Staging {
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn push(&mut self, target: &Buffer, offset: usize, bytes: &[u8]) {
        let source = self.len() as u64..(self.len() + bytes.len()) as u64;
        self.bytes.extend_from_slice(bytes);
        self.writes.push(Write { source, target: target.clone(), offset: offset as u64 });
    }

    /// New commands, which begin with the writes so far.
    pub fn encoder(&mut self, device: &OpenDevice) -> Result<CommandEncoder, GpuError> {
        let mut encoder = device.device.create_command_encoder(&Default::default());
        if !self.bytes.is_empty() {
            let staged =
                device.buffer(self.len(), BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC);
            staged.get_mapped_range_mut(..).map_err(lost)?.copy_from_slice(&self.bytes);
            staged.unmap();
            self.bytes.clear();
            for Write { source, target, offset } in self.writes.drain(..) {
                let size = source.end - source.start;
                encoder.copy_buffer_to_buffer(&staged, source.start, &target, offset, size);
            }
        }
        Ok(encoder)
    }
}
