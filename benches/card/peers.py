"""Times himalaya and a batched FISTA on a job, at the accuracy that proxfit proved for it."""

import argparse
import importlib.util
import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import fista
import torch
from job import Fits, Job, Training
from torch import Tensor

Peer = Callable[[Job, float, Callable[[], None], Training, Tensor], Iterator[Fits]]

# They fall by the root of ten, so that no peer is made much more accurate than it has to be.
TOLERANCES = [10 ** (-exponent / 2) for exponent in range(4, 15)]
HIMALAYA_ITERATIONS = 3000


def himalaya(
    job: Job, tol: float, watch: Callable[[], None], rows: Training, lambdas: Tensor
) -> Iterator[Fits]:
    """Its lasso, warm-started as its own cross-validation does. That cannot standardise each fold."""
    from himalaya.backend import set_backend
    from himalaya.lasso import solve_sparse_group_lasso

    set_backend("torch_cuda" if rows.x.is_cuda else "torch")
    lipschitz, last = len(rows.x) * fista.largest_eigenvalue(rows.x), None
    for own in lambdas:
        last = solve_sparse_group_lasso(
            rows.x,
            rows.y,
            l21_reg=0.0,
            l1_reg=own / 2,
            max_iter=HIMALAYA_ITERATIONS,
            tol=tol,
            initial_coef=last,
            lipschitz=lipschitz,
            progress_bar=False,
        )
        watch()
        yield Fits(last[:, None], torch.zeros_like(own)[None])


def time_peer(job: Job, peer: Peer, seconds: float) -> list[str]:
    """Its cells, at the loosest tolerance that is accurate, or at the last that ended in time."""
    deadline, cells = time.perf_counter() + seconds, [f"> {seconds:.3g}", "", "did not end"]

    def watch() -> None:
        if time.perf_counter() > deadline:
            raise TimeoutError

    def run(tol: float) -> tuple[float, float]:
        started = time.perf_counter()
        answer = job.solve(partial(peer, job, tol, watch))
        return time.perf_counter() - started, job.shortfall(answer)

    try:
        # The first run also loads the device's kernels, so it stops at its first look and is not timed.
        job.solve(partial(peer, job, math.inf, watch))
        for tol in TOLERANCES:
            took, shortfall = run(tol)
            if shortfall <= 1:
                return [f"{took:.3g}", f"{took / job.trial['gpu']:.2f}×", f"{tol:.0e}"]
            lead = f"> {took / job.trial['gpu']:.2f}×"
            cells = [f"> {took:.3g}", lead, f"{tol:.0e}, with {shortfall:.3g} times the allowed error"]
    except TimeoutError:
        pass
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="from `proxfit devices --benchmark --export`")
    parser.add_argument("--seconds", type=float, default=600, help="for all the peers together")
    arguments = parser.parse_args()
    deadline = time.perf_counter() + arguments.seconds
    # himalaya warns at its cap on iterations, which the score shows anyway.
    warnings.simplefilter("ignore")
    job = Job(arguments.folder, torch.device("cuda" if torch.cuda.is_available() else "cpu"))
    name = torch.cuda.get_device_name() if job.device.type == "cuda" else "the CPU, as it sees no GPU"
    print(f"PyTorch {torch.__version__} runs on {name}.\n")

    peers: dict[str, Peer] = {"FISTA": fista.solve}
    if (job.family, job.eta, job.bounds) != ("gaussian", 0, None):
        print("himalaya has no solver for this job.\n")
    elif importlib.util.find_spec("sklearn") is None:
        print("SKIPPED himalaya: it needs scikit-learn.\n")
    else:
        peers["himalaya"] = himalaya
    print(
        "| Workload | Peer | Size | proxfit, CPU | proxfit, GPU | Peer's | GPU's lead | Its tolerance |"
    )
    print("|---|---|--:|--:|--:|--:|--:|---|")
    trial, has_failed = job.trial, False
    for left, (name, peer) in zip(range(len(peers), 0, -1), peers.items(), strict=True):
        try:
            cells = time_peer(job, peer, (deadline - time.perf_counter()) / left)
        except RuntimeError as error:
            cells, has_failed = ["", "", f"FAILED: {str(error).splitlines()[0]}"], True
        ours = f"{trial['size']:g} | {trial['cpu']:.3g} | {trial['gpu']:.3g}"
        print(f"| {trial['workload']} | {name} | {ours} | {' | '.join(cells)} |", flush=True)
    raise SystemExit(int(has_failed))


if __name__ == "__main__":
    main()
