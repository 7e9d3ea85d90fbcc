//! Panels of curves and dots, side by side in an SVG file.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

use super::Outcome;

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
];

const SIZE: (u32, u32) = (560, 460);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

#[derive(Default)]
pub struct Panel {
    title: String,
    axes: [String; 2],
    is_logarithmic: bool,
    series: Vec<Series>,
}

struct Series {
    name: String,
    colour: RGBColor,
    points: Vec<(f64, f64)>,
    is_line: bool,
}

/// Writes `NAME.svg` in the current folder.
pub fn save(name: &str, panels: &[Panel]) -> Outcome {
    let file = format!("{name}.svg");
    let page = SVGBackend::new(&file, (SIZE.0 * panels.len() as u32, SIZE.1)).into_drawing_area();
    page.fill(&WHITE)?;
    for (panel, area) in panels.iter().zip(page.split_evenly((1, panels.len()))) {
        let (x, y) = (panel.range(|point| point.0, 0.03), panel.range(|point| point.1, 0.35));
        match panel.is_logarithmic {
            true => panel.draw(&area, x.log_scale(), y.log_scale())?,
            false => panel.draw(&area, x, y)?,
        }
    }
    page.present()?;
    println!("\nWrote {file}");
    Ok(())
}

impl Panel {
    pub fn new(title: &str, x: &str, y: &str) -> Self {
        Self { title: title.into(), axes: [x.into(), y.into()], ..Self::default() }
    }

    /// Both axes are logarithmic, and points that are not above 0 are left out.
    pub fn logarithmic(title: &str, x: &str, y: &str) -> Self {
        Self { is_logarithmic: true, ..Self::new(title, x, y) }
    }

    pub fn line(&mut self, name: &str, colour: usize, points: impl Iterator<Item = (f64, f64)>) {
        let points = points.filter(|&(x, y)| !self.is_logarithmic || x.min(y) > 0.0).collect();
        let (name, colour) = (name.into(), COLOURS[colour]);
        self.series.push(Series { name, colour, points, is_line: true });
    }

    pub fn dots(&mut self, name: &str, colour: usize, points: impl Iterator<Item = (f64, f64)>) {
        self.line(name, colour, points);
        self.series.last_mut().into_iter().for_each(|series| series.is_line = false);
    }

    /// `room` is the share that is added at the top, where the legend goes.
    fn range(&self, part: impl Fn(&(f64, f64)) -> f64, room: f64) -> Range<f64> {
        let values = self.series.iter().flat_map(|series| &series.points).map(part);
        let (low, high) =
            values.fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
        match self.is_logarithmic {
            true => low / (high / low).powf(0.03)..high * (high / low).powf(room),
            false => low - 0.03 * (high - low)..high + room * (high - low),
        }
    }

    fn draw<R>(&self, area: &Area, x: R, y: R) -> Outcome
    where
        R: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, ("sans-serif", 20))
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(62)
            .build_cartesian_2d(x, y)?;
        let label = |x: &f64| match x.abs() {
            0.0 | 1e-3..1e4 => format!("{}", (x * 1e6).round() / 1e6),
            _ => format!("{x:.0e}"),
        };
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.axes[0]).y_desc(&self.axes[1]).label_style(("sans-serif", 15));
        mesh.light_line_style(TRANSPARENT).bold_line_style(BLACK.mix(0.08));
        mesh.x_label_formatter(&label).y_label_formatter(&label).draw()?;
        for &Series { ref name, colour, ref points, is_line } in &self.series {
            let (line, dot) = (colour.stroke_width(2), colour.mix(0.7).filled());
            let drawn = match is_line {
                true => chart.draw_series(LineSeries::new(points.iter().copied(), line))?,
                false => chart.draw_series(points.iter().map(|&at| Circle::new(at, 3, dot)))?,
            };
            match (name.is_empty(), is_line) {
                (true, _) => drawn,
                (_, true) => drawn
                    .label(name)
                    .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], line)),
                _ => drawn.label(name).legend(move |(x, y)| Circle::new((x + 10, y), 3, dot)),
            };
        }
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::UpperLeft).label_font(("sans-serif", 15));
        Ok(legend.draw()?)
    }
}
