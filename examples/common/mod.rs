//! What the examples share: the `--device` option, and plots.

// Each example uses a part of this.
#![allow(dead_code)]

mod plot;

use std::process::ExitCode;

pub use plot::{Panel, save};
use proxfit::Device;

pub type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Runs an example on the device that its arguments name.
pub fn run(example: impl FnOnce(Device) -> Outcome) -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let device = match arguments.join("=").as_str() {
        "" | "--device=auto" => Device::Auto,
        "--device=cpu" => Device::Cpu,
        "--device=gpu" => Device::Gpu,
        _ => {
            eprintln!("error: the only option is --device auto|cpu|gpu");
            return 2.into();
        }
    };
    example(device).inspect_err(|error| eprintln!("error: {error}")).map_or(1, |()| 0).into()
}
