//! Unmixes many noisy spectra at once, and shows what the bounds gain over a lasso.
//!
//!     cargo run --release --example unmixing [-- --device gpu]

#[path = "../common/mod.rs"]
mod common;
mod experiment;

use common::Panel;
use experiment::{Scene, Unmixing};
use proxfit::Regression;

const MIXTURES: usize = 64;

fn main() -> std::process::ExitCode {
    common::run(|device| {
        let (on, scene) = (Regression::default().device(device), Scene::new(MIXTURES));
        let grid = Vec::from_iter((0..8).map(|halvings| 0.02 / f64::from(1 << halvings)));
        let mut errors = Panel::new("The error of the abundances", "log₁₀ λ", "relative error");
        let mut found = Panel::new("The abundances at the best λ", "true", "found");

        println!("{MIXTURES} mixtures, at the best of {} values of lambda\n", grid.len());
        println!("penalty                 lambda  relative error  negative abundances  converged");
        for (colour, (name, penalty)) in experiment::penalties().into_iter().enumerate().rev() {
            let all = scene.unmix(&on, penalty, &grid)?;
            let Unmixing { lambda, abundances, error, converged } = experiment::best(&all);
            let negative = abundances.iter().filter(|&&abundance| abundance < 0.0).count();
            println!("{name:<21}{lambda:>9.1e}{error:>16.3}{negative:>21}{converged:>11}");
            errors.line(name, colour, all.iter().map(|at| (at.lambda.log10(), at.error)));
            let pairs = scene.abundances.iter().copied().zip(abundances.iter().copied());
            found.dots(name, colour, pairs.filter(|&pair| pair != (0.0, 0.0)));
        }
        common::save("unmixing", &[errors, found])
    })
}
