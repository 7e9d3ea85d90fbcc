"""Workloads on the columns that people have: indicators, word counts and genotypes.

All have an intercept and standardising. `seed` draws another problem of the same kind.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import losses
import numpy as np
import scipy.sparse
from losses import Array
from scipy.special import ndtri
from workloads import Workload

Generator = np.random.Generator
Draw = Callable[[Generator], Workload]

LEVELS = (5, 10, 20, 50, 100, 300, 1000)
WORDS_PER_DOCUMENT = 70
# Neighbouring genotypes are correlated within blocks of this length.
BLOCK = 50


def shares(count: int, exponent: float) -> Array:
    """Zipf's law: item k has a share in proportion to 1/k**exponent."""
    weights = np.arange(1.0, count + 1) ** -exponent
    return np.asarray(weights / weights.sum())


def counts(rows: Any, columns: Any) -> Any:
    """A sparse matrix that counts the pairs, without the columns that no pair names."""
    columns = np.unique(columns, return_inverse=True)[1]
    return scipy.sparse.csc_matrix((np.ones(len(rows)), (rows, columns)))


def indicators(rng: Generator, rows: int, levels: tuple[int, ...]) -> Any:
    factors = [rng.choice(count, rows, p=shares(count, 1.0)) for count in levels]
    return scipy.sparse.hstack([counts(np.arange(rows), own) for own in factors], format="csc")


def documents(rng: Generator, rows: int, words: int) -> Any:
    lengths = rng.poisson(WORDS_PER_DOCUMENT, rows)
    return counts(
        np.arange(rows).repeat(lengths), rng.choice(words, lengths.sum(), p=shares(words, 1.05))
    )


def topics(rng: Generator, rows: int, words: int, length: int, count: int) -> tuple[Any, Any]:
    """Word counts, and each row's topic. A tenth of the words follow the topic's own ranking."""
    labels = rng.integers(count, size=rows)
    owners = np.arange(rows).repeat(rng.poisson(length, rows))
    drawn = rng.choice(words, len(owners), p=shares(words, 0.9))
    rankings = np.array([rng.permutation(words) for _ in range(count)])
    is_topical = rng.random(len(owners)) < 0.1
    return counts(owners, np.where(is_topical, rankings[labels[owners], drawn], drawn)).tocsr(), labels


def genotypes(rng: Generator, rows: int, columns: int) -> Array:
    """Each is the sum of two alleles, whose latent values have a correlation of 0.95 with the next."""
    latent = rng.normal(size=(columns, 2, rows))
    for column in (column for column in range(columns) if column % BLOCK):
        latent[column] = 0.95 * latent[column - 1] + np.sqrt(1 - 0.95**2) * latent[column]
    frequencies = rng.uniform(0.05, 0.5, (columns, 1, 1))
    return np.asarray((latent < ndtri(frequencies)).sum(axis=1, dtype=float).T)


def gaussian(rng: Generator, rows: int, columns: int) -> Array:
    return rng.normal(size=(columns, rows)).T


def signal(rng: Generator, x: Any, effects: int, among: int | None = None) -> Array:
    """With unit variance, from Gaussian effects of some of the first `among` columns."""
    truth = np.zeros(x.shape[1])
    truth[rng.choice(among or len(truth), effects, replace=False)] = rng.normal(size=effects)
    values = x @ truth
    return np.asarray((values - values.mean()) / values.std())


def with_target(rng: Generator, x: Any, family: str, z: Array) -> Workload:
    """`z` is the true linear predictor."""
    y, events = losses.draw(family, rng, z)
    min_ratio = 1e-2 if x.shape[0] < x.shape[1] else 1e-3
    return Workload(x, y, min_ratio, family=family, events=events, is_standardised=True)


def one_hot(rng: Generator, family: str, effects: int, strength: float) -> Workload:
    x = indicators(rng, 20_000, LEVELS)
    return with_target(rng, x, family, strength * signal(rng, x, effects))


def one_hot_poisson(rng: Generator) -> Workload:
    x = indicators(rng, 60_000, (*LEVELS[:5], 500))
    return with_target(rng, x, "poisson", 0.6 * signal(rng, x, 50) - 2)


def text_logistic(rng: Generator) -> Workload:
    x = documents(rng, 5000, 18_000)
    return with_target(rng, x, "binomial", 3 * signal(rng, x, 200, among=2000))


def classes(rng: Generator, x: Any, count: int, effects: int, strength: float) -> Workload:
    signals = [signal(rng, x, effects, among=min(1000, x.shape[1])) for _ in range(count)]
    return with_target(rng, x, "multinomial", strength * np.column_stack(signals))


def digits(_: Generator) -> Workload:
    from sklearn.datasets import load_digits

    x, y = load_digits(return_X_y=True)
    return Workload(
        np.asfortranarray(x), y.astype(float), 1e-3, family="multinomial", is_standardised=True
    )


def dense(rng: Generator, x: Array, family: str, effects: int, strength: float) -> Workload:
    return with_target(rng, x, family, strength * signal(rng, x, effects))


def all_correlated(rng: Generator, power: float) -> Workload:
    """Every pair of columns has a correlation of 0.8, and the penalty is a power alone."""
    x = np.sqrt(0.2) * gaussian(rng, 300, 3000) + np.sqrt(0.8) * rng.normal(size=(300, 1))
    problem = dense(rng, x, "gaussian", 20, 2.0)
    return replace(problem, l1=0.0, eta=1.0, power=power, given=np.geomspace(100, 0.01, 100))


def long(rng: Generator, family: str, rows: int) -> Workload:
    return dense(rng, gaussian(rng, rows, 30), family, 10, 1.0)


def few_features(rng: Generator, count: int) -> Workload:
    return classes(rng, gaussian(rng, 4000, 10), count, 3, 1.0)


def genotype_blocks(rng: Generator) -> Workload:
    """adelie does not standardise, so the columns come scaled."""
    x = genotypes(rng, 1000, 3000)
    problem = dense(rng, (x - x.mean(axis=0)) / x.std(axis=0), "binomial", 20, 2.0)
    return replace(problem, group_size=BLOCK, is_standardised=False)


EVERYDAY: dict[str, Draw] = {
    "one-hot-logistic": lambda rng: one_hot(rng, "binomial", 50, 1.5),
    "one-hot-poisson": one_hot_poisson,
    "one-hot-squares": lambda rng: one_hot(rng, "gaussian", 100, 2.0),
    "text-logistic": text_logistic,
    "text-classes": lambda rng: classes(rng, documents(rng, 1200, 4300), 5, 100, 3.0),
    "many-classes": lambda rng: classes(rng, gaussian(rng, 3000, 12), 40, 3, 1.0),
    "digits": digits,
    "genotypes": lambda rng: dense(rng, genotypes(rng, 1000, 10_000), "binomial", 20, 2.0),
    "square-logistic": lambda rng: dense(rng, gaussian(rng, 1050, 1000), "binomial", 20, 2.0),
    "long-cox": lambda rng: long(rng, "cox", 50_000),
}

CLIFFS: dict[str, tuple[Draw, Draw]] = {
    **{
        f"r = {power} against r = 2": (
            partial(all_correlated, power=power),
            partial(all_correlated, power=2),
        )
        for power in (1.9, 1.5, 1.1)
    },
    "100 classes against 10": (partial(few_features, count=100), partial(few_features, count=10)),
    **{
        f"{family}, 200,000 rows against 20,000": (
            partial(long, family=family, rows=200_000),
            partial(long, family=family, rows=20_000),
        )
        for family in ("cox", "huber")
    },
}
