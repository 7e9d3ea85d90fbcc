//! A model file, which then predicts, and is saved and opened again.

#![no_main]

use proxfit::ModelFile;
use proxfit_fuzz::input::predict_file;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(file) = ModelFile::from_json(text) else { return };
    let names = file.column_names();
    if names.len() > 100 {
        return;
    }
    ModelFile::from_json(&file.to_json()).unwrap();
    let row = |cell: &dyn Fn(usize) -> String| Vec::from_iter((0..names.len()).map(cell)).join(",") + "\n";
    let table = row(&|column| names.get(column)) + &row(&|_| "1".into()) + &row(&|_| "NA".into());
    let missing = [proxfit_fuzz::input::MissingRule { column: None, missing: proxfit::Missing::Mean }];
    proxfit_fuzz::with_file("table", table.as_bytes(), |path| {
        let rules = if file.encoding().is_some() { &missing[..] } else { &[] };
        if let Ok(predictions) = predict_file(&file, path, Default::default(), rules, &[], &[]) {
            drop(file.inverse_link(predictions.linear));
        }
    });
});
