//! The `devices` command.

use serde_json::json;

use crate::args::BenchmarkArgs;
use crate::report::{self, Table};
use proxfit_table::Result;

/// An adapter's name, kind, back end and driver, best first.
#[cfg(feature = "gpu")]
fn adapters() -> Vec<[String; 4]> {
    let fields = |adapter: proxfit::Adapter| {
        [adapter.name, adapter.kind.to_string(), adapter.backend, adapter.driver]
    };
    proxfit::Gpu::adapters().into_iter().map(fields).collect()
}

#[cfg(not(feature = "gpu"))]
fn adapters() -> Vec<[String; 4]> {
    Vec::new()
}

pub fn run(json: bool, args: &BenchmarkArgs) -> Result<()> {
    if args.benchmark {
        #[cfg(feature = "gpu")]
        return crate::benchmark::run(args, json);
        #[cfg(not(feature = "gpu"))]
        return Err(proxfit::Error::from(proxfit::GpuError::NotBuilt).into());
    }
    let adapters = adapters();
    let best = adapters.first().map(|[name, ..]| name);
    let hardware =
        adapters.first().filter(|[_, kind, ..]| kind != "software").map(|[name, ..]| name);
    report::print(|out| {
        if json {
            let object = |[name, kind, backend, driver]: &[String; 4]| json!({"name": name, "kind": kind, "backend": backend, "driver": driver});
            let (kind, name) = hardware.map_or(("cpu", "cpu"), |name| ("gpu", name));
            let adapters: Vec<_> = adapters.iter().map(object).collect();
            let all = json!({"adapters": adapters, "auto": {"kind": kind, "name": name}});
            return writeln!(out, "{all}");
        }
        match best {
            Some(best) => {
                let mut table = Table::new("<<<<", ["adapter", "kind", "back end", "driver"]);
                adapters.iter().for_each(|adapter| table.push(adapter));
                writeln!(out, "{table}\n--device gpu takes {best}.")?;
            }
            None => writeln!(out, "No GPU adapter was found.")?,
        }
        match hardware {
            Some(name) => writeln!(
                out,
                "--device auto takes {name} where it is predicted to be faster, and otherwise the CPU."
            ),
            None => writeln!(out, "--device auto takes the CPU, since there is no hardware GPU."),
        }
    })
}
