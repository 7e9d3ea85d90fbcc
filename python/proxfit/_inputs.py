"""Users' arrays and frames as the library borrows them, with no copy where it can."""

import copy
import warnings
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array

from ._arguments import number, numbers
from ._records import Floats, Matrix, Rows, Table

FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
EXACT_IN_F32 = {"bool", "boolean", "int8", "uint8", "int16", "uint16", "float16"}


def is_dask(table: Table) -> bool:
    return hasattr(table, "to_delayed") and hasattr(table, "__dask_graph__")


def in_memory(*given: Any) -> tuple[Any, ...]:
    """Computes those that are Dask's."""
    if not any(map(is_dask, given)):
        return given
    from . import _dask

    return _dask.gathered(*given)


def column_labels(table: Table) -> list[Any]:
    """The labels of the columns of a frame or of a pyarrow table. Anything else has none."""
    return list(table.column_names if is_arrow(table) else getattr(table, "columns", ()))


def column_types(table: Table) -> list[Any]:
    """The type of each column of a frame or of a pyarrow table."""
    if is_arrow(table):
        return list(table.schema.types)
    return list(getattr(table, "dtypes", ())) if hasattr(table, "columns") else []


def is_arrow(table: Table) -> bool:
    return hasattr(type(table), "column_names")


def names(table: Table) -> list[str] | None:
    """Those of a frame's columns, or that of a series, if they are text."""
    is_series = len(getattr(table, "shape", ())) == 1
    found = [getattr(table, "name", None)] if is_series else column_labels(table)
    # The name of a Dask array is a hash.
    is_named = found and all(isinstance(name, str) for name in found) and not hasattr(table, "chunks")
    return [str(name) for name in found] if is_named and found != [""] else None


def matrix(x: Table) -> Matrix:
    """The library checks that the values are finite."""
    is_borrowed = type(x) is np.ndarray or (sparse.issparse(x) and x.format in ("csr", "csc"))
    if is_borrowed and sparse.issparse(x) and x.dtype.kind in "iub":
        # Word counts come as integers. Only their values need a copy.
        x = copy.copy(x)
        x.data = x.data.astype(np.float64)
    if not is_borrowed or x.dtype not in FLOATS or x.ndim != 2 or 0 in x.shape:
        x = _converted(x)
    return _canonical(x) if sparse.issparse(x) else np.require(x, requirements="A")


def _converted(x: Table) -> Matrix:
    if is_dask(x):
        raise ValueError("this takes data in memory; compute() it, or apply this to each of its blocks")
    if isinstance(x, np.ndarray) and x.dtype.kind in "mM":
        raise ValueError("X holds dates or times; turn them into numbers")
    if np.ma.isMaskedArray(x) and np.ma.is_masked(x):
        raise ValueError("X has masked values; fill them, or drop their rows")
    if hasattr(x, "columns"):
        _check_columns(x)
    return check_array(
        x, accept_sparse=("csc", "csr"), dtype=FLOATS, ensure_all_finite=False, input_name="X"
    )


def is_numeric(dtype: Any) -> bool:
    """For a type of pandas, Polars or pyarrow."""
    if hasattr(dtype, "kind"):
        return dtype.kind in "fiub"
    return str(dtype).lower().startswith(("int", "uint", "float", "double", "halffloat"))


def _check_columns(frame: Table) -> None:
    """Names a column of text or of dates, which NumPy would not, or would turn into numbers."""
    for place, (name, dtype) in enumerate(zip(column_labels(frame), column_types(frame), strict=False)):
        if is_numeric(dtype):
            continue
        column = frame.iloc[:, place] if hasattr(frame, "iloc") else frame[name]
        try:
            numbers(f"the column {name!r}", column)
        except ValueError as error:
            raise ValueError(f"{error}; encode the column, or drop it") from None


def _canonical(x: Matrix) -> Matrix:
    """SciPy allows unsorted and repeated indices, spare room, and strides."""
    arrays = (x.data, x.indices, x.indptr)
    _check_indices(x)
    if (
        all(array.flags.c_contiguous and array.flags.aligned for array in arrays)
        and x.indices.dtype == x.indptr.dtype in (np.int32, np.int64)
        and len(x.data) == len(x.indices) == x.indptr[-1]
        and x.has_canonical_format
    ):
        return x
    x = type(x)(tuple(array.copy() for array in arrays), shape=x.shape)
    x.sum_duplicates()
    return x


def _check_indices(x: Matrix) -> None:
    """SciPy trusts them, and would read outside the matrix."""
    lines, width = x.shape if x.format == "csr" else x.shape[::-1]
    starts = x.indptr
    if len(starts) == lines + 1 and starts[0] == 0 and (np.diff(starts) >= 0).all():
        used = x.indices[: starts[-1]]
        is_inside = not used.size or 0 <= used.min() <= used.max() < width
        if is_inside and starts[-1] <= len(x.data) == len(x.indices):
            return
    raise ValueError("the sparse matrix is damaged: its indices do not fit its shape")


def targets(y: Table) -> Floats:
    """With one dimension or two, as they came."""
    if y is None:
        raise ValueError("the fit requires y to be passed, but the target y is None")
    values = numbers("y", y.toarray() if sparse.issparse(y) else y)
    if values.ndim not in (1, 2):
        raise ValueError(f"y has the shape {values.shape}; it must have one or two dimensions")
    return values


def check_one_target(shape: tuple[int, ...], other: str) -> None:
    """`shape` is that of a row of `y`."""
    if shape == (1,):
        message = "A column-vector y was passed when a 1d array was expected; use y.ravel()"
        warnings.warn(message, DataConversionWarning, stacklevel=4)
    elif shape:
        raise ValueError(f"y has {shape[0]} columns; {other} takes several targets")


def weights(sample_weight: Any) -> Floats | None:
    if isinstance(sample_weight, Real) and not number("sample_weight", sample_weight):
        raise ValueError("all weights are zero")
    if sample_weight is None or isinstance(sample_weight, Real):
        return None
    values = numbers("sample_weight", sample_weight)
    if values.ndim != 1:
        raise ValueError(f"sample_weight has the shape {values.shape}; it must have one dimension")
    return values


def columns(y: Table) -> Floats:
    """With a column for each target."""
    values = targets(y)
    return values[:, None] if values.ndim == 1 else values


def rows(x: Table, y: Table, sample_weight: Any) -> Rows:
    values = columns(y)
    return Rows(matrix(x), values, weights(sample_weight))


def result_type(x: Table, lower: object, upper: object) -> type[np.floating[Any]]:
    """scikit-learn answers in f32 for data in f32, but rounding could cross a bound."""
    if lower is not None or upper is not None:
        return np.float64
    dtypes = column_types(x) or [getattr(x, "dtype", None)]
    kinds = {str(own).lower() for own in set(dtypes)}
    return np.float32 if kinds - EXACT_IN_F32 == {"float32"} else np.float64
