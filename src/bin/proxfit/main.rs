//! The `proxfit` command: arguments and reports around the library.

mod args;
#[cfg(feature = "gpu")]
mod benchmark;
mod devices;
mod fit;
mod input;
mod inspect;
mod memory;
mod predict;
mod predicted;
mod priors;
mod progress;
mod remedies;
mod report;
mod saved;
mod saving;
mod score;
mod settings;
mod stability;
mod unused_flags;

use std::collections::HashSet;
use std::process::ExitCode;
use std::sync::Mutex;

use clap::{CommandFactory, Parser};
use proxfit_table::{Failure, Result};

use args::{Cli, Command, Task};
use fit::NotConverged;

fn main() -> ExitCode {
    quieten_mesa();
    let cli = Cli::parse();
    // A file may be read twice, and its warnings are still given once.
    let warnings = Mutex::new(HashSet::new());
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("PROXFIT_LOG", "proxfit=warn"))
        .format(move |_, record| {
            let (text, is_warning) =
                (record.args().to_string(), record.level() == log::Level::Warn);
            if !is_warning || warnings.lock().is_ok_and(|mut given| given.insert(text.clone())) {
                progress::say(&format!(
                    "{}: {}",
                    if is_warning { "warning" } else { record.target() },
                    report::printable(&text)
                ));
            }
            Ok(())
        })
        .init();
    // The library turns a panic in a graphics driver into an error, which is reported once, below.
    std::panic::set_hook(Box::new(|panic| log::debug!("{panic}")));
    let internal = || {
        Failure::System(
            "an internal error occurred; run again with PROXFIT_LOG=proxfit=debug and report it"
                .into(),
        )
    };
    let run = std::panic::AssertUnwindSafe(|| run(&cli.command));
    let (status, message) = match std::panic::catch_unwind(run).unwrap_or_else(|_| Err(internal()))
    {
        Ok(None) => return ExitCode::SUCCESS,
        Err(Failure::System(message)) => (1, message),
        Err(Failure::Input(message) | Failure::Memory(message)) => (2, message),
        Err(Failure::Problems(file, problems)) => {
            progress::say(&format!("error: {}", remedies::describe(&file, &problems)));
            return ExitCode::from(2);
        }
        Ok(Some(NotConverged(message))) => (3, message),
    };
    progress::say(&format!("error: {}", report::printable(&message)));
    ExitCode::from(status)
}

/// With no desktop session, Mesa's layer that orders the adapters prints an error about Wayland
/// each time they are listed. proxfit orders them itself, so it turns the layer off there.
#[allow(unsafe_code)]
fn quieten_mesa() {
    let is_unset = |name: &str| std::env::var_os(name).is_none();
    if cfg!(target_os = "linux")
        && ["XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT", "DRI_PRIME"].into_iter().all(is_unset)
    {
        // SAFETY: `main` calls this first, so no other thread exists that could read the environment.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
}

fn run(command: &Command) -> Result<Option<NotConverged>> {
    match command {
        Command::Fit(args) => fit::run(args, Task::Fit),
        Command::Path(args) => fit::run(args, Task::Path),
        Command::Cv(args) => fit::run(args, Task::Cv),
        Command::Stability { fit, resampling } => stability::run(fit, resampling),
        Command::Inspect(args) => inspect::run(args).map(|()| None),
        Command::Predict(args) => predict::run(args).map(|()| None),
        Command::Score(args) => score::run(args).map(|()| None),
        Command::Devices { json, benchmark } => devices::run(*json, benchmark).map(|()| None),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "proxfit", &mut script);
            report::print(|out| out.write_all(&script)).map(|()| None)
        }
    }
}
