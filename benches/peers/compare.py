"""Times proxfit beside its peers, and measures its memory and its growth with the data."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cross_validation
import estimators
import everyday
import numpy as np
import solvers
import workloads
from losses import Array
from solvers import PEERS, Peer
from timing import fastest, on_disk
from workloads import Workload

ACCURACY = 1e-6
# A held-out error moves with the square root of a fit's excess objective.
CURVE_ACCURACY = 1e-4
# A peer that is this much slower than the best one before it is accurate is not tightened further.
HOPELESS = 3
LARGE_FILE = 2 * 10**9
# A peer that fits targets one by one is timed on one target in `SAMPLE`.
SAMPLE = 32
# glmnet's threshold on the everyday workloads, and proxfit's default tolerance.
THRESH = 1e-9
DEFAULT_TOL = 1e-8


@dataclass
class Timing:
    seconds: float
    tol: float
    is_accurate: bool

    def __str__(self) -> str:
        return f"{self.seconds:.3g} ({self.tol:.0e})" if self.is_accurate else f"> {self.seconds:.2g}"


def is_accurate(problem: Workload, result: Array, best: Array) -> bool:
    if result.shape != best.shape:
        return False
    if problem.folds is not None:
        return bool(np.abs(result - best).max() <= CURVE_ACCURACY)
    null_losses = problem.objectives(np.zeros_like(best))
    return bool((problem.objectives(result) - problem.objectives(best) <= ACCURACY * null_losses).all())


def time_peer(peer: Peer, problem: Workload, folder: Path, best: Array, to_beat: float) -> Timing:
    for exponent in range(peer.loosest, -15, -1):
        solve = partial(peer.solve, problem, folder, 10.0**exponent)
        run = solve()
        if is_accurate(problem, run.result, best):
            return Timing(fastest(run, solve), 10.0**exponent, True)
        if run.seconds > HOPELESS * to_beat:
            break
    return Timing(run.seconds, 10.0**exponent, False)


def time_on_sample(peer: Peer, problem: Workload, folder: Path, best: Array, to_beat: float) -> Timing:
    sample = replace(problem, y=problem.y[:, ::SAMPLE])
    timing = time_peer(peer, sample, folder, best[::SAMPLE], to_beat / SAMPLE)
    return replace(timing, seconds=SAMPLE * timing.seconds)


def time_proxfit(problem: Workload, folder: Path, best: Array | None, device: str = "cpu") -> float:
    solve = partial(solvers.proxfit, problem, folder, ACCURACY, device)
    run = solve()
    if best is not None and not is_accurate(problem, run.result, best):
        sys.exit("proxfit's answer is not within the accuracy that it certified")
    return fastest(run, solve)


def speed(rows: list[str], peers: list[str], gpu: bool) -> None:
    print("| | proxfit |", " | ".join(peers), "| lead |" + " proxfit, GPU |" * gpu)
    print("|---|" + "--:|" * (len(peers) + 2 + gpu))
    leads = {}
    for name in rows:
        problem = workloads.ALL[name]()
        with on_disk(problem) as folder:
            best = solvers.proxfit(problem, folder, 1e-9 if name in workloads.FAMILIES else 1e-11).result
            own, to_beat, cells = time_proxfit(problem, folder, best), math.inf, []
            for peer in (PEERS[peer] for peer in peers):
                method = time_on_sample if name in peer.sampled else time_peer
                timing = method(peer, problem, folder, best, to_beat) if name in peer.workloads else None
                to_beat = min(to_beat, timing.seconds) if timing and timing.is_accurate else to_beat
                cells.append(str(timing or ""))
            leads[name] = to_beat / own
            cells.append(f"{leads[name]:.1f}×" if to_beat < math.inf else "")
            cells += [f"{time_proxfit(problem, folder, best, 'gpu'):.3g}"] if gpu else []
        print(f"| {name} | {own:.3g} |", " | ".join(cells), "|", flush=True)
    for kind, names in [("paths of squares", workloads.PATHS), ("other losses", workloads.FAMILIES)]:
        known = [leads[name] for name in names if leads.get(name, math.inf) < math.inf]
        if known:
            print(f"\nGeometric mean over {len(known)} {kind}: {np.exp(np.mean(np.log(known))):.1f}×")


def everyday_paths(rows: list[str], seed: int) -> None:
    """glmnet's threshold is fixed. Its excess is how far its objective is above proxfit's, at worst."""
    print("| | proxfit | glmnet | lead | glmnet's excess | default tolerance |\n|---|" + "--:|" * 5)
    leads = []
    for name in rows:
        problem = everyday.EVERYDAY[name](np.random.default_rng(seed))
        with on_disk(problem) as folder:
            solves = [partial(solvers.proxfit, problem, folder, tol) for tol in (ACCURACY, DEFAULT_TOL)]
            solves.append(partial(solvers.glmnet, problem, folder, THRESH))
            runs = [solve() for solve in solves]
            own, by_default, peer = map(fastest, runs, solves)
        if not is_accurate(problem, runs[0].result, runs[2].result):
            sys.exit("glmnet's answer is better than proxfit's by more than the gap that it certified")
        best, theirs = (problem.objectives(run.result) for run in runs[1:])
        leads.append(peer / own)
        cells = f"{own:.3g} | {peer:.3g} | {leads[-1]:.1f}× | {(theirs - best).max() / best[0]:.0e}"
        print(f"| {name} | {cells} | {by_default / own:.2f}× |", flush=True)
    print(f"\nGeometric mean: {np.exp(np.mean(np.log(leads))):.1f}×")


def cliffs(seed: int) -> None:
    """Paths that differ in one respect, whose times should stay in proportion."""

    def seconds(make: everyday.Draw) -> float:
        problem = make(np.random.default_rng(seed))
        with on_disk(problem) as folder:
            return time_proxfit(problem, folder, None)

    print("| | first, s | second, s | ratio |\n|---|--:|--:|--:|")
    for name, pair in everyday.CLIFFS.items():
        first, second = map(seconds, pair)
        print(f"| {name} | {first:.3g} | {second:.3g} | {first / second:.1f}× |", flush=True)
    problem = everyday.genotype_blocks(np.random.default_rng(seed))
    with on_disk(problem) as folder:
        best = solvers.proxfit(problem, folder, 1e-9).result
        own = time_proxfit(problem, folder, best)
        peer = time_peer(PEERS["adelie"], problem, folder, best, math.inf)
    print(f"| genotypes in groups, against adelie | {own:.3g} | {peer} | {own / peer.seconds:.2f}× |")


def floors(rows: list[str], gflops: float, gigabytes: float) -> None:
    """One read of the matrix, or a whole gradient in f64 for each fit if that takes longer."""
    print("| | MB | Gflop | Floor |\n|---|--:|--:|--:|")
    for name in rows:
        problem = workloads.ALL[name]()
        (height, width), vectors = problem.x.shape, problem.outputs * problem.separate_targets
        gradients = (
            vectors * len(problem.lambdas) * (1 if problem.folds is None else problem.folds.max() + 2)
        )
        flops = 2 * problem.x.size * gradients
        if problem.family == "gaussian" and not problem.is_sparse:
            flops = min(flops, height * width * (width + 1 + 2 * vectors))
        seconds = max(problem.bytes / gigabytes, flops / gflops) / 1e9
        print(f"| {name} | {problem.bytes / 1e6:.0f} | {flops / 1e9:.2g} | {seconds:.2g} |", flush=True)


def projected_parts(output: dict[str, Any]) -> list[float]:
    """The seconds of a GPU fit on the reference card: the host's, and then each counted part's."""
    counts = output["diagnostics"]
    return [
        output["seconds"]["host"],
        counts["bytes_moved"] / 300e9,
        counts["flops"] / 4e12,
        counts["idle_bytes"] / 300e9 + counts["idle_flops"] / 4e12,
        counts["bytes_transferred"] / 10e9,
        counts["dispatches"] * 10e-6,
        counts["read_backs"] * 0.3e-3,
    ]


def projection(rows: list[str]) -> None:
    """A software adapter runs the kernels of hardware, which takes minutes for most rows."""
    os.environ["PROXFIT_KERNEL_SHAPE"] = "hardware"
    parts = "Host | Memory | Arithmetic | Idle | Transfer | Dispatches | Read-backs"
    print(f"| | CPU | Projected | Projected speed-up | {parts} |\n|---|" + "--:|" * 10)
    for name in rows:
        problem = workloads.HEAVY[name]()
        with on_disk(problem) as folder:
            solve = partial(solvers.proxfit, problem, folder, ACCURACY)
            cpu = fastest(run := solve(), solve)
            output = solvers.proxfit_output(problem, folder, ACCURACY, "gpu")
        if not is_accurate(problem, solvers.proxfit_result(problem, output), run.result):
            sys.exit("the GPU's answer differs from the CPU's")
        seconds = projected_parts(output)
        cells = [f"{cpu:.3g}", f"{sum(seconds):.3f}", f"{cpu / sum(seconds):.1f}×"]
        print(f"| {name} |", " | ".join(cells + [f"{part:.3f}" for part in seconds]), "|", flush=True)


def measure(command: list[str]) -> tuple[float, int]:
    """Seconds and peak bytes. A child starts with its parent's peak, so it gets a small parent."""
    script = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    unit = 1 if sys.platform == "darwin" else 1024
    started = time.perf_counter()
    peak = unit * int(subprocess.check_output([sys.executable, "-c", script, *command]))
    return time.perf_counter() - started, peak


def memory(rows: list[str], folds: int | None) -> None:
    print("| MB | input | result | peak | beyond those | limit |\n|---|--:|--:|--:|--:|--:|")
    for name in rows:
        problem = workloads.ALL[name]()
        problem = problem if folds is None else workloads.with_folds(problem, folds)
        with on_disk(problem) as folder:
            _, peak = measure(solvers.proxfit_command(problem, folder, ACCURACY))
        vectors = len(problem.lambdas) * problem.outputs * problem.separate_targets
        given, result = problem.bytes + problem.y.nbytes, 8 * vectors * problem.x.shape[1]
        sizes = [given, result, peak, max(peak - given - result, 0), 1.5 * given + 1e8]
        print(f"| {name} |", " | ".join(f"{size / 1e6:.0f}" for size in sizes), "|", flush=True)


def growth() -> None:
    print("| | seconds | 10 × the rows | 10 × the columns |\n|---|--:|--:|--:|")
    for make in [workloads.tall, workloads.wide, workloads.sparse]:
        (rows, columns), times = make().x.shape, []
        for shape in [(rows, columns), (10 * rows, columns), (rows, 10 * columns)]:
            problem = make(*shape)
            with on_disk(problem) as folder:
                times.append(time_proxfit(problem, folder, None))
        ratios = " | ".join(f"{seconds / times[0]:.1f}×" for seconds in times[1:])
        print(f"| {make.__name__} | {times[0]:.3g} | {ratios} |", flush=True)


def defaults(rows: list[str]) -> None:
    """A path as most users call for it, beside the same in the form that the peers are timed on."""
    print("| | as in the benchmark | with the defaults | ratio |\n|---|--:|--:|--:|")
    for name in rows:
        problem = workloads.ALL[name]()
        by_rows = problem.x.tocsr() if problem.is_sparse else np.ascontiguousarray(problem.x)
        with on_disk(problem) as folder, on_disk(replace(problem, x=by_rows)) as other:
            plain = time_proxfit(problem, folder, None)
            solve = partial(solvers.proxfit_with_defaults, problem, other)
            usual = fastest(solve(), solve)
        print(f"| {name} | {plain:.3g} | {usual:.3g} | {usual / plain:.1f}× |", flush=True)


def large_file() -> None:
    """Whole commands, from the file to the cross-validated model."""
    print("| | proxfit, s | MB | pandas and scikit-learn, s | MB | lead |\n|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        table = str(Path(folder) / "tall.csv")
        workloads.write_table(Path(table), LARGE_FILE)
        for task, flags in [("fit", ["--alpha=0.01"]), ("path", []), ("cv", [])]:
            own = [str(solvers.PROXFIT), task, table, "--target=y", "--no-standardize", *flags]
            peer = [sys.executable, str(solvers.HERE / "from_csv.py"), task, table]
            (seconds, peak), (peer_seconds, peer_peak) = measure(own), measure(peer)
            cells = f"{seconds:.1f} | {peak / 1e6:.0f} | {peer_seconds:.1f} | {peer_peak / 1e6:.0f}"
            print(f"| {task} | {cells} | {peer_seconds / seconds:.1f}× |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tables = ["speed", "cv", "everyday", "cliffs", "floor", "memory", "growth", "defaults"]
    tables += ["file", "python", "projection"]
    parser.add_argument("table", nargs="?", choices=tables, default="speed")
    parser.add_argument(
        "--rows", nargs="+", choices=[*workloads.ALL | workloads.HEAVY, *cross_validation.ALL]
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="for `cv`, `everyday` and `cliffs`: draw other data"
    )
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS))
    parser.add_argument("--gpu", action="store_true", help="also time proxfit with --device gpu")
    parser.add_argument("--folds", type=int, help="for `cv`, where the default is 5, and for `memory`")
    parser.add_argument("--gflops", type=float, help="for `floor`, from `cargo bench --bench rates`")
    parser.add_argument("--gigabytes", type=float, help="the same")
    arguments = parser.parse_args()
    own_rows = {"projection": list(workloads.HEAVY), "everyday": list(everyday.EVERYDAY)}
    own_rows["cv"] = list(cross_validation.ALL)
    known = own_rows.get(arguments.table, list(workloads.ALL))
    rows = arguments.rows or known
    if not set(rows) <= set(known):
        parser.error(f"the rows of this table are {', '.join(known)}")
    # Peers warn that they did not converge at the loose tolerances, which the score shows anyway.
    warnings.simplefilter("ignore")
    if arguments.table == "speed":
        speed(rows, arguments.peers, arguments.gpu)
    elif arguments.table == "cv":
        cross_validation.compare(rows, arguments.folds or 5, arguments.seed)
    elif arguments.table == "everyday":
        everyday_paths(rows, arguments.seed)
    elif arguments.table == "cliffs":
        cliffs(arguments.seed)
    elif arguments.table == "floor":
        if not (arguments.gflops and arguments.gigabytes):
            parser.error("give the --gflops and --gigabytes that `cargo bench --bench rates` prints")
        floors(rows, arguments.gflops, arguments.gigabytes)
    elif arguments.table == "memory":
        memory(rows, arguments.folds)
    elif arguments.table == "projection":
        projection(rows)
    elif arguments.table == "growth":
        growth()
    elif arguments.table == "defaults":
        defaults(arguments.rows or list(workloads.PATHS))
    elif arguments.table == "python":
        estimators.compare()
    else:
        large_file()


if __name__ == "__main__":
    main()
