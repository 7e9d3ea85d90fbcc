//! The paper's Figures 1 and 2, from the CPU and from the shader.
//!
//!     cargo run --release --example thresholders

#[path = "../common/mod.rs"]
mod common;
mod experiment;

use common::Panel;
use proxfit::Gpu;

fn main() -> std::process::ExitCode {
    common::run(|_| {
        let gpu = Gpu::new()?;
        println!("The prox of g in f64 on the CPU, and in f32 on {}\n", gpu.adapter().name);
        println!("{:<38}{:>12}{:>12}{:>21}", "g(u)", "prox(−3)", "prox(3)", "largest difference");
        let mut panels = [1, 2].map(|figure| {
            let title = format!("Figure {figure} (lines: CPU, dots: shader)");
            Panel::new(&title, "ξ", "prox of g at ξ")
        });
        for (colour, curve) in experiment::curves(&gpu)?.iter().enumerate() {
            let at = |x: f64| curve.cpu[curve.inputs.partition_point(|&input| input < x)];
            let (name, difference) = (curve.name, curve.largest_difference());
            println!("{name:<38}{:>12.6}{:>12.6}{difference:>21.1e}", at(-3.0), at(3.0));
            let (panel, inputs) = (&mut panels[curve.figure - 1], curve.inputs.iter().copied());
            panel.line(name, colour, inputs.clone().zip(curve.cpu.clone()));
            panel.dots("", colour, inputs.zip(curve.shader.clone()).step_by(25));
        }
        common::save("thresholders", &panels)
    })
}
