//! The plots of a page.

use std::collections::HashMap;

use plotters::prelude::*;

use super::chart::{Axis, Chart, Drawn, Ticks, svg};
use super::curve::Curve;
use super::effects::Effect;
use super::summary::{Entry, feature_name, printable};
use crate::error::Result;
use crate::fit::{Sketch, StabilityCandidate};
use crate::model::Model;

/// Okabe and Ito's colours, which stay apart for colour-blind readers, and one of Tol's.
pub const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(51, 34, 136),
];
pub const GREY: RGBColor = RGBColor(150, 150, 150);

/// The most lines of a path, coefficients in their plot, and characters of a name beside it.
const LINES: usize = 200;
pub const BARS: usize = 30;
const NAME_LENGTH: usize = 24;

/// The most points of a line, and of a scatter plot.
pub const MOST_POINTS: usize = 2000;

const SCALED: &str = "coefficient × standard deviation";

/// A plot of paths, and what its legend needs.
pub struct Paths {
    pub svg: String,
    pub coloured: Vec<(String, RGBColor)>,
    /// The other features that are ever nonzero, and how many of them are drawn.
    pub others: (usize, usize),
}

/// The places of the values of `λ` that a logarithmic axis can show, in rising order, with their logarithms.
fn logarithms(lambdas: impl Iterator<Item = f64>) -> Vec<(usize, f64)> {
    let all = lambdas.map(f64::log10).enumerate();
    let mut finite: Vec<_> = all.filter(|point| point.1.is_finite()).collect();
    finite.sort_by(|a, b| a.1.total_cmp(&b.1));
    finite
}

fn lambda_axis(points: &[(usize, f64)], chosen: f64) -> Axis {
    Axis::of("λ", points.iter().map(|point| point.1).chain([chosen.log10()])).powers()
}

fn mark(chart: &mut Chart, lambda: f64, style: ShapeStyle, is_dashed: bool) -> Drawn {
    let (x, y) = (lambda.log10(), chart.y_range());
    let line = [(x, y.start), (x, y.end)].into_iter().filter(|_| x.is_finite());
    match is_dashed {
        true => chart.draw_series(DashedLineSeries::new(line, 5, 4, style)).map(drop),
        false => chart.draw_series(LineSeries::new(line, style)).map(drop),
    }
}

/// The features that matter most in the `chosen` model get the colours.
pub fn paths(Sketch { fits, names }: &Sketch, chosen: &Model) -> Result<Paths> {
    let points = logarithms(fits.iter().map(|fit| fit.lambda));
    let mut lines = HashMap::<usize, Vec<f64>>::new();
    for (step, &(place, _)) in points.iter().enumerate() {
        for &(feature, scaled) in &fits[place].nonzeros {
            lines.entry(feature).or_insert_with(|| vec![0.0; points.len()])[step] = scaled;
        }
    }
    let own: HashMap<String, f64> =
        chosen.importances().into_iter().map(|(k, size)| (feature_name(chosen, k), size)).collect();
    let ranked = |(feature, line): (usize, Vec<f64>)| {
        let name = names
            .as_ref()
            .map_or_else(|| feature_name(chosen, feature), |all| all[feature].clone());
        let peak = line.iter().fold(0.0, |peak, y| y.abs().max(peak));
        ([own.get(&name).copied().unwrap_or(0.0), peak, -(feature as f64)], name, line)
    };
    let mut lines: Vec<_> = lines.into_iter().map(ranked).collect();
    lines.sort_by(|a, b| b.0.partial_cmp(&a.0).unwrap_or(std::cmp::Ordering::Equal));
    let uncoloured = |count: usize| count.saturating_sub(COLOURS.len());
    let others = (uncoloured(lines.len()), uncoloured(lines.len().min(LINES)));
    lines.truncate(LINES);

    let y = Axis::of(SCALED, lines.iter().flat_map(|line| &line.2).copied().chain([0.0]));
    let svg = svg(&lambda_axis(&points, chosen.lambda()), &y, |chart| {
        for (rank, (.., line)) in lines.iter().enumerate().rev() {
            let style =
                COLOURS.get(rank).map_or(GREY.mix(0.6).into(), |colour| colour.stroke_width(2));
            let dots = if points.len() < 10 { 3 } else { 0 };
            let line = points.iter().zip(line).map(|(point, &y)| (point.1, y));
            chart.draw_series(LineSeries::new(line, style.filled()).point_size(dots))?;
        }
        mark(chart, chosen.lambda(), BLACK.mix(0.7).into(), false)
    })?;
    Ok(Paths { svg, coloured: lines.into_iter().map(|line| line.1).zip(COLOURS).collect(), others })
}

pub fn errors(curve: &Curve, chosen: f64) -> Result<String> {
    let all = logarithms(curve.lambdas.iter().copied());
    let points: Vec<_> =
        all.iter().copied().filter(|point| curve.mean[point.0].is_finite()).collect();
    let blends = curve.relaxed_curves.iter().filter(|_| curve.relaxed_curves.len() > 1);
    let blends: Vec<Vec<(f64, f64)>> =
        blends.map(|own| all.iter().map(|&(place, x)| (x, own.mean[place])).collect()).collect();
    let bar = |&(place, x): &(usize, f64)| (x, curve.mean[place], curve.std_error[place]);
    let ends = points.iter().map(bar).flat_map(|(_, mean, error)| [mean - error, mean + error]);
    let ends = ends.chain(blends.iter().flatten().map(|point| point.1));
    svg(
        &lambda_axis(&all, chosen),
        &Axis::of(
            &format!("{} on held-out rows", curve.meaning.replace("sum of the targets'", "summed")),
            ends,
        ),
        |chart| {
            draw_lines(chart, &blends, 0)?;
            let bars = points.iter().map(bar);
            let whisker = |(x, mean, error): (f64, f64, f64)| {
                PathElement::new([(x, mean - error), (x, mean + error)], GREY)
            };
            chart.draw_series(bars.clone().map(whisker))?;
            chart.draw_series(
                bars.map(|(x, mean, _)| Circle::new((x, mean), 2, COLOURS[1].filled())),
            )?;
            for lambda in [curve.lambda_min, curve.lambda_1se] {
                mark(chart, lambda, COLOURS[0].into(), true)?;
            }
            mark(chart, chosen, BLACK.mix(0.7).into(), false)
        },
    )
}

/// From pairs of an observed value and its prediction.
pub fn predictions(pairs: &[(f64, f64)]) -> Result<String> {
    let [x, y] = ["observed", "predicted"]
        .map(|title| Axis::of(title, pairs.iter().flat_map(|&(x, y)| [x, y])));
    let opacity = if pairs.len() > 500 { 0.3 } else { 0.6 };
    svg(&x, &y, |chart| {
        let diagonal = [x.range.start, x.range.end].map(|end| (end, end));
        chart.draw_series(LineSeries::new(diagonal, GREY))?;
        let dot = |&pair: &(f64, f64)| Circle::new(pair, 3, COLOURS[0].mix(opacity).filled());
        chart.draw_series(pairs.iter().map(dot)).map(drop)
    })
}

/// Lines from 0 to 1 on both axes, with dots of this size, beside the diagonal.
pub fn shares(titles: [&str; 2], lines: &[Vec<(f64, f64)>], dots: u32) -> Result<String> {
    let [x, y] = titles.map(|title| Axis::of(title, [0.0, 1.0]));
    svg(&x, &y, |chart| {
        chart.draw_series(LineSeries::new([(0.0, 0.0), (1.0, 1.0)], GREY))?;
        draw_lines(chart, lines, dots)
    })
}

/// From the expected and the actual mean of each decile.
pub fn deciles(means: &[(f64, f64)], unit: &str) -> Result<String> {
    let line =
        |of: fn(&(f64, f64)) -> f64| (1..).map(f64::from).zip(means.iter().map(of)).collect();
    let lines: [Vec<(f64, f64)>; 2] = [line(|mean| mean.0), line(|mean| mean.1)];
    let x = Axis::of("decile of the prediction", [1.0, 10.0]);
    let y = Axis::of(unit, lines.iter().flatten().map(|point| point.1).chain([0.0]));
    svg(&x, &y, |chart| draw_lines(chart, &lines, 3))
}

pub fn survival(curves: &[Vec<(f64, f64)>]) -> Result<String> {
    let times = Axis::of("time", curves.iter().flatten().map(|corner| corner.0));
    svg(&times, &Axis::of("share with no event", [0.0, 1.0]), |chart| draw_lines(chart, curves, 0))
}

pub fn effect(Effect { column, x, y }: &Effect) -> Result<String> {
    let line: Vec<(f64, f64)> = x.iter().copied().zip(y.iter().copied()).collect();
    let dots = if x.len() == 2 { 4 } else { 0 };
    let across = Axis::of(&shortened(&printable(column)), x.iter().copied());
    svg(&across, &Axis::of("effect", y.iter().copied()), |chart| draw_lines(chart, &[line], dots))
}

/// The first candidates from the top down, beside the cutoff.
pub fn frequencies(candidates: &[&StabilityCandidate], cutoff: f64) -> Result<String> {
    let candidates: Vec<&StabilityCandidate> =
        candidates.iter().copied().take(BARS).rev().collect();
    let y = name_axis(candidates.iter().map(|selection| &selection.name));
    svg(&Axis::of("share of the half-samples that select it", [0.0, 1.0]), &y, |chart| {
        for (y, selection) in (0..).map(f64::from).zip(&candidates) {
            let colour = if selection.is_stable { COLOURS[0] } else { GREY };
            chart.plotting_area().draw(&Rectangle::new(
                [(0.0, y - 0.3), (selection.frequency, y + 0.3)],
                colour.filled(),
            ))?;
        }
        let line = [y.range.start, y.range.end]
            .map(|end| (cutoff, end))
            .into_iter()
            .filter(|_| cutoff <= 1.0);
        chart.draw_series(DashedLineSeries::new(line, 5, 4, COLOURS[1].stroke_width(2))).map(drop)
    })
}

/// With a name at 0, 1, 2 and so on.
fn name_axis<'a>(names: impl Iterator<Item = &'a String>) -> Axis {
    let names: Vec<String> = names.map(|name| shortened(&printable(name))).collect();
    Axis {
        title: String::new(),
        range: -0.6..names.len().max(1) as f64 - 0.4,
        ticks: Ticks::Names(names),
    }
}

fn draw_lines(chart: &mut Chart, lines: &[Vec<(f64, f64)>], dots: u32) -> Drawn {
    for (line, colour) in lines.iter().zip(COLOURS) {
        // An odd stride keeps both kinds of corner of a staircase.
        let stride = line.len().div_ceil(MOST_POINTS) | 1;
        let last = line.last().filter(|_| !(line.len() - 1).is_multiple_of(stride));
        let points = line.iter().step_by(stride).chain(last).copied();
        let points = points.filter(|point| point.0.is_finite() && point.1.is_finite());
        chart.draw_series(
            LineSeries::new(points, colour.stroke_width(2).filled()).point_size(dots),
        )?;
    }
    Ok(())
}

/// The most important coefficients from the top down, on one scale, each between its bounds.
pub fn coefficients(entries: &[Entry]) -> Result<String> {
    let entries: Vec<&Entry> = entries.iter().take(BARS).rev().collect();
    let scaled = |entry: &Entry, value: f64| value * (entry.importance / entry.value.abs());
    let reach = 2.0 * entries.last().map_or(0.0, |entry| entry.importance);
    let marks = entries.iter().flat_map(|entry| {
        [entry.value, entry.bounds.0, entry.bounds.1].map(|value| scaled(entry, value))
    });
    let x = Axis::of(SCALED, marks.filter(|mark| mark.abs() <= reach).chain([0.0]));
    let y = name_axis(entries.iter().map(|entry| &entry.name));
    svg(&x, &y, |chart| {
        let area = chart.plotting_area();
        for (y, entry) in (0..).map(f64::from).zip(&entries) {
            let bounds = [entry.bounds.0, entry.bounds.1].map(|bound| scaled(entry, bound));
            if bounds.iter().any(|bound| bound.is_finite()) {
                let [from, to] = bounds.map(|bound| bound.clamp(x.range.start, x.range.end));
                let corners = [(from, y - 0.35), (to, y + 0.35)];
                area.draw(&Rectangle::new(corners, COLOURS[5].mix(0.2).filled()))?;
            }
            for bound in bounds.into_iter().filter(|bound| x.range.contains(bound)) {
                let ends = [(bound, y - 0.4), (bound, y + 0.4)];
                area.draw(&PathElement::new(ends, BLACK.stroke_width(2)))?;
            }
            let (end, colour) =
                ((scaled(entry, entry.value), y), COLOURS[usize::from(!entry.note().is_empty())]);
            area.draw(&PathElement::new([(0.0, y), end], colour.stroke_width(2)))?;
            area.draw(&Circle::new(end, 4, colour.filled()))?;
        }
        area.draw(&PathElement::new([(0.0, y.range.start), (0.0, y.range.end)], GREY))
    })
}

fn shortened(name: &str) -> String {
    let characters: Vec<char> = name.chars().collect();
    match characters.len() {
        // Levels and the features of a dictionary differ at their ends.
        length if length > NAME_LENGTH => {
            let kept = NAME_LENGTH / 2;
            let (start, end) = (&characters[..kept - 1], &characters[length - kept..]);
            start.iter().chain(&['…']).chain(end).collect()
        }
        _ => name.into(),
    }
}
