//! The proxes of the paper's Figures 1 and 2.

use proxfit::ndarray::Array1;
use proxfit::{Gpu, Penalty, Result};

pub struct Curve {
    /// 1 or 2.
    pub figure: usize,
    pub name: &'static str,
    pub inputs: Vec<f64>,
    pub cpu: Array1<f64>,
    pub shader: Array1<f64>,
}

impl Curve {
    pub fn largest_difference(&self) -> f64 {
        (&self.cpu - &self.shader).abs().fold(0.0, |most, &difference| difference.max(most))
    }
}

pub fn curves(gpu: &Gpu) -> Result<Vec<Curve>> {
    let with_power = |power: f64| Penalty::lasso().eta(0.9).power(power);
    let one_sided = with_power(4.0 / 3.0).threshold(0.0, 2.0).upper(1.2);
    let curve = |(figure, name, penalty): (usize, &'static str, Penalty)| {
        let hundredths = if figure == 1 { -400..=400 } else { -350..=550 };
        let inputs: Vec<f64> = hundredths.map(|x| f64::from(x) / 100.0).collect();
        let (cpu, shader) = (penalty.prox(&inputs, 1.0)?, gpu.prox(&penalty, &inputs, 1.0)?);
        Ok(Curve { figure, name, inputs, cpu, shader })
    };
    let penalties = [
        (1, "|u|", Penalty::lasso()),
        (1, "|u| + 0.9·|u|²", with_power(2.0)),
        (1, "|u| + 0.9·|u|^(3/2)", with_power(1.5)),
        (1, "|u| + 0.9·|u|^(4/3)", with_power(4.0 / 3.0)),
        (2, "max(0, 2u) + 0.9·|u|^(4/3), u ≤ 6/5", one_sided),
    ];
    penalties.into_iter().map(curve).collect()
}
