//! Delimited text, read for a fit. The first byte chooses the flags.

#![no_main]

use proxfit::Missing;
use proxfit_fuzz::input::{MissingRule, Reading, Side, load};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&flags, text)) = bytes.split_first() else { return };
    proxfit_fuzz::with_file("table", text, |path| {
        let policies = [Missing::Error, Missing::Drop, Missing::Mean, Missing::Level];
        let missing = [MissingRule { column: None, missing: policies[usize::from(flags % 4)] }];
        let reading = Reading {
            target: Some(if flags & 4 == 0 { "y" } else { "x0" }),
            sides: Vec::from_iter((flags & 8 != 0).then_some((Side::Weight, "a"))),
            missing: &missing,
            describes: flags & 16 != 0,
            ..Reading::of(path)
        };
        if let Ok((dataset, _)) = load(&reading) {
            assert_eq!(dataset.data().features(), dataset.names.len());
        }
    });
});
