"""Model files, from Python or from the command line."""

from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from . import _arguments, _families, _frames, _inputs, _survival
from ._base import shaped
from ._classifier import log_probabilities
from ._native import Models
from ._offsets import OffsetColumn, offsets_in, with_offset
from ._records import Floats, Table
from ._solving import converged


class SavedModel:
    """What `load` gives. A file with several fits gives each attribute a first axis for them.

    Attributes
    ----------
    coef_, intercept_, lam_, dual_gap_ : as in `CompositeRegressorCV`.
    coef_names_ : the names of the features, or None.
    target_names_ : a list with the name, or None, of each fit's target.
    converged_ : whether every fit converged.
    family_ : its name. The classes of a multinomial count as fits.
    classes_ : those of a classifier, or None. They are booleans or numbers if they spell those.
    """

    def __init__(self, models: Models) -> None:
        self._models = models
        self.target_names_ = models.target_names()
        shape = (len(self.target_names_),) if len(self.target_names_) > 1 else ()
        self.coef_ = shaped(models.coefficients(), shape)
        self.intercept_ = shaped(models.intercepts(), shape)
        self.lam_ = shaped(models.lambdas(), shape)
        self.dual_gap_ = shaped(models.gaps(), shape)
        self.coef_names_ = models.feature_names()
        self.converged_ = bool(converged(models).all())
        self.family_, classes = models.family()[0], models.classes()
        self.classes_ = None if classes is None else _families.labels_of(classes)

    def predict(self, X: Table, offset: Any = None) -> Any:
        """A mean, a class or a risk score, with a column for each of several fits.

        A frame's columns are found by name, and so is that of the offsets or the exposures that it
        was fitted with. Text and missing values are treated as `proxfit predict` treats them. For
        Dask data the result is lazy.
        """
        if self.family_ == "cox":
            return self.decision_function(X, offset)
        return self._apply(
            self._models.inverse_link if self.classes_ is None else self._classes, X, offset
        )

    def decision_function(self, X: Table, offset: Any = None) -> Any:
        """The linear predictors."""
        return self._apply(np.asarray, X, offset)

    def predict_proba(self, X: Table, offset: Any = None) -> Any:
        """A column for each of a classifier's `classes_`, for one fit after the other."""
        if self.classes_ is None:
            raise ValueError(f"a model of the {self.family_} family has no classes")
        return self._apply(lambda linear: np.hstack(self._probabilities(linear)), X, offset)

    def predict_survival_function(
        self, X: Table, return_array: bool = False, *, strata: Any = None, offset: Any = None
    ) -> Any:
        """That of `CoxRegressor`, for a file with one fit."""
        if self.family_ != "cox" or self.coef_.ndim > 1:
            raise ValueError("survival functions need a file with one Cox model")
        if strata is None and (column := self._models.strata_column()) in _inputs.column_labels(X):
            (strata,) = _inputs.in_memory(X[column])
        return _survival.curves(
            self._models, np.asarray(self.predict(X, offset)), strata, True, return_array
        )

    def _probabilities(self, linear: Floats) -> list[Floats]:
        scores = (linear[:, fit[0] if len(fit) == 1 else fit] for fit in self._models.joint_fits())
        return [np.exp(log_probabilities(own)) for own in scores]

    def _classes(self, linear: Floats) -> Any:
        if np.isnan(linear).any():
            raise ValueError("a row that lacks a value has no class; predict_proba gives it NaN")
        places = np.column_stack([own.argmax(axis=1) for own in self._probabilities(linear)])
        return np.asarray(self.classes_)[places]

    def _apply(self, link: Callable[[Floats], Any], X: Table, offset: Any) -> Any:
        """`link` takes a column of linear predictors for each model. A lone column is made flat."""

        def finish(linear: Floats) -> Any:
            values = link(linear)
            return values[:, 0] if values.shape[1] == 1 else values

        def of_rows(x: Table, offset: Any) -> Any:
            column, is_exposure = fitted or (None, False)
            if offset is None and column is not None and column in _inputs.column_labels(x):
                offset = offsets_in(column, x[column], is_exposure)
            elif (
                offset is None
                and self._models.has_numbered_columns()
                and (own := OffsetColumn.find(x, column, None))
            ):
                x, values = own.split(x, None)
                offset = offsets_in(own.name, values, is_exposure)
            return finish(with_offset(_predict(self._models, x), offset, fitted is not None))

        fitted = self._models.offset()
        if not _inputs.is_dask(X):
            return of_rows(X, offset)
        from . import _dask

        return _dask.predict(of_rows, X, offset, finish(np.zeros((1, len(self.target_names_)))))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file again."""
        self._models.save(path)


def load(path: str | PathLike[str]) -> SavedModel:
    """Reads a model file that an estimator's `save` or the command line's `-o` wrote."""
    return SavedModel(Models.load(path))


def _predict(models: Models, x: Table) -> Floats:
    given = _inputs.names(x) if hasattr(x, "columns") else None
    found = None if given is None else models.find_columns(list(map(_frames.valid, given)))
    if found is not None:
        x = x.select(found) if _inputs.is_arrow(x) else x[found]
    encoding = models.encoding()
    if encoding is None or sparse.issparse(x):
        return models.linear_predictors(_inputs.matrix(x), _arguments.threads())
    cells = _frames.cells_for(encoding, _frames.columns_of(x, len(encoding.columns())))
    return models.predict_columns(cells, _arguments.threads())
