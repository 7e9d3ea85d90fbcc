//! Each product kernel, in each shape, against f64.

use std::ops::Range;

use approx::relative_eq;
use faer::{Mat, MatRef};

use super::adapter;
use crate::gpu::conversion::TileSource;
use crate::gpu::kernel::Kernel;
use crate::gpu::layout::Entry;
use crate::gpu::product::Product;
use crate::gpu::queue::Queue;
use crate::gpu::segments::{Lines, Segments};
use crate::gpu::slots::{MOST_SLOTS, Slots};
use crate::gpu::tiles::Tiles;
use crate::gpu::work::Work;
use crate::gpu::{Gpu, GpuOptions, KernelShape};

/// Multiplies each job's matrix with a random vector, runs `weigh.wgsl` with weights of 2, and
/// compares with the f64 product.
fn check_product(
    queue: &Queue,
    matrices: &[MatRef<f64>],
    slots: &Slots,
    product: impl Fn(&wgpu::Buffer) -> Product,
) {
    let (rows, columns) = matrices[0].shape();
    let (count, lines) = (slots.len(), rows.next_multiple_of(4));
    let vectors = random(&mut fastrand::Rng::with_seed(0), columns, slots.of_jobs.len());
    let mut input = vec![0.0_f32; columns.next_multiple_of(4) * count];
    for (job, vector) in vectors.col_iter().enumerate() {
        (0..columns).for_each(|line| input[slots.place(line, job)] = vector[line] as f32);
    }
    let product = product(&queue.upload("", &input).unwrap());
    let folds = queue.upload("", &vec![0_u32; count]).unwrap();
    let weights = queue.upload("", &vec![2.0_f32; lines]).unwrap();
    let output = queue.zeros("", 4 * lines * count).unwrap();
    let kernel = Kernel::Weigh { segmented: product.starts.is_some() };
    let sizes = queue.uniform(crate::gpu::layout::Weighing { sets: 1, classes: 1 });
    let buffers =
        [("weighing", &sizes), ("folds", &folds), ("weights", &weights), ("weighted", &output)];
    let workgroups = [(lines / 4 * count).div_ceil(64), 1, 1];
    let dispatches = product.then(queue, kernel, &buffers, workgroups, (Work::default(), count));
    let [found] = queue.run_and_read(&dispatches, [&output]).unwrap();
    for (job, &slot) in slots.of_jobs.iter().enumerate() {
        let expected = 2.0 * (matrices[slots.folds[slot] as usize] * vectors.col(job));
        for (line, expected) in expected.iter().enumerate() {
            let found = f64::from(f32::from_bits(found[slots.place(line, job)]));
            assert!(
                relative_eq!(found, *expected, max_relative = 1e-5),
                "{rows} × {columns}, job {job} of {count}, line {line}: {found}, not {expected}"
            );
        }
    }
}

fn upload(queue: &Queue, matrix: &Mat<f64>) -> Tiles {
    let read =
        |rows: Range<usize>, columns: Range<usize>, take: &mut dyn FnMut(usize, MatRef<f64>)| {
            take(rows.start, matrix.get(rows, columns))
        };
    let (rows, columns) = matrix.shape();
    Tiles::upload(
        queue,
        &TileSource { rows, columns, read: &read, scale: &vec![1.0; columns] },
        &mut |_| (),
    )
    .unwrap()
}

fn each_shape(buffer_bytes: u64) -> impl Iterator<Item = Gpu> {
    let options = move |shape| {
        GpuOptions::default().shape(shape).webgpu_limits(true).max_buffer_bytes(buffer_bytes)
    };
    [KernelShape::Software, KernelShape::Hardware]
        .into_iter()
        .filter_map(move |shape| adapter::open(options(shape)))
}

/// Values are positive, so that a product's rounding is relative to its result.
fn random(rng: &mut fastrand::Rng, rows: usize, columns: usize) -> Mat<f64> {
    Mat::from_fn(rows, columns, |_, _| rng.f64())
}

#[test]
fn dense_products_agree_with_f64() {
    let mut rng = fastrand::Rng::with_seed(1);
    let small = [
        (1, 1, 1),
        (5, 3, 3),
        (67, 130, 1),
        (131, 45, 13),
        (37, 259, 8),
        (290, 523, 29),
        (9, 270, 64),
    ];
    // Sums of 300,000 values pass Mesa's limit on loops unless they are split.
    let cases = [
        (1 << 27, &small[..]),
        (1 << 27, &[(300_001, 1, 1), (2, 300_003, 1)]),
        (1 << 14, &[(203, 150, 1), (150, 61, 8), (150, 61, 16)]),
    ];
    for (buffer_bytes, shapes) in cases {
        for gpu in each_shape(buffer_bytes) {
            for &(rows, columns, jobs) in shapes {
                let (matrix, slots) =
                    (random(&mut rng, rows, columns), Slots::of(jobs, gpu.context.shape));
                let queue = &gpu.queue();
                let tiles = upload(queue, &matrix);
                for (adjoint, matrix) in [(false, matrix.as_ref()), (true, matrix.transpose())] {
                    check_product(queue, &[matrix], &slots, |input| {
                        tiles.product(queue, adjoint, &slots, input).unwrap()
                    });
                }
            }
        }
    }
}

#[test]
fn each_team_takes_its_own_matrix_of_a_stack() {
    // The panels of 16 KiB end in the middle of the matrices.
    let stack = random(&mut fastrand::Rng::with_seed(3), 5 * 52, 50);
    let matrices: Vec<_> = (0..5).map(|fold| stack.subrows(52 * fold, 50)).collect();
    for gpu in each_shape(1 << 14) {
        let queue = &gpu.queue();
        let tiles = upload(queue, &stack).stacked();
        for jobs in [1, 3, 14] {
            let folds: Vec<u32> = [0, 1, 4].iter().flat_map(|&fold| vec![fold; jobs]).collect();
            let slots = Slots::new(&folds, true, gpu.context.shape.widest_tile(), MOST_SLOTS);
            check_product(queue, &matrices, &slots, |input| {
                tiles.product(queue, false, &slots, input).unwrap()
            });
        }
    }
}

#[test]
fn sparse_products_agree_with_f64_on_very_uneven_lines() {
    let mut rng = fastrand::Rng::with_seed(2);
    for (rows, columns, jobs, buffer_bytes) in
        [(7, 100_001, 1, 1 << 27), (41, 303, 8, 1 << 15), (3, 2, 4, 1 << 14)]
    {
        // One full row, one full column, one empty row, and a sprinkling.
        let matrix = Mat::from_fn(rows, columns, |i, k| {
            if i != 1 && (i == 0 || k == 1 || rng.f64() < 0.4) { rng.f64() } else { 0.0 }
        });
        let mut lines = Lines { starts: vec![0], entries: Vec::new() };
        for row in matrix.row_iter() {
            lines.entries.extend(
                row.iter()
                    .zip(0..)
                    .filter(|entry| *entry.0 != 0.0)
                    .map(|(&value, index)| Entry { index, value: value as f32 }),
            );
            lines.starts.push(lines.entries.len());
        }
        for gpu in each_shape(buffer_bytes) {
            for (lines, matrix) in
                [(&lines, matrix.as_ref()), (&lines.transposed(columns), matrix.transpose())]
            {
                let queue = &gpu.queue();
                let segments = Segments::upload(queue, lines).unwrap();
                let slots = Slots::new(&vec![0; jobs], false, 4, MOST_SLOTS);
                check_product(queue, &[matrix], &slots, |input| {
                    segments.product(queue, &slots, input).unwrap()
                });
            }
        }
    }
}
