//! A libsvm file, read for a fit.

#![no_main]

use proxfit_fuzz::input::{Reading, load};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    proxfit_fuzz::with_file("rows.svm", bytes, |path| drop(load(&Reading::of(path))));
});
