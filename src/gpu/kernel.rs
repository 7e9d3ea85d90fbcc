//! The kernels, and their WGSL, put together from `shaders/`.

use std::collections::HashSet;

use super::adapter::KernelShape;
use super::subproblem::Iteration;
use crate::quadratic::Method;

/// The text of some files of `shaders/`, one after the other.
macro_rules! wgsl {
    ($($name:literal),+) => {
        concat!($(include_str!(concat!("../../shaders/", $name, ".wgsl"))),+)
    };
}

/// The invocations of a workgroup in the kernels that have one for each element.
pub(super) const WORKGROUP: usize = 64;

/// The tiles that a workgroup of [`Kernel::Stream`] reads.
pub(super) const STREAM_SPAN: usize = 64 * WORKGROUP;

/// The most features of [`Kernel::Solve`]: with its Gram matrix in registers, and in memory.
pub(super) const FUSED_FEATURES: [usize; 2] = [64, 512];

/// The most invocations that every adapter allows in a workgroup.
const LARGEST_WORKGROUP: usize = 256;

/// The inner blocks that a staged product takes at a time. With 64 jobs they fill 10 KiB of workgroup memory.
const STAGED_DEPTH: usize = 2;

/// The blocks of its Gram matrix that an invocation of [`Kernel::Solve`] loads before it waits for any.
const LOADS_IN_FLIGHT: usize = 8;

/// A kernel with all that is fixed when it is compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kernel {
    /// `width` is that of a job tile.
    Product {
        adjoint: bool,
        width: usize,
        tiling: Tiling,
        panels: usize,
    },
    /// `width` is 1 or 4.
    SparseProduct {
        width: usize,
        outer: usize,
        inner: usize,
    },
    Weigh {
        segmented: bool,
    },
    Collect {
        segmented: bool,
    },
    Centre,
    Link {
        segmented: bool,
    },
    Follow {
        iteration: Iteration,
        segmented: bool,
        invocations: usize,
        subgroups: bool,
    },
    Choose {
        iteration: Iteration,
        invocations: usize,
    },
    Scatter {
        iteration: Iteration,
    },
    Gram,
    Gather,
    /// `features` is one of [`FUSED_FEATURES`].
    Solve {
        iteration: Iteration,
        features: usize,
        subgroups: bool,
    },
    Measure {
        iteration: Iteration,
        segmented: bool,
        invocations: usize,
        subgroups: bool,
    },
    Update {
        iteration: Iteration,
    },
    /// A workgroup shares each group that is large.
    Group {
        iteration: Iteration,
        is_large: bool,
    },
    Threshold,
    Stream,
}

/// How a dense product spreads its work over a workgroup.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Tiling {
    /// The blocks of outputs that an invocation sums.
    pub blocks: usize,
    /// The invocations across the outputs, and those that split a sum among them.
    pub outer: usize,
    pub inner: usize,
    /// Whether tiles pass through workgroup memory.
    pub is_staged: bool,
}

impl Tiling {
    /// For a job tile of this `width`, and the number of tiles in a row of the matrix.
    pub fn new(shape: KernelShape, adjoint: bool, width: usize, row: usize) -> Self {
        // Neighbours lie along a row of tiles, as far as it reaches.
        let along = if row < 32 { 4 } else { 32 };
        let (blocks, outer, inner) = match shape {
            // With few outputs, only splitting the sum keeps a processor's SIMD units busy.
            KernelShape::Software if adjoint && row <= 4 && width == 1 => (row.min(2), 1, 8),
            KernelShape::Software => (if width > 4 { 4 } else { 2 }, 16, 1),
            KernelShape::Hardware if width > 4 => (2, 32, 1),
            KernelShape::Hardware if adjoint => (2, along, 128 / along),
            KernelShape::Hardware => (2, 128 / along, along),
        };
        Self { blocks, outer, inner, is_staged: shape == KernelShape::Hardware && width > 4 }
    }
}

/// The invocations across the segments of a sparse product, and those that share one.
pub(super) fn sparse_invocations(shape: KernelShape, mean_length: usize) -> (usize, usize) {
    match shape {
        KernelShape::Software => (64, 1),
        KernelShape::Hardware if mean_length < 32 => (32, 4),
        KernelShape::Hardware => (4, 32),
    }
}

impl KernelShape {
    /// The panels that a dispatch binds if the matrix has more than one. FXC's time grows steeply
    /// with the panels times the registers, and one more dispatch costs little beside reading a panel.
    pub(super) fn bound_panels(self, width: usize) -> usize {
        if self == Self::Software && width > 4 { 1 } else { 4 }
    }

    /// The invocations of [`Kernel::Measure`] that add up one job's sums.
    pub(super) fn measuring_invocations(self) -> usize {
        match self {
            Self::Software => 8,
            Self::Hardware => 128,
        }
    }

    /// The invocations of [`Kernel::Follow`] that share one strand.
    pub(super) fn following_invocations(self) -> usize {
        match self {
            Self::Software => 32,
            Self::Hardware => LARGEST_WORKGROUP,
        }
    }
}

impl Kernel {
    /// Every variant that the host asks for in one shape. The checks in real compilers cover these.
    pub fn variants(shape: KernelShape) -> Vec<Self> {
        let mut kernels =
            vec![Self::Threshold, Self::Stream, Self::Gram, Self::Gather, Self::Centre];
        for segmented in [false, true] {
            kernels.extend([Self::Weigh { segmented }, Self::Collect { segmented }]);
            kernels.push(Self::Link { segmented });
        }
        kernels.push(Self::Update { iteration: Iteration::ForwardBackward });
        for iteration in [Iteration::Fista, Iteration::ForwardBackward] {
            kernels.extend([false, true].map(|is_large| Self::Group { iteration, is_large }));
        }
        let invocations = shape.measuring_invocations();
        for iteration in [Iteration::Conjugate, Iteration::Fista] {
            let choose = Self::Choose { iteration, invocations: shape.following_invocations() };
            kernels.extend([Self::Update { iteration }, choose, Self::Scatter { iteration }]);
            for subgroups in [false, true] {
                let solve = |features| Self::Solve { iteration, features, subgroups };
                let measure =
                    |segmented| Self::Measure { iteration, segmented, invocations, subgroups };
                kernels.extend(FUSED_FEATURES.map(solve));
                kernels.extend([false, true].map(measure));
                let invocations = shape.following_invocations();
                let follow =
                    |segmented| Self::Follow { iteration, segmented, invocations, subgroups };
                kernels.extend([false, true].map(follow));
            }
        }
        // Lengths on each side of every choice that a length decides.
        for length in [1, 2, 8, 32] {
            let (outer, inner) = sparse_invocations(shape, length);
            kernels.extend([1, 4].map(|width| Self::SparseProduct { width, outer, inner }));
            for width in [1, 4, 16, 64].into_iter().filter(|&w| w <= shape.widest_tile()) {
                for adjoint in [false, true] {
                    let tiling = Tiling::new(shape, adjoint, width, length);
                    let product = |panels| Self::Product { adjoint, width, tiling, panels };
                    kernels.extend([1, shape.bound_panels(width)].map(product));
                }
            }
        }
        let mut seen = HashSet::new();
        kernels.retain(|&kernel| seen.insert(kernel));
        kernels
    }

    /// Its shader, and what most sets it apart from that shader's other variants.
    pub fn name(self) -> String {
        match self {
            Self::Product { adjoint, width, tiling, .. } => {
                let shader = if tiling.is_staged { "staged_product" } else { "product" };
                format!("{shader}, {} × {width}", if adjoint { "Xᵀ" } else { "X or G" })
            }
            Self::SparseProduct { width, .. } => format!("sparse_product × {width}"),
            Self::Solve { features, .. } => format!("solve, up to {features} features"),
            Self::Weigh { .. } => "weigh".into(),
            Self::Collect { .. } => "collect".into(),
            Self::Centre => "centre".into(),
            Self::Link { .. } => "link".into(),
            Self::Follow { .. } => "follow".into(),
            Self::Choose { .. } => "choose".into(),
            Self::Scatter { .. } => "scatter".into(),
            Self::Gram => "gram".into(),
            Self::Gather => "gather".into(),
            Self::Measure { .. } => "measure".into(),
            Self::Update { .. } => "update".into(),
            Self::Group { .. } => "group".into(),
            Self::Threshold => "threshold".into(),
            Self::Stream => "stream".into(),
        }
    }

    /// The invocations of one workgroup.
    pub fn invocations(self) -> usize {
        match self {
            Self::Product { width, tiling, .. } if tiling.is_staged => tiling.outer * width / 8,
            Self::Product { tiling, .. } => tiling.outer * tiling.inner,
            Self::SparseProduct { outer, inner, .. } => outer * inner,
            Self::Gram => 128,
            Self::Solve { features, .. } => features.min(LARGEST_WORKGROUP),
            Self::Measure { invocations, .. }
            | Self::Follow { invocations, .. }
            | Self::Choose { invocations, .. } => invocations,
            _ => WORKGROUP,
        }
    }

    pub fn source(self) -> String {
        [wgsl!("grid"), &self.body()].concat()
    }

    fn body(self) -> String {
        let invocations = self.invocations();
        let reduce = |subgroups: bool| {
            let reduce = if subgroups { wgsl!("reduce_subgroups") } else { wgsl!("reduce") };
            format!("const INVOCATIONS = {invocations}u;\n{reduce}")
        };
        let partials =
            |segmented: bool| format!("const SEGMENTED = {segmented};\n{}", wgsl!("partials"));
        let split = |outer: usize, inner: usize| {
            format!("const OUTER = {outer}u;\nconst INNER = {inner}u;\n")
        };
        match self {
            Self::Product { adjoint, width, tiling, panels } => {
                let Tiling { blocks, outer, inner, is_staged } = tiling;
                let jobs = if width == 1 { "vec4f" } else { "mat4x4f" };
                let tile_groups = width.div_ceil(4);
                let groups = if is_staged { 2 } else { tile_groups };
                let constants = format!(
                    "alias Jobs = {jobs};\nconst ADJOINT = {adjoint};\nconst BLOCKS = {blocks}u;\n\
                     const GROUPS = {groups}u;\nconst TILE_GROUPS = {tile_groups}u;\n"
                );
                let body = match is_staged {
                    true => {
                        let items = STAGED_DEPTH * blocks * outer;
                        let source =
                            format!("const DEPTH = {STAGED_DEPTH}u;\n") + wgsl!("staged_product");
                        [("$f", items.div_ceil(invocations)), ("$l", 4 * STAGED_DEPTH), ("$c", 4)]
                            .into_iter()
                            .fold(source, unroll)
                    }
                    false => repeat(wgsl!("walk"), "$p", panels) + wgsl!("product"),
                };
                let source = [&constants, &split(outer, inner), wgsl!("share"), &body].concat();
                [("$p", panels), ("$b", blocks), ("$g", groups)].into_iter().fold(source, unroll)
            }
            Self::SparseProduct { width, outer, inner } => {
                format!("const WIDTH = {width}u;\n")
                    + &split(outer, inner)
                    + wgsl!("sparse_product")
            }
            Self::Weigh { segmented } => partials(segmented) + wgsl!("hessian", "weigh"),
            Self::Centre => reduce(false) + wgsl!("sums", "centre"),
            Self::Link { segmented } => {
                partials(segmented) + wgsl!("state", "strand", "expm1", "hessian", "link")
            }
            Self::Follow { iteration, segmented, subgroups, .. } => {
                of_strands(iteration)
                    + &reduce(subgroups)
                    + &partials(segmented)
                    + wgsl!("point", "follow")
            }
            Self::Choose { iteration, .. } => {
                of_strands(iteration) + &reduce(false) + wgsl!("square", "choose")
            }
            Self::Scatter { iteration } => {
                format!("const INVOCATIONS = {invocations}u;\n{}", of_strands(iteration))
                    + wgsl!("point", "scatter")
            }
            Self::Collect { segmented } => partials(segmented) + wgsl!("collect"),
            Self::Gram => [("$b", 2), ("$c", 4)]
                .into_iter()
                .fold(wgsl!("square", "source", "gram").into(), unroll),
            Self::Gather => unroll(wgsl!("square", "source", "gather").into(), ("$c", 4)),
            Self::Solve { iteration, features, subgroups } => {
                let is_cached = features == FUSED_FEATURES[0];
                let constants = format!(
                    "const FEATURES = {features}u;\nconst IS_CACHED = {is_cached};\nconst LOADS = {LOADS_IN_FLIGHT}u;\n"
                );
                let source = constants + &method(iteration) + &reduce(subgroups) + wgsl!("solve");
                let cached_blocks = if is_cached { features / 4 } else { 0 };
                [("$c", features / invocations), ("$r", cached_blocks), ("$l", LOADS_IN_FLIGHT)]
                    .into_iter()
                    .fold(source, unroll)
            }
            Self::Measure { iteration, segmented, subgroups, .. } => {
                method(iteration) + &reduce(subgroups) + &partials(segmented) + wgsl!("measure")
            }
            Self::Update { iteration } => method(iteration) + wgsl!("update"),
            Self::Group { iteration, is_large } => {
                method(iteration)
                    + if is_large { wgsl!("team_of_all") } else { wgsl!("team_of_one") }
                    + wgsl!("group")
            }
            Self::Threshold => wgsl!("expm1", "prox", "threshold").into(),
            Self::Stream => format!("const SPAN = {STREAM_SPAN}u;\n{}", wgsl!("stream")),
        }
    }
}

/// A method, with what the kernels that follow paths share.
fn of_strands(iteration: Iteration) -> String {
    let is_conjugate = iteration == Iteration::Conjugate;
    let begin = if is_conjugate { wgsl!("begin_conjugate") } else { wgsl!("begin_fista") };
    method(iteration) + begin + wgsl!("strand", "gap", "coefficient")
}

/// `batch.wgsl`, with the functions that it asks of a method.
fn method(iteration: Iteration) -> String {
    const FULL_STEPS: &str =
        "fn stage_of(state: State) -> Stage { return Stage(1.0, 1.0, 0.0); }\n";
    let (momentum, stages) = match iteration {
        Iteration::Conjugate => return wgsl!("sums", "state", "batch", "conjugate").into(),
        Iteration::Fista => (true, FULL_STEPS),
        Iteration::ForwardBackward => (false, wgsl!("schedule")),
    };
    let (slack, raise, ease) = (Method::SLACK, Method::RAISE, Method::EASE);
    let constants = format!(
        "const MOMENTUM = {momentum};\nconst SLACK = {slack:?};\nconst RAISE = {raise:?};\nconst EASE = {ease:?};\n"
    );
    constants + stages + wgsl!("expm1", "prox", "sums", "state", "batch", "fista")
}

/// Copies of a text, with a mark in it replaced by 0, 1 and so on.
fn repeat(text: &str, mark: &str, count: usize) -> String {
    (0..count).map(|index| text.replace(mark, &index.to_string())).collect()
}

/// Repeats each run of lines that have the mark. Drivers do not reliably unroll a loop over a register tile.
fn unroll(source: String, (mark, count): (&str, usize)) -> String {
    let lines = Vec::from_iter(source.split_inclusive('\n'));
    let runs = lines.chunk_by(|a, b| a.contains(mark) && b.contains(mark)).map(<[&str]>::concat);
    runs.map(|run| repeat(&run, mark, if run.contains(mark) { count } else { 1 })).collect()
}
