//! Learns a function with jumps from infinitely many wavelets, and proves that it needs no more.
//!
//!     cargo run --release --example infinite_dictionary [-- --device gpu]

#[path = "../common/mod.rs"]
mod common;
mod experiment;

use common::Panel;
use experiment::{NOISE, Study};
use proxfit::ndarray::{Array1, Axis};
use proxfit::{Model, Regression};

fn main() -> std::process::ExitCode {
    common::run(|device| {
        let on = Regression::default().device(device);
        let Study { x, y, model, error, capped } = experiment::study(&on, 1000)?;
        let features = |fit: &Model| fit.coefficients().len();
        let gap = |fit: &Model| fit.gap().unwrap_or(f64::NAN);
        let excess = |fit: &Model| fit.objective() - model.objective();

        println!("Cross-validation chose lambda = {:.3e}.\n", model.lambda());
        println!("features  nonzero  above the minimum  proved gap  status");
        for fit in capped.iter().chain([&model]) {
            let nonzero = fit.coefficients().iter().filter(|&&value| value != 0.0).count();
            print!("{:>8}{nonzero:>9}{:>19.2e}", features(fit), excess(fit));
            println!("{:>12.2e}  {:?}", gap(fit), fit.status());
        }
        let noise = NOISE / 3_f64.sqrt();
        println!("\nThe fit is {error:.3} from the true function in L²; the noise is {noise:.3}.");

        let mut fit = Panel::new("Jumps from Haar wavelets", "x", "y");
        let grid = Array1::linspace(0.0, 1.0, 2001);
        let fitted = model.predict(grid.view().insert_axis(Axis(1)))?;
        fit.dots("one row in three", 4, x.into_iter().zip(y).step_by(3));
        fit.line("true function", 2, grid.iter().map(|&x| (x, experiment::true_function(x))));
        fit.line("fit", 0, grid.into_iter().zip(fitted));

        let mut gaps =
            Panel::logarithmic("Truncations that are too short", "features", "objective");
        gaps.line("proved gap", 0, capped.iter().map(|fit| (features(fit) as f64, gap(fit))));
        let excesses = capped.iter().map(|fit| (features(fit) as f64, excess(fit)));
        gaps.line("above the infinite problem's minimum", 1, excesses);
        common::save("infinite_dictionary", &[fit, gaps])
    })
}
