"""A certified model for each value of a grid."""

import math
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arguments, _dictionaries, _families, _inputs, _priors, _solving
from ._dictionaries import BaseDictionary
from ._native import Models
from ._records import (
    ColumnSettings,
    Device,
    Floats,
    HandleUnknown,
    PerFeature,
    Prior,
    Reference,
    Solver,
    Table,
    Threshold,
    Ties,
)
from ._saved import SavedModel
from ._solving import Data, Reading

#: What scikit-learn's path functions take to tune their own solver.
TUNING = frozenset({"do_screening", "random_state", "selection"})


@dataclass(frozen=True, eq=False, kw_only=True)
class CompositePath:
    """What `composite_path` gives.

    The last axis of each array follows the grid. A `y` of two dimensions adds a first axis, and so do
    the classes of a multinomial.

    Attributes
    ----------
    lambdas : the grid.
    coefs : by feature, and then by λ.
    intercepts, objectives, dual_gaps, n_iters, converged, coef_names, device : as the attributes of
        `CompositeRegressor` that have nearly these names.
    deviances_explained : on the training rows.
    classes : those of a classifier, or None.
    """

    lambdas: Floats
    coefs: Floats
    intercepts: Floats
    objectives: Floats
    dual_gaps: Floats
    n_iters: NDArray[np.int64]
    converged: NDArray[np.bool_]
    coef_names: list[str] | None
    device: str
    deviances_explained: Floats
    classes: NDArray[Any] | None
    _models: Models = field(repr=False)

    def predict(self, X: Table, offset: Any = None) -> Any:
        """The means or probabilities by row, by target or class if there are several, and then by λ.

        A Cox model gives risks relative to the training means.
        Dask data gets a lazy column for each fit.
        """
        predictions = SavedModel(self._models)._apply(self._models.inverse_link, X, offset)
        return predictions if _inputs.is_dask(X) else predictions.reshape(-1, *self.lambdas.shape)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file that `proxfit.load` and `proxfit predict` read."""
        self._models.save(path)


def composite_path(
    X: Table,
    y: Table,
    *,
    lambdas: ArrayLike | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: float | None = None,
    sample_weight: Any = None,
    l1: PerFeature = None,
    threshold: Threshold = None,
    eta: PerFeature = 0.0,
    power: PerFeature = 2.0,
    lower: PerFeature = None,
    upper: PerFeature = None,
    fit_intercept: bool = True,
    standardize: bool = False,
    device: Device = "auto",
    solver: Solver = "auto",
    tol: float = 1e-8,
    max_iter: int | None = 100_000,
    dictionary: str | BaseDictionary | None = None,
    n_jobs: int | None = None,
    family: str = "gaussian",
    offset: Any = None,
    tweedie_power: float = 1.5,
    huber_delta: float | None = None,
    ties: Ties = "efron",
    start: Any = None,
    strata: Any = None,
    feature_groups: Any = None,
    group_weights: Any = None,
    joint: bool = False,
    relax: bool = False,
    gamma: float | None = None,
    reference: Reference = None,
    handle_unknown: HandleUnknown = "error",
    offset_column: str | int | None = None,
    exposure_column: str | int | None = None,
) -> CompositePath:
    """Fits a `CompositeRegressor` at each value of the grid that `CompositeRegressorCV` describes.

    `family` may also be "multinomial", or "cox" with the arguments of `CoxRegressor`. The binomial takes
    two classes, or proportions.

    Examples
    --------
    >>> X, y = [[1, 1], [1, -1], [-1, 1], [-1, -1]], [6, 10, 0, 4]
    >>> composite_path(X, y, lambdas=[5, 3, 1]).coefs[0]
    array([0.5, 1.5, 2.5])
    """
    loss = _families.family(family, _families.ALL, tweedie_power, huber_delta, ties)
    spec = _dictionaries.spec(dictionary)

    def prior_of(data: Data) -> Prior:
        groups = data.groups(feature_groups, group_weights, joint)
        return _priors.composite(
            l1, threshold, eta, power, lower, upper, data.features(), spec is not None, groups
        )

    columns = ColumnSettings(reference, handle_unknown, offset_column, exposure_column)
    reading = Reading(
        columns, prior_of, not _arguments.is_zero(lambdas), bool(fit_intercept) or family == "cox"
    )
    data = Data.of(X, y, sample_weight, offset, family not in ("gaussian", "cox"), reading)
    data, classes = data.for_family(loss, start, strata)
    grid = _arguments.lambda_grid(lambdas, n_lambdas, lambda_min_ratio)
    settings = _arguments.settings(fit_intercept, standardize, device, solver, tol, max_iter, n_jobs)
    settings = settings._replace(
        dictionary=spec, family=loss, gammas=_arguments.gammas(relax, gamma, [0.0])
    )
    models = _solving.path(data, prior_of(data), grid, settings)
    outputs = (len(models.classes() or ()),) if family == "multinomial" else data.target_shape()
    shape = (*outputs, len(grid.given) if grid.given else grid.size)
    return CompositePath(
        lambdas=models.lambdas().reshape(shape),
        coefs=models.coefficients().reshape(*shape, -1).swapaxes(-1, -2),
        intercepts=models.intercepts().reshape(shape),
        objectives=models.objectives().reshape(shape),
        dual_gaps=models.gaps().reshape(shape),
        n_iters=models.iterations().reshape(shape),
        converged=_solving.converged(models).reshape(shape),
        coef_names=models.feature_names(),
        device=models.device()[0],
        deviances_explained=models.deviances_explained().reshape(shape),
        classes=classes,
        _models=models,
    )


def enet_path(
    X: Table,
    y: Table,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int | None = None,
    alphas: int | ArrayLike | None = 100,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: bool | int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    sample_weight: Any = None,
    tol: float = 1e-8,
    max_iter: int | None = 100_000,
    lower: PerFeature = None,
    upper: PerFeature = None,
    penalty_weights: PerFeature = None,
    standardize: bool = False,
    device: Device = "auto",
    n_jobs: int | None = None,
    reference: Reference = None,
    **params: Any,
) -> tuple[Any, ...]:
    """`sklearn.linear_model.enet_path`, with the parameters that `ElasticNet` adds.

    It fits no intercept. It gives `alphas` in descending order, `coefs` by feature and then by
    alpha, `dual_gaps`, and with `return_n_iter` a list of the iterations. Several targets are those of a
    `MultiTaskElasticNet`, and give `coefs` a first axis.
    """
    if unknown := params.keys() - TUNING:
        raise ValueError(f"there is no parameter {min(unknown)!r}")
    ratio = _arguments.number("l1_ratio", l1_ratio, 1)

    def prior_of(data: Data, is_joint: bool = False) -> Prior:
        return _priors.elastic_net(
            ratio, penalty_weights, positive, lower, upper, data.features(), is_joint
        )

    reading = Reading(ColumnSettings(reference), prior_of, not _arguments.is_zero(alphas), False)
    data = Data.of(X, y, sample_weight, reading=reading)
    targets = data.target_shape()
    count = math.prod(targets)
    prior = prior_of(data, count > 1)
    settings = _arguments.settings(False, standardize, device, "auto", tol, max_iter, n_jobs)
    if coef_init is not None:
        settings = settings._replace(start=_arguments.numbers("coef_init", coef_init).reshape(count, -1))
    models = _solving.path(data, prior, _arguments.alpha_grid(alphas, n_alphas, eps), settings)
    dtype = _inputs.result_type(X, lower, upper)
    size = len(models.lambdas()) // count
    coefs = models.coefficients().reshape(*targets, size, -1).swapaxes(-1, -2).astype(dtype, copy=False)
    results = models.lambdas()[:size] / 2, coefs, models.gaps(in_f32=dtype is np.float32)[:size] / 2
    return (*results, models.iterations()[:size].tolist()) if return_n_iter else results


def lasso_path(
    X: Table,
    y: Table,
    *,
    eps: float = 1e-3,
    n_alphas: int | None = None,
    alphas: int | ArrayLike | None = 100,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: bool | int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    sample_weight: Any = None,
    tol: float = 1e-8,
    max_iter: int | None = 100_000,
    lower: PerFeature = None,
    upper: PerFeature = None,
    penalty_weights: PerFeature = None,
    standardize: bool = False,
    device: Device = "auto",
    n_jobs: int | None = None,
    reference: Reference = None,
    **params: Any,
) -> tuple[Any, ...]:
    """`enet_path` with `l1_ratio=1`, in place of `sklearn.linear_model.lasso_path`."""
    if "l1_ratio" in params:
        raise ValueError("a lasso has no l1_ratio; use enet_path")
    return enet_path(
        X,
        y,
        l1_ratio=1.0,
        eps=eps,
        n_alphas=n_alphas,
        alphas=alphas,
        precompute=precompute,
        Xy=Xy,
        copy_X=copy_X,
        coef_init=coef_init,
        verbose=verbose,
        return_n_iter=return_n_iter,
        positive=positive,
        check_input=check_input,
        sample_weight=sample_weight,
        tol=tol,
        max_iter=max_iter,
        lower=lower,
        upper=upper,
        penalty_weights=penalty_weights,
        standardize=standardize,
        device=device,
        n_jobs=n_jobs,
        reference=reference,
        **params,
    )
