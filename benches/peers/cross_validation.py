"""Times cross-validation with each tool's defaults, on the same folds."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import everyday
import numpy as np
import solvers
from solvers import Run
from timing import fastest, on_disk
from workloads import Workload

# How far proxfit's least error may be above glmnet's. A small set is only reported.
WORSE = 1.01


def public(name: str, family: str, _: everyday.Generator) -> Workload:
    from sklearn import datasets

    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return Workload(np.asfortranarray(x), y.astype(float), family=family, is_standardised=True)


SMALL: dict[str, everyday.Draw] = {
    "diabetes": partial(public, "diabetes", "gaussian"),
    "breast-cancer": partial(public, "breast_cancer", "binomial"),
    "wine": partial(public, "wine", "multinomial"),
}
ALL = everyday.EVERYDAY | SMALL


def with_folds(problem: Workload, folds: int, rng: everyday.Generator) -> Workload:
    """Each class is shared out evenly, and so are the events."""
    labels = problem.y if problem.family in ("binomial", "multinomial") else problem.events
    order = rng.permutation(len(problem.y))
    order = order if labels is None else order[np.argsort(labels[order], kind="stable")]
    return replace(problem, folds=np.argsort(order) % folds)


def command(problem: Workload, folder: Path, *flags: str) -> Run:
    kept = ("--target=", "--fold-ids=", "--event=", "--family=", "--json")
    given = solvers.proxfit_command(problem, folder, 0)
    own = [part for part in given if part.startswith(kept) or not part.startswith("--")]
    output = json.loads(subprocess.check_output([*own, *flags]))
    return Run(output["seconds"]["compute"], np.array(output["cv"][0]["mean"]))


def estimator(problem: Workload) -> Run:
    from sklearn.model_selection import PredefinedSplit

    import proxfit

    make: Callable[..., Any] = partial(proxfit.CompositeRegressorCV, family=problem.family)
    y = problem.y
    if problem.family in ("binomial", "multinomial"):
        make = proxfit.CompositeClassifierCV
    elif problem.events is not None:
        make, y = proxfit.CoxRegressorCV, np.column_stack([y, problem.events])
    model = make(standardize=True, cv=PredefinedSplit(problem.folds))
    return solvers.timed(partial(model.fit, problem.x, y), lambda fit: fit.score_mean_)


def rows_of(names: list[str], folds: int, seed: int) -> Iterator[tuple[str, list[float], int]]:
    """The seconds of glmnet, the command, Python and the whole grid, and the values of lambda."""
    for name in names:
        rng = np.random.default_rng(seed)
        problem = with_folds(ALL[name](rng), folds, rng)
        with on_disk(problem) as folder:
            solves = [
                partial(solvers.glmnet, problem, folder, 0),
                partial(command, problem, folder),
                partial(estimator, problem),
                partial(command, problem, folder, "--whole-grid"),
            ]
            runs = [solve() for solve in solves]
            seconds = list(map(fastest, runs, solves))
        # glmnet's Cox deviance is for each row, and proxfit's for each event.
        unit = 1 if problem.events is None else problem.events.mean()
        excess = unit * max(run.result.min() for run in runs[1:]) / runs[0].result.min()
        if excess > WORSE:
            message = f"on {name}, proxfit's least error is {excess:.3f} times glmnet's"
            if name not in SMALL:
                sys.exit(message)
            print(message, file=sys.stderr)
        yield name, seconds, len(runs[1].result)


def compare(names: list[str], folds: int, seed: int) -> None:
    print("| | cv.glmnet | command | lead | Python | lead | values | lead on the whole grid |")
    print("|---|" + "--:|" * 7)
    leads = []
    for name, (peer, *own), values in rows_of(names, folds, seed):
        first, second, whole = (f"{peer / seconds:.1f}×" for seconds in own)
        cells = f"{peer:.3g} | {own[0]:.3g} | {first} | {own[1]:.3g} | {second} | {values} | {whole}"
        print(f"| {name} | {cells} |", flush=True)
        leads += [np.divide(peer, own)] if name in everyday.EVERYDAY else []
    if leads:
        means = ", ".join(f"{mean:.1f}×" for mean in np.exp(np.log(leads).mean(axis=0)))
        print(f"\nGeometric means of the three leads, without the small sets: {means}")
