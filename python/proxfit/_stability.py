"""Stability selection, as a scikit-learn selector."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from . import _arguments, _families, _inputs, _native, _priors, _solving
from ._base import note_columns, set_parameters
from ._records import (
    ColumnSettings,
    Device,
    PerFeature,
    Prior,
    Reference,
    Resampling,
    Solver,
    Table,
    Threshold,
    Ties,
)
from ._solving import Data, Reading

if TYPE_CHECKING:
    from typing_extensions import Self


class StabilitySelection(SelectorMixin, BaseEstimator):
    """Keeps the features that most half-samples select, with Meinshausen and Bühlmann's bound.

    Each half-sample selects the first `q` of the `p` penalised features or groups to enter its path.
    Those that a share `π` of them select have at most `q²/((2π − 1)·p)` false ones, in expectation.
    That assumes independent rows, that the features with no effect are all equally likely to be
    selected, and that the path does no worse than guessing.

    Parameters
    ----------
    resamples : the number of half-samples.
    false_selections : the limit on the bound, which sets `q`.
    cutoff : `π`, above 0.5. It is then lowered as far as the limit allows.
    random_state : the seed of the half-samples.
    family : any of `composite_path`. "auto" is "gaussian" for numbers, and else a classifier's.
    standardize : it is on, since the order in which features enter would depend on their units.

    The others are those of `composite_path`. Several targets need `joint=True`. A column of offsets or
    exposures is always kept.

    Attributes
    ----------
    frequencies_ : for each feature, the share of the half-samples that selected it or its group. A
        column of text has that of its most frequent indicator.
    cutoff_, selected_per_resample_, false_selection_bound_ : `π`, `q` and the bound.
    n_iter_ : the most iterations of any fit.
    converged_, device_, device_name_ : as in `CompositeRegressor`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 40))
    >>> StabilitySelection().fit(X, 3 * X[:, 4] - 2 * X[:, 9]).get_support(indices=True)
    array([4, 9])
    """

    def __init__(
        self,
        *,
        resamples: int = 100,
        false_selections: float = 1.0,
        cutoff: float = 0.75,
        random_state: Any = 0,
        family: str = "auto",
        lambdas: ArrayLike | None = None,
        n_lambdas: int = 100,
        lambda_min_ratio: float | None = None,
        l1: PerFeature = None,
        threshold: Threshold = None,
        eta: PerFeature = 0.0,
        power: PerFeature = 2.0,
        lower: PerFeature = None,
        upper: PerFeature = None,
        feature_groups: Any = None,
        group_weights: Any = None,
        joint: bool = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        tweedie_power: float = 1.5,
        huber_delta: float | None = None,
        ties: Ties = "efron",
        device: Device = "auto",
        solver: Solver = "auto",
        tol: float = 1e-8,
        max_iter: int | None = 100_000,
        n_jobs: int | None = None,
        reference: Reference = None,
        offset_column: str | int | None = None,
        exposure_column: str | int | None = None,
    ) -> None:
        set_parameters(self, locals())

    def fit(
        self,
        X: Table,
        y: Table,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        start: Any = None,
        strata: Any = None,
    ) -> "Self":
        """`start` and `strata` are those of `CoxRegressor.fit`."""
        if _inputs.is_dask(X):
            raise ValueError(f"stability selection resamples the rows; {_solving.FOR_ROWS}")
        name = _suited_family(y) if self.family == "auto" else self.family
        family = _families.family(name, _families.ALL, self.tweedie_power, self.huber_delta, self.ties)
        columns = ColumnSettings(self.reference, "error", self.offset_column, self.exposure_column)
        data = Data.of(
            X,
            y,
            sample_weight,
            offset,
            True,
            Reading(columns, self._prior_of, True, bool(self.fit_intercept) or name == "cox"),
        )
        data, _ = data.for_family(family, start, strata)
        if (shape := data.target_shape()) not in ((), (1,)) and not self.joint:
            raise ValueError(
                f"y has {shape[0]} columns; with joint=True they select one set of features"
            )
        prior = self._prior_of(data)
        solving = self.device, self.solver, self.tol, self.max_iter, self.n_jobs
        settings = _arguments.settings(self.fit_intercept, self.standardize, *solving)._replace(
            family=family
        )
        resampling = Resampling(
            _arguments.count("resamples", self.resamples, 2),
            _arguments.number("false_selections", self.false_selections),
            _arguments.number("cutoff", self.cutoff, 1),
            int(check_random_state(self.random_state).randint(2**31)),
        )
        grid = _arguments.lambda_grid(self.lambdas, self.n_lambdas, self.lambda_min_ratio)
        found = _native.select_stable(data.training(settings), prior, grid, resampling, settings)
        if found.unconverged:
            advice = found.cause or "raise max_iter or tol"
            _solving.warn(
                f"{found.unconverged} of the {found.fits} resampled fits did not converge; {advice}"
            )
        note_columns(self, X, reset=True)
        self.frequencies_ = np.array(found.frequencies)
        self.support_ = np.isin(np.arange(len(self.frequencies_)), found.selected)
        if (of_columns := data.features().of_columns) is not None:
            # A selector keeps or drops a column whole.
            ends = np.cumsum([len(inputs) for inputs in of_columns.values()])[:-1]
            self.frequencies_ = np.array(
                [own.max(initial=0) for own in np.split(self.frequencies_, ends)]
            )
            self.support_ = np.array([own.any() for own in np.split(self.support_, ends)])
        if data.offset_column is not None:
            # A later step of a pipeline needs the offsets too.
            self.frequencies_ = np.insert(self.frequencies_, data.offset_column.place, 1.0)
            self.support_ = np.insert(self.support_, data.offset_column.place, True)
        self.cutoff_, self.selected_per_resample_ = found.cutoff, found.selected_per_resample
        self.false_selection_bound_ = found.false_selection_bound
        self.converged_, self.n_iter_ = not found.unconverged, found.iterations
        self.device_, self.device_name_ = found.device
        return self

    def _prior_of(self, data: Data) -> Prior:
        groups = data.groups(self.feature_groups, self.group_weights, self.joint)
        parts = self.l1, self.threshold, self.eta, self.power, self.lower, self.upper
        return _priors.composite(*parts, data.features(), False, groups)

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _suited_family(y: Table) -> str:
    """As on the command line, numbers are amounts, and text and booleans are classes."""
    values = np.asarray(y)
    if values.dtype.names:
        return "cox"
    is_text = values.dtype.kind == "O" and any(isinstance(value, str | bool) for value in values.flat)
    if values.dtype.kind not in "bUS" and not is_text:
        return "gaussian"
    return "binomial" if len(set(values.flat)) <= 2 else "multinomial"
