//! The counts of shapes that can be worked out by hand, and how long work is split.

use ndarray::Array2;

use super::adapter;
use crate::gpu::device::lock;
use crate::gpu::pace::Pace;
use crate::gpu::slots::Slots;
use crate::gpu::tiles::Tiles;
use crate::gpu::{GpuOptions, KernelShape};
use crate::{Data, Diagnostics, Rates, Regression, Solver};

fn hardware_shape() -> GpuOptions {
    GpuOptions::default().shape(KernelShape::Hardware)
}

#[test]
fn a_product_counts_its_padding_and_each_load_of_a_workgroup() {
    let Some(gpu) = adapter::open(hardware_shape()) else { return };
    let queue = gpu.queue();
    // 40 jobs take a tile of 64. A workgroup has 256 invocations for 256 rows, so 300 rows take two.
    let (matrix, slots) = (Tiles::zeros(&queue, 300, 512).unwrap(), Slots::of(40, queue.shape));
    let vectors = queue.zeros("", 4 * 512 * 64).unwrap();
    queue.run(&matrix.product(&queue, false, &slots, &vectors).unwrap().dispatches).unwrap();
    let counts = queue.usage().counts;
    assert_eq!(counts.flops, 2 * (2 * 256) * 512 * 64);
    // The sum is split 16 times, in 32 columns each. Both workgroups of a split load its vectors.
    assert_eq!(counts.bytes_moved, 4 * (300 * 512 + 2 * 512 * 64 + 16 * 300 * 64));
    assert_eq!(counts.flops + counts.idle_flops, counts.flops * 10_000 / (2 * 16 * 256));
    // The structs `JobTile`, `Product` and `Grid`.
    assert_eq!(counts.bytes_transferred, 4 * (3 + 7 + 3));
    assert_eq!((counts.dispatches, counts.submits, counts.read_backs), (1, 1, 1));
}

#[test]
fn a_small_fit_is_one_gram_matrix_and_one_workgroup() {
    let Some(gpu) = adapter::open(hardware_shape()) else { return };
    // Orthogonal columns of ±1: one step solves it, and a second product shows that.
    let x = Array2::from_shape_fn((16, 4), |(row, k)| if row >> k & 1 == 1 { 1.0 } else { -1.0 });
    let y = x.dot(&ndarray::array![4.0, 3.0, -2.0, 0.0]);
    let model = Regression::default().gpu(&gpu).tol(1e-4).fit(&Data::new(&x, &y), 1.0).unwrap();
    let counts = model.diagnostics();
    assert_eq!((counts.iterations, counts.dispatches), (2, 2));

    // A square of 64 × 64 sums 16 weighted rows. Each of
    // three updates has 64 invocations, with a column of 64 and 208 operations more.
    assert_eq!(counts.flops, (2 * 64 + 1) * 64 * 16 + 3 * 64 * (2 * 64 + 208));
    let forming = 4 * (2 * 64 + 1) * 16 + 4 * 4 * 64 * 64;
    let (gram, coordinates, motions, results, states) = (4 * 16, 4 * 32, 4 * 16, 4 * 4, 104);
    // The Gram matrix starts as zeros, and is loaded once.
    assert_eq!(
        counts.bytes_moved,
        forming + 2 * gram + coordinates + 2 * motions + results + states
    );

    // The matrix has a column of ones, and is padded to eight.
    let (matrix, weights, receipt, working_set) = (4 * 16 * 8, 4 * 16, 4 + 16, 4 * 4);
    // `Square` and `Source`, `Batch`, and a `Grid` for each dispatch.
    let structs = 4 * (7 + 8 + 3 + 2 * 3);
    let sent = matrix + weights + working_set + structs + coordinates + states;
    assert_eq!(counts.bytes_transferred, sent + receipt + states + results);
    assert_eq!(counts.read_backs, 2);
}

#[test]
fn the_projection_adds_up_its_terms() {
    let counts = Diagnostics {
        flops: 3_000_000_000_000,
        idle_flops: 1_000_000_000_000,
        bytes_moved: 450_000_000_000,
        idle_bytes: 150_000_000_000,
        bytes_transferred: 40_000_000_000,
        dispatches: 800_000,
        read_backs: 100_000,
        ..Diagnostics::default()
    };
    approx::assert_relative_eq!(
        Rates::REFERENCE.project(&counts),
        1.0 + 2.0 + 4.0 + 8.0 + 30.0,
        max_relative = 1e-12
    );
}

#[test]
fn an_iteration_that_is_too_long_for_a_submit_is_split_and_gives_the_same_iterates() {
    let mut rng = fastrand::Rng::with_seed(4);
    let x = Array2::from_shape_simple_fn((600, 300), || rng.f64() - 0.5);
    let y = x.sum_axis(ndarray::Axis(1));
    let fit = |budget: f64| {
        let gpu = adapter::open(hardware_shape())?;
        *lock(&gpu.context.pace) = Pace { budget, most: budget, is_measured: false };
        let regression =
            Regression::default().gpu(&gpu).solver(Solver::ForwardBackward).max_iter(5);
        Some(regression.fit(&Data::new(&x, &y), 0.01).unwrap())
    };
    // Each of an iteration's two products reads 720 kB, which takes the reference card 2.4 µs.
    let (Some(whole), Some(split)) = (fit(1.0), fit(0.5e-6)) else { return };
    assert_eq!(whole.coefficients(), split.coefficients());
    assert_eq!(whole.diagnostics().flops, split.diagnostics().flops);
    assert!(whole.diagnostics().submits < 5 && split.diagnostics().submits >= 5 * 2 * 5);
}
