//! The structs that the host shares with the shaders, which document their fields.

/// Declares each struct, and for the tests a table of its fields to compare with the WGSL.
macro_rules! shared {
    ($($name:ident { $($field:ident: $type:ty),+ })+) => {
        $(
            #[repr(C)]
            #[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
            pub(super) struct $name { $(pub $field: $type),+ }
        )+

        /// Each struct's name and size, with the name, type and offset of each field.
        #[cfg(test)]
        #[allow(clippy::type_complexity)]
        pub(super) const LAYOUTS: &[(&str, usize, &[(&str, &str, usize)])] = &[$((
            stringify!($name),
            size_of::<$name>(),
            &[$((stringify!($field), stringify!($type), std::mem::offset_of!($name, $field))),+],
        )),+];
    };
}

shared! {
    Penalty {
        zero: f32, lower: f32, upper: f32,
        gradient: f32, edge_up: f32, edge_down: f32, tilt_up: f32, tilt_down: f32,
        power_slope: f32, reach: f32, exponent: f32, form: u32,
        xi: f32, unit: f32, weight: f32
    }
    FistaCoordinate { penalty: Penalty, metric: f32, to_matrix: f32, line: u32 }
    FistaMotion {
        value: f32, velocity: f32, product: f32, velocity_product: f32, step_product: f32,
        proposal: f32, step: f32
    }
    ConjugateCoordinate {
        zero: f32, lower: f32, upper: f32, edge_up: f32, edge_down: f32, ridge: f32,
        to_matrix: f32, line: u32
    }
    ConjugateMotion { value: f32, product: f32, step_product: f32, step: f32 }
    State {
        first: u32, features: u32, columns: u32, place: u32, first_stage: u32, budget: u32, aim: f32,
        is_done: u32, updates: u32, lipschitz: f32, momentum: f32, stride: f32, curvature: f32
    }
    Group { job: u32, first: u32, count: u32, size: f32, strength: f32 }
    Member { place: u32, weight: f32 }
    States { now: State, next: State }
    Stage { step: f32, relaxation: f32, error: f32 }
    Batch { slots: u32, chunks: u32, turns: u32 }
    JobTile { number: u32, panel: u32, top: u32 }
    Grid { first: u32, width: u32, height: u32 }
    Square { top: u32, left: u32, first: u32, features: u32, start: u32, side: u32, fold: u32 }
    Source { width: u32, height: u32, panel_top: u32, begin: u32, end: u32, output_top: u32, output_bottom: u32, folds: u32 }
    Partials { blocks: u32, jobs: u32, vectors: u32, lines: u32 }
    Product { row_blocks: u32, column_blocks: u32, panel_blocks: u32, first_panel: u32, span: u32, splits: u32, groups: u32 }
    Segments { first: u32, count: u32, jobs: u32 }
    Weighing { sets: u32, classes: u32 }
    Centring { slots: u32, ones: u32 }
    Course {
        strands: u32, slots: u32, columns: u32, outputs: u32, chunks: u32, sums: u32, points: u32, budget: u32,
        room: u32, squares: u32, inner: u32, family: u32
    }
    Strand {
        slot: u32, held_out_slot: u32, terms: u32, weights: u32, held_out_weights: u32, targets: u32, offsets: u32,
        fit: u32, stride: u32, end: u32, null_loss: f32, null_score: f32, least_gap: f32, rough_tol: f32, order: f32,
        parameter: f32,
        phase: u32, turns: u32, spent: u32, idle: u32, earlier_lambda: f32, loss: f32, penalty: f32, gap: f32,
        share: f32, reach: f32, state: State, sides: f32, areas: f32, lines: f32, entries: f32
    }
    Term { low: f32, high: f32, lower: f32, upper: f32, eta: f32, power: f32, form: f32, square: f32 }
    Entry { index: u32, value: f32 }
}
