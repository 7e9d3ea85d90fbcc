"""Runs each solver on a workload. Times run from data in memory to the result."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from losses import HUBER_DELTA, Array
from workloads import FAMILIES, GROUPS, MANY_TARGETS, PATHS, Workload

HERE = Path(__file__).parent
PROXFIT = HERE.parents[1] / "target/release/proxfit"
PRIORS = ["l1", "eta", "power", "lower", "upper"]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


# The threads of every solver that can use them.
CORES = usable_cores()


@dataclass
class Run:
    seconds: float
    # A row for each lambda. After cross-validation it is the error curve instead.
    result: Array


def save(problem: Workload, folder: Path) -> None:
    """Writes the files that proxfit and R read."""
    if problem.is_sparse:
        scipy.sparse.save_npz(folder / "x.npz", problem.x, compressed=False)
        problem.x.indices.astype(np.int32).tofile(folder / "indices")
        problem.x.indptr.astype(np.int32).tofile(folder / "indptr")
    else:
        np.save(folder / "x.npy", problem.x)
    np.save(folder / "y.npy", problem.y)
    if problem.events is not None:
        np.save(folder / "events.npy", problem.events)
    if problem.group_size > 1:
        rows = (f"x{k},{k // problem.group_size}\n" for k in range(problem.x.shape[1]))
        (folder / "groups.csv").write_text("feature,group\n" + "".join(rows))
    if problem.folds is not None:
        np.save(folder / "folds.npy", problem.folds)


def proxfit_command(problem: Workload, folder: Path, tol: float, device: str = "cpu") -> list[str]:
    flags = {
        "target": folder / "y.npy",
        "lambdas": ",".join(str(value) for value in problem.lambdas),
        **{name: getattr(problem, name) for name in PRIORS},
        **({} if problem.folds is None else {"fold-ids": folder / "folds.npy"}),
        **({} if problem.events is None else {"event": folder / "events.npy"}),
        **({"priors": folder / "groups.csv"} if problem.group_size > 1 else {}),
        **({"l1": 0} if problem.has_groups else {}),
        **({"huber-delta": HUBER_DELTA} if problem.family == "huber" else {}),
        "family": problem.family,
        "tol": tol,
        "device": device,
    }
    task, data = "path" if problem.folds is None else "cv", "x.npz" if problem.is_sparse else "x.npy"
    options = [f"--{name}={value}" for name, value in flags.items()]
    switches = ["--json"] + ["--joint"] * problem.is_joint
    if not problem.is_standardised:
        switches += ["--no-standardize"] + ["--no-intercept"] * (problem.family != "cox")
    return [str(PROXFIT), task, str(folder / data), *options, *switches]


def proxfit_output(problem: Workload, folder: Path, tol: float, device: str) -> dict[str, Any]:
    """Fails unless every fit is certified."""
    return dict(json.loads(subprocess.check_output(proxfit_command(problem, folder, tol, device))))


def proxfit_result(problem: Workload, output: dict[str, Any]) -> Array:
    if problem.folds is not None:
        return np.array(output["cv"][0]["mean"])
    parts = ["coefficients"] + ["intercept"] * problem.has_intercept
    stacked = (np.vstack([fit[part] for fit in output["fits"]]) for part in parts)
    return np.hstack([own for part in stacked for own in np.split(part, problem.outputs)])


def proxfit(problem: Workload, folder: Path, tol: float, device: str = "cpu") -> Run:
    output = proxfit_output(problem, folder, tol, device)
    return Run(output["seconds"]["compute"], proxfit_result(problem, output))


def proxfit_with_defaults(problem: Workload, folder: Path) -> Run:
    """With an intercept, standardising, its own grid and its own tolerance."""
    left_out = ("--no-intercept", "--no-standardize", "--lambdas=", "--tol=")
    command = [part for part in proxfit_command(problem, folder, 0) if not part.startswith(left_out)]
    output = json.loads(subprocess.check_output([*command, f"--lambda-min-ratio={problem.min_ratio}"]))
    return Run(output["seconds"]["compute"], proxfit_result(problem, output))


def timed(work: Callable[[], Any], result: Callable[[Any], Any]) -> Run:
    started = time.perf_counter()
    output = work()
    return Run(time.perf_counter() - started, np.asarray(result(output)))


def glmnet(problem: Workload, folder: Path, tol: float) -> Run:
    (problem.x.data if problem.is_sparse else problem.x.ravel("F")).tofile(folder / "values")
    folds = np.zeros(len(problem.y)) if problem.folds is None else problem.folds + 1
    np.concatenate([problem.y.ravel("F"), folds, problem.lambdas / 2]).tofile(folder / "vectors")
    if problem.events is not None:
        problem.events.tofile(folder / "events")
    numbers = [*problem.x.shape, len(problem.lambdas), problem.l1, problem.lower, problem.upper, tol]
    numbers.append(int(problem.is_standardised))
    command = [
        "Rscript",
        str(HERE / "glmnet.R"),
        "mgaussian" if problem.is_joint else problem.family,
        *map(str, numbers),
    ]
    seconds = float(subprocess.check_output(command, cwd=folder))
    result = np.fromfile(folder / "result")
    width = problem.outputs * (problem.x.shape[1] + problem.has_intercept)
    return Run(seconds, result.reshape(-1, width) if problem.folds is None else result)


@contextmanager
def on_first_core() -> Iterator[None]:
    """Importing adelie binds this thread to one core. Later solvers must not inherit that."""
    if sys.platform != "linux":
        yield
        return
    cores, environment = os.sched_getaffinity(0), dict(os.environ)
    os.sched_setaffinity(0, {min(cores)} if "adelie" in sys.modules else cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
        os.environ.clear()
        os.environ.update(environment)


@on_first_core()
def adelie(problem: Workload, _: Path, tol: float) -> Run:
    import adelie as ad

    def loss(y: Array) -> Any:
        if problem.family == "multinomial":
            return ad.glm.multinomial(np.eye(problem.outputs)[y.astype(int)])
        if problem.is_joint:
            return ad.glm.multigaussian(y)
        if problem.family == "cox":
            return ad.glm.cox(np.zeros(len(y)), y, problem.events)
        return getattr(ad.glm, problem.family)(y)

    def boxes() -> Any:
        bounds = np.array([problem.lower]), np.array([problem.upper])
        return [ad.constraint.box(*bounds) for _ in problem.x.T] if problem.is_bounded else None

    def solve(y: Array, constraints: Any) -> Any:
        x = ad.matrix.sparse(problem.x, n_threads=CORES) if problem.is_sparse else problem.x
        # adelie divides its loss by the number of outputs.
        grid = {"alpha": problem.l1, "lmda_path": problem.lambdas / (2 * problem.outputs), "tol": tol}
        switches = {"intercept": False, "early_exit": False, "progress_bar": False}
        groups = np.arange(0, problem.x.shape[1], problem.group_size)
        priors = {
            "penalty": np.full(len(groups), np.sqrt(problem.group_size)),
            "constraints": constraints,
        }
        options = {"irls_tol": tol, "groups": groups, "n_threads": CORES}
        return ad.grpnet(x, loss(y), **options, **priors, **grid, **switches)

    def by_output(state: Any) -> Any:
        path = state.betas.toarray()
        return path.reshape(len(path), -1, problem.outputs).swapaxes(1, 2).reshape(path.shape)

    targets = [problem.y] if problem.separate_targets == 1 else problem.y.T.copy()
    runs = [timed(partial(solve, y, boxes()), by_output) for y in targets]
    return Run(sum(run.seconds for run in runs), np.vstack([run.result for run in runs]))


def scikit_learn(problem: Workload, _: Path, tol: float) -> Run:
    from sklearn.linear_model import Lasso, LassoCV, enet_path
    from sklearn.model_selection import PredefinedSplit

    shared = {"alphas": problem.lambdas / 2, "tol": tol, "max_iter": 100_000, "copy_X": False}
    if problem.separate_targets > 1:
        # It has no upper bound, so it counts only where that does not bind.
        options = {"positive": problem.lower == 0, "fit_intercept": False, "precompute": True}
        lasso = Lasso(problem.lambdas[0] / 2, tol=tol, max_iter=100_000, copy_X=False, **options)
        return timed(lambda: lasso.fit(problem.x, problem.y), lambda fit: fit.coef_)
    if problem.folds is not None:
        cv = LassoCV(cv=PredefinedSplit(problem.folds), fit_intercept=False, **shared)
        return timed(lambda: cv.fit(problem.x, problem.y), lambda fit: fit.mse_path_.mean(axis=1))
    return timed(
        lambda: enet_path(problem.x, problem.y, l1_ratio=problem.l1, **shared),
        lambda path: path[1].T,
    )


def celer(problem: Workload, _: Path, tol: float) -> Run:
    from celer import celer_path

    options = {"alphas": problem.lambdas / 2, "l1_ratio": problem.l1, "tol": tol, "max_iter": 200}
    return timed(lambda: celer_path(problem.x, problem.y, "lasso", **options), lambda path: path[1].T)


def skglm(problem: Workload, _: Path, tol: float) -> Run:
    from skglm import ElasticNet

    net = ElasticNet(l1_ratio=problem.l1, fit_intercept=False, tol=tol, max_iter=200)
    # The first call compiles.
    net.path(problem.x, problem.y, problem.lambdas[:3] / 2)
    return timed(lambda: net.path(problem.x, problem.y, problem.lambdas / 2), lambda path: path[1].T)


def clarabel(problem: Workload, _: Path, tol: float) -> Run:
    import cvxpy as cp

    def solve() -> Any:
        u = cp.Variable(problem.x.shape[1])
        loss = cp.sum_squares(problem.x @ u - problem.y) / len(problem.y)
        powers = cp.sum(cp.power(cp.abs(u), problem.power))
        penalty = problem.lambdas[0] * (problem.l1 * cp.norm1(u) + problem.eta * powers)
        program = cp.Problem(cp.Minimize(loss + penalty), [u >= problem.lower, u <= problem.upper])
        program.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
        return u.value

    return timed(solve, lambda value: [value])


@dataclass
class Peer:
    solve: Callable[[Workload, Path, float], Run]
    # Tolerances are tried from 10 to this power downwards.
    loosest: int
    workloads: tuple[str, ...]
    # The rows whose targets it fits one by one, so that a sample of them tells its time.
    sampled: tuple[str, ...] = ()


UNBOUNDED = ("tall", "wide", "correlated", "sparse")

# adelie takes minutes on the multinomial, and is then still not accurate.
PEERS = {
    "scikit-learn": Peer(scikit_learn, -3, (*UNBOUNDED, *MANY_TARGETS, "tall-cv"), ("pixels",)),
    "adelie": Peer(
        adelie,
        -6,
        (*PATHS, *GROUPS, *MANY_TARGETS, *(name for name in FAMILIES if name != "multinomial")),
        (*MANY_TARGETS,),
    ),
    "glmnet": Peer(
        glmnet, -6, (*PATHS, *FAMILIES, *MANY_TARGETS, "multi-task", "tall-cv"), (*MANY_TARGETS,)
    ),
    "celer": Peer(celer, -4, UNBOUNDED),
    "skglm": Peer(skglm, -3, UNBOUNDED),
    "Clarabel": Peer(clarabel, -4, ("power",)),
}
