"""The deviances that the benchmark scores answers by, written apart from proxfit's own."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import huber, logsumexp, softmax, xlogy

Array = NDArray[np.float64]

HUBER_DELTA = 1.345


def mean_loss(family: str, z: Array, y: Array, events: Array | None) -> float:
    """`z` has a column for each class of a multinomial. Cox times have no ties."""
    if family == "binomial":
        return float(2 * np.mean(np.logaddexp(0, z) - y * z))
    if family == "poisson":
        return float(2 * np.mean(xlogy(y, y) - y * z - y + np.exp(z)))
    if family == "multinomial":
        return float(2 * np.mean(logsumexp(z, axis=1) - z[np.arange(len(y)), y.astype(int)]))
    if family == "cox" and events is not None:
        latest = np.argsort(-y)
        return float(2 * np.mean(events[latest] * (np.logaddexp.accumulate(z[latest]) - z[latest])))
    if family == "huber":
        return float(2 * np.mean(huber(HUBER_DELTA, z - y)))
    return float(np.sum((z - y) ** 2) / len(y))


def null_residuals(family: str, y: Array, events: Array | None) -> Array:
    """Half the negative derivative of each row's loss, where every linear predictor is 0."""
    if family == "multinomial":
        classes = np.arange(y.max() + 1)
        return np.asarray((y[:, None] == classes) - 1 / len(classes))
    if family == "cox" and events is not None:
        order, residuals = np.argsort(y), np.empty(len(y))
        residuals[order] = events[order] - np.cumsum(events[order] / np.arange(len(y), 0, -1))
        return residuals
    if family == "huber":
        return np.clip(y - np.median(y), -HUBER_DELTA, HUBER_DELTA)
    return y - {"binomial": 0.5, "poisson": 1.0}.get(family, 0.0)


def draw(family: str, rng: np.random.Generator, z: Array) -> tuple[Array, Array | None]:
    """A target, and any events, for a true linear predictor."""
    if family == "gaussian":
        return z + rng.normal(size=len(z)), None
    if family == "huber":
        return z + rng.standard_t(2, len(z)), None
    if family == "binomial":
        return (rng.logistic(size=len(z)) < z).astype(float), None
    if family == "poisson":
        return rng.poisson(np.exp(z)).astype(float), None
    if family == "multinomial":
        below = softmax(z, axis=1).cumsum(axis=1)[:, :-1] < rng.random((len(z), 1))
        return below.sum(axis=1).astype(float), None
    failures, censorings = rng.exponential(np.exp(-z)), rng.exponential(2.0, len(z))
    return np.minimum(failures, censorings), (failures <= censorings).astype(float)
