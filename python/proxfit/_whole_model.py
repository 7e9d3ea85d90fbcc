"""What the estimators with every prior of the paper share."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from . import _arguments, _dictionaries, _priors, _solving
from ._base import Estimator, RoutesGroups, shaped
from ._dictionaries import BaseDictionary
from ._folds import Folds
from ._native import Models, Search
from ._records import Family, Floats, Grid, Measure, PerFeature, Prior, Rule, Settings, Solver, Threshold
from ._solving import Data


class WholeModel(Estimator):
    l1: PerFeature
    threshold: Threshold
    eta: PerFeature
    power: PerFeature
    lower: PerFeature
    upper: PerFeature
    solver: Solver
    dictionary: str | BaseDictionary | None
    feature_groups: Any
    group_weights: Any
    joint: bool
    relax: bool
    gamma: Any

    objective_: Any
    kkt_residual_: Any
    deviance_explained_: Any

    def _prior_of(self, data: Data) -> Prior:
        parts = self.l1, self.threshold, self.eta, self.power, self.lower, self.upper
        groups = data.groups(self.feature_groups, self.group_weights, self.joint)
        return _priors.composite(*parts, data.features(), self.dictionary is not None, groups)

    def _problem(self, data: Data, family: Family, gammas: list[float]) -> tuple[Prior, Settings]:
        """`gammas` are those of `relax=True`."""
        dictionary, prior = _dictionaries.spec(self.dictionary), self._prior_of(data)
        settings = self._settings(self.solver)._replace(dictionary=dictionary, family=family)
        return prior, settings._replace(gammas=_arguments.gammas(self.relax, self.gamma, gammas))

    def _keep(self, data: Data, models: Models, shape: tuple[int, ...]) -> None:
        super()._keep(data, models, shape)
        self.objective_ = shaped(models.objectives(), shape)
        self.kkt_residual_ = shaped(models.kkt_residuals(), shape)
        self.deviance_explained_ = shaped(models.deviances_explained(), shape)
        self.coef_names_ = models.feature_names()
        self.groups_ = dict(models.groups())

    def partial_effect(self, column: int | str, values: ArrayLike) -> Floats:
        """What one column's own features add to the linear predictor, at each of some values of it.

        With a dictionary and `feature_groups="columns"`, these are the curves of an additive model.
        Several targets or classes get a column each.
        """
        check_is_fitted(self)
        if isinstance(column, str):
            if column not in (names := list(getattr(self, "feature_names_in_", ()))):
                raise ValueError(f"the data had no column {column!r}")
            column = names.index(column)
        if self._offset_column is not None:
            if column == self._offset_column.place:
                raise ValueError(
                    f"the column {self._offset_column.name!r} is the offset, so it has no curve"
                )
            column -= column > self._offset_column.place
        if self._encoded is not None:
            features, name = self._encoded.features(), self._encoded.columns[column]
            if features.named(name) != [name]:
                raise ValueError(f"the column {name!r} is text, so it has coefficients and no curve")
            column = (features.names or []).index(name)
        at = _arguments.numbers("values", values).ravel().tolist()
        place, threads = _arguments.count("column", column), _arguments.threads(self.n_jobs)
        effects = self._unchanged().partial_effects(place, at, threads)
        return effects[0] if len(effects) == 1 else np.column_stack(effects)


class AtOneLambda(WholeModel):
    lam: float
    warm_start: bool

    def _is_penalised(self) -> bool:
        return not _arguments.is_zero(self.lam)

    def _solve(self, data: Data, family: Family) -> Models:
        prior, settings = self._problem(data, family, [0.0])
        grid = Grid([_arguments.number("lam", self.lam)])
        return _solving.path(
            data, prior, grid, settings._replace(start=self._start(self.warm_start, data))
        )


class CrossValidated(RoutesGroups, WholeModel):
    lambdas: ArrayLike | None
    n_lambdas: int
    lambda_min_ratio: float | None
    rule: Rule
    measure: Measure
    whole_grid: bool

    def _is_penalised(self) -> bool:
        return not _arguments.is_zero(self.lambdas)

    def _search(self, data: Data, family: Family, folds: Folds) -> tuple[Models, Search]:
        prior, settings = self._problem(data, family, [0.0, 0.25, 0.5, 0.75, 1.0])
        grid = _arguments.lambda_grid(self.lambdas, self.n_lambdas, self.lambda_min_ratio)
        whole_grid = _arguments.flag("whole_grid", self.whole_grid)
        settings = settings._replace(measure=str(self.measure), whole_grid=whole_grid)
        return _solving.cross_validate(data, folds, [prior], grid, self.rule, settings)

    def _keep_search(self, data: Data, search: Search, shape: tuple[int, ...]) -> None:
        """There is a curve for each target, or one that joint targets share."""
        self._keep_held_out(data, search.held_out, search.plots)
        models, curves = search.models, search.curves
        shape = shape if len(curves) == math.prod(shape) else ()
        count = max(len(curve.lambdas) for curve in curves)
        worst = -np.inf if self.measure in ("auc", "c-index") else np.inf

        def each(values: Iterable[Any]) -> Any:
            return shaped(np.array(list(values)), shape)

        self.converged_ &= not any(curve.unconverged for curve in curves)
        self.lam_ = each(models.lambdas()[: len(curves)])
        self.lam_min_ = each(curve.lambda_min for curve in curves)
        self.lam_1se_ = each(curve.lambda_1se for curve in curves)
        self.lambdas_ = each(_continued(curve.lambdas, count) for curve in curves)
        self.score_path_ = each(_padded(curve.fold_errors.T, count, worst) for curve in curves)
        self.score_mean_ = each(_padded(curve.mean, count, worst) for curve in curves)
        self.score_std_error_ = each(_padded(curve.std_error, count, np.nan) for curve in curves)
        self.gamma_ = each(models.gammas()[: len(curves)])
        self.gamma_min_ = each(curve.gamma_min for curve in curves)
        self.gamma_1se_ = each(curve.gamma_1se for curve in curves)
        blends = [curve.relaxed or [(1.0, curve.mean.tolist())] for curve in curves]
        self.gammas_ = np.array([gamma for gamma, _ in blends[0]])
        self.relaxed_score_mean_ = each(
            [_padded(np.array(mean), count, worst) for _, mean in own] for own in blends
        )


def _padded(values: Floats, count: int, filler: float) -> Floats:
    """For a target whose grid ended before those of others."""
    return np.concatenate([values, np.full((count - len(values), *values.shape[1:]), filler)])


def _continued(lambdas: Floats, count: int) -> Floats:
    """The first `count` values of an automatic grid that ended early."""
    if len(lambdas) == count:
        return lambdas
    return np.append(lambdas, lambdas[0] * (lambdas[1] / lambdas[0]) ** np.arange(len(lambdas), count))
