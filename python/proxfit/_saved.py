"""Model files, from Python or from the command line."""

from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from . import _arguments, _inputs
from ._base import shaped
from ._native import Models
from ._records import Floats, Matrix, Table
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

    def predict(self, X: Table) -> Floats:
        """The prediction for each row, with a column for each fit if there are several.

        A frame's columns are found by name. Text and missing values are treated as
        `proxfit predict` treats them.
        """
        x, is_dropped = self._inputs(X)
        predictions = self._models.predict(_inputs.matrix(x), _arguments.threads())
        predictions[is_dropped] = np.nan
        return predictions.reshape(-1, *self.coef_.shape[:-1])

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file again."""
        self._models.save(path)

    def _inputs(self, x: Table) -> tuple[Table, Any]:
        """The model's inputs, and which rows lack one."""
        encoding, (_, names) = self._models.encoding(), self._models.inputs()
        is_numbered = self._models.has_numbered_columns()
        if encoding is None or sparse.issparse(x):
            return (x[names] if names and _has_columns(x, names, is_numbered) else x), []
        columns, missing = encoding
        values = _columns(x, [name for name, _, _ in columns], is_numbered)
        parts, is_lacking = [], np.False_
        for (name, levels, means), own in zip(columns, values, strict=True):
            part, lacks = _indicators(own, levels, means) if levels else _numbers(name, own, means[0])
            if missing == "error" and lacks.any():
                row = int(lacks.argmax())
                fault = "a level that the model has not seen" if levels else "missing"
                raise ValueError(
                    f"the column {name!r} is {str(own[row])!r} in row {row}, which is {fault}"
                )
            parts.append(part)
            is_lacking = is_lacking | lacks
        is_dense = not any(map(sparse.issparse, parts))
        inputs = np.hstack(parts) if is_dense else sparse.hstack(list(map(sparse.csc_matrix, parts)))
        return inputs, is_lacking if missing == "drop" else []


def _has_columns(x: Table, names: list[str], is_numbered: bool) -> bool:
    """Whether the columns go by name. Names that the command line made up need not be there."""
    given = _inputs.names(x) if hasattr(x, "columns") else None
    if given is None or (is_numbered and set(names).isdisjoint(given)):
        return False
    if absent := set(names) - set(given):
        raise ValueError(f"the model needs the column {min(absent)!r}, which the data does not have")
    return True


def _columns(x: Table, names: list[str], is_numbered: bool) -> list[Any]:
    if _has_columns(x, names, is_numbered):
        return [np.asarray(x[name]) for name in names]
    table = np.asarray(x)
    if table.shape[1:] != (len(names),):
        raise ValueError(
            f"the model takes {len(names)} columns, but the data has the shape {table.shape}"
        )
    return list(table.T)


def _numbers(name: str, column: Any, mean: float) -> tuple[Matrix, Any]:
    if column.dtype == object:
        column = [None if str(value) == "<NA>" else value for value in column]
    values = _arguments.numbers(f"the column {name!r}", column)
    lacks = np.isnan(values)
    return np.where(lacks, mean, values)[:, None], lacks


def _indicators(column: Any, levels: list[str], means: list[float]) -> tuple[Matrix, Any]:
    places = {key: k for spell in (_meaning, str) for k, key in enumerate(map(spell, levels))}
    texts, inverse = np.unique(column.astype(str), return_inverse=True)
    found = [places.get(text.strip(), places.get(_meaning(text), len(levels))) for text in texts]
    codes = np.array(found, dtype=np.intp)[inverse]
    # A row for each level, and a last one for any other value.
    table = sparse.vstack(
        [sparse.eye(len(levels), format="csr")[:, 1:], sparse.csr_matrix([means])], "csr"
    )
    return table[codes], codes == len(levels)


def _meaning(text: str) -> object:
    """A frame may spell the level "2" as 2.0, and "true" as True."""
    try:
        return float(text)
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text


def load(path: str | PathLike[str]) -> SavedModel:
    """Reads a model file that an estimator's `save` or the command line's `-o` wrote."""
    return SavedModel(Models.load(path))
