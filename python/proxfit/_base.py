"""What all the estimators share."""

import copy
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import assert_all_finite
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _arguments, _inputs, _solving
from ._native import Models
from ._records import Device, Floats, Matrix, Settings, Solver, Table
from ._solving import Data


def shaped(values: np.typing.NDArray[Any], shape: tuple[int, ...]) -> Any:
    """Gives the first axis this shape. One that is left with no axis becomes a Python scalar."""
    values = values.reshape(shape + values.shape[1:])
    return values if values.ndim else values.item()


def note_columns(estimator: BaseEstimator, x: Table, *, reset: bool) -> None:
    """Sets or checks `n_features_in_` and `feature_names_in_`, without reading the values."""
    if _inputs.is_dask(x):
        x = x._meta if hasattr(x, "columns") else np.empty((0, *x.shape[1:]))
    if reset and type(x) is np.ndarray and x.ndim == 2:
        # scikit-learn takes as long to find that an array has no names as a small fit takes.
        estimator.n_features_in_ = x.shape[1]
        vars(estimator).pop("feature_names_in_", None)
    else:
        validate_data(estimator, x, reset=reset, skip_check_array=True)


def checked_matrix(estimator: BaseEstimator, x: Table) -> Matrix:
    """New rows for a fitted estimator. Wrong names explain a frame's other faults, so they go first."""
    if hasattr(x, "columns"):
        note_columns(estimator, x, reset=False)
        return _inputs.matrix(x)
    matrix = _inputs.matrix(x)
    note_columns(estimator, matrix, reset=False)
    return matrix


class Regressor(RegressorMixin, BaseEstimator):
    fit_intercept: bool
    standardize: bool
    device: Device
    tol: float
    max_iter: int | None
    n_jobs: int | None

    coef_: np.typing.NDArray[Any]
    intercept_: Any
    dual_gap_: Any
    n_iter_: Any
    converged_: bool
    device_: str
    device_name_: str
    n_features_in_: int

    def _set_parameters(self, arguments: dict[str, Any]) -> None:
        """Stores a constructor's arguments unchanged, as scikit-learn requires."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def predict(self, X: Table) -> Any:
        """The prediction for each row. For a Dask array or frame it is a lazy one of those."""
        check_is_fitted(self)
        if _inputs.is_dask(X):
            from . import _dask

            note_columns(self, X, reset=False)
            return _dask.predict(copy.copy(self)._predict, X, self.coef_.shape[:-1])
        return self._predict(checked_matrix(self, X))

    def score(self, X: Table, y: Table, sample_weight: Any = None) -> float:
        """R². Of Dask data it gathers the targets and the predictions."""
        columns: tuple[Any, ...] = y, self.predict(X), sample_weight
        if _inputs.is_dask(X):
            from . import _dask

            columns = _dask.gathered(*columns)
        return float(r2_score(*columns[:2], sample_weight=columns[2]))

    def _predict(self, X: Table) -> Any:
        x = _inputs.matrix(X)
        if hasattr(self, "_models") and self._models.has_dictionary():
            predictions = self._unchanged().predict(x, _arguments.threads(self.n_jobs))
            return predictions.reshape(-1, *self.coef_.shape[:-1])
        assert_all_finite(x, input_name="X")
        if not sparse.issparse(x) and x.itemsize < self.coef_.itemsize:
            # A matrix product would first copy the whole of x to f64.
            return np.einsum("ij,...j->i...", x, self.coef_) + self.intercept_
        return x @ self.coef_.T + self.intercept_

    def _unchanged(self) -> Models:
        """The library's model, whose certificate would not hold for other coefficients."""
        kept = self._models.coefficients(), self._models.intercepts()
        for own, wanted in zip((self.coef_, self.intercept_), kept, strict=True):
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
        return sparse.csr_matrix(np.atleast_2d(self.coef_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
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

    def _start(self, warm_start: object) -> Floats | None:
        if _arguments.flag("warm_start", warm_start) and hasattr(self, "coef_"):
            return np.atleast_2d(_arguments.numbers("coef_", self.coef_))
        return None

    def _keep(self, data: Data, models: Models, shape: tuple[int, ...]) -> None:
        """`shape` is that of an attribute with a value for each target."""
        note_columns(self, data.x, reset=True)
        self._models = models
        self.coef_ = shaped(models.coefficients(), shape)
        self.intercept_ = shaped(models.intercepts(), shape)
        self.dual_gap_ = shaped(models.gaps(), shape)
        self.n_iter_ = shaped(models.iterations(), shape)
        self.converged_ = bool(_solving.converged(models).all())
        self.device_, self.device_name_ = models.device()


class RoutesGroups:
    """With scikit-learn's metadata routing on, asks for `groups` if the splitter does."""

    cv: Any

    def get_metadata_routing(self) -> Any:
        request = super().get_metadata_routing()  # type: ignore[misc]
        if request.fit.requests.get("groups") is None:
            is_wanted = bool(get_routing_for_object(self.cv).consumes("split", ["groups"]))
            request.fit.add_request(param="groups", alias=is_wanted)
        return request
