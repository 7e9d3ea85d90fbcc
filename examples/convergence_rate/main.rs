//! The rates of Theorems 2.7 and 2.11, under relaxation and summable errors.
//!
//!     cargo run --release --example convergence_rate [-- --device gpu]

#[path = "../common/mod.rs"]
mod common;
mod experiment;

use common::Panel;
use experiment::{ROUNDING, Step};
use proxfit::Regression;

fn main() -> std::process::ExitCode {
    common::run(|device| {
        let mut counts = Vec::from_iter((0..=16).map(|k| 10_f64.powf(k as f64 / 4.0) as usize));
        counts.dedup();
        let mut rate = Panel::logarithmic("J(u_m) − min J = o(1/m)", "m", "m·(J(u_m) − min J)");
        let mut errors =
            Panel::logarithmic("The error, and its bound (dots)", "m", "‖u_m − û‖_r, r = 1.5");
        let runs = experiment::runs(&Regression::default().device(device), &counts)?;
        for (colour, run) in runs.iter().enumerate() {
            println!(
                "\n{}\n{:>7}{:>16}{:>12}{:>12}",
                run.name, "m", "m·(J − min J)", "error", "bound"
            );
            for Step { m, excess, error, bound } in &run.steps {
                if 10_usize.pow(m.ilog10()) == *m {
                    println!("{m:>7}{:>16.2e}{error:>12.2e}{bound:>12.2e}", *m as f64 * excess);
                }
            }
            let steps = run.steps.iter().take_while(|step| step.excess > ROUNDING);
            let curve = |y: fn(&Step) -> f64| steps.clone().map(move |at| (at.m as f64, y(at)));
            rate.line(run.name, colour, curve(|at| at.m as f64 * at.excess));
            errors.line(run.name, colour, curve(|at| at.error));
            errors.dots("", colour, curve(|at| at.bound));
        }
        common::save("convergence_rate", &[rate, errors])
    })
}
