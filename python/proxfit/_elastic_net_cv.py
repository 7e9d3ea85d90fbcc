"""scikit-learn's `ElasticNetCV` and `LassoCV`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments, _inputs, _solving
from ._base import RoutesGroups, set_parameters
from ._elastic_net import BaseElasticNet
from ._folds import Folds
from ._paths import enet_path, lasso_path
from ._records import Device, HandleUnknown, PerFeature, Reference, Rule, Table
from ._solving import Data

if TYPE_CHECKING:
    from typing_extensions import Self


class BaseElasticNetCV(RoutesGroups, BaseElasticNet):
    eps: float
    alphas: int | ArrayLike | None
    n_alphas: int | None
    verbose: bool | int
    rule: Rule

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        n_alphas: int | None = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        copy_X: bool = True,
        cv: Any = None,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        rule: Rule = "min",
        device: Device = "auto",
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
    ) -> None:
        set_parameters(self, locals())

    def _search(self, data: Data, groups: Any, l1_ratios: list[float]) -> float:
        """Fits, and gives the best ratio."""
        shape = data.target_shape() if self._is_joint else ()
        if not self._is_joint:
            _inputs.check_one_target(
                data.target_shape(), "MultiTaskElasticNetCV or CompositeRegressorCV"
            )
        grid = _arguments.alpha_grid(self.alphas, self.n_alphas, self.eps)
        priors = [self._prior(l1_ratio, data) for l1_ratio in l1_ratios]
        folds, settings = Folds(self.cv, groups), self._settings()._replace(whole_grid=True)
        models, search = _solving.cross_validate(data, folds, priors, grid, self.rule, settings)
        curves, best = search.curves, search.best
        self._keep(data, models, shape)
        self._keep_held_out(data, search.held_out, search.plots)
        self.converged_ &= not any(curve.unconverged for curve in curves)
        self.alpha_ = models.lambdas()[0] / 2
        self.alpha_min_, self.alpha_1se_ = curves[best].lambda_min / 2, curves[best].lambda_1se / 2
        each = slice(None) if len(curves) > 1 else 0
        self.alphas_ = np.array([curve.lambdas / 2 for curve in curves])[0 if grid.given else each]
        # The library sums the errors of joint targets, and scikit-learn takes their mean.
        count = math.prod(shape)
        self.mse_path_ = np.squeeze([curve.fold_errors.T for curve in curves]) / count
        self.mse_mean_ = np.array([curve.mean for curve in curves])[each] / count
        self.mse_std_error_ = np.array([curve.std_error for curve in curves])[each] / count
        return l1_ratios[best]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        return tags


class ElasticNetCV(BaseElasticNetCV):
    """An `ElasticNet` whose `alpha`, and `l1_ratio` if it is a list, are chosen by cross-validation.

    It has the parameters and the attributes of `sklearn.linear_model.ElasticNetCV`, and those that
    `ElasticNet` adds. With `standardize`, each fold scales by its own training rows.

    Parameters
    ----------
    rule : "min" takes the least error. "1se" takes the largest `alpha` within one standard error
        of that, at the same `l1_ratio`.

    Attributes
    ----------
    alpha_min_, alpha_1se_ : the choice of each rule.
    mse_mean_, mse_std_error_ : the mean of `mse_path_` over the folds, and its standard error.
    held_out_predictions_ : each row's prediction at `alpha_`, from the fold that held it out.
    """

    l1_ratio: ArrayLike

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        n_alphas: int | None = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        copy_X: bool = True,
        cv: Any = None,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        rule: Rule = "min",
        device: Device = "auto",
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
    ) -> None:
        set_parameters(self, locals())

    def fit(
        self, X: Table, y: Table, sample_weight: Any = None, *, groups: Any = None, **params: Any
    ) -> "Self":
        """`groups` goes to the splitter."""
        l1_ratios = _arguments.listed("l1_ratio", self.l1_ratio, 1)
        self.l1_ratio_ = self._search(
            self._read(X, y, sample_weight), self._groups(groups, params), l1_ratios
        )
        return self


class LassoCV(BaseElasticNetCV):
    """An `ElasticNetCV` with `l1_ratio=1`, in place of `sklearn.linear_model.LassoCV`.

    Examples
    --------
    >>> X, y = [[1], [-1], [1], [-1]], [3, -3, 3, -3]
    >>> float(LassoCV(alphas=[2, 1, 0.5], cv=2).fit(X, y).alpha_)
    0.5
    """

    path = staticmethod(lasso_path)

    def fit(
        self, X: Table, y: Table, sample_weight: Any = None, *, groups: Any = None, **params: Any
    ) -> "Self":
        """`groups` goes to the splitter."""
        self._search(self._read(X, y, sample_weight), self._groups(groups, params), [1.0])
        return self
