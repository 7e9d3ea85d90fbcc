"""Frames with categorical or text columns, which the library encodes as the command line does."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from . import _arguments, _inputs
from ._native import Encoding
from ._records import Cells, ColumnSettings, Features, Matrix, Prior, Table


class Encoded(NamedTuple):
    """How the columns of a frame became inputs."""

    encoding: Encoding
    #: The names of all the columns, and the places of those that are not left out.
    columns: list[str]
    places: list[int]

    def features(self) -> Features:
        used = {name: inputs for name, _, _, inputs in self.encoding.columns()}
        names = [name for inputs in used.values() for name in inputs]
        return Features(names, {column: used.get(column, []) for column in self.columns})

    def matrix(self, x: Table) -> Matrix:
        """`x` has the same columns in the same order."""
        columns = columns_of(x, len(self.columns))
        return self._inputs(cells_for(self.encoding, [columns[place] for place in self.places]))

    def _inputs(self, cells: list[Cells]) -> Matrix:
        inputs = self.encoding.inputs(cells)
        if isinstance(inputs, tuple):
            return sparse.csc_matrix(inputs, shape=(len(cells[0][0]), len(inputs[2]) - 1))
        return inputs

    def with_references(
        self, prior_of: Callable[["Encoded"], Prior], is_penalised: bool, has_intercept: bool
    ) -> "Encoded":
        """Takes away the indicators of the references that a prior calls for."""
        prior = prior_of(self)
        chosen = self._replace(
            encoding=self.encoding.with_references(prior if is_penalised else None, has_intercept)
        )
        # A list with a value for every indicator says that each of them is wanted.
        lengths = prior_of(chosen).lengths()
        before, after = (len(own.features().names or ()) for own in (self, chosen))
        return self if before in lengths and after not in lengths else chosen


def encode(
    x: Table,
    names: list[str] | None,
    settings: ColumnSettings,
    choose: Callable[[Encoded], Encoded] | None = None,
) -> tuple[Table, Encoded | None]:
    """A frame with text or categories becomes a matrix. Anything else stays as it is.

    `choose` gets an encoding with an indicator for each level, and gives the one to use.
    """
    references = _references(settings)
    dtypes = _inputs.column_types(x)
    are_declared = [str(dtype).lower().startswith(("categor", "enum", "dictionary")) for dtype in dtypes]
    if _inputs.is_dask(x) and any(are_declared):
        name = x.columns[are_declared.index(True)]
        raise ValueError(
            f"the column {name!r} is categorical; for Dask data, encode it with get_dummies"
        )
    may_have_levels = not _inputs.is_dask(x) and not all(map(_inputs.is_numeric, dtypes)) and len(x)
    columns = columns_of(x, len(dtypes)) if may_have_levels else []
    have_levels = [
        is_declared or _is_text(column)
        for column, is_declared in zip(columns, are_declared, strict=False)
    ]
    names = [valid(name) for name in names or (f"x{k}" for k in range(len(columns)))]
    with_levels = {name for name, has_levels in zip(names, have_levels, strict=False) if has_levels}
    if unknown := references.keys() - with_levels:
        raise ValueError(f"reference names {min(unknown)!r}, which is no column of text or categories")
    if not with_levels:
        return x, None
    if len(set(names)) < len(names):
        raise ValueError(f"several columns are named {max(names, key=names.count)!r}; rename them")
    cells = list(map(_cells, columns, names, have_levels))
    types = [
        (name, _categories(x, place) if are_declared[place] else None)
        for place, name in enumerate(names)
    ]
    encoding, places = Encoding.of(types, cells, references, settings.handle_unknown == "ignore")
    encoded = Encoded(encoding, names, places)
    encoded = encoded if choose is None else choose(encoded)
    return encoded._inputs([cells[place] for place in places]), encoded


def _references(settings: ColumnSettings) -> dict[str, str]:
    """Also checks `handle_unknown`."""
    if settings.handle_unknown not in ("error", "ignore"):
        raise ValueError(
            f"handle_unknown is {settings.handle_unknown!r}; it must be 'error' or 'ignore'"
        )
    if not isinstance(settings.reference, Mapping | None):
        raise ValueError(
            f"reference is {settings.reference!r}; it must be a mapping from columns to levels"
        )
    return {valid(str(name)): valid(str(level)) for name, level in (settings.reference or {}).items()}


def _categories(x: Table, place: int) -> list[str]:
    """The ones that a categorical column lists, in their order. A Polars `Categorical` lists none."""
    dtype = _inputs.column_types(x)[place]
    if _inputs.is_arrow(x):
        column = x.column(place)
        listed = (column.combine_chunks() if hasattr(column, "chunks") else column).dictionary
    else:
        listed = dtype.categories if str(dtype) == "category" or str(dtype).startswith("Enum") else []
    return [valid(str(category)) for category in np.asarray(listed).tolist()]


def columns_of(x: Table, count: int) -> list[Any]:
    """The columns of a frame or an array, which has to have `count` of them."""
    if hasattr(x, "iloc") and x.ndim == 2:
        columns = [column for _, column in x.items()]
    elif hasattr(x, "get_columns"):
        columns = x.get_columns()
    elif _inputs.is_arrow(x):
        columns = x.columns
    else:
        table = np.asarray(x.toarray() if sparse.issparse(x) else x)
        columns = list(table.T) if table.ndim == 2 else []
    if len(columns) != count:
        raise ValueError(f"the model takes {count} columns, but the data has the shape {np.shape(x)}")
    return [np.asarray(column) for column in columns]


def cells_for(encoding: Encoding, columns: list[Any]) -> list[Cells]:
    """Those of the encoding's own columns, in its order."""
    cells = []
    for column, (name, has_levels, in_seconds, _) in zip(columns, encoding.columns(), strict=True):
        is_duration = in_seconds and column.dtype.kind == "m"
        cells.append(
            _cells(column / np.timedelta64(1, "s") if is_duration else column, name, has_levels)
        )
    return cells


def _is_text(column: Any) -> bool:
    try:
        _arguments.numbers("", column)
    except ValueError:
        return column.dtype.kind in "OU" and any(isinstance(value, str) for value in column)
    return False


def _cells(column: Any, name: str, has_levels: bool) -> Cells:
    if not has_levels:
        try:
            return _arguments.numbers(f"the column {name!r}", column), None
        except ValueError:
            if column.dtype.kind not in "OU":
                raise
    seen: dict[str, int] = {}
    texts = (value if isinstance(value, str) else _text(value) for value in column.tolist())
    places = np.fromiter((seen.setdefault(text, len(seen)) for text in texts), float, len(column))
    as_numbers = {} if has_levels else {"False": "0", "True": "1"}
    return places, [as_numbers.get(text, valid(text)) for text in seen]


def _text(value: object) -> str:
    """A missing value is empty."""
    return "" if (text := str(value)) in ("None", "nan", "<NA>", "NaT") else text


def valid(text: str) -> str:
    """Python's text may hold lone surrogates, which Rust's may not."""
    return text.encode(errors="replace").decode()
