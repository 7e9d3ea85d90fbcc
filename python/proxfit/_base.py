"""What all the estimators share."""

import copy
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import d2_tweedie_score, r2_score
from sklearn.utils import assert_all_finite
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _arguments, _families, _inputs, _priors, _solving
from ._frames import Encoded
from ._native import Models, Plots
from ._offsets import NEEDS_OFFSET, OffsetColumn, offsets_in, with_offset
from ._records import (
    ColumnSettings,
    Device,
    Floats,
    HandleUnknown,
    HeldOut,
    PerFeature,
    Prior,
    Reference,
    Settings,
    Solver,
    Table,
)
from ._solving import Data, Reading

#: The targets that a report has room for.
REPORTED = 20


def shaped(values: np.typing.NDArray[Any], shape: tuple[int, ...]) -> Any:
    """Gives the first axis this shape. One that is left with no axis becomes a Python scalar."""
    values = values.reshape(shape + values.shape[1:])
    return values if values.ndim else values.item()


def set_parameters(estimator: BaseEstimator, arguments: dict[str, Any]) -> None:
    """Stores a constructor's arguments unchanged, as scikit-learn requires."""
    for name, value in arguments.items():
        if name != "self":
            setattr(estimator, name, value)


def note_columns(estimator: BaseEstimator, x: Table, *, reset: bool) -> None:
    """Sets or checks `n_features_in_` and `feature_names_in_`, without reading the values."""
    if _inputs.is_dask(x):
        x = x._meta if hasattr(x, "columns") else np.empty((0, *x.shape[1:]))
    # scikit-learn takes as long to find that an array has no names as a small fit takes.
    is_unnamed = (type(x) is np.ndarray or sparse.issparse(x)) and x.ndim == 2
    known = vars(estimator)
    if reset and is_unnamed:
        known["n_features_in_"] = x.shape[1]
        known.pop("feature_names_in_", None)
    elif not is_unnamed or "feature_names_in_" in known or known.get("n_features_in_") != x.shape[1]:
        validate_data(estimator, x, reset=reset, skip_check_array=True)


def checked_rows(estimator: BaseEstimator, x: Table, encoded: Encoded | None) -> Table:
    """New rows for a fitted estimator. Wrong names explain a frame's other faults, so they go first."""
    x = x if hasattr(x, "columns") or encoded is not None else _inputs.matrix(x)
    note_columns(estimator, x, reset=False)
    return x


class Estimator(BaseEstimator):
    fit_intercept: bool
    standardize: bool
    device: Device
    tol: float
    max_iter: int | None
    n_jobs: int | None
    reference: Reference
    handle_unknown: HandleUnknown
    # Only the estimators that take an offset have these two parameters.
    offset_column: str | int | None = None
    exposure_column: str | int | None = None

    coef_: np.typing.NDArray[Any]
    intercept_: Any
    dual_gap_: Any
    n_iter_: Any
    converged_: bool
    device_: str
    device_name_: str
    n_features_in_: int
    _encoded: Encoded | None = None
    _offset_column: OffsetColumn | None = None
    _plots: Plots | None = None
    _held_out: HeldOut | None = None

    def _read(
        self, x: Table, y: Table, sample_weight: Any, offset: Any = None, gathers: bool = False
    ) -> Data:
        columns = ColumnSettings(
            self.reference, self.handle_unknown, self.offset_column, self.exposure_column
        )
        return Data.of(
            x,
            y,
            sample_weight,
            offset,
            gathers,
            Reading(columns, self._prior_of, self._is_penalised(), self._has_intercept()),
        )

    def _prior_of(self, data: Data) -> Prior:
        """The penalty, as far as it decides which columns keep a reference."""
        raise NotImplementedError

    def _is_penalised(self) -> bool:
        raise NotImplementedError

    def _has_intercept(self) -> bool:
        return bool(self.fit_intercept)

    def _apply(self, link: str, X: Table, offset: Any) -> Any:
        """Passes the linear predictors through a method. For a Dask array or frame that is lazy."""
        check_is_fitted(self)
        own = copy.copy(self) if _inputs.is_dask(X) else self
        needs_offset = hasattr(self, "_models") and self._models.offset() is not None

        def of_rows(x: Table, offset: Any) -> Any:
            if column := own._offset_column:
                x, offset = column.split(x, offset)
                offset = offsets_in(column.name, offset, column.is_exposure)
            if own._encoded is not None:
                x = own._encoded.matrix(x)
            return getattr(own, link)(with_offset(own._linear(x), offset, needs_offset))

        if not _inputs.is_dask(X):
            return of_rows(checked_rows(self, X, self._encoded), offset)
        from . import _dask

        note_columns(self, X, reset=False)
        if needs_offset and offset is None and self._offset_column is None:
            raise ValueError(NEEDS_OFFSET)
        return _dask.predict(
            of_rows, X, offset, getattr(own, link)(np.zeros((1, *self.coef_.shape[:-1])))
        )

    def _as_it_is(self, linear: Floats) -> Floats:
        return linear

    def _dense_coef(self) -> np.typing.NDArray[Any]:
        coef: Any = self.coef_
        return np.asarray(coef.toarray() if sparse.issparse(coef) else coef)

    def _linear(self, X: Table) -> Any:
        x, coef = _inputs.matrix(X), self._dense_coef()
        if hasattr(self, "_models") and self._models.has_dictionary():
            predictions = self._unchanged().linear_predictors(x, _arguments.threads(self.n_jobs))
            return predictions.reshape(-1, *coef.shape[:-1])
        assert_all_finite(x, input_name="X")
        if not sparse.issparse(x) and x.itemsize < coef.itemsize:
            # A matrix product would first copy the whole of x to f64.
            return np.einsum("ij,...j->i...", x, coef) + self.intercept_
        if sparse.issparse(x) and x.format == "csr" and x.nnz < x.shape[1]:
            # A matrix product would first copy the whole of `coef.T` into row order.
            own = np.arange(x.nnz, dtype=x.indptr.dtype)
            x, coef = type(x)((x.data, own, x.indptr), (x.shape[0], x.nnz)), coef[..., x.indices]
        return x @ coef.T + self.intercept_

    def _unchanged(self) -> Models:
        """The library's model, whose certificate would not hold for other coefficients."""
        if not hasattr(self, "_models"):
            raise ValueError("these coefficients are a mean over the folds; fit with refit=True")
        kept = self._models.coefficients(), self._models.intercepts()
        for own, wanted in zip((self._dense_coef(), self.intercept_), kept, strict=True):
            if (np.ravel(own) != wanted.ravel().astype(np.asarray(own).dtype)).any():
                raise ValueError("coef_ or intercept_ was changed after the fit; fit again")
        return self._models

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file that `proxfit.load` and `proxfit predict` read."""
        check_is_fitted(self)
        self._unchanged().save(path)

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix, with a row for each target."""
        return sparse.csr_matrix(np.atleast_2d(self._dense_coef()))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _settings(self, solver: Solver = "auto") -> Settings:
        return _arguments.settings(
            self.fit_intercept,
            self.standardize,
            self.device,
            solver,
            self.tol,
            self.max_iter,
            self.n_jobs,
        )

    def _start(self, warm_start: object, data: Data) -> Floats | None:
        # Another penalty, or other rows, may call for other indicators.
        is_alike = data.encoded is None or (
            self._encoded is not None and self._encoded.features().names == data.names
        )
        if _arguments.flag("warm_start", warm_start) and hasattr(self, "coef_") and is_alike:
            return np.atleast_2d(_arguments.numbers("coef_", self._dense_coef()))
        return None

    def _keep_columns(self, data: Data) -> None:
        note_columns(self, data.given, reset=True)
        self._encoded, self._offset_column, self.coef_names_ = (
            data.encoded,
            data.offset_column,
            data.names,
        )
        self._input_names = data.names
        x = data.x if hasattr(data.x, "shape") else np.asarray(data.x)
        self._rows = None if _inputs.is_dask(x) else x.shape[0]

    def _keep_held_out(self, data: Data, linear: Floats | None, plots: Plots | None = None) -> None:
        """`linear` has a column of held-out linear predictors for each model."""
        self._plots, self._held_out, self.held_out_predictions_ = plots, None, None
        if linear is None:
            return
        self.held_out_predictions_ = self._predictions(linear.reshape(-1, *self.coef_.shape[:-1]))
        y, sides = _inputs.columns(data.y)[:, :REPORTED].copy(), data.sides
        offsets = None if sides.offsets is None else sides.offsets[:, :REPORTED]
        offsets = np.log(offsets) if offsets is not None and sides.are_exposures else offsets
        others = copy.deepcopy(
            (_inputs.weights(data.sample_weight), offsets, sides.events, sides.starts)
        )
        self._held_out = HeldOut(linear[:, : REPORTED if y.shape[1] > 1 else None].copy(), y, *others)

    def _predictions(self, linear: Floats) -> Floats:
        """What `held_out_predictions_` holds for these linear predictors."""
        return linear

    def _keep(self, data: Data, models: Models, shape: tuple[int, ...]) -> None:
        """`shape` is that of an attribute with a value for each target."""
        self._keep_columns(data)
        self._models = models
        self.coef_ = shaped(models.coefficients(), shape)
        self.intercept_ = shaped(models.intercepts(), shape)
        self.dual_gap_ = shaped(models.gaps(), shape)
        self.n_iter_ = shaped(models.iterations(), shape)
        self.converged_ = bool(_solving.converged(models).all())
        self.device_, self.device_name_ = models.device()


class ElasticNetPenalty(Estimator):
    """The penalty of the estimators with scikit-learn's names."""

    positive: bool
    lower: PerFeature
    upper: PerFeature
    penalty_weights: PerFeature

    _is_joint = False

    def _prior(self, l1_ratio: float, data: Data) -> Prior:
        parts = self.penalty_weights, self.positive, self.lower, self.upper
        return _priors.elastic_net(l1_ratio, *parts, data.features(), self._is_joint)

    def _prior_of(self, data: Data) -> Prior:
        # Every ratio penalises the same features.
        return self._prior(1.0, data)

    def _is_penalised(self: Any) -> bool:
        return not _arguments.is_zero(self.alpha if hasattr(self, "alpha") else self.alphas)


class Regressor(RegressorMixin, Estimator):
    def predict(self, X: Table, offset: Any = None) -> Any:
        """The mean of each row. For a Dask array or frame it is a lazy one of those."""
        return self._apply("_means", X, offset)

    def score(self, X: Table, y: Table, sample_weight: Any = None, offset: Any = None) -> float:
        """R², or with a log link the share of the deviance that is explained.

        Of Dask data it gathers the targets and the predictions.
        """
        y, means, sample_weight = _inputs.in_memory(y, self.predict(X, offset), sample_weight)
        name, parameter = self._fitted_family()
        power = parameter if name == "tweedie" else _families.WITH_LOG_LINK.get(name)
        if power is None:
            return float(r2_score(y, means, sample_weight=sample_weight))
        pairs = zip(*(np.reshape(np.asarray(own), (len(own), -1)).T for own in (y, means)), strict=True)
        return float(
            np.mean(
                [d2_tweedie_score(*pair, sample_weight=sample_weight, power=power) for pair in pairs]
            )
        )

    def _predictions(self, linear: Floats) -> Floats:
        return self._means(linear)

    def _fitted_family(self) -> tuple[str, float | None]:
        return self._models.family() if hasattr(self, "_models") else ("gaussian", None)

    def _means(self, linear: Floats) -> Floats:
        if self._fitted_family()[0] == "gaussian":
            return linear
        return self._models.inverse_link(linear.reshape(len(linear), -1)).reshape(linear.shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class RoutesGroups:
    """With scikit-learn's metadata routing on, asks for `groups` if the splitter does."""

    cv: Any

    def get_metadata_routing(self) -> Any:
        request = super().get_metadata_routing()  # type: ignore[misc]
        if request.fit.requests.get("groups") is None:
            # It is True, False or None, or the name that the splitter wants the groups by.
            wanted = get_routing_for_object(self.cv).split.requests.get("groups")
            request.fit.add_request(param="groups", alias=wanted or False)
        return request

    def _groups(self, groups: Any, params: dict[str, Any]) -> Any:
        """The splitter's groups, which `fit` also takes under the splitter's alias for them."""
        alias = get_routing_for_object(self.cv).split.requests.get("groups") if params else None
        if unknown := params.keys() - {alias}:
            raise TypeError(f"fit() got an unexpected keyword argument {min(unknown)!r}")
        return next(iter(params.values()), groups)
