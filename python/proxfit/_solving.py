"""Calls the library on users' data, and warns of fits that did not converge."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from . import _families, _frames, _groups, _inputs, _native
from ._folds import Folds
from ._native import Models, Search
from ._offsets import OffsetColumn
from ._records import (
    ColumnSettings,
    Family,
    Features,
    Grid,
    GroupSpec,
    PartitionedRows,
    Prior,
    Rows,
    Settings,
    Sides,
    Split,
    Table,
    Training,
)

ADVICE = {
    "iteration-limit": "raise max_iter",
    "feature-limit": "raise the dictionary's max_features or its decay",
    "stalled": "change the data, or raise tol",
    "no-minimum": "the coefficients are not an answer",
}
FOR_ROWS = "the rows are needed, so compute() the data and fit it in memory"


class Data(NamedTuple):
    x: Table
    y: Table
    sample_weight: Any
    names: list[str] | None
    target_names: list[str] | None
    sides: Sides
    #: Those of a Dask `x`, once its other columns have been gathered.
    blocks: Any = None
    #: X as the user gave it, and how its columns became those of `x`.
    given: Table = None
    encoded: _frames.Encoded | None = None
    offset_column: OffsetColumn | None = None

    @classmethod
    def of(
        cls,
        x: Table,
        y: Table,
        sample_weight: Any,
        offset: Any = None,
        gathers: bool = False,
        reading: "Reading | None" = None,
    ) -> "Data":
        """Dask targets and weights stay lazy unless it `gathers`, or there is an offset."""
        given, names, target_names, blocks = x, _inputs.names(x), _inputs.names(y), None
        settings = reading.columns if reading else ColumnSettings()
        if column := OffsetColumn.find(x, settings.offset_column, settings.exposure_column):
            (x, offset), names = column.split(x, offset), column.others
        if (gathers or offset is not None) and _inputs.is_dask(x):
            from . import _dask_passes

            blocks, (y, sample_weight, offset) = _dask_passes.survey(x, y, sample_weight, offset)
        elif gathers or offset is not None:
            y, sample_weight, offset = _inputs.in_memory(y, sample_weight, offset)
        sides = Sides(_families.offsets(offset), column is not None and column.is_exposure)
        data = cls(x, y, sample_weight, names, target_names, sides, blocks, given, None, column)

        def choose(encoded: _frames.Encoded) -> _frames.Encoded:
            if reading is None:
                return encoded
            return encoded.with_references(
                lambda own: reading.prior_of(data._with(own)),
                reading.is_penalised,
                reading.has_intercept,
            )

        inputs, encoded = _frames.encode(x, names, settings, choose)
        return data if encoded is None else data._with(encoded)._replace(x=inputs)

    def _with(self, encoded: _frames.Encoded) -> "Data":
        return self._replace(names=encoded.features().names, encoded=encoded)

    def features(self) -> Features:
        return Features(self.names) if self.encoded is None else self.encoded.features()

    def with_columns(self, models: Models) -> Models:
        """Gives the models what they need to read such a table."""
        if self.encoded is None and self.offset_column is None:
            return models
        encoding = None if self.encoded is None else self.encoded.encoding
        offset_column = None if self.offset_column is None else self.offset_column.name
        return models.with_columns(encoding, _inputs.names(self.given) is None, offset_column)

    def with_survival(self, start: Any, strata: Any) -> "Data":
        """Takes the times and the events out of the target."""
        times, own = _families.survival(*_inputs.in_memory(self.y, start, strata))
        sides = self.sides._replace(events=own.events, starts=own.starts, strata=own.strata)
        return self._replace(y=times, target_names=None, sides=sides)

    def target_shape(self) -> tuple[int, ...]:
        """() for a `y` of one dimension, and else the number of targets."""
        return tuple(self.y.shape[1:] if _inputs.is_dask(self.y) else _inputs.targets(self.y).shape[1:])

    def for_family(self, family: Family, start: Any, strata: Any) -> "tuple[Data, NDArray[Any] | None]":
        """Takes the classes, or the times and the events, out of the target."""
        if family.name == "cox":
            return self.with_survival(start, strata), None
        if start is not None or strata is not None:
            raise ValueError(f"start and strata belong to the cox family, not the {family.name}")
        if family.name not in ("binomial", "multinomial"):
            return self, None
        values = np.asarray(self.y)
        are_shares = values.dtype.kind == "f" and ((values >= 0) & (values <= 1)).all()
        if family.name == "binomial" and (are_shares or values.ndim > 1):
            return self, np.array([0, 1])
        classes, places = _families.classes(self.y)
        sides = self.sides._replace(class_names=[_families.label_text(own) for own in classes.tolist()])
        return self._replace(y=places, sides=sides), classes

    def groups(self, feature_groups: Any, group_weights: Any, joint: object) -> GroupSpec | None:
        if self.encoded is not None:
            spec = _groups.groups(feature_groups, group_weights, joint, self.encoded.columns)
            return spec and _groups.of_inputs(spec, self.features())
        if feature_groups is None:
            return _groups.groups(None, group_weights, joint, [])
        shape = self.x.shape if hasattr(self.x, "shape") else np.shape(self.x)
        columns = self.names or [f"x{k}" for k in range(shape[1] if len(shape) > 1 else 0)]
        return _groups.groups(feature_groups, group_weights, joint, columns)

    def training(
        self, settings: Settings, folds: Folds | None = None, is_precise: bool = False
    ) -> Training:
        named = self.names, self.target_names
        if not _inputs.is_dask(self.x):
            source: Rows | PartitionedRows = _inputs.rows(self.x, self.y, self.sample_weight)
        elif settings.dictionary is not None:
            raise ValueError(
                "a dictionary needs the rows; fit its transformer on a sample, and apply that "
                "to each block"
            )
        elif settings.family.name == "cox":
            raise ValueError(f"the cox family is no sum over the rows; {FOR_ROWS}")
        elif self.blocks is None and settings.family.name == "gaussian":
            from . import _dask

            parts, splits = _dask.reduce(self.x, self.y, self.sample_weight, folds, is_precise)
            return Training(parts, *named, splits, self.sides)
        else:
            own = self if self.blocks else Data.of(self.x, self.y, self.sample_weight, gathers=True)
            source = PartitionedRows(
                own.blocks, _inputs.columns(own.y), _inputs.weights(own.sample_weight)
            )
        if folds is None:
            return Training(source, *named, [], self.sides)
        x = source.x if isinstance(source, Rows) else np.broadcast_to(0, (len(source.y), 1))
        y = source.y[:, 0] if source.y.shape[1] == 1 else source.y
        (folds.groups,) = _inputs.in_memory(folds.groups)
        return Training(source, *named, list(folds.splits(x, y)), self.sides)


class Reading(NamedTuple):
    """What decides how the columns of X become features."""

    columns: ColumnSettings
    #: The penalty that some features would get, and whether any strength of it is above 0.
    prior_of: Callable[[Data], Prior]
    is_penalised: bool
    #: A Cox model counts as having one.
    has_intercept: bool


def path(data: Data, prior: Prior, grid: Grid, settings: Settings) -> Models:
    training = data.training(settings)
    models = _native.path(training, prior, grid, settings)
    if models.needs_rows() and _can_be_more_precise(training):
        models = _native.path(data.training(settings, is_precise=True), prior, grid, settings)
    _warn_unless_proved(models)
    return data.with_columns(models)


def fold_paths(
    data: Data, splits: list[Split], prior: Prior, grid: Grid, settings: Settings
) -> list[Models]:
    """A path on the training rows of each split, of a loss other than squares."""
    paths = _native.fold_paths(data.training(settings)._replace(splits=splits), prior, grid, settings)
    for models in paths:
        _warn_unless_proved(models)
    return paths


def cross_validate(
    data: Data, folds: Folds, priors: Sequence[Prior], grid: Grid, rule: object, settings: Settings
) -> tuple[Models, Search]:
    training = data.training(settings, folds)
    search = _native.cross_validate(training, priors, grid, str(rule), settings)
    if any(curve.needs_rows for curve in search.curves) and _can_be_more_precise(training):
        training = data.training(settings, folds, is_precise=True)
        search = _native.cross_validate(training, priors, grid, str(rule), settings)
    models, curves = search.models, search.curves
    _warn_unless_proved(models)
    if failed := sum(curve.unconverged for curve in curves):
        fits = sum(curve.fold_errors.size for curve in curves)
        stalled = next((curve for curve in curves if curve.cause), None)
        advice = "raise max_iter or tol"
        if stalled:
            remedy = ADVICE["no-minimum" if "no minimum" in str(stalled.cause) else "stalled"]
            advice = f"{stalled.cause}; {FOR_ROWS if stalled.needs_rows else remedy}"
        warn(f"{failed} of the {fits} fits behind the error curve did not converge; {advice}")
    return data.with_columns(models), search


def _can_be_more_precise(training: Training) -> bool:
    """Whether another pass over Dask data would give moments with more digits."""
    parts = training.source
    return isinstance(parts, list) and not all(part.is_precise() for part in parts)


def converged(models: Models) -> np.typing.NDArray[np.bool_]:
    return np.array([status == "converged" for status in models.statuses()])


def _warn_unless_proved(models: Models) -> None:
    statuses = models.statuses()
    fits = [place for place, repeats in enumerate(models.repeats()) if not repeats]
    failed = [place for place in fits if statuses[place] != "converged"]
    if not failed:
        return
    first, subject = failed[0], "the fit did not converge:"
    if len(fits) > 1:
        subject = f"{len(failed)} of {len(fits)} fits did not converge. For the first,"
    share = models.gaps()[first] / (abs(models.objectives()[first]) or np.nan)
    proof = f"the duality gap is {share:.1e} of the objective"
    if np.isnan(share):
        proof = f"the KKT residual is {models.kkt_residuals()[first]:.1e}"
    advice = ADVICE[statuses[first]]
    if cause := models.causes()[first]:
        advice = f"{cause}; {FOR_ROWS if models.needs_rows() else advice}"
    iterations = models.iterations()[first]
    warn(f"{subject} {proof} after {iterations} iteration{'s' * int(iterations != 1)}; {advice}")


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Points at the line that called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
