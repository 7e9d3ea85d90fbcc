"""The whole model for classes, in the paper's scaling."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from ._base import set_parameters
from ._classifier import Classifier
from ._dictionaries import BaseDictionary
from ._folds import Folds
from ._native import Models
from ._records import (
    Device,
    HandleUnknown,
    Measure,
    PerFeature,
    Reference,
    Rule,
    Solver,
    Table,
    Threshold,
)
from ._solving import Data
from ._whole_model import AtOneLambda, CrossValidated, WholeModel

if TYPE_CHECKING:
    from typing_extensions import Self


class _CompositeClassifier(WholeModel, Classifier):
    family: str

    def _keep_classes(self, data: Data, models: Models, classes: NDArray[Any]) -> None:
        super()._keep_classes(data, models, classes)
        # The classes of a multinomial repeat the figures of their one fit.
        self.n_iter_, self.objective_ = int(self.n_iter_[0]), float(self.objective_[0])
        self.kkt_residual_ = float(self.kkt_residual_[0])
        self.deviance_explained_ = float(self.deviance_explained_[0])


class CompositeClassifier(AtOneLambda, _CompositeClassifier):
    """A `CompositeRegressor` whose loss is the mean binomial or multinomial deviance.

    Parameters
    ----------
    family : "auto" is "binomial" for two classes and "multinomial" for more.
    class_weight : "balanced", or a mapping from classes to factors on the weights of their rows.

    Attributes
    ----------
    classes_ : in sorted order. The binomial's coefficients are those of the second.
    coef_, intercept_ : with a first axis for the classes, whose length is 1 for the binomial.

    The others are those of `CompositeRegressor`.

    Examples
    --------
    >>> X, y = [[-1], [-1], [1], [1]], ["no", "no", "yes", "yes"]
    >>> CompositeClassifier(lam=0.2).fit(X, y).predict_proba([[1]]).round(6)
    array([[0.1, 0.9]])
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
        family: str = "auto",
        class_weight: Any = None,
        fit_intercept: bool = True,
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
        """`offset` is added to the log-odds, or has a column for each class of a multinomial."""
        data, classes = self._data(X, y, sample_weight, offset)
        self._keep_classes(data, self._solve(data, self._family_of(classes, self.family)), classes)
        return self


class CompositeClassifierCV(CrossValidated, _CompositeClassifier):
    """A `CompositeClassifier` whose `lam` is chosen by cross-validation, on stratified folds by default.

    It has the parameters and the attributes that `CompositeRegressorCV` adds. `measure` may also be
    "error", or for the binomial "auc". `held_out_predictions_` has the columns of `predict_proba`.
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
        family: str = "auto",
        class_weight: Any = None,
        fit_intercept: bool = True,
        standardize: bool = False,
        device: Device = "auto",
        solver: Solver = "auto",
        tol: float = 1e-8,
        max_iter: int | None = 100_000,
        dictionary: str | BaseDictionary | None = None,
        n_jobs: int | None = None,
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
        """`groups` goes to the splitter."""
        data, classes = self._data(X, y, sample_weight, offset)
        family = self._family_of(classes, self.family)
        models, search = self._search(data, family, Folds(self.cv, self._groups(groups, params), data.y))
        self._keep_classes(data, models, classes)
        self._keep_search(data, search, ())
        return self
