"""Model files, from Python or from the command line."""

from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from . import _arguments, _inputs
from ._base import shaped
from ._native import Models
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

    def predict(self, X: Table) -> Any:
        """The prediction for each row, with a column for each fit if there are several.

        A frame's columns are found by name. Text and missing values are treated as
        `proxfit predict` treats them. For Dask data the result is lazy.
        """
        if _inputs.is_dask(X):
            from . import _dask

            return _dask.predict(self.predict, X, self.coef_.shape[:-1])
        return _predict(self._models, X).reshape(-1, *self.coef_.shape[:-1])

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file again."""
        self._models.save(path)


def load(path: str | PathLike[str]) -> SavedModel:
    """Reads a model file that an estimator's `save` or the command line's `-o` wrote."""
    return SavedModel(Models.load(path))


def _predict(models: Models, x: Table) -> Floats:
    given = _inputs.names(x) if hasattr(x, "columns") else None
    found = None if given is None else models.find_columns(list(map(_valid, given)))
    encoded = models.encoded_columns()
    if encoded is None or sparse.issparse(x):
        return models.predict(_inputs.matrix(x if found is None else x[found]), _arguments.threads())
    if found is not None:
        columns = [np.asarray(x[name]) for name in found]
    elif (table := np.asarray(x)).shape[1:] == (len(encoded),):
        columns = list(table.T)
    else:
        raise ValueError(
            f"the model takes {len(encoded)} columns, but the data has the shape {table.shape}"
        )
    cells = [_cells(column, *own) for column, own in zip(columns, encoded, strict=True)]
    return models.predict_columns(cells, _arguments.threads())


def _cells(column: Any, name: str, has_levels: bool) -> tuple[Floats, list[str] | None]:
    """Numbers, or the place of each value among the different texts, and those texts."""
    if not has_levels:
        try:
            return _arguments.numbers(f"the column {name!r}", column), None
        except ValueError:
            if column.dtype.kind not in "OU":
                raise
    if column.dtype == object:
        column = np.array(["" if value is None else str(value) for value in column])
    distinct, places = np.unique(column.astype(str), return_inverse=True)
    as_numbers = {} if has_levels else {"<NA>": "", "False": "0", "True": "1"}
    return places.astype(float), [as_numbers.get(text, _valid(text)) for text in distinct.tolist()]


def _valid(text: str) -> str:
    """Python's text may hold lone surrogates, which Rust's may not."""
    return text.encode(errors="replace").decode()
