"""The types of the package, and the records that the extension module reads by attribute."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import Moments

Floats: TypeAlias = NDArray[np.float64]
Split: TypeAlias = tuple[NDArray[np.uintp], NDArray[np.uintp]]

#: An array, a sparse matrix, or a pandas, Polars or Dask collection.
Table: TypeAlias = Any
#: An aligned array of f32 or f64, or such a matrix in canonical CSR or CSC form.
Matrix: TypeAlias = Any
#: One number for all features, one for each, or a mapping from the names of some.
PerFeature: TypeAlias = ArrayLike | Mapping[str, float] | None
Threshold: TypeAlias = (
    tuple[PerFeature, PerFeature] | ArrayLike | Mapping[str, tuple[float, float]] | None
)
Device: TypeAlias = Literal["auto", "cpu", "gpu"]
Solver: TypeAlias = Literal["auto", "forward-backward", "accelerated", "coordinate"]
Rule: TypeAlias = Literal["min", "1se"]


class Rows(NamedTuple):
    x: Matrix
    y: Floats
    weights: Floats | None


class Training(NamedTuple):
    """The splits index rows, or else the list of moments."""

    source: Rows | list[Moments]
    feature_names: list[str] | None
    target_names: list[str] | None
    splits: Sequence[Split]


class Prior(NamedTuple):
    lower: float | Floats
    upper: float | Floats
    low: float | Floats
    high: float | Floats
    eta: float | Floats
    power: float | Floats
    named: dict[str, "Prior"]


class DictionarySpec(NamedTuple):
    text: str
    input_range: tuple[float | Floats, float | Floats] | None
    max_features: int | None


class Settings(NamedTuple):
    fit_intercept: bool
    standardize: bool
    device: str
    solver: str
    tol: float
    max_iter: int | None
    threads: int
    start: Floats | None = None
    dictionary: DictionarySpec | None = None


class Grid(NamedTuple):
    given: list[float] | None
    size: int = 0
    min_ratio: float | None = None
