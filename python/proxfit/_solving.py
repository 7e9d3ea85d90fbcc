"""Calls the library on users' data, and warns of fits that did not converge."""

import inspect
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from . import _inputs, _native
from ._folds import Folds
from ._native import Curve, Models
from ._records import Grid, Prior, Settings, Table, Training

ADVICE = {
    "iteration-limit": "raise max_iter",
    "feature-limit": "raise the dictionary's max_features or its decay",
    "stalled": "change the data, or raise tol",
}
FOR_ROWS = "the rows are needed, so compute() the data and fit it in memory"


class Data(NamedTuple):
    x: Table
    y: Table
    sample_weight: Any
    names: list[str] | None

    @classmethod
    def of(cls, x: Table, y: Table, sample_weight: Any) -> "Data":
        return cls(x, y, sample_weight, _inputs.names(x))

    def target_shape(self) -> tuple[int, ...]:
        """() for a `y` of one dimension, and else the number of targets."""
        return tuple(self.y.shape[1:] if _inputs.is_dask(self.y) else _inputs.targets(self.y).shape[1:])

    def training(
        self, settings: Settings, folds: Folds | None = None, is_precise: bool = False
    ) -> Training:
        named = self.names, _inputs.names(self.y)
        if _inputs.is_dask(self.x):
            from . import _dask

            if settings.dictionary is not None:
                raise ValueError(
                    "a dictionary needs the rows; fit its transformer on a sample, and apply that "
                    "to each block"
                )
            parts, splits = _dask.reduce(self.x, self.y, self.sample_weight, folds, is_precise)
            return Training(parts, *named, splits)
        rows = _inputs.rows(self.x, self.y, self.sample_weight)
        if folds is None:
            return Training(rows, *named, [])
        y = rows.y[:, 0] if rows.y.shape[1] == 1 else rows.y
        return Training(rows, *named, list(folds.splits(rows.x, y)))


def path(data: Data, prior: Prior, grid: Grid, settings: Settings) -> Models:
    training = data.training(settings)
    models = _native.path(training, prior, grid, settings)
    if models.needs_rows() and _can_be_more_precise(training):
        models = _native.path(data.training(settings, is_precise=True), prior, grid, settings)
    _warn_unless_proved(models)
    return models


def cross_validate(
    data: Data, folds: Folds, priors: Sequence[Prior], grid: Grid, rule: object, settings: Settings
) -> tuple[Models, list[Curve], int]:
    training = data.training(settings, folds)
    models, curves, best = _native.cross_validate(training, priors, grid, str(rule), settings)
    if any(curve.needs_rows for curve in curves) and _can_be_more_precise(training):
        training = data.training(settings, folds, is_precise=True)
        models, curves, best = _native.cross_validate(training, priors, grid, str(rule), settings)
    _warn_unless_proved(models)
    if failed := sum(curve.unconverged for curve in curves):
        fits = sum(curve.fold_errors.size for curve in curves)
        stalled = next((curve for curve in curves if curve.cause), None)
        advice = "raise max_iter or tol"
        if stalled:
            advice = f"{stalled.cause}; {FOR_ROWS if stalled.needs_rows else ADVICE['stalled']}"
        _warn(f"{failed} of the {fits} fits behind the error curve did not converge; {advice}")
    return models, curves, best


def _can_be_more_precise(training: Training) -> bool:
    """Whether another pass over Dask data would give moments with more digits."""
    parts = training.source
    return isinstance(parts, list) and not all(part.is_precise() for part in parts)


def converged(models: Models) -> np.typing.NDArray[np.bool_]:
    return np.array([status == "converged" for status in models.statuses()])


def _warn_unless_proved(models: Models) -> None:
    statuses = models.statuses()
    failed = [place for place, status in enumerate(statuses) if status != "converged"]
    if not failed:
        if np.isnan(models.gaps()).any():
            _warn(
                "the fit passed the KKT test but is unproved: a gap for so many unpenalised "
                "coefficients needs too large a factorisation",
                UserWarning,
            )
        return
    first, subject = failed[0], "the fit did not converge:"
    if len(statuses) > 1:
        subject = f"{len(failed)} of {len(statuses)} fits did not converge. For the first,"
    share = models.gaps()[first] / (abs(models.objectives()[first]) or np.nan)
    proof = f"the duality gap is {share:.1e} of the objective"
    if np.isnan(share):
        proof = f"the KKT residual is {models.kkt_residuals()[first]:.1e}"
    advice = ADVICE[statuses[first]]
    if cause := models.causes()[first]:
        advice = f"{cause}; {FOR_ROWS if models.needs_rows() else advice}"
    _warn(f"{subject} {proof} after {models.iterations()[first]} iterations; {advice}")


def _warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Points at the line that called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
