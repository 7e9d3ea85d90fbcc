//! The last two fits of a path, and the line through them. A lasso's coefficients and gradients are straight in `λ`
//! between the values at which a coefficient joins or leaves it, and those of other paths are nearly so.

/// `λ` and what is kept of a fit, for the one before the last and for the last.
#[derive(Clone)]
pub(crate) struct Trend<T>([Option<(f64, T)>; 2]);

/// The line is at `to + share·(to − from)`.
#[derive(Clone, Copy)]
pub(crate) struct Line<T> {
    pub from: T,
    pub to: T,
    pub share: f64,
}

impl<T> Default for Trend<T> {
    fn default() -> Self {
        Self([None, None])
    }
}

impl<T: Clone> Trend<T> {
    /// Keeps a fit if it is one of the two with the least `λ`.
    pub fn record(&mut self, lambda: f64, fit: &T) {
        let lambdas = self.0.each_ref().map(|kept| kept.as_ref().map(|kept| kept.0));
        if lambdas[1].is_none_or(|last| lambda < last) {
            self.0.rotate_left(1);
            self.0[1] = Some((lambda, fit.clone()));
        } else if let Some(place) = lambdas.iter().rposition(|&kept| kept == Some(lambda)) {
            self.0[place] = Some((lambda, fit.clone()));
        }
    }

    /// The line to a `λ` that lies ahead, by at most `farthest` times the distance between the two fits.
    pub fn line_to(&self, lambda: f64, farthest: f64) -> Option<Line<&T>> {
        let [Some((earlier, from)), Some((last, to))] = &self.0 else { return None };
        let line = Line::through((*earlier, from), (*last, to), lambda);
        (0.0 < line.share && line.share <= farthest).then_some(line)
    }
}

impl<T> Line<T> {
    /// The line through two fits, each with its `λ`, at another `λ`.
    pub fn through((earlier, from): (f64, T), (last, to): (f64, T), lambda: f64) -> Self {
        Self { from, to, share: (last - lambda) / (earlier - last) }
    }
}

impl Line<&[f64]> {
    pub fn values(self) -> Vec<f64> {
        self.from.iter().zip(self.to).map(|(from, to)| to + self.share * (to - from)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_runs_through_the_latest_fits_at_the_two_least_lambdas() {
        let mut trend = Trend::default();
        trend.record(8.0, &[9.0]);
        assert!(trend.line_to(1.0, f64::INFINITY).is_none());
        for (lambda, value) in [(6.0, 9.0), (5.0, 3.0), (8.0, 0.0), (6.0, 1.0)] {
            trend.record(lambda, &[value]);
        }
        let Line { from, to, share } = trend.line_to(2.0, 3.0).unwrap();
        assert_eq!(Line { from: &from[..], to: &to[..], share }.values(), [9.0]);
        assert!(trend.line_to(1.0, 3.0).is_none() && trend.line_to(5.0, 3.0).is_none());
    }
}
