//! Files that are read in many chunks, and reduced to moments on the way.

use std::fmt::Write;

use super::Desk;
use crate::common::{assert_close, vector};

/// Enough values for two reductions. Levels, gaps and folds keep appearing to the end, the
/// reference level comes last, and the second column has a mean of 1e9.
fn tall_table() -> String {
    let (rows, mut rng) = (210_000, fastrand::Rng::with_seed(5));
    let noise: String = (0..37).map(|k| format!(",n{k}")).collect();
    let mut table = format!("site,time,weight,batch,y{noise}\n");
    for row in 0..rows {
        let (site, time) = (rng.usize(..1 + 4 * row / rows), rng.usize(..50));
        let y = (site * site + time / 10 + rng.usize(..9)).to_string();
        let cell = |text: String, odds: usize| {
            if row % odds == 0 && row > rows / 2 { String::new() } else { text }
        };
        let cells = [
            cell(["w", "\"x,\ny\"", "z", "a"][site].into(), 17),
            cell((1_000_000_000 + time).to_string(), 13),
        ];
        write!(table, "{},{},b{},{}", cells.join(","), row % 3, row / 50_000, cell(y, 101))
            .unwrap();
        (0..37).for_each(|_| table.extend([',', rng.digit(10)]));
        table.push_str("\r\n");
    }
    table
}

#[test]
fn streaming_gives_the_result_of_the_rows() {
    let (desk, table) = (Desk::new(), tall_table());
    desk.write("tall", &table);
    for command in ["cv --drop batch --folds 3", "cv --fold-ids batch", "path --drop batch"] {
        let line = format!(
            "PROXFIT_LOG=proxfit=info {command} tall --target y --weights weight --missing mean --lambdas 1,0.01 --tol 1e-12"
        );
        let streamed = desk.warned(&line, "reduced to moments");
        let (_, output, messages) = desk.run(&format!("{line} --in-memory --json"));
        let held: serde_json::Value = serde_json::from_str(&output).unwrap();
        assert!(!messages.contains("reduced to moments"));
        assert_eq!((&streamed["features"], &streamed["rows"]), (&held["features"], &held["rows"]));
        assert_eq!(streamed["features"][0], "site=a");
        assert_close(
            &vector(&streamed["fits"][0]["coefficients"]),
            &vector(&held["fits"][0]["coefficients"]),
            1e-7,
        );
        if command.starts_with("cv") {
            assert_close(
                &vector(&streamed["cv"][0]["mean"]),
                &vector(&held["cv"][0]["mean"]),
                1e-8,
            );
        }
    }

    desk.warned("fit tall --target y --drop batch --lambda 1 --missing drop -o model.json --report page.html", "dropped");
    assert!(
        String::from_utf8(desk.read("page.html")).unwrap().contains("Held-out predictions for ")
    );
    assert_eq!(desk.run("predict model.json tall").1.lines().count(), 210_001);
    desk.write("tall", format!("{table}w,soon,1,b0,1{}\n", ",0".repeat(37)));
    let words = format!("line {}, column \"time\": \"soon\"", table.lines().count() + 1);
    desk.assert_fails("fit tall --target y --missing mean", 2, &words);
}

#[test]
fn many_levels_make_a_sparse_matrix() {
    let desk = Desk::new();
    let rows: String = (0..600).map(|row| format!("g{:03},{}\n", row % 200, row % 200)).collect();
    desk.write("table", format!("group,y\n{rows}"));
    let output = desk.json("fit table --target y --lambda 0 --tol 1e-12 -o model.json");
    let levels: Vec<f64> = (0..200).map(f64::from).collect();
    assert_close(&vector(&output["fits"][0]["coefficients"]), &levels[1..], 1e-7);
    desk.assert_predicts("predict model.json table", "y", &levels.repeat(3));
}
