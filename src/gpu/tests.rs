//! The kernels one by one, their layouts and translations, and faults that only a hook can cause.

#[path = "../../tests/suite/adapter.rs"]
mod adapter;

use std::ops::Range;
use std::sync::atomic::Ordering;

use faer::{Mat, MatRef};

use super::context::Context;
use super::kernel::Kernel;
use super::layout::{self, Entry, LAYOUTS, tile_width};
use super::operator::Product;
use super::segments::{Lines, Segments};
use super::tiles::{TileSource, Tiles};
use super::{Gpu, GpuOptions, KernelShape};
use crate::{Data, Error, GpuError, Regression};

/// Every kernel that the host can ask for, with one panel and with several.
fn variants() -> Vec<Kernel> {
    let mut kernels = vec![Kernel::Threshold, Kernel::Stream];
    for flag in [false, true] {
        kernels.extend([Kernel::Weigh { segmented: flag }, Kernel::Update { momentum: flag }]);
        kernels.extend([8, 128].map(|lanes| Kernel::Measure { segmented: flag, lanes }));
        for (width, panels) in [1, 4, 8].into_iter().flat_map(|width| [(width, 1), (width, 6)]) {
            kernels.extend([(16, 1), (4, 32), (32, 4)].map(|(outer, inner)| Kernel::Product {
                adjoint: flag,
                width,
                outer,
                inner,
                panels,
            }));
        }
        kernels.extend([(64, 1), (4, 32), (32, 4)].map(|(outer, inner)| Kernel::SparseProduct {
            width: if flag { 4 } else { 1 },
            outer,
            inner,
        }));
    }
    kernels
}

fn parse(kernel: Kernel) -> naga::Module {
    let source = kernel.source();
    naga::front::wgsl::parse_str(&source)
        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)))
}

#[test]
fn rust_and_wgsl_structs_agree() {
    let modules: Vec<naga::Module> = variants().into_iter().map(parse).collect();
    for &(name, size, fields) in LAYOUTS {
        let mut types = modules
            .iter()
            .flat_map(|module| module.types.iter().map(move |(_, found)| (module, found)));
        let (module, found) = types.find(|(_, found)| found.name.as_deref() == Some(name)).unwrap();
        let naga::TypeInner::Struct { members, span } = &found.inner else {
            panic!("{name} is no struct")
        };
        let type_name = |member: &naga::StructMember| match module.types[member.ty].inner {
            naga::TypeInner::Scalar(naga::Scalar::F32) => "f32",
            naga::TypeInner::Scalar(naga::Scalar::U32) => "u32",
            _ => module.types[member.ty].name.as_deref().unwrap(),
        };
        let members: Vec<_> = members
            .iter()
            .map(|member| {
                (member.name.as_deref().unwrap(), type_name(member), member.offset as usize)
            })
            .collect();
        assert_eq!((*span as usize, members.as_slice()), (size, fields), "{name}");
    }
}

#[test]
fn every_variant_translates_to_spirv_msl_and_hlsl() {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    for (index, kernel) in variants().into_iter().enumerate() {
        let module = parse(kernel);
        let info = Validator::new(ValidationFlags::all(), Capabilities::empty())
            .validate(&module)
            .unwrap();
        assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
        let (metal, _) =
            msl::write_string(&module, &info, &Default::default(), &Default::default()).unwrap();
        let mut direct3d = String::new();
        hlsl::Writer::new(&mut direct3d, &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(metal.contains("kernel void") && direct3d.contains("numthreads"), "{kernel:?}");
        // `scripts/test` hands these files to Dawn's compiler.
        if let Some(folder) = std::env::var_os("PROXFIT_WRITE_SHADERS") {
            std::fs::write(
                std::path::Path::new(&folder).join(format!("{index}.wgsl")),
                kernel.source(),
            )
            .unwrap();
        }
    }
}

/// Uploads the columns of `vectors`, runs a product and then `weigh.wgsl` with weights of 2, and
/// compares with the f64 product.
fn check_product(
    context: &Context,
    matrix: MatRef<f64>,
    vectors: &Mat<f64>,
    product: impl Fn(&wgpu::Buffer) -> Product,
) {
    let (jobs, lines) = (vectors.ncols(), matrix.nrows().next_multiple_of(4));
    let mut input = vec![0.0_f32; vectors.nrows().next_multiple_of(4) * jobs];
    (0..jobs).for_each(|job| {
        (0..vectors.nrows())
            .for_each(|line| input[layout::place(line, job, jobs)] = vectors[(line, job)] as f32)
    });
    let product = product(&context.upload("", &input).unwrap());
    let (folds, weights) = (
        context.upload("", &vec![0_u32; jobs]).unwrap(),
        context.upload("", &vec![2.0_f32; lines]).unwrap(),
    );
    let output = context.zeros("", 4 * lines * jobs).unwrap();
    let kernel = Kernel::Weigh { segmented: product.starts.is_some() };
    let buffers = [("folds", &folds), ("weights", &weights), ("weighted", &output)];
    context
        .run(
            &product
                .then(context, kernel, &buffers, [(lines / 4 * jobs).div_ceil(64), 1, 1])
                .unwrap(),
        )
        .unwrap();
    let ([found], expected) = (context.read([&output]).unwrap(), matrix * vectors);
    for (line, job) in (0..matrix.nrows()).flat_map(|line| (0..jobs).map(move |job| (line, job))) {
        let (found, expected) = (
            f64::from(f32::from_bits(found[layout::place(line, job, jobs)])),
            2.0 * expected[(line, job)],
        );
        assert!(
            (found - expected).abs() <= 1e-5 * expected,
            "{:?} with {jobs} jobs, line {line}: {found}, not {expected}",
            matrix.shape()
        );
    }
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
    let small = [(1, 1, 1), (5, 3, 3), (67, 130, 1), (131, 45, 13), (37, 259, 8)];
    // Sums of 300,000 values pass Mesa's limit on loops unless they are split.
    let cases = [
        (1 << 27, &small[..]),
        (1 << 27, &[(300_001, 1, 1), (2, 300_003, 1)]),
        (1 << 14, &[(203, 150, 1), (150, 61, 8)]),
    ];
    for (buffer_bytes, shapes) in cases {
        for (gpu, &(rows, columns, jobs)) in each_shape(buffer_bytes)
            .flat_map(|gpu| shapes.iter().map(move |shape| (gpu.clone(), shape)))
        {
            let (matrix, jobs) =
                (random(&mut rng, rows, columns), usize::next_multiple_of(jobs, tile_width(jobs)));
            let read = |rows: Range<usize>, take: &mut dyn FnMut(usize, MatRef<f64>)| {
                take(rows.start, matrix.get(rows, ..))
            };
            let tiles = Tiles::upload(
                &gpu.0,
                &TileSource { rows, columns, read: &read, scale: &vec![1.0; columns] },
            )
            .unwrap();
            for (adjoint, matrix) in [(false, matrix.as_ref()), (true, matrix.transpose())] {
                let vectors = random(&mut rng, matrix.ncols(), jobs);
                check_product(&gpu.0, matrix, &vectors, |input| {
                    tiles.product(&gpu.0, adjoint, jobs, input).unwrap()
                });
            }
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
                let (segments, vectors) = (
                    Segments::upload(&gpu.0, lines).unwrap(),
                    random(&mut rng, matrix.ncols(), jobs),
                );
                check_product(&gpu.0, matrix, &vectors, |input| {
                    segments.product(&gpu.0, jobs, input).unwrap()
                });
            }
        }
    }
}

#[test]
fn a_submit_that_did_nothing_is_an_error() {
    let Some(gpu) = adapter::open(adapter::options()) else { return };
    let (x, y) = (ndarray::array![[1.0], [-1.0]], ndarray::array![8.0, 2.0]);
    gpu.0.drops_work.store(true, Ordering::Relaxed);
    let outcome = Regression::default().gpu(&gpu).fit(&Data::new(&x, &y), 1.0);
    assert!(
        matches!(outcome, Err(Error::Gpu(GpuError::WorkDropped { completed: 0, .. }))),
        "{outcome:?}"
    );
}

#[test]
fn what_wgpu_reports_or_panics_with_becomes_an_error() {
    let Some(gpu) = adapter::shared() else { return };
    let context = &gpu.0;
    let write_past_the_end =
        || context.zeros("", 16).map(|buffer| context.write(&buffer, 100, &[0_u32]));
    assert!(matches!(context.guarded(write_past_the_end), Err(GpuError::Driver(_))));
    assert_eq!(
        context.guarded::<()>(|| panic!("no good")),
        Err(GpuError::Driver("no good".into()))
    );
    assert_eq!(gpu.prox(&crate::Penalty::lasso(), &[3.0], 1.0).unwrap()[0], 2.0);
}
