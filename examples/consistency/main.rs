//! Theorem 2.4: with more rows, the fit tends to the best function within the bounds.
//!
//!     cargo run --release --example consistency [-- --device gpu]

#[path = "../common/mod.rs"]
mod common;
mod experiment;

use common::Panel;
use experiment::Trial;
use proxfit::Regression;
use proxfit::ndarray::{Array1, Axis};

fn main() -> std::process::ExitCode {
    common::run(|device| {
        let on = Regression::default().device(device);
        let mut trials = Vec::new();
        println!("The errors are means over up to 20 samples of each size.\n");
        println!("      n    lambda    accuracy        gap  features  L² error  ℓ^r error");
        for rows in [100, 300, 1000, 3000, 10_000, 30_000, 100_000] {
            let trial = experiment::mean_trial(&on, rows, (200_000 / rows).min(20))?;
            let Trial { model, function_error, coefficient_error, .. } = &trial;
            let [accuracy, gap] = [model.gap_limit(), model.gap()].map(|x| x.unwrap_or(f64::NAN));
            let (lambda, features) = (model.lambda(), model.coefficients().len());
            print!("{rows:>7}{lambda:>10.4}{accuracy:>12.1e}{gap:>11.1e}{features:>10}");
            println!("{function_error:>10.4}{coefficient_error:>11.4}");
            trials.push(trial);
        }

        let mut errors = Panel::logarithmic("The errors fall as n grows", "n", "error");
        let curve = |y: fn(&Trial) -> f64| trials.iter().map(move |at| (at.rows as f64, y(at)));
        errors.line("coefficients, in ℓ^r with r = 1.5", 0, curve(|at| at.coefficient_error));
        errors.line("function, in L²", 1, curve(|at| at.function_error));

        let mut fits = Panel::new("The fit tends to the constrained target", "x", "f(x)");
        let x = Array1::linspace(0.0, 1.0, 201);
        let graph = |f: fn(f64) -> f64| x.iter().map(move |&x| (x, f(x)));
        fits.line("true function", 4, graph(experiment::true_function));
        fits.dots("best within the bounds", 2, graph(experiment::constrained_target).step_by(4));
        for (colour, trial) in [(3, &trials[0]), (0, &trials[trials.len() - 1])] {
            let fitted = trial.model.predict(x.view().insert_axis(Axis(1)))?;
            fits.line(&format!("n = {}", trial.rows), colour, x.iter().copied().zip(fitted));
        }
        common::save("consistency", &[errors, fits])
    })
}
