//! The ways by which an iterate or its gap comes about. Each is logged as it is taken, so that a test can tell which it reached.

/// The log's target, at the level `trace`. A record's text is the name of its route.
pub const TARGET: &str = "proxfit::route";

macro_rules! routes {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// One way to compute an iterate, or a part of a gap.
        #[derive(Clone, Copy, Debug)]
        pub enum Route {
            $($(#[$doc])* $name,)*
        }

        impl Route {
            /// Every route.
            pub const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

routes! {
    /// A gap of squares from a pass over dense rows in f64.
    DenseRows,
    /// A gap of squares from a pass over sparse rows in f64.
    SparseRows,
    /// A gap of squares from moments in f64.
    Moments,
    /// A gap of squares from an evaluation in double-double.
    DoubleDouble,
    /// A gap from a gradient that is mostly from a rough copy of the matrix: in 16 bits, or on a GPU.
    SixteenBits,
    /// A gap of a deviance on rows in memory.
    Deviance,
    /// A gap of a deviance on rows that are elsewhere, as Dask's are.
    Partitions,
    /// A gap with the norms of groups.
    Groups,
    /// A gap with the tail of an infinite dictionary.
    Tail,
    /// Coefficients of squares are pinned with a dense factor.
    DenseFactor,
    /// Coefficients of squares are pinned with a sparse factor.
    SparseFactor,
    /// Coefficients of a deviance are pinned with a dense Hessian.
    DenseHessian,
    /// Coefficients of a deviance are pinned with a sparse Hessian.
    SparseHessian,
    /// Conjugate gradients in f32, for thresholds and ridge terms.
    ConjugateGradientsInF32,
    /// Conjugate gradients in f32, on parabolas that stand for other powers.
    PowersInF32,
    /// The solver of groups in f32.
    GroupsInF32,
    /// Many targets share one Gram matrix in f32.
    WholeGramInF32,
    /// Newton's steps on a deviance are solved in f32.
    NewtonInF32,
}

impl Route {
    pub(crate) fn log(self) {
        log::trace!(target: TARGET, "{self:?}");
    }
}
