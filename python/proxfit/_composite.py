"""The whole model, in the paper's scaling."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments, _dictionaries, _native, _priors, _solving
from ._base import Regressor, RoutesGroups, shaped
from ._dictionaries import BaseDictionary
from ._folds import Folds
from ._native import Models
from ._records import Device, Floats, Grid, PerFeature, Prior, Rule, Settings, Solver, Table, Threshold
from ._solving import Data

if TYPE_CHECKING:
    from typing_extensions import Self


class _Composite(Regressor):
    l1: PerFeature
    threshold: Threshold
    eta: PerFeature
    power: PerFeature
    lower: PerFeature
    upper: PerFeature
    solver: Solver
    dictionary: str | BaseDictionary | None

    def _problem(self, data: Data) -> tuple[Prior, Settings]:
        dictionary = _dictionaries.spec(self.dictionary)
        parts = self.l1, self.threshold, self.eta, self.power, self.lower, self.upper
        prior = _priors.composite(*parts, data.names, dictionary is not None)
        return prior, self._settings(self.solver)._replace(dictionary=dictionary)

    def _keep(self, data: Data, models: Models, shape: tuple[int, ...]) -> None:
        super()._keep(data, models, shape)
        self.objective_ = shaped(models.objectives(), shape)
        self.kkt_residual_ = shaped(models.kkt_residuals(), shape)
        self.coef_names_ = models.feature_names()


class CompositeRegressor(_Composite):
    """Minimises `mean((X·u + b − y)²) + lam·Σ_k g_k(u_k)`, where

        g(μ) = max(low·μ, high·μ) + eta·|μ|^power    for lower ≤ μ ≤ upper

    Each prior is a number, an array with a value for each feature, or a mapping from the names of
    some features, which leaves the others at the default.

    Parameters
    ----------
    lam : the strength of the penalty, which is twice scikit-learn's `alpha`.
    l1 : sets `low, high = -l1, l1`.
    threshold : replaces that by a tuple `(low, high)` of priors, an array with a row `(low, high)`
        for each feature, or a mapping from names to such pairs.
    eta, power : the power term. `power` is from 1 to 2.
    lower, upper : hard bounds, in the units of the data.
    fit_intercept : whether to fit `b`, which is never penalised.
    standardize : whether the penalty acts on coefficients times their column's standard deviation.
        Bounds and results stay in the units of the data.
    device : "auto", "cpu" or "gpu". "gpu" never falls back to the CPU.
    solver : "auto", "forward-backward", "accelerated" or "coordinate".
    tol : the duality gap to prove, relative to the objective, or the null loss if that is larger.
    max_iter : the cap on the iterations.
    warm_start : whether to start from the `coef_` of the last fit.
    dictionary : fits the features of a dictionary, or of its text such as "haar:inf", in place of
        the columns. The priors and `coef_` belong to those, and `predict` takes the columns.
    n_jobs : the threads to use. None is all that the process is given.

    Attributes
    ----------
    coef_, intercept_ : with a first axis for the targets if `y` has two dimensions.
    coef_names_ : the names of the features, or None.
    objective_ : the value that was reached.
    dual_gap_ : a proven bound on its distance from the minimum, or NaN after a warning that the fit is
        unproved.
    kkt_residual_ : what decides convergence in that case.
    converged_ : False after a `ConvergenceWarning`.
    n_iter_ : the iterations.
    device_, device_name_ : "cpu" or "gpu", and its name.

    Examples
    --------
    >>> X, y = [[1, 1], [1, -1], [-1, 1], [-1, -1]], [6, 10, 0, 4]
    >>> CompositeRegressor(lam=1, threshold=(0, 2), lower={"x1": -1.5}).fit(X, y).coef_
    array([ 2. , -1.5])
    """

    lam: float
    warm_start: bool

    def __init__(
        self,
        lam: float = 1.0,
        l1: PerFeature = 1.0,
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
        warm_start: bool = False,
        *,
        dictionary: str | BaseDictionary | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self._set_parameters(locals())

    def fit(self, X: Table, y: Table, sample_weight: Any = None) -> "Self":
        """Fits each column of `y`."""
        data = Data.of(X, y, sample_weight)
        prior, settings = self._problem(data)
        grid = Grid([_arguments.number("lam", self.lam)])
        models = _solving.path(data, prior, grid, settings._replace(start=self._start(self.warm_start)))
        self._keep(data, models, data.target_shape())
        return self


class CompositeRegressorCV(RoutesGroups, _Composite):
    """A `CompositeRegressor` whose `lam` is chosen by cross-validation, for each target.

    Parameters
    ----------
    lambdas : the values to compare. By default they are `n_lambdas` values, from λ_max down to
        `lambda_min_ratio` times that, which is 1e-4, or 1e-2 with fewer rows than features, or 1e-3
        with an infinite dictionary.
    cv : the number of folds, a splitter, or pairs of training and test rows. None is 5 folds.
    rule : "min" takes the least error, and "1se" the largest `lam` within one standard error of it.

    The others are those of `CompositeRegressor`.

    Attributes
    ----------
    lam_, lam_min_, lam_1se_ : the value that was chosen, and that of each rule.
    lambdas_ : the grid.
    mse_path_ : the held-out error, by value and then by fold.
    mse_mean_, mse_std_error_ : its mean over the folds, and the standard error of that.

    The others are those of `CompositeRegressor`. `converged_` covers the folds too.
    """

    lambdas: ArrayLike | None
    n_lambdas: int
    lambda_min_ratio: float | None
    rule: Rule

    def __init__(
        self,
        *,
        lambdas: ArrayLike | None = None,
        n_lambdas: int = 100,
        lambda_min_ratio: float | None = None,
        cv: Any = None,
        rule: Rule = "min",
        l1: PerFeature = 1.0,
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
    ) -> None:
        self._set_parameters(locals())

    def fit(self, X: Table, y: Table, sample_weight: Any = None, *, groups: Any = None) -> "Self":
        """Fits each column of `y`. `groups` goes to the splitter."""
        data = Data.of(X, y, sample_weight)
        prior, settings = self._problem(data)
        grid = _arguments.lambda_grid(self.lambdas, self.n_lambdas, self.lambda_min_ratio)
        folds = Folds(self.cv, groups)
        models, curves, _ = _solving.cross_validate(data, folds, [prior], grid, self.rule, settings)
        shape = data.target_shape()
        self._keep(data, models, shape)
        self.converged_ &= not any(curve.unconverged for curve in curves)
        self.lam_ = shaped(models.lambdas(), shape)
        self.lam_min_ = shaped(np.array([curve.lambda_min for curve in curves]), shape)
        self.lam_1se_ = shaped(np.array([curve.lambda_1se for curve in curves]), shape)
        self.lambdas_ = shaped(np.array([curve.lambdas for curve in curves]), shape)
        self.mse_path_ = shaped(np.array([curve.fold_errors.T for curve in curves]), shape)
        self.mse_mean_ = shaped(np.array([curve.mean for curve in curves]), shape)
        self.mse_std_error_ = shaped(np.array([curve.std_error for curve in curves]), shape)
        return self


def prox(
    values: ArrayLike,
    gamma: float = 1.0,
    *,
    l1: ArrayLike = 1.0,
    threshold: tuple[ArrayLike, ArrayLike] | ArrayLike | None = None,
    eta: ArrayLike = 0.0,
    power: ArrayLike = 2.0,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> Floats:
    """The `μ` that minimises `gamma·g(μ) + (μ − value)²/2`, for each value.

    `g` is the penalty of `CompositeRegressor`. Its settings broadcast against the values.

    Examples
    --------
    >>> prox([-3, 0.5, 3], lower=-1)
    array([-1.,  0.,  2.])
    """
    weight = _priors.filled("l1", l1, 1.0)
    low, high = (-weight, weight) if threshold is None else _priors.pair(threshold)
    names = "values", "lower", "upper", "threshold", "threshold", "eta", "power"
    defaults = np.nan, -np.inf, np.inf, -1.0, 1.0, 0.0, 2.0
    given = list(map(_priors.filled, names, (values, lower, upper, low, high, eta, power), defaults))
    spread = np.broadcast_arrays(*given)
    parts = [
        all.ravel() if own.ndim else float(own) for own, all in zip(given[1:], spread[1:], strict=True)
    ]
    shrunk = _native.prox(
        spread[0].ravel(), _arguments.number("gamma", gamma), Prior._make([*parts, {}])
    )
    return shrunk.reshape(spread[0].shape)[()]
