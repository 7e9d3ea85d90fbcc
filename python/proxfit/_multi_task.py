"""scikit-learn's multi-task estimators, whose targets select their features together."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments
from ._base import set_parameters
from ._elastic_net import BaseElasticNet
from ._elastic_net_cv import BaseElasticNetCV
from ._native import Models
from ._paths import enet_path, lasso_path
from ._records import Device, HandleUnknown, PerFeature, Reference, Rule, Table
from ._solving import Data

if TYPE_CHECKING:
    from typing_extensions import Self


class _MultiTask(BaseElasticNet):
    _is_joint = True
    positive = False

    def _data(self, x: Table, y: Table, sample_weight: Any) -> Data:
        data = self._read(x, y, sample_weight)
        if not data.target_shape():
            name = type(self).__name__.removeprefix("MultiTask")
            raise ValueError(f"For mono-task outputs, use {name}; y has one dimension")
        return data

    def _keep(self, data: Data, models: Models, shape: tuple[int, ...]) -> None:
        super()._keep(data, models, shape)
        self.dual_gap_, self.n_iter_ = float(self.dual_gap_[0]), int(self.n_iter_[0])
        self.intercept_ = self.intercept_ if self.fit_intercept else 0.0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


class MultiTaskElasticNet(_MultiTask):
    """Minimises, with `u_k` the coefficients of feature `k` for all the targets,

        Σ_targets mean((X·u + b − y)²)/2 + alpha·Σ_k w_k·(l1_ratio·‖u_k‖ + (1 − l1_ratio)·‖u_k‖²/2)

    It has the parameters and the attributes of `sklearn.linear_model.MultiTaskElasticNet`, and those
    that `ElasticNet` adds.
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        warm_start: bool = False,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        random_state: Any = None,
        selection: str = "cyclic",
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        device: Device = "auto",
        n_jobs: int | None = None,
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
    ) -> None:
        set_parameters(self, locals())

    def fit(self, X: Table, y: Table, sample_weight: Any = None) -> "Self":
        """`y` has a column for each target."""
        data = self._data(X, y, sample_weight)
        models = self._solve(data)
        self._keep(data, models, data.target_shape())
        # The gap that had to be proved, which is relative to the loss with no features.
        self.eps_ = float(self.tol * np.sum(models.null_losses())) / 2
        return self


class MultiTaskLasso(MultiTaskElasticNet):
    """A `MultiTaskElasticNet` with `l1_ratio=1`, in place of `sklearn.linear_model.MultiTaskLasso`.

    Examples
    --------
    >>> X, Y = [[1], [-1]], [[3, 4], [-3, -4]]
    >>> MultiTaskLasso(alpha=2.5).fit(X, Y).coef_.round(6)
    array([[1.5],
           [2. ]])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        warm_start: bool = False,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        random_state: Any = None,
        selection: str = "cyclic",
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        device: Device = "auto",
        n_jobs: int | None = None,
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
    ) -> None:
        set_parameters(self, {**locals(), "l1_ratio": 1.0})


class MultiTaskElasticNetCV(_MultiTask, BaseElasticNetCV):
    """A `MultiTaskElasticNet` whose `alpha` and `l1_ratio` are chosen as `ElasticNetCV` chooses them."""

    l1_ratio: ArrayLike

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        n_alphas: int | None = None,
        cv: Any = None,
        verbose: bool | int = False,
        rule: Rule = "min",
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        random_state: Any = None,
        selection: str = "cyclic",
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        device: Device = "auto",
        n_jobs: int | None = None,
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
            self._data(X, y, sample_weight), self._groups(groups, params), l1_ratios
        )
        return self


class MultiTaskLassoCV(_MultiTask, BaseElasticNetCV):
    """A `MultiTaskElasticNetCV` with `l1_ratio=1`, in place of scikit-learn's `MultiTaskLassoCV`."""

    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        n_alphas: int | None = None,
        cv: Any = None,
        verbose: bool | int = False,
        rule: Rule = "min",
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        random_state: Any = None,
        selection: str = "cyclic",
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        device: Device = "auto",
        n_jobs: int | None = None,
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
    ) -> None:
        set_parameters(self, locals())

    def fit(
        self, X: Table, y: Table, sample_weight: Any = None, *, groups: Any = None, **params: Any
    ) -> "Self":
        """`groups` goes to the splitter."""
        self._search(self._data(X, y, sample_weight), self._groups(groups, params), [1.0])
        return self
