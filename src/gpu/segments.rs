//! A sparse matrix on the device, by lines that are cut into segments, and its product.

use wgpu::Buffer;

use super::kernel::{Kernel, sparse_invocations};
use super::layout::{self, Entry};
use super::product::Product;
use super::queue::Queue;
use super::slots::Slots;
use super::work::Work;
use crate::error::Result;

/// The entries of a segment, unless a line would then have more than `MOST_SEGMENTS`, which the
/// kernel after the product adds up in one loop.
const SEGMENT: usize = 256;
const MOST_SEGMENTS: usize = 2048;

/// A sparse matrix on the host: the entries of line `i` are `entries[starts[i]..starts[i + 1]]`.
pub(super) struct Lines {
    pub starts: Vec<usize>,
    pub entries: Vec<Entry>,
}

impl Lines {
    /// The same matrix by its other `count` lines.
    pub fn transposed(&self, count: usize) -> Self {
        let mut starts = vec![0; count + 1];
        self.entries.iter().for_each(|entry| starts[entry.index as usize + 1] += 1);
        (0..count).for_each(|line| starts[line + 1] += starts[line]);
        let (mut next, mut entries) = (starts.clone(), vec![Entry::default(); self.entries.len()]);
        for (line, span) in self.starts.windows(2).enumerate() {
            for entry in &self.entries[span[0]..span[1]] {
                entries[next[entry.index as usize]] =
                    Entry { index: line as u32, value: entry.value };
                next[entry.index as usize] += 1;
            }
        }
        Self { starts, entries }
    }
}

#[derive(Clone)]
pub(super) struct Segments {
    lines: usize,
    count: usize,
    mean_length: usize,
    /// The first segment of each line.
    starts: Buffer,
    pub pieces: Vec<Piece>,
}

/// Consecutive segments whose entries fit in a buffer.
#[derive(Clone)]
pub(super) struct Piece {
    first: usize,
    count: usize,
    bounds: Buffer,
    pub entries: Buffer,
}

impl Segments {
    pub fn upload(queue: &Queue, lines: &Lines) -> Result<Self> {
        let longest = lines.starts.windows(2).map(|span| span[1] - span[0]).max().unwrap_or(0);
        let length = SEGMENT.max(longest.div_ceil(MOST_SEGMENTS));
        let (mut starts, mut bounds) = (vec![0], Vec::new());
        for span in lines.starts.windows(2) {
            bounds.extend((span[0]..span[1]).step_by(length));
            starts.push(bounds.len() as u32);
        }
        let count = bounds.len();
        bounds.push(lines.entries.len());

        let (mut first, mut pieces) = (0, Vec::new());
        while first < count {
            let fits =
                |&end: &usize| (end - bounds[first]) * size_of::<Entry>() <= queue.buffer_bytes;
            let last = first + bounds[first + 1..].partition_point(fits).max(1);
            let local: Vec<u32> =
                bounds[first..=last].iter().map(|bound| (bound - bounds[first]) as u32).collect();
            let entries = queue
                .upload("a line of the matrix", &lines.entries[bounds[first]..bounds[last]])?;
            pieces.push(Piece {
                first,
                count: last - first,
                bounds: queue.upload("the segments", &local)?,
                entries,
            });
            first = last;
        }
        let mean_length = lines.entries.len() / count.max(1);
        Ok(Self {
            lines: starts.len() - 1,
            count,
            mean_length,
            starts: queue.upload("the lines", &starts)?,
            pieces,
        })
    }

    pub fn partials_per_job(&self) -> usize {
        self.count + 4
    }

    pub fn product(&self, queue: &Queue, slots: &Slots, vectors: &Buffer) -> Result<Product> {
        let (outer, inner) = sparse_invocations(queue.shape, self.mean_length);
        let (jobs, width) = (slots.len(), slots.width.min(4));
        let partials =
            queue.zeros("the partial sums", (4 * self.count * jobs).next_multiple_of(16))?;
        let dispatch = |piece: &Piece| {
            let sizes = queue.uniform(layout::Segments {
                first: piece.first as u32,
                count: piece.count as u32,
                jobs: jobs as u32,
            });
            let buffers = [
                ("segments", &sizes),
                ("vectors", vectors),
                ("partials", &partials),
                ("bounds", &piece.bounds),
                ("entries", &piece.entries),
            ];
            let entries = piece.entries.size() as usize / size_of::<Entry>();
            let of_matrix = (size_of::<Entry>() * entries + 4 * piece.count) * (jobs / width);
            let work = Work {
                flops: 2 * entries * jobs,
                bytes: of_matrix + 4 * (entries + piece.count) * jobs,
            };
            let kernel = Kernel::SparseProduct { width, outer, inner };
            queue.dispatch(kernel, &buffers, [piece.count.div_ceil(outer), jobs / width, 1], work)
        };
        let dispatches = self.pieces.iter().map(dispatch).collect();
        let sizes = layout::Partials {
            blocks: self.lines.div_ceil(4) as u32,
            jobs: jobs as u32,
            vectors: 0,
            lines: self.lines as u32,
        };
        Ok(Product { dispatches, partials, sizes, starts: Some(self.starts.clone()) })
    }
}
