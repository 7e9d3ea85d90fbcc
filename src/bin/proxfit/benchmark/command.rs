//! `devices --benchmark`: a report in Markdown, which is printed as it goes, or in JSON.

use std::io::Write;
use std::time::Instant;

use proxfit::{Adapter, AdapterKind, Gpu, Rates};
use proxfit_table::{Failure, Result};
use serde_json::{Value, json};

use super::comparison::{Benchmark, Trial};
use super::workloads::WORKLOADS;
use crate::args::BenchmarkArgs;
use crate::{progress, report};

/// A workload grows to at most this size, which fills any card and takes up to 8 GB on the host.
const GROWN_SIZE: f64 = 30.0;

/// A grown trial aims at this share of the time that is left, since times grow faster than sizes.
const SHARE_OF_TIME: f64 = 0.7;

pub fn run(args: &BenchmarkArgs, json: bool) -> Result<()> {
    let mut adapters = Gpu::adapters();
    // Several cards of one model cannot be told apart.
    adapters.dedup();
    if adapters.is_empty() {
        // Opening one says what to install.
        Gpu::new()?;
    }
    let markdown = Markdown { is_wanted: !json };
    markdown.print(write_machine)?;
    let (mut objects, mut unsound) = (Vec::new(), None);
    for adapter in &adapters {
        let (name, backend) = (&adapter.name, &adapter.backend);
        progress::say(&format!("Timing {} on {backend} ...", report::printable(name)));
        markdown.print(|out| write_adapter(out, adapter))?;
        let outcome = match measure(adapter, args, markdown) {
            Err(Failure::System(error)) => Err(error),
            outcome => Ok(outcome?),
        };
        if let Err(error) = &outcome {
            markdown.print(|out| writeln!(out, "\nIt failed: {}", report::printable(error)))?;
        }
        if !outcome.as_ref().is_ok_and(|(_, trials)| trials.iter().all(|trial| trial.agrees)) {
            unsound.get_or_insert(format!(
                "{name} on {backend} failed or disagrees with the CPU; please report the output above"
            ));
        }
        objects.push(object(adapter, &outcome));
    }
    if json {
        let (version, threads) = (env!("CARGO_PKG_VERSION"), rayon::current_num_threads());
        let all = json!({"version": version, "threads": threads, "adapters": objects});
        report::print(|out| writeln!(out, "{all}"))?;
    }
    unsound.map_or(Ok(()), |message| Err(Failure::System(message)))
}

type Measured = (Rates, Vec<Trial>);

fn measure(adapter: &Adapter, args: &BenchmarkArgs, markdown: Markdown) -> Result<Measured> {
    let started = Instant::now();
    let benchmark = Benchmark::open(adapter)?;
    let opening = started.elapsed().as_secs_f64();
    markdown.print(|out| write_rates(out, &benchmark.rates, opening))?;
    let mut trials = Vec::new();
    let mut run = |name: &str, size: f64| -> Result<f64> {
        let started = Instant::now();
        let trial = match &args.export {
            Some(folder) => benchmark.export(name, size, folder)?,
            None => benchmark.trial(name, size, args.kernels)?,
        };
        markdown.print(|out| write_trial(out, &trial))?;
        trials.push(trial);
        Ok(started.elapsed().as_secs_f64())
    };
    let chosen = Vec::from_iter(args.workloads.iter().map(String::as_str));
    for name in if chosen.is_empty() { &WORKLOADS[..] } else { &chosen } {
        let (mut size, mut left) =
            (args.size.unwrap_or(benchmark.usual_size), f64::from(args.grow_for));
        loop {
            let seconds = run(name, size)?;
            left -= seconds;
            let affordable = (size * (SHARE_OF_TIME * left / seconds).floor()).min(GROWN_SIZE);
            if affordable < 2.0 * size {
                break;
            }
            size = affordable;
        }
    }
    if args.kernels {
        markdown.print(|out| write_kernels(out, &trials))?;
    }
    Ok((benchmark.rates, trials))
}

fn object(adapter: &Adapter, outcome: &std::result::Result<Measured, String>) -> Value {
    let benchmark = |(rates, trials): &Measured| json!({"rates": rates, "trials": trials});
    json!({
        "name": adapter.name,
        "kind": adapter.kind.to_string(),
        "backend": adapter.backend,
        "driver": adapter.driver,
        "benchmark": outcome.as_ref().ok().map(benchmark),
        "error": outcome.as_ref().err(),
    })
}

#[derive(Clone, Copy)]
struct Markdown {
    is_wanted: bool,
}

impl Markdown {
    fn print(self, write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
        if self.is_wanted { report::print(write) } else { Ok(()) }
    }
}

fn write_machine(out: &mut dyn Write) -> std::io::Result<()> {
    let (version, threads) = (env!("CARGO_PKG_VERSION"), rayon::current_num_threads());
    let (system, processor) = (std::env::consts::OS, std::env::consts::ARCH);
    writeln!(
        out,
        "proxfit {version} on {system}, {processor}, with {threads} threads. Times are seconds. A \
         projection is the host's time, plus the counted work at the adapter's measured rates or at \
         those of the reference card (4,000 GFLOP/s, 300 GB/s)."
    )
}

fn write_adapter(out: &mut dyn Write, adapter: &Adapter) -> std::io::Result<()> {
    let Adapter { name, kind, backend, driver, .. } = adapter;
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
    Ok(())
}

/// And the head of the trials' table.
fn write_rates(out: &mut dyn Write, rates: &Rates, opening: f64) -> std::io::Result<()> {
    let Rates { flops, bytes, transfer, dispatch, read_back, .. } = rates;
    writeln!(
        out,
        "Opened and measured in {opening:.2} s: {:.1} GFLOP/s, {:.1} GB/s in its memory, {:.1} GB/s \
         from the host, {:.0} µs a dispatch, {:.0} µs a read-back.\n",
        flops / 1e9,
        bytes / 1e9,
        transfer / 1e9,
        dispatch * 1e6,
        read_back * 1e6
    )?;
    writeln!(
        out,
        "| Workload | Size | Rows × columns × targets | CPU | GPU, measured | Speed-up | Host | Host \
         over CPU | Projected | Projected, reference card | Same answers |\n\
         |---|--:|---|--:|--:|--:|--:|--:|--:|--:|---|"
    )
}

fn write_trial(out: &mut dyn Write, trial: &Trial) -> std::io::Result<()> {
    let Trial { workload, size, shape: [rows, columns, targets], cpu, gpu, host, .. } = trial;
    writeln!(
        out,
        "| {workload} | {} | {rows} × {columns} × {targets} | {cpu:.3} | {gpu:.3} | {:.2}× | {host:.3} \
         | {:.0} % | {:.3} | {:.3} | {} |",
        *size as f32,
        cpu / gpu,
        100.0 * host / cpu,
        trial.projected,
        trial.projected_on_reference,
        if trial.agrees { "yes" } else { "**no**" }
    )
}

fn write_kernels(out: &mut dyn Write, trials: &[Trial]) -> std::io::Result<()> {
    for Trial { workload, size, kernels, .. } in trials {
        let Some(kernels) = kernels else {
            return writeln!(
                out,
                "\nThis adapter has no timestamp queries to time its kernels by."
            );
        };
        writeln!(
            out,
            "\n| Kernel of {workload} at size {} | Dispatches | Milliseconds | GFLOP/s | GB/s |\n\
             |---|--:|--:|--:|--:|",
            *size as f32
        )?;
        let mut kernels = Vec::from_iter(kernels);
        kernels.sort_by(|first, second| second.1.seconds.total_cmp(&first.1.seconds));
        for (name, totals) in kernels {
            let rate = |count: u64| count as f64 / totals.seconds / 1e9;
            writeln!(
                out,
                "| {name} | {} | {:.2} | {:.2} | {:.2} |",
                totals.dispatches,
                1e3 * totals.seconds,
                rate(totals.flops),
                rate(totals.bytes_moved)
            )?;
        }
    }
    Ok(())
}
