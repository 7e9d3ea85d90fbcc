//! Held-out predictions in a file and on the page, and the flags that set the folds.

use super::Desk;
use crate::common::{assert_close, normal, vector};

fn column(desk: &Desk, name: &str, place: usize) -> Vec<f64> {
    let text = String::from_utf8(desk.read(name)).unwrap();
    text.lines().skip(1).map(|line| line.split(',').nth(place).unwrap().parse().unwrap()).collect()
}

fn page(desk: &Desk) -> String {
    String::from_utf8(desk.read("page.html")).unwrap()
}

#[test]
fn the_file_has_a_line_for_each_row_of_the_data() {
    let desk = Desk::new();
    desk.write("t.csv", "a,y\n3,1\n1,3\n4,\n1,5\n,9\n9,7\n");
    let fit = "fit t.csv --target y --lambda 1000 --missing drop --held-out out.csv --folds 2";
    desk.warned(&format!("{fit} --splits blocks"), "dropped");
    assert_eq!(desk.read("out.csv"), b"y\n6.0\n6.0\nNaN\n2.0\nNaN\n2.0\n");
    desk.warned(&format!("{fit} --splits rolling"), "dropped");
    assert_eq!(desk.read("out.csv"), b"y\nNaN\nNaN\nNaN\n2.0\nNaN\n3.0\n");

    desk.assert_fails("cv h.csv --target y --held-out h.csv", 2, "would replace the input");
    desk.assert_fails("cv h.csv --target y --held-out m -o m", 2, "name the same file");
    desk.assert_fails("stability h.csv --target y --held-out m", 2, "--held-out belongs to");
    desk.assert_fails("fit h.csv --target y --lambda 1 --folds 5 --held-out m", 2, "more folds");
    desk.warned("fit h.csv --target y --lambda 1 --splits blocks", "--splits has no effect");
}

#[test]
fn its_errors_are_those_of_the_curve_which_ends_unless_it_is_to_be_whole() {
    let desk = Desk::new();
    let cv = "cv diabetes.csv --target progression --rule 1se";
    let output = desk.json(&format!("{cv} --held-out out.csv"));
    let pairs = column(&desk, "out.csv", 0).into_iter().zip(column(&desk, "diabetes.csv", 10));
    let error = pairs.map(|(own, y)| (own - y).powi(2) / 442.0).sum::<f64>();
    let (curve, whole) = (&output["cv"][0], &desk.json(&format!("{cv} --whole-grid"))["cv"][0]);
    let chosen = vector(&curve["lambdas"]).iter().position(|&own| own == curve["lambda_1se"]);
    assert_close(&[error / vector(&curve["mean"])[chosen.unwrap()]], &[1.0], 1e-4);
    assert_eq!(
        (&curve["grid_ended_early"], &whole["grid_ended_early"]),
        (&true.into(), &false.into())
    );
    assert_eq!((vector(&whole["mean"]).len(), &whole["lambda_1se"]), (100, &curve["lambda_1se"]));
}

#[test]
fn the_page_does_not_flatter_a_model_that_has_learnt_noise() {
    let (desk, rng) = (Desk::new(), &mut fastrand::Rng::with_seed(5));
    let row = |row: usize| {
        let entries = (1..=300).map(|k| format!(" {k}:{:.2}", normal(rng)));
        format!("{}{}\n", row % 2, String::from_iter(entries))
    };
    desk.write("noise.svm", String::from_iter((0..100).map(row)));
    let output = desk.json("fit noise.svm --family binomial --lambda 0.01 --report page.html");
    assert!(output["fits"][0]["deviance_explained"].as_f64().unwrap() > 0.9);
    let text = page(&desk);
    let area: f64 = text.split(": AUC ").nth(1).unwrap()[..5].parse().unwrap();
    assert!((0.3..0.7).contains(&area) && text.contains("Held-out predictions for all 100 rows"));
}

#[test]
fn counts_get_deciles_and_a_lift() {
    let desk = Desk::new();
    // A tenth of the rows have 11 claims a year, and the others 1, so the mean is 2.
    let row = |row: usize| {
        let (is_risky, years) = (usize::from(row.is_multiple_of(10)), 1 + row / 100);
        format!("{is_risky},{years},{}\n", (1 + 10 * is_risky) * years)
    };
    desk.write("c.csv", format!("risky,years,claims\n{}", String::from_iter((0..200).map(row))));
    desk.text(
        "fit c.csv --target claims --family poisson --exposure years --lambda 0 --report page.html",
    );
    let text = page(&desk);
    for words in ["by decile", "the actual is 1 times the expected", "a lift of 5.5,"] {
        assert!(text.contains(words), "{words}");
    }
}
