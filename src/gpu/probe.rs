//! Measures an adapter's rates, by a few short runs of each kind of work.

use super::handle::Gpu;
use super::queue::{Dispatch, Queue};
use super::slots::Slots;
use super::tiles::Tiles;
use super::timing::{fastest, quickest, streams};
use crate::error::Result;
use crate::quadratic::Rates;

/// The side of a matrix (128 MiB) that is larger than the caches of most cards.
const STREAMED: [usize; 2] = [8192, 4096];

/// The rows, the columns and the vectors of a product that fills a card.
const MULTIPLIED: [usize; 3] = [4096, 1024, 64];

const TRANSFERRED_BYTES: usize = 16 << 20;
const TRIALS: usize = 3;

impl Gpu {
    /// Measures the adapter, and keeps the result for [`Device::Auto`](crate::Device::Auto): in this
    /// process, and for a hardware adapter in the user's cache directory.
    pub fn measure(&self) -> Result<Rates> {
        let rates = self.guarded(|| probe(&self.queue()))?;
        self.context.rates.get_or_init(|| rates);
        self.adapter().rates_file().save(&rates);
        Ok(rates)
    }

    /// The rates that have been measured on this adapter and driver, if any.
    pub(crate) fn known_rates(&self) -> Option<Rates> {
        self.context.rates.get().copied().or_else(|| self.adapter().known_rates())
    }
}

fn probe(queue: &Queue) -> Result<Rates> {
    let seconds =
        |dispatches: &[Dispatch]| fastest(queue, dispatches, TRIALS).map(|time| time.as_secs_f64());
    // With a low limit on memory, the matrices have fewer rows.
    let zeros = |rows: usize, columns: usize| {
        Tiles::zeros(queue, rows.min(queue.matrix_bytes / (16 * columns) * 4).max(4), columns)
    };
    let streamed = zeros(STREAMED[0], STREAMED[1])?;
    let bytes = streamed.bytes_each() as f64 / seconds(&streams(queue, &streamed)?)?;
    drop(streamed);

    let [rows, columns, vectors] = MULTIPLIED;
    let (matrix, slots) = (zeros(rows, columns)?, Slots::of(vectors, queue.shape));
    let input = queue.zeros("the vectors", 4 * columns * vectors)?;
    let product = matrix.product(queue, false, &slots, &input)?;
    let flops = (8 * matrix.row_blocks * columns * vectors) as f64 / seconds(&product.dispatches)?;

    let dispatch = seconds(&streams(queue, &zeros(4, 4)?)?)?;
    let read_back = quickest(TRIALS, || queue.flush())?.as_secs_f64();
    let sent = vec![0_u8; TRANSFERRED_BYTES.min(queue.buffer_bytes) / 4 * 4];
    let target = queue.zeros("a transfer", sent.len())?;
    let sending = quickest(TRIALS, || {
        queue.write(&target, 0, &sent)?;
        queue.flush()
    })?;
    let transfer = sent.len() as f64 / sending.as_secs_f64();
    Ok(Rates { flops, bytes, transfer, dispatch, read_back })
}
