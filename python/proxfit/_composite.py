"""The whole model, in the paper's scaling."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments, _families, _native, _priors
from ._base import Regressor, set_parameters
from ._dictionaries import BaseDictionary
from ._folds import Folds
from ._records import (
    Device,
    Family,
    Floats,
    HandleUnknown,
    Measure,
    PerFeature,
    Prior,
    Reference,
    Rule,
    Solver,
    Table,
    Threshold,
)
from ._whole_model import AtOneLambda, CrossValidated, WholeModel

if TYPE_CHECKING:
    from typing_extensions import Self


class _CompositeRegressor(WholeModel, Regressor):
    family: str
    tweedie_power: float
    huber_delta: float | None

    def _family(self) -> Family:
        return _families.family(self.family, _families.OF_NUMBERS, self.tweedie_power, self.huber_delta)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family in ("poisson", "gamma", "tweedie")
        return tags


class CompositeRegressor(AtOneLambda, _CompositeRegressor):
    """Minimises `mean((X·u + b − y)²) + lam·Σ_k g_k(u_k)`, where

        g(μ) = max(low·μ, high·μ) + eta·|μ|^power    for lower ≤ μ ≤ upper

    Each prior is a number, an array with a value for each feature, or a mapping from the names of
    some features, which leaves the others at the default.

    Parameters
    ----------
    lam : the strength of the penalty, which is twice scikit-learn's `alpha`.
    l1 : sets `low, high = -l1, l1`. None is 1, or 0 once there are groups. A feature that is given
        a 0 of its own is in no group's norm either.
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
    family : puts the mean deviance of "poisson", "gamma", "tweedie" or "binomial" (for proportions),
        or the "huber" loss, in place of the squares.
    tweedie_power, huber_delta : their parameters. None is 1.345 robust standard deviations of `y`.
    feature_groups : adds `weight·‖u‖₂` of each group to the penalty. It is a label for each feature,
        lists of the features of each group, a mapping from labels to those or from features to labels,
        or "columns" for the features that a dictionary makes of each column. A feature with no group
        is a group of one.
    group_weights : one for all, a mapping from labels, or an array in the order of the sorted labels
        (or of the lists). The default is the root of a group's size.
    joint : whether the targets, or a multinomial's classes, select their features together.
    relax, gamma : the model is `gamma` times the fit plus `1 − gamma` times its refit on its nonzero
        features, without thresholds and norms. `relax=True` alone gives the refit.
    reference, handle_unknown : as in `ElasticNet`, for columns of text or categories.
    offset_column, exposure_column : the name or the place of a column of `X` that is no feature. It is
        added to the linear predictor, or its logarithm is.

    Attributes
    ----------
    coef_, intercept_ : with a first axis for the targets if `y` has two dimensions.
    coef_names_ : the names of the features, or None.
    groups_ : the places of the features of each group, by its label.
    objective_ : the value that was reached. Joint targets each repeat that of their one fit.
    deviance_explained_ : on the training rows. For squares it is R².
    dual_gap_ : a proven bound on its distance from the minimum.
    kkt_residual_ : the most that minimising over one coefficient would move the fitted values.
    converged_ : False after a `ConvergenceWarning`.
    n_iter_ : the iterations.
    device_, device_name_ : "cpu" or "gpu", and its name.

    Examples
    --------
    >>> X, y = [[1, 1], [1, -1], [-1, 1], [-1, -1]], [6, 10, 0, 4]
    >>> CompositeRegressor(lam=1, threshold=(0, 2), lower={"x1": -1.5}).fit(X, y).coef_
    array([ 2. , -1.5])
    """

    def __init__(
        self,
        lam: float = 1.0,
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
        warm_start: bool = False,
        *,
        dictionary: str | BaseDictionary | None = None,
        n_jobs: int | None = None,
        family: str = "gaussian",
        tweedie_power: float = 1.5,
        huber_delta: float | None = None,
        feature_groups: Any = None,
        group_weights: Any = None,
        joint: bool = False,
        relax: bool = False,
        gamma: float | None = None,
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
        offset_column: str | int | None = None,
        exposure_column: str | int | None = None,
    ) -> None:
        set_parameters(self, locals())

    def fit(self, X: Table, y: Table, sample_weight: Any = None, *, offset: Any = None) -> "Self":
        """Fits each column of `y`. `offset` is added to the linear predictor."""
        data = self._read(X, y, sample_weight, offset)
        self._keep(data, self._solve(data, self._family()), data.target_shape())
        return self


class CompositeRegressorCV(CrossValidated, _CompositeRegressor):
    """A `CompositeRegressor` whose `lam` is chosen by cross-validation, for each target.

    Parameters
    ----------
    lambdas : the values to compare. By default they are `n_lambdas` values, from λ_max down to
        `lambda_min_ratio` times that, which is 1e-4, or 1e-2 with fewer rows than features, or 1e-3
        with an infinite dictionary.
    whole_grid : whether to compare all of those. By default they end once the rest cannot win.
    cv : the number of folds, a splitter, or pairs of training and test rows. None is 5 folds.
    rule : "min" takes the least error, and "1se" the largest `lam` within one standard error of it.
    measure : what is scored on the held-out rows: "deviance", "mse" or "mae".
    relax, gamma : also chooses among these blends, which are 0, 0.25, 0.5, 0.75 and 1 by default.

    The others are those of `CompositeRegressor`.

    Attributes
    ----------
    lam_, lam_min_, lam_1se_ : the value that was chosen, and that of each rule.
    lambdas_ : the grid, as far as it was compared. Where it ended sooner for one target than for
        another, that target's scores are the worst possible, and their standard errors NaN.
    held_out_predictions_ : each row's prediction at `lam_`, from the fold that held it out. It is
        NaN if no fold did, and there are none for Dask data.
    score_path_ : the held-out measure, by value and then by fold.
    score_mean_, score_std_error_ : its mean over the folds, and the standard error of that.
    mse_path_, mse_mean_, mse_std_error_ : the same three, by the names that `LassoCV` has for them.
    gamma_, gamma_min_, gamma_1se_ : the blend that was chosen, and that of each rule. The scores above
        are those of `gamma_`.
    gammas_, relaxed_score_mean_ : every blend and its mean score, which is infinite where a refit did
        not converge.

    The others are those of `CompositeRegressor`. `converged_` covers the folds too.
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
        tweedie_power: float = 1.5,
        huber_delta: float | None = None,
        measure: Measure = "deviance",
        feature_groups: Any = None,
        group_weights: Any = None,
        joint: bool = False,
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
        **params: Any,
    ) -> "Self":
        """Fits each column of `y`. `groups` goes to the splitter."""
        data = self._read(X, y, sample_weight, offset)
        models, search = self._search(data, self._family(), Folds(self.cv, self._groups(groups, params)))
        self._keep(data, models, data.target_shape())
        self._keep_search(data, search, data.target_shape())
        self.mse_path_, self.mse_mean_ = self.score_path_, self.score_mean_
        self.mse_std_error_ = self.score_std_error_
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
        spread[0].ravel(), _arguments.number("gamma", gamma), Prior._make([*parts, {}, None])
    )
    return shrunk.reshape(spread[0].shape)[()]
