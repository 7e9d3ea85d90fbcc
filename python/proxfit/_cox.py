"""Proportional hazards, with every prior of the paper."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _survival
from ._base import set_parameters
from ._dictionaries import BaseDictionary
from ._folds import Folds
from ._native import Models
from ._records import (
    Device,
    Family,
    HandleUnknown,
    Measure,
    PerFeature,
    Reference,
    Rule,
    Solver,
    Table,
    Threshold,
    Ties,
)
from ._solving import Data
from ._whole_model import AtOneLambda, CrossValidated, WholeModel

if TYPE_CHECKING:
    from typing_extensions import Self


class _Cox(WholeModel):
    ties: Ties
    fit_intercept = False
    joint = False

    def _has_intercept(self) -> bool:
        """The baseline hazard takes its place."""
        return True

    def _data(
        self, x: Table, y: Table, sample_weight: Any, offset: Any, start: Any, strata: Any
    ) -> tuple[Data, Family]:
        data = self._read(x, y, sample_weight, offset).with_survival(start, strata)
        return data, Family("cox", ties=str(self.ties))

    def _keep(self, data: Data, models: Models, shape: tuple[int, ...]) -> None:
        super()._keep(data, models, shape)
        self.unique_times_ = _survival.event_times(models)

    def predict(self, X: Table, offset: Any = None) -> Any:
        """The risk score of each row: the logarithm of its hazard ratio, as in scikit-survival."""
        return self._apply("_as_it_is", X, offset)

    def predict_survival_function(
        self, X: Table, return_array: bool = False, *, strata: Any = None, offset: Any = None
    ) -> Any:
        """For each row, a step function with an `x` and a `y`, or its values at `unique_times_`."""
        risks = np.asarray(self.predict(X, offset))
        return _survival.curves(self._unchanged(), risks, strata, True, return_array)

    def predict_cumulative_hazard_function(
        self, X: Table, return_array: bool = False, *, strata: Any = None, offset: Any = None
    ) -> Any:
        """The same for the cumulative hazard."""
        risks = np.asarray(self.predict(X, offset))
        return _survival.curves(self._unchanged(), risks, strata, False, return_array)

    def score(
        self,
        X: Table,
        y: Table,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        start: Any = None,
        strata: Any = None,
    ) -> float:
        """Harrell's C-index, over the pairs of rows within each stratum."""
        risks = np.asarray(self.predict(X, offset))[:, None]
        data = Data.of(risks, y, sample_weight).with_survival(start, strata)
        settings = self._settings()._replace(family=Family("cox"), measure="c-index")
        return _native.score(data.training(settings), settings)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


class CoxRegressor(AtOneLambda, _Cox):
    """A `CompositeRegressor` whose loss is −2·log partial likelihood, over the sum of the weights.

    `y` is scikit-survival's structured array, or two columns with the times and the events. A third
    column before the times holds the starts. There is no intercept.

    Parameters
    ----------
    ties : "efron" or "breslow".

    Attributes
    ----------
    unique_times_ : the times of the events.

    The others are those of `CompositeRegressor`.

    Examples
    --------
    >>> X, y = [[1], [0], [1]], [(1, True), (2, True), (3, False)]
    >>> np.exp(2 * CoxRegressor(lam=0).fit(X, y).coef_).round(6)
    array([0.5])
    """

    def __init__(
        self,
        lam: float = 0.01,
        *,
        l1: PerFeature = None,
        threshold: Threshold = None,
        eta: PerFeature = 0.0,
        power: PerFeature = 2.0,
        lower: PerFeature = None,
        upper: PerFeature = None,
        ties: Ties = "efron",
        standardize: bool = False,
        device: Device = "auto",
        solver: Solver = "auto",
        tol: float = 1e-8,
        max_iter: int | None = 100_000,
        warm_start: bool = False,
        dictionary: str | BaseDictionary | None = None,
        n_jobs: int | None = None,
        feature_groups: Any = None,
        group_weights: Any = None,
        relax: bool = False,
        gamma: float | None = None,
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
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
        """A row is at risk after its `start`. Rows with one label in `strata` share a baseline."""
        data, family = self._data(X, y, sample_weight, offset, start, strata)
        self._keep(data, self._solve(data, family), ())
        return self


class CoxRegressorCV(CrossValidated, _Cox):
    """A `CoxRegressor` whose `lam` is chosen by cross-validation.

    It has the parameters and the attributes that `CompositeRegressorCV` adds. `measure` is "deviance"
    or "c-index". A number of folds shares out the events evenly.
    """

    def __init__(
        self,
        *,
        lambdas: ArrayLike | None = None,
        n_lambdas: int = 100,
        lambda_min_ratio: float | None = None,
        whole_grid: bool = False,
        cv: Any = None,
        rule: Rule = "min",
        measure: Measure = "deviance",
        l1: PerFeature = None,
        threshold: Threshold = None,
        eta: PerFeature = 0.0,
        power: PerFeature = 2.0,
        lower: PerFeature = None,
        upper: PerFeature = None,
        ties: Ties = "efron",
        standardize: bool = False,
        device: Device = "auto",
        solver: Solver = "auto",
        tol: float = 1e-8,
        max_iter: int | None = 100_000,
        dictionary: str | BaseDictionary | None = None,
        n_jobs: int | None = None,
        feature_groups: Any = None,
        group_weights: Any = None,
        relax: bool = False,
        gamma: ArrayLike | None = None,
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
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
        groups: Any = None,
        offset: Any = None,
        start: Any = None,
        strata: Any = None,
        **params: Any,
    ) -> "Self":
        """`groups` goes to the splitter. The others are those of `CoxRegressor.fit`."""
        data, family = self._data(X, y, sample_weight, offset, start, strata)
        models, search = self._search(
            data, family, Folds(self.cv, self._groups(groups, params), data.sides.events)
        )
        self._keep(data, models, ())
        self._keep_search(data, search, ())
        return self
