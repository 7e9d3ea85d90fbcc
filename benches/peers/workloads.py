"""The benchmark problems, and the one routine that scores every solver's answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import losses
import numpy as np
import scipy.sparse
from losses import Array
from numpy.typing import NDArray


@dataclass
class Workload:
    """A path of `points` log-spaced values from lambda_max.

    `y` has a column for each target if there are several, and `given` replaces the path.
    """

    x: Any
    y: Array
    min_ratio: float = 1.0
    l1: float = 1.0
    eta: float = 0.0
    power: float = 2.0
    lower: float = -np.inf
    upper: float = np.inf
    points: int = 100
    folds: NDArray[np.int64] | None = None
    given: Array | None = None
    family: str = "gaussian"
    events: Array | None = None
    # Neighbouring features share a norm in groups of this size, in place of `l1`. So do joint targets.
    group_size: int = 1
    is_joint: bool = False
    # Whether it has an intercept, and a penalty on the standardised coefficients.
    is_standardised: bool = False

    @cached_property
    def scales(self) -> Array:
        """What the penalty multiplies each coefficient by."""
        if not self.is_standardised:
            return np.ones(self.x.shape[1])
        squares = self.x.multiply(self.x) if self.is_sparse else self.x**2
        variances = np.ravel(squares.mean(axis=0)) - np.ravel(self.x.mean(axis=0)) ** 2
        return np.asarray(np.sqrt(np.where(variances > 0, variances, 1)))

    @property
    def has_intercept(self) -> bool:
        return self.is_standardised and self.family != "cox"

    @cached_property
    def lambdas(self) -> Array:
        if self.given is not None:
            return self.given
        residuals = losses.null_residuals(self.family, self.y, self.events)
        residuals = residuals - self.has_intercept * residuals.mean(axis=0)
        correlations = (2 * (self.x.T @ residuals).T / (len(self.y) * self.scales)).T
        if self.has_groups:
            correlations = self.norms(correlations.T.reshape(1, -1)) / self.group_size
        largest = (correlations if self.lower == 0 else np.abs(correlations)).max() / self.l1
        return np.asarray(largest * np.geomspace(self.min_ratio, 1, self.points)[::-1])

    @property
    def is_sparse(self) -> bool:
        return bool(scipy.sparse.issparse(self.x))

    @property
    def bytes(self) -> int:
        return int(12 * self.x.nnz if self.is_sparse else self.x.nbytes)

    def objectives(self, path: Array) -> Array:
        """`path` has a row of coefficients for each lambda, or for each target at one lambda.

        The row of a multinomial or of joint targets has those of one output after the other. Any
        intercepts come last.
        """
        width = self.outputs * self.x.shape[1]
        path, intercepts = np.clip(path[:, :width], self.lower, self.upper), path[:, width:]
        intercepts = intercepts if self.has_intercept else np.zeros((len(path), 1))
        predictors = (
            np.squeeze(self.x @ row.reshape(self.outputs, -1).T + own)
            for row, own in zip(path, intercepts, strict=True)
        )
        if self.separate_targets > 1:
            loss = np.mean((self.x @ path.T - self.y) ** 2, axis=0)
        else:
            loss = np.array([losses.mean_loss(self.family, z, self.y, self.events) for z in predictors])
        path = path * np.tile(self.scales, self.outputs)
        separate = self.l1 * np.abs(path) + self.eta * np.abs(path) ** self.power
        penalty = self.norms(path) if self.has_groups else separate
        return np.asarray(loss + self.lambdas * penalty.sum(axis=1))

    @property
    def separate_targets(self) -> int:
        return 1 if self.y.ndim == 1 or self.is_joint else int(self.y.shape[1])

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @property
    def has_groups(self) -> bool:
        return self.group_size > 1 or self.is_joint

    def norms(self, path: Array) -> Array:
        """Of each group in each row, times its weight."""
        squares = path.reshape(len(path), self.outputs, -1, self.group_size) ** 2
        return np.asarray(np.sqrt(self.group_size * squares.sum(axis=(1, 3))))

    @property
    def outputs(self) -> int:
        if self.is_joint:
            return int(self.y.shape[1])
        return int(self.y.max()) + 1 if self.family == "multinomial" else 1


def correlated_columns(rng: np.random.Generator, rows: int, columns: int, rho: float) -> Array:
    x = rng.normal(size=(columns, rows))
    for column in range(1, columns):
        x[column] = rho * x[column - 1] + np.sqrt(1 - rho**2) * x[column]
    x -= x.mean(axis=1, keepdims=True)
    x /= x.std(axis=1, keepdims=True)
    return x.T


def target(rng: np.random.Generator, x: Any, nonzeros: int, positive: bool = False) -> Array:
    """A sparse signal plus noise, with a mean square of 1."""
    truth = np.zeros(x.shape[1])
    values = rng.normal(size=nonzeros)
    truth[rng.choice(len(truth), nonzeros, replace=False)] = np.abs(values) if positive else values
    signal = x @ truth
    y = signal + rng.normal(size=len(signal)) * signal.std() / np.sqrt(20 if positive else 3)
    y -= 0 if positive else y.mean()
    return np.asarray(y / np.sqrt(np.mean(y**2)))


def dense(rows: int, columns: int, rho: float, nonzeros: int, min_ratio: float) -> Workload:
    rng = np.random.default_rng(0)
    x = correlated_columns(rng, rows, columns, rho)
    return Workload(x, target(rng, x, nonzeros), min_ratio)


def sparse(rows: int = 20_000, columns: int = 50_000) -> Workload:
    rng, entries = np.random.default_rng(0), rows * columns // 500
    places = rng.integers(rows, size=entries), rng.integers(columns, size=entries)
    x = scipy.sparse.csc_matrix((rng.normal(size=entries), places), shape=(rows, columns))
    return Workload(x, target(rng, x, 500), 2e-2)


def bounded() -> Workload:
    rng = np.random.default_rng(0)
    x = np.exp(-0.5 * ((np.linspace(0, 1, 3000)[:, None] - rng.random(1000)) / 0.005) ** 2).T
    x /= np.sqrt(np.mean(x**2, axis=0))
    y = target(rng, x, 40, positive=True)
    return Workload(x, y, 1e-2, l1=0.9, eta=0.05, lower=0.0, upper=0.05)


def tall(rows: int = 100_000, columns: int = 300) -> Workload:
    return dense(rows, columns, 0.6, 60, 1e-3)


def wide(rows: int = 500, columns: int = 20_000) -> Workload:
    return dense(rows, columns, 0.6, 50, 1e-2)


def power() -> Workload:
    problem = dense(2000, 1000, 0.6, 100, 2e-2)
    return replace(problem, eta=0.5, power=1.5, lower=-0.1, upper=0.1, points=1)


def correlated() -> Workload:
    return replace(dense(4000, 2000, 0.95, 200, 1e-3), l1=0.5, eta=0.25)


def with_folds(problem: Workload, count: int) -> Workload:
    return replace(problem, folds=np.random.default_rng(1).permutation(len(problem.y)) % count)


def pixels(targets: int = 20_000) -> Workload:
    """Spectra that are each a mixture of 4 of 64 materials."""
    rng, bands = np.random.default_rng(0), np.linspace(0, 1, 200)
    heights, centres = rng.random((2, 64, 3))
    x = (heights * np.exp(-0.5 * ((bands[:, None, None] - centres) / 0.08) ** 2)).sum(axis=2)
    materials = rng.random((targets, 64)).argpartition(4, axis=1)[:, :4]
    shares = np.zeros((targets, 64))
    np.put_along_axis(shares, materials, rng.dirichlet(np.ones(4), targets), axis=1)
    y = x @ shares.T + rng.normal(scale=0.01, size=(200, targets))
    return Workload(x, y, lower=0.0, upper=1.0, given=np.array([1e-4]))


def voxels() -> Workload:
    rng = np.random.default_rng(0)
    x = correlated_columns(rng, 2000, 6000, 0.6)
    y = np.column_stack([target(rng, x, 40) for _ in range(512)])
    return Workload(x, y, given=np.array([0.04]))


def bridge() -> Workload:
    problem = with_folds(dense(2000, 4000, 0.6, 400, 1.0), 5)
    return replace(problem, l1=0.0, eta=1.0, power=1.5, given=np.geomspace(1, 0.02, 10))


def of_family(family: str, x: Any, nonzeros: int, min_ratio: float, classes: int = 1) -> Workload:
    """The classes of a multinomial share their true features."""
    rng, truth = np.random.default_rng(2), np.zeros((x.shape[1], classes))
    truth[rng.choice(len(truth), nonzeros, replace=False)] = rng.normal(size=(nonzeros, classes))
    signal = np.squeeze(x @ truth)
    strength = 2 if family in ("binomial", "multinomial") else 1
    y, events = losses.draw(family, rng, strength * (signal / signal.std()))
    return Workload(x, y, min_ratio, family=family, events=events)


def columns(rows: int, count: int) -> Array:
    return correlated_columns(np.random.default_rng(0), rows, count, 0.6)


def grouped(x: Array, groups: int, size: int, targets: int) -> Workload:
    """`groups` of the groups have an effect. Several targets are joint."""
    rng, truth = np.random.default_rng(2), np.zeros((x.shape[1] // size, size, targets))
    truth[rng.choice(len(truth), groups, replace=False)] = rng.normal(size=(groups, size, targets))
    signal = np.squeeze(x @ truth.reshape(-1, targets))
    y = signal / signal.std(axis=0) + rng.normal(size=signal.shape) / np.sqrt(3)
    return Workload(x, y - y.mean(axis=0), 2e-2, group_size=size, is_joint=targets > 1)


def write_table(path: Path, size: int) -> None:
    """A CSV of about `size` bytes, with 99 features and `y`. One block of rows is repeated."""
    block = dense(50_000, 99, 0.6, 20, 1e-4)
    rows = np.column_stack([block.x, block.y])
    text = "".join(",".join(f"{value:.6f}" for value in row) + "\n" for row in rows)
    with path.open("w") as file:
        file.write(",".join([*(f"x{k}" for k in range(99)), "y"]) + "\n")
        file.writelines([text] * round(size / len(text)))


PATHS: dict[str, Callable[[], Workload]] = {
    "tall": tall,
    "wide": wide,
    "correlated": correlated,
    "sparse": sparse,
    "bounded": bounded,
}

FAMILIES: dict[str, Callable[[], Workload]] = {
    "logistic-tall": lambda: of_family("binomial", columns(50_000, 300), 60, 1e-3),
    "logistic-wide": lambda: of_family("binomial", columns(500, 20_000), 20, 1e-2),
    "logistic-sparse": lambda: of_family("binomial", sparse().x, 500, 5e-2),
    "poisson": lambda: of_family("poisson", columns(5000, 2000), 60, 1e-2),
    "multinomial": lambda: of_family("multinomial", columns(5000, 500), 60, 1e-2, classes=10),
    "cox": lambda: of_family("cox", columns(1000, 5000), 30, 5e-2),
}

GROUPS: dict[str, Callable[[], Workload]] = {
    "groups": lambda: grouped(columns(1000, 20_000), 20, 10, 1),
    "multi-task": lambda: grouped(columns(500, 5000), 50, 1, 20),
}

MANY_TARGETS: dict[str, Callable[[], Workload]] = {"pixels": pixels, "voxels": voxels}

ALL = PATHS | FAMILIES | GROUPS | MANY_TARGETS
ALL |= {"tall-cv": lambda: with_folds(tall(), 10), "power": power, "bridge": bridge}

# The rows of the GPU's projection.
HEAVY: dict[str, Callable[[], Workload]] = {
    **MANY_TARGETS,
    "bridge": bridge,
    "correlated-cv": lambda: with_folds(correlated(), 10),
    "correlated": correlated,
    "sparse": sparse,
    "wide": wide,
    "logistic-tall": FAMILIES["logistic-tall"],
    "multinomial": FAMILIES["multinomial"],
}
