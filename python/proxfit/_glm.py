"""scikit-learn's `PoissonRegressor`, `GammaRegressor` and `TweedieRegressor`."""

from numbers import Real
from typing import TYPE_CHECKING, Any

from . import _arguments, _inputs, _solving
from ._base import ElasticNetPenalty, Regressor, set_parameters
from ._records import Device, Family, Grid, HandleUnknown, PerFeature, Reference, Table

if TYPE_CHECKING:
    from typing_extensions import Self


class _GeneralizedLinear(Regressor, ElasticNetPenalty):
    alpha: float
    l1_ratio: float
    warm_start: bool

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        warm_start: bool = False,
        verbose: int = 0,
        positive: bool = False,
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        device: Device = "auto",
        n_jobs: int | None = None,
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
        offset_column: str | int | None = None,
        exposure_column: str | int | None = None,
    ) -> None:
        set_parameters(self, locals())

    def _family(self) -> Family:
        raise NotImplementedError

    def fit(self, X: Table, y: Table, sample_weight: Any = None, *, offset: Any = None) -> "Self":
        """`offset` is added to the linear predictor. A search needs `offset_column` instead."""
        data = self._read(X, y, sample_weight, offset)
        _inputs.check_one_target(data.target_shape(), "CompositeRegressor")
        prior = self._prior(_arguments.number("l1_ratio", self.l1_ratio, 1), data)
        settings = self._settings()._replace(
            family=self._family(), start=self._start(self.warm_start, data)
        )
        grid = Grid([2 * _arguments.number("alpha", self.alpha)])
        self._keep(data, _solving.path(data, prior, grid, settings), ())
        self.dual_gap_ /= 2
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        tags.target_tags.positive_only = getattr(self, "power", 1) != 0
        return tags


class PoissonRegressor(_GeneralizedLinear):
    """Minimises, with a log link and `w` the penalty weights,

        mean(deviance)/2 + alpha·Σ_k w_k·(l1_ratio·|u_k| + (1 − l1_ratio)·u_k²/2)

    It has the parameters and the attributes of `sklearn.linear_model.PoissonRegressor`, `l1_ratio`,
    and those that `ElasticNet` adds. `solver` and `verbose` have no effect.
    `offset_column` and `exposure_column` are those of `CompositeRegressor`.

    Examples
    --------
    >>> PoissonRegressor(alpha=0).fit([[0], [1]], [2, 6]).predict([[2]]).round(6)
    array([18.])
    """

    def _family(self) -> Family:
        return Family("poisson")


class GammaRegressor(_GeneralizedLinear):
    """A `PoissonRegressor` with the gamma deviance, in place of scikit-learn's `GammaRegressor`."""

    def _family(self) -> Family:
        return Family("gamma")


class TweedieRegressor(_GeneralizedLinear):
    """A `PoissonRegressor` with any deviance, in place of `sklearn.linear_model.TweedieRegressor`.

    `power` is 0 with the identity link, or from 1 to 2 with the log link. The other losses that
    scikit-learn takes are refused: most are not convex, and none has a proof here.
    """

    power: float
    link: str

    def __init__(
        self,
        *,
        power: float = 0.0,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        link: str = "auto",
        solver: str = "lbfgs",
        max_iter: int | None = 100_000,
        tol: float = 1e-8,
        warm_start: bool = False,
        verbose: int = 0,
        positive: bool = False,
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        device: Device = "auto",
        n_jobs: int | None = None,
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
        offset_column: str | int | None = None,
        exposure_column: str | int | None = None,
    ) -> None:
        set_parameters(self, locals())

    def _family(self) -> Family:
        power = float(self.power) if isinstance(self.power, Real) else -1.0
        if not (power == 0 or 1 <= power <= 2) or self.link not in (
            "auto",
            "log" if power else "identity",
        ):
            raise ValueError(
                f"power is {self.power!r} and link is {self.link!r}; proxfit proves fits only for a "
                "power of 0 with the identity link, or from 1 to 2 with the log link"
            )
        return Family({0.0: "gaussian", 1.0: "poisson", 2.0: "gamma"}.get(power, "tweedie"), power)
