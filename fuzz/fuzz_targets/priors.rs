//! A priors file.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    proxfit_fuzz::with_file("priors", bytes, |path| drop(proxfit_fuzz::input::read_priors(path, &Default::default())));
});
