//! Writing the output files, which are whole or absent whatever happens.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use same_file::Handle;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::args::FitArgs;
use proxfit_table::{Failure, Result, bad_input, require};

/// Refuses, before any work is done, an output that would replace an input or cannot be written.
pub fn check(args: &FitArgs) -> Result<()> {
    let real = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    let named = args.sides().into_iter().map(|side| side.1).chain(args.data.target.as_deref());
    let others = [&args.penalty.priors, &args.read.names].into_iter().flat_map(Option::as_deref);
    let inputs = named.map(Path::new).chain([args.data.path.as_path()]).chain(others);
    let outputs =
        [("--output", &args.output), ("--report", &args.report), ("--held-out", &args.held_out)];
    let outputs =
        Vec::from_iter(outputs.into_iter().filter_map(|own| Some((own.0, own.1.as_ref()?))));
    for (place, &(flag, output)) in outputs.iter().enumerate() {
        for (other, path) in &outputs[..place] {
            let is_same = real(path).is_some_and(|own| Some(own) == real(output));
            require!(!is_same, "{other} and {flag} name the same file");
        }
        if let Some(input) = inputs.clone().find(|input| would_replace(output, input)) {
            let name =
                if input == "-" { "on standard input".into() } else { input.to_string_lossy() };
            return Err(bad_input!("{flag} would replace the input {name}"));
        }
        let fault = match real(output).as_deref().and_then(Path::parent) {
            _ if output.is_dir() => "this is a folder",
            Some(folder) if !folder.is_dir() => "there is no such folder",
            _ => continue,
        };
        return Err(Failure::System(fault.into()).in_file(output));
    }
    Ok(())
}

/// Whether `output` is an input's file by any name, or a part of an input's folder.
fn would_replace(output: &Path, input: &Path) -> bool {
    // Opening a pipe to compare it would wait for its other end.
    let Some(written) = output.is_file().then(|| Handle::from_path(output).ok()).flatten() else {
        return false;
    };
    if input == "-" {
        return Handle::stdin().is_ok_and(|read| read == written);
    }
    let is_inside = || {
        output
            .canonicalize()
            .ok()
            .zip(input.canonicalize().ok())
            .is_some_and(|(file, folder)| file.starts_with(folder))
    };
    let is_part = output.extension().is_some_and(|extension| extension == "parquet") && is_inside();
    is_part || (input.is_file() && Handle::from_path(input).is_ok_and(|read| read == written))
}

/// Writes each text to its file, and reports the first failure. An interrupt takes effect once no
/// temporary file is left. A second one does so at once, in case a file is a pipe that nobody reads.
pub fn save(files: &[(&Path, String)]) -> Result<()> {
    if files.is_empty() {
        return Ok(());
    }
    let (is_fatal, received) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, is_fatal.clone())?;
        flag::register(signal, is_fatal.clone())?;
        flag::register_usize(signal, received.clone(), signal as usize)?;
    }
    let write =
        |(path, text): &(&Path, String)| match proxfit::write_atomically(path, text.as_bytes()) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(Failure::System(error.to_string()).in_file(path))
            }
            _ => Ok(()),
        };
    let written = files.iter().map(write).fold(Ok(()), Result::and);
    is_fatal.store(true, SeqCst);
    if let signal @ 1.. = received.load(SeqCst) {
        signal_hook::low_level::emulate_default_handler(signal as i32)?;
    }
    written
}
