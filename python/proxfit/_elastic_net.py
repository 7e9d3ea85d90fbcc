"""scikit-learn's `ElasticNet` and `Lasso`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from . import _arguments, _inputs, _solving
from ._base import ElasticNetPenalty, Regressor, set_parameters, shaped
from ._native import Models
from ._paths import enet_path
from ._records import Device, Grid, HandleUnknown, PerFeature, Reference, Table
from ._solving import Data

if TYPE_CHECKING:
    from typing_extensions import Self


class BaseElasticNet(Regressor, ElasticNetPenalty):
    """scikit-learn's objective is half the paper's, with λ = 2·alpha."""

    precompute: Any
    copy_X: bool
    random_state: Any
    selection: str

    def _solve(self: Any, data: Data) -> Models:
        """For those with an `alpha`, an `l1_ratio` and a `warm_start`."""
        prior = self._prior(_arguments.number("l1_ratio", self.l1_ratio, 1), data)
        grid = Grid([2 * _arguments.number("alpha", self.alpha)])
        return _solving.path(
            data, prior, grid, self._settings()._replace(start=self._start(self.warm_start, data))
        )

    def _keep(self, data: Data, models: Models, shape: tuple[int, ...]) -> None:
        super()._keep(data, models, shape)
        dtype = _inputs.result_type(data.x, self.lower, self.upper)
        self.coef_ = self.coef_.astype(dtype, copy=False)
        self.intercept_ = np.asarray(self.intercept_, dtype)[()]
        self.dual_gap_ = shaped(models.gaps(in_f32=dtype is np.float32), shape) / 2


class ElasticNet(BaseElasticNet):
    """Minimises, with `w` the penalty weights,

        mean((X·u + b − y)²)/2 + alpha·Σ_k w_k·(l1_ratio·|u_k| + (1 − l1_ratio)·u_k²/2)

    It has the parameters and the attributes of `sklearn.linear_model.ElasticNet`. `precompute`,
    `copy_X`, `random_state` and `selection` have no effect, and `tol` is tighter by default.

    Parameters
    ----------
    lower, upper : hard bounds on the coefficients, in the units of the data.
    penalty_weights : 0 leaves a feature unpenalised. Like the bounds, it is a number, an array, or
        a mapping from the names of some columns.
    standardize : whether the penalty acts on coefficients times their column's standard deviation.
    device : "auto", "cpu" or "gpu". "gpu" never falls back to the CPU.
    n_jobs : the threads to use. None is all that the process is given.
    reference : by column, the level that has no indicator. By default a penalised column of three levels
        or more has an indicator for each, and any other column's reference is its first level.
    handle_unknown : "error", or "ignore" to give a level that the fit has not seen no effect.

    Attributes
    ----------
    coef_names_ : the names of the features. A column of text has one for each indicator.
    converged_ : False after a `ConvergenceWarning`.
    device_, device_name_ : "cpu" or "gpu", and its name.

    Examples
    --------
    >>> X, y = [[1, 1], [1, -1], [-1, 1], [-1, -1]], [6, 10, 0, 4]
    >>> ElasticNet(alpha=1, penalty_weights=[0, 2]).fit(X, y).coef_.round(6)
    array([ 3. , -0.5])
    """

    alpha: float
    l1_ratio: float
    warm_start: bool

    __metadata_request__fit = {"check_input": UNUSED}

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int | None = 100_000,
        copy_X: bool = True,
        tol: float = 1e-8,
        warm_start: bool = False,
        positive: bool = False,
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

    def fit(self, X: Table, y: Table, sample_weight: Any = None, check_input: bool = True) -> "Self":
        """Fits each column of `y`. The input is checked whatever `check_input` says."""
        data = self._read(X, y, sample_weight)
        models, shape = self._solve(data), data.target_shape()
        self._keep(data, models, () if shape == (1,) else shape)
        # These are scikit-learn's shapes.
        self.n_iter_ = np.asarray(self.n_iter_).tolist()
        self.intercept_ = np.reshape(self.intercept_, shape)[()] if self.fit_intercept else 0.0
        return self


class Lasso(ElasticNet):
    """An `ElasticNet` with `l1_ratio=1`, in place of `sklearn.linear_model.Lasso`.

    Examples
    --------
    >>> X, y = [[1, 1], [1, -1], [-1, 1], [-1, -1]], [6, 10, 0, 4]
    >>> Lasso(alpha=0.5, upper=2).fit(X, y).coef_
    array([ 2. , -1.5])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        warm_start: bool = False,
        positive: bool = False,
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
