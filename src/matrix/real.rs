//! The two element types.

use ndarray::{ArrayBase, ArrayView2, Ix2};

/// An `ArrayView` with its element type spelt out, which lets its lifetime shorten.
pub(crate) type View<'a, T, D> = ArrayBase<ndarray::ViewRepr<&'a T>, D, T>;

/// The element types of a matrix: `f32` and `f64`.
pub trait Real: Copy + Send + Sync + Into<f64> + Sealed + 'static {}
impl Real for f32 {}
impl Real for f64 {}

#[derive(Clone)]
pub enum RealView<'a> {
    Single(View<'a, f32, Ix2>),
    Double(View<'a, f64, Ix2>),
}

pub trait Sealed: Sized {
    fn view(view: ArrayView2<'_, Self>) -> RealView<'_>;
    fn as_doubles(values: &[Self]) -> Option<&[f64]>;
}

impl Sealed for f32 {
    fn view(view: ArrayView2<'_, Self>) -> RealView<'_> {
        RealView::Single(view)
    }
    fn as_doubles(_: &[Self]) -> Option<&[f64]> {
        None
    }
}

impl Sealed for f64 {
    fn view(view: ArrayView2<'_, Self>) -> RealView<'_> {
        RealView::Double(view)
    }
    fn as_doubles(values: &[Self]) -> Option<&[f64]> {
        Some(values)
    }
}
