//! Fits the diabetes data with non-negative coefficients, then lets cross-validation choose `λ`.
//!
//!     cargo run --release --example quickstart

use proxfit::ndarray::{Array2, s};
use proxfit::{CrossValidation, Data, Penalty, Regression};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (header, rows) = include_str!("data/diabetes.csv").split_once('\n').ok_or("no header")?;
    let cells = rows.lines().flat_map(|line| line.split(',')).map(str::parse);
    let table = Array2::<f64>::from_shape_vec((442, 11), cells.collect::<Result<_, _>>()?)?;
    let (x, y) = (table.slice(s![.., ..10]), table.column(10));

    let data = Data::new(x, y);
    let penalty = Penalty::lasso().eta(0.05).power(1.5).lower(0.0);
    let regression = Regression::new(penalty).standardize(true);
    let model = regression.fit(&data, 2.0)?;

    for (name, coefficient) in header.split(',').zip(model.coefficients()) {
        println!("{name:>4} {coefficient:9.4}");
    }
    println!("objective {:.6}, {:?}", model.objective(), model.status());
    if let Some(gap) = model.gap() {
        println!("at most {gap:.1e} above the minimum");
    }
    println!("first prediction {:.1}, observed {}", model.predict(x)?[0], y[0]);

    let chosen = regression.cross_validate(&data, &CrossValidation::default())?;
    println!("cross-validation chooses lambda = {:.4}", chosen.lambda_min());
    Ok(())
}
