"""Offsets and exposures, which are given beside the rows or are a column of them."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite

from . import _families, _inputs
from ._arguments import numbers
from ._records import Floats, Table

NEEDS_OFFSET = (
    "the model was fitted with an offset, so predictions need one too; scikit-learn's scorers pass "
    "none, so for a search make it a column of X, and name that as offset_column or exposure_column"
)


class OffsetColumn(NamedTuple):
    """The column of X that holds the offsets or the exposures."""

    name: str
    place: int
    is_exposure: bool
    #: The names of the other columns.
    others: list[str]

    @classmethod
    def find(cls, x: Table, offset_column: object, exposure_column: object) -> "OffsetColumn | None":
        """Each of the two settings is None, a name, or a place that counts from 0."""
        if offset_column is None and exposure_column is None:
            return None
        if offset_column is not None and exposure_column is not None:
            raise ValueError("give offset_column or exposure_column, and not both")
        is_exposure = offset_column is None
        wanted = exposure_column if is_exposure else offset_column
        shape = x.shape if hasattr(x, "shape") else np.shape(x)
        names = _inputs.names(x) or [f"x{k}" for k in range(shape[1] if len(shape) == 2 else 0)]
        if isinstance(wanted, Integral) and -len(names) <= int(wanted) < len(names):
            place = int(wanted) % len(names)
        elif isinstance(wanted, str) and wanted in names:
            place = names.index(wanted)
        else:
            setting = "exposure_column" if is_exposure else "offset_column"
            raise ValueError(f"{setting} is {wanted!r}, which is none of the {len(names)} columns of X")
        return cls(names[place], place, is_exposure, names[:place] + names[place + 1 :])

    def split(self, x: Table, offset: Any) -> tuple[Table, Any]:
        """The other columns of `x`, and this one as it is. `offset` is the argument of the call."""
        if offset is not None:
            raise ValueError(f"the offsets come from the column {self.name!r}, so give no offset")
        others = [k for k in range(len(self.others) + 1) if k != self.place]
        if hasattr(x, "iloc"):
            return x.iloc[:, others], x.iloc[:, self.place]
        if hasattr(x, "select"):
            return x.select(self.others), x[self.name]
        if sparse.issparse(x):
            x = x.tocsc()
            return x[:, others], x[:, [self.place]].toarray().ravel()
        x = x if _inputs.is_dask(x) else np.asarray(x)
        return x[:, others], x[:, self.place]


def offsets_in(name: str, column: Any, is_exposure: bool) -> Floats:
    """What a column of offsets or of exposures adds to the linear predictors."""
    values = numbers(f"the column {name!r}", column)
    if is_exposure and (wrong := np.flatnonzero(~(values > 0))).size:
        raise ValueError(
            f"the exposure {name!r} is {values[wrong[0]]} in row {wrong[0]}; it must be above 0"
        )
    return np.log(values) if is_exposure else values


def with_offset(linear: Floats, offset: Any, is_needed: bool) -> Floats:
    """`linear` has a column for each target or class, and may have several fits of each."""
    offsets = _families.offsets(offset)
    if offsets is None:
        if is_needed:
            raise ValueError(NEEDS_OFFSET)
        return linear
    columns = linear.reshape(len(linear), -1)
    if len(offsets) != len(linear) or columns.shape[1] % offsets.shape[1]:
        raise ValueError(f"offset has the shape {np.shape(offset)}, for predictions of {linear.shape}")
    assert_all_finite(offsets, input_name="offset")
    spread = np.repeat(offsets, columns.shape[1] // offsets.shape[1], axis=1)
    return np.asarray(columns + spread).reshape(linear.shape)
