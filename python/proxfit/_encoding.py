"""A frame as the inputs of a saved model, under the rules that `proxfit predict` has for a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import _arguments, _inputs
from ._native import Models
from ._records import Matrix, Table

Mask = NDArray[np.bool_]


def encode(models: Models, x: Table) -> tuple[Table, Mask | list[int]]:
    """The inputs, and the rows that get no prediction."""
    encoding, (count, names) = models.encoding(), models.inputs()
    is_numbered = names is None or models.has_numbered_columns()
    if encoding is None or sparse.issparse(x):
        found = _find(x, names or [f"x{k}" for k in range(count)], is_numbered)
        return x if found is None else x[found], []
    columns, missing = encoding
    markers = {"", *models.missing_markers()}
    parts, is_lacking = [], np.zeros(1, dtype=bool)
    values = _columns(x, [name for name, _, _ in columns], is_numbered)
    for (name, levels, means), column in zip(columns, values, strict=True):
        if levels:
            part, lacks = _indicators(column, levels, means)
        else:
            part, lacks = _numbers(name, column, means[0], markers)
        if missing == "error" and lacks.any():
            row, fault = lacks.argmax(), "a level that the model has not seen" if levels else "missing"
            raise ValueError(
                f"the column {name!r} is {str(column[row])!r} in row {row}, which is {fault}"
            )
        parts.append(part)
        is_lacking = is_lacking | lacks
    is_dense = not any(map(sparse.issparse, parts))
    inputs = np.hstack(parts) if is_dense else sparse.hstack(list(map(sparse.csc_matrix, parts)))
    return inputs, is_lacking if missing == "drop" else []


def _find(x: Table, names: list[str], is_numbered: bool) -> list[str] | None:
    """The frame's own spelling of these names, or None if its columns go by place."""
    given = _inputs.names(x) if hasattr(x, "columns") else None
    if given is None:
        return None
    spellings = {_loosely(name): name for name in given} | {name: name for name in given}
    found = {name: spellings.get(name, spellings.get(_loosely(name))) for name in names}
    absent = [name for name, own in found.items() if own is None]
    counts_from_1 = given == [f"x{k + 1}" for k in range(len(given))]
    if absent and is_numbered and (len(absent) == len(names) or counts_from_1):
        return None
    if absent:
        raise ValueError(f"the model needs the column {absent[0]!r}, which the data does not have")
    return [str(found[name]) for name in names]


def _loosely(name: str) -> str:
    return " ".join(name.casefold().split())


def _columns(x: Table, names: list[str], is_numbered: bool) -> list[Any]:
    if (found := _find(x, names, is_numbered)) is not None:
        return [np.asarray(x[name]) for name in found]
    table = np.asarray(x)
    if table.shape[1:] != (len(names),):
        raise ValueError(
            f"the model takes {len(names)} columns, but the data has the shape {table.shape}"
        )
    return list(table.T)


def _texts(column: Any) -> NDArray[np.str_]:
    """None is empty, and not the text "None"."""
    if column.dtype == object:
        column = np.array(["" if value is None else str(value) for value in column])
    return np.char.strip(column.astype(str))


def _numbers(name: str, column: Any, mean: float, markers: set[str]) -> tuple[Matrix, Mask]:
    if column.dtype.kind in "OU":
        texts = _texts(column)
        column = np.where(np.isin(texts, [*markers, "<NA>"]), None, column)
    values = _arguments.numbers(f"the column {name!r}", column)
    numeric = [float(own) for own in markers if own.strip().lstrip("+-").replace(".", "", 1).isdecimal()]
    lacks = np.isnan(values) | np.isin(values, numeric)
    return np.where(lacks, mean, values)[:, None], lacks


def _indicators(column: Any, levels: list[str], means: list[float]) -> tuple[Matrix, Mask]:
    places = {level: place for place, level in enumerate(levels)}
    texts, inverse = np.unique(_texts(column), return_inverse=True)
    codes = np.array([places.get(_spelling(text), len(levels)) for text in texts], dtype=np.intp)[
        inverse
    ]
    # A row for each level, and a last one for any other value.
    table = sparse.vstack([sparse.eye(len(levels), format="csr")[:, 1:], sparse.csr_matrix([means])])
    return table.tocsr()[codes], codes == len(levels)


def _spelling(text: str) -> str:
    """A frame may spell the level "2" as 2.0, and "true" as True."""
    if text.lower() in ("true", "false"):
        return text.lower()
    whole = text.removesuffix(".0")
    return whole if whole.removeprefix("-").isdecimal() else text
