"""The types of the package, and the records that the extension module reads by attribute."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import Moments, Plots

Floats: TypeAlias = NDArray[np.float64]
Split: TypeAlias = tuple[NDArray[np.uintp], NDArray[np.uintp]]

#: A column's numbers, or the place of each value among its different texts, and those texts.
Cells: TypeAlias = tuple[Floats, list[str] | None]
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
Measure: TypeAlias = Literal["deviance", "mse", "mae", "auc", "error", "c-index"]
Ties: TypeAlias = Literal["efron", "breslow"]
HandleUnknown: TypeAlias = Literal["error", "ignore"]
#: By the name of a column, its level that has no indicator.
Reference: TypeAlias = Mapping[str, Any] | None


class Rows(NamedTuple):
    x: Matrix
    y: Floats
    weights: Floats | None


class PartitionedRows(NamedTuple):
    #: A `_dask_passes.Blocks`.
    blocks: Any
    y: Floats
    weights: Floats | None


class Sides(NamedTuple):
    """What rows may have besides their features, targets and weights."""

    offsets: Floats | None = None
    #: Whether the offsets are exposures, whose logarithms are added.
    are_exposures: bool = False
    events: NDArray[np.bool_] | None = None
    starts: Floats | None = None
    strata: list[str] | None = None
    class_names: list[str] | None = None


class Training(NamedTuple):
    """The splits index rows, or else the list of moments."""

    source: Rows | PartitionedRows | list[Moments]
    feature_names: list[str] | None
    target_names: list[str] | None
    splits: Sequence[Split]
    sides: Sides = Sides()


class ColumnSettings(NamedTuple):
    """What the parameters of these names say about the columns of X."""

    reference: Reference = None
    handle_unknown: HandleUnknown = "error"
    offset_column: str | int | None = None
    exposure_column: str | int | None = None


class Features(NamedTuple):
    """The names of a fit's inputs, and if they come from a frame with text, those of each column."""

    names: list[str] | None
    of_columns: Mapping[str, list[str]] | None = None

    def named(self, name: str) -> list[str]:
        """A column of text stands for all its indicators."""
        return (self.of_columns or {}).get(name, [name])

    def spread(self, values: Any) -> Any:
        """Turns a value for each column into one for each input. Other lengths stay as they are."""
        if self.of_columns is None or len(values) != len(self.of_columns):
            return values
        counts = [len(inputs) for inputs in self.of_columns.values()]
        if sum(counts) == len(counts) and set(counts) != {1}:
            raise ValueError(
                f"the data has {len(counts)} columns and as many features, so such a list could "
                "follow either; give a mapping from names"
            )
        return [value for value, count in zip(values, counts, strict=True) for _ in range(count)]


class GroupSpec(NamedTuple):
    """`named` pairs a group with a feature, and the weights pair a name with a number."""

    of_features: list[str | None] | None = None
    of_columns: list[str] | None = None
    named: Sequence[tuple[str, str]] = ()
    weights: Sequence[tuple[str, float]] = ()
    feature_weights: Sequence[tuple[str, float]] = ()
    #: The features that are in no norm, by name and by place.
    free: Sequence[str] = ()
    free_places: Sequence[int] = ()
    default_weight: float | None = None
    scale: float = 1.0
    joint: bool = False


class Prior(NamedTuple):
    lower: float | Floats
    upper: float | Floats
    low: float | Floats
    high: float | Floats
    eta: float | Floats
    power: float | Floats
    named: dict[str, "Prior"]
    groups: GroupSpec | None = None

    def lengths(self) -> set[int]:
        """The lengths of its lists with a value for each feature."""
        lists = [*self[:6], self.groups and self.groups.of_features]
        return {len(own) for own in lists if isinstance(own, np.ndarray | list)}


class DictionarySpec(NamedTuple):
    text: str
    input_range: tuple[float | Floats, float | Floats] | None
    max_features: int | None


class Family(NamedTuple):
    name: str = "gaussian"
    tweedie_power: float = 1.5
    huber_delta: float | None = None
    ties: str = "efron"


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
    family: Family = Family()
    measure: str = "deviance"
    gammas: list[float] | None = None
    whole_grid: bool = False


class Resampling(NamedTuple):
    resamples: int
    false_selections: float
    cutoff: float
    seed: int


class Grid(NamedTuple):
    given: list[float] | None
    size: int = 0
    min_ratio: float | None = None


class HeldOut(NamedTuple):
    """What a report draws: the held-out linear predictors, and what was observed of their rows."""

    linear: Floats
    y: Floats
    weights: Floats | None
    #: Those of exposures are logarithms.
    offsets: Floats | None
    events: NDArray[np.bool_] | None
    starts: Floats | None


class Page(NamedTuple):
    """What a report shows besides the models."""

    source: str
    rows: int | None
    tol: float
    #: One for all the features, or one for each. Some may have their own by name.
    lower: list[float]
    upper: list[float]
    named_bounds: dict[str, tuple[float, float]]
    #: If a dictionary is grouped by column: each input's name, and whether it is an indicator.
    additive_inputs: list[tuple[str, bool]]
    plots: Plots | None
    held_out: HeldOut | None
