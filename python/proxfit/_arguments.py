"""Checks that an argument has the type that the library takes. The library checks most values."""

import math
import os
import sys
from numbers import Integral, Real
from typing import Any, cast

import joblib
import numpy as np

from ._records import Floats, Grid, Settings

#: Larger counts mean "no limit", and this one fits in any integer of the library.
MOST = 2**31 - 1

#: About the least that rounding lets a gap prove.
TIGHTEST_TOL = 1e-13


def _refuse(name: str, value: object, wanted: str) -> ValueError:
    shown = value.item() if isinstance(value, np.generic) else value
    return ValueError(f"{name} is {shown!r}; it must be {wanted}")


def number(name: str, value: Any, most: float = math.inf) -> float:
    """A finite number from 0 to `most`."""
    if not (isinstance(value, Real) and 0 <= cast(float, value) <= min(most, sys.float_info.max)):
        wanted = f"a number from 0 to {most:g}" if most < math.inf else "a finite number, at least 0"
        raise _refuse(name, value, wanted)
    return float(value)


def count(name: str, value: Any, least: int = 0) -> int:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise _refuse(name, value, f"an integer, at least {least}")
    return min(int(value), MOST)


def flag(name: str, value: object) -> bool:
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise _refuse(name, value, "True or False")
    return bool(value)


def is_zero(strengths: Any) -> bool:
    """Whether a strength, or every one of a grid, is 0. It refuses nothing."""
    values = np.asarray(strengths, dtype=object).ravel()
    return len(values) > 0 and all(isinstance(value, Real) and value == 0 for value in values)


def numbers(name: str, values: Any) -> Floats:
    """An aligned array of f64, which is `values` itself if it can be."""
    try:
        array = np.asarray(values)
        if np.ma.is_masked(values):
            raise ValueError("it has masked values")
        if array.dtype.kind in "cmM":
            raise ValueError(f"{'Complex' if array.dtype.kind == 'c' else 'Time'} data not supported")
        return np.require(array, np.float64, "A")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def threads(n_jobs: object = None) -> int:
    """With 0 for all. joblib shares the cores among its workers through OMP_NUM_THREADS."""
    if n_jobs is None:
        share = os.environ.get("OMP_NUM_THREADS", "")
        return min(int(share), os.cpu_count() or 1) if share.isdecimal() else 0
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise _refuse("n_jobs", n_jobs, "None or an integer other than 0")
    cores = int(joblib.cpu_count())
    return min(int(n_jobs), cores) if int(n_jobs) > 0 else max(cores + 1 + int(n_jobs), 1)


def settings(
    fit_intercept: object,
    standardize: object,
    device: object,
    solver: object,
    tol: object,
    max_iter: object,
    n_jobs: object,
) -> Settings:
    return Settings(
        flag("fit_intercept", fit_intercept),
        flag("standardize", standardize),
        str(device),
        str(solver),
        # scikit-learn takes 0 as "go on for as long as it helps".
        number("tol", tol) or TIGHTEST_TOL,
        None if max_iter is None else count("max_iter", max_iter),
        threads(n_jobs),
    )


def listed(name: str, values: object, most: float = math.inf) -> list[float]:
    """One number or several, each from 0 to `most`."""
    array = np.atleast_1d(numbers(name, values))
    if array.ndim != 1 or not array.size:
        raise _refuse(name, values, "a list of at least one number")
    return [number(name if array.size == 1 else f"{name}[{k}]", v, most) for k, v in enumerate(array)]


def gammas(relax: object, gamma: object, usual: list[float]) -> list[float] | None:
    """The blends of a relaxed fit. There may be several only if `usual` has several."""
    if not flag("relax", relax) and gamma is None:
        return None
    if gamma is None:
        return usual
    return listed("gamma", gamma, 1) if len(usual) > 1 else [number("gamma", gamma, 1)]


def lambda_grid(lambdas: object, n_lambdas: object, min_ratio: object) -> Grid:
    if isinstance(lambdas, Integral):
        raise _refuse("lambdas", lambdas, "a list; n_lambdas sets the size of an automatic grid")
    if lambdas is not None:
        return Grid(listed("lambdas", lambdas))
    ratio = None if min_ratio is None else number("lambda_min_ratio", min_ratio, 1)
    return Grid(None, count("n_lambdas", n_lambdas, 1), ratio)


def alpha_grid(alphas: object, n_alphas: object, eps: object) -> Grid:
    """scikit-learn's grid, as values of λ = 2·alpha."""
    if alphas is not None and not isinstance(alphas, Integral):
        return Grid(sorted((2 * alpha for alpha in listed("alphas", alphas)), reverse=True))
    if n_alphas is not None:
        return Grid(None, count("n_alphas", n_alphas, 1), number("eps", eps, 1))
    return Grid(None, count("alphas", 100 if alphas is None else alphas, 1), number("eps", eps, 1))
