//! `devices --benchmark`: a report in Markdown, or in JSON.

use std::io::Write;

use proxfit::benchmark::{Comparison, Trial, compare};
use proxfit::{Adapter, AdapterKind, Gpu, Rates};
use proxfit_table::{Failure, Result};
use serde_json::json;

use crate::{progress, report};

/// An adapter, and how it did or why it failed.
type Outcome = (Adapter, std::result::Result<Comparison, String>);

pub fn run(json: bool) -> Result<()> {
    let adapters = Gpu::adapters();
    if adapters.is_empty() {
        // Opening one says what to install.
        Gpu::new()?;
    }
    let run = |adapter: Adapter| {
        progress::say(&format!(
            "Timing {} on {} ...",
            report::printable(&adapter.name),
            adapter.backend
        ));
        let comparison = compare(&adapter).map_err(|error| error.to_string());
        (adapter, comparison)
    };
    let outcomes: Vec<Outcome> = adapters.into_iter().map(run).collect();
    report::print(
        |out| if json { write_json(out, &outcomes) } else { write_markdown(out, &outcomes) },
    )?;
    let is_sound = |comparison: &Comparison| comparison.trials.iter().all(|trial| trial.agrees);
    match outcomes.iter().find(|(_, comparison)| !comparison.as_ref().is_ok_and(is_sound)) {
        Some((adapter, _)) => Err(Failure::System(format!(
            "{} on {} failed or disagrees with the CPU; please report the output above",
            adapter.name, adapter.backend
        ))),
        None => Ok(()),
    }
}

fn write_json(out: &mut dyn Write, outcomes: &[Outcome]) -> std::io::Result<()> {
    let object = |(adapter, comparison): &Outcome| {
        json!({
            "name": adapter.name,
            "kind": adapter.kind.to_string(),
            "backend": adapter.backend,
            "driver": adapter.driver,
            "benchmark": comparison.as_ref().ok(),
            "error": comparison.as_ref().err(),
        })
    };
    let adapters: Vec<_> = outcomes.iter().map(object).collect();
    let (version, threads) = (env!("CARGO_PKG_VERSION"), rayon::current_num_threads());
    writeln!(out, "{}", json!({"version": version, "threads": threads, "adapters": adapters}))
}

fn write_markdown(out: &mut dyn Write, outcomes: &[Outcome]) -> std::io::Result<()> {
    let (version, threads) = (env!("CARGO_PKG_VERSION"), rayon::current_num_threads());
    let (system, processor) = (std::env::consts::OS, std::env::consts::ARCH);
    writeln!(out, "proxfit {version} on {system}, {processor}, with {threads} threads")?;
    for (Adapter { name, kind, backend, driver, .. }, comparison) in outcomes {
        writeln!(
            out,
            "\n### {}\n",
            report::printable(&format!("{name} ({kind}, {backend}, {driver})"))
        )?;
        if *kind == AdapterKind::Software {
            writeln!(
                out,
                "This adapter runs on the CPU. Its measured times say nothing about a GPU.\n"
            )?;
        }
        match comparison {
            Ok(comparison) => write_comparison(out, comparison)?,
            Err(error) => writeln!(out, "It failed: {}", report::printable(error))?,
        }
    }
    writeln!(
        out,
        "\nTimes are seconds. A projection is the host's time, plus the counted work at the rates \
         above or at those of the reference card (4,000 GFLOP/s, 300 GB/s)."
    )
}

fn write_comparison(
    out: &mut dyn Write,
    Comparison { rates, trials }: &Comparison,
) -> std::io::Result<()> {
    let Rates { flops, bytes, transfer, dispatch, read_back, .. } = rates;
    writeln!(
        out,
        "Measured: {:.1} GFLOP/s, {:.1} GB/s in its memory, {:.1} GB/s from the host, \
         {:.0} µs a dispatch, {:.0} µs a read-back.\n",
        flops / 1e9,
        bytes / 1e9,
        transfer / 1e9,
        dispatch * 1e6,
        read_back * 1e6
    )?;
    writeln!(
        out,
        "| Workload | Rows × columns × targets | CPU | GPU, measured | Of that, host | Projected | \
         Projected, reference card | Same answers |\n|---|---|--:|--:|--:|--:|--:|---|"
    )?;
    for trial in trials {
        let Trial { workload, shape: [rows, columns, targets], cpu, gpu, host, .. } = trial;
        writeln!(
            out,
            "| {workload} | {rows} × {columns} × {targets} | {cpu:.3} | {gpu:.3} | {host:.3} | {:.3} | {:.3} | {} |",
            trial.projected,
            trial.projected_on_reference,
            if trial.agrees { "yes" } else { "**no**" }
        )?;
    }
    Ok(())
}
