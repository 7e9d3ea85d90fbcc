//! A frame with axes, drawn as SVG.

use std::ops::Range;

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::summary::number;
use crate::error::{Error, Result};

pub type Chart<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
pub type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub const FONT: (&str, u32) = ("sans-serif", 16);
const WIDTH: u32 = 560;

/// Beyond these sizes, the arithmetic of ticks and pixels would overflow or never end.
const LARGEST: f64 = 1e150;
const SMALLEST: f64 = 1e-150;

pub struct Axis {
    pub title: String,
    pub range: Range<f64>,
    pub ticks: Ticks,
}

pub enum Ticks {
    Numbers,
    /// The values are logarithms to the base 10.
    Powers,
    /// For 0, 1, 2 and so on.
    Names(Vec<String>),
}

impl Axis {
    /// With room for the finite ones of these values.
    pub fn of(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let finite = values.into_iter().filter(|value| value.is_finite());
        let values = finite.map(|value| value.clamp(-LARGEST, LARGEST));
        let ends = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = ends.unwrap_or((0.0, 0.0));
        let margin = match 0.05 * (high - low) {
            0.0 if low == 0.0 => 1.0,
            0.0 => 0.1 * low.abs(),
            margin => margin.max(1e-9 * low.abs()),
        };
        let margin = margin.max(SMALLEST);
        Self { title: title.into(), range: low - margin..high + margin, ticks: Ticks::Numbers }
    }

    pub fn powers(self) -> Self {
        Self { ticks: Ticks::Powers, ..self }
    }

    fn label(&self, value: f64) -> String {
        let span = self.range.end - self.range.start;
        match &self.ticks {
            Ticks::Numbers if value.abs() < 1e-9 * span => "0".into(),
            Ticks::Numbers => number(value, 10),
            Ticks::Powers => number(10_f64.powf(value), if span < 1.0 { 4 } else { 2 }),
            Ticks::Names(names) if value.fract() == 0.0 && value >= 0.0 => {
                names.get(value as usize).cloned().unwrap_or_default()
            }
            Ticks::Names(_) => String::new(),
        }
    }
}

/// At least the width of a label. The font is the browser's choice, so it cannot be measured.
fn pixels(label: &str) -> usize {
    let is_broad = |letter: &char| letter.is_uppercase() || "mw%@#".contains(*letter);
    8 * unicode_width::UnicodeWidthStr::width(label) + 5 * label.chars().filter(is_broad).count()
}

pub fn svg(x: &Axis, y: &Axis, draw: impl FnOnce(&mut Chart) -> Drawn) -> Result<String> {
    let (height, left, ticks) = match &y.ticks {
        Ticks::Names(names) => {
            let widest = names.iter().map(|name| pixels(name)).max().unwrap_or(0);
            (90 + 20 * names.len().max(4) as u32, 20 + widest as u32, names.len() + 1)
        }
        _ => (380, 80, 8),
    };
    let mut text = String::new();
    let frame = || {
        let area = SVGBackend::with_string(&mut text, (WIDTH, height)).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        builder.margin(10).margin_right(24).x_label_area_size(44).y_label_area_size(left);
        let mut chart = builder.build_cartesian_2d(x.range.clone(), y.range.clone())?;
        let (x_label, y_label) = (|value: &f64| x.label(*value), |value: &f64| y.label(*value));
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&x.title).y_desc(&y.title).label_style(FONT).x_labels(7).y_labels(ticks);
        mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.07)).axis_style(BLACK.mix(0.5));
        mesh.x_label_formatter(&x_label).y_label_formatter(&y_label).draw()?;
        draw(&mut chart)?;
        area.present()
    };
    frame().map_err(|error| Error::InvalidInput(format!("a plot could not be drawn: {error}")))?;
    Ok(text)
}
