"""Divides rows into parts, so that every training set and test set is a union of parts."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._folds import Folds
from ._records import Split

#: The rows of a block that each part has, or the part of each row.
Selection: TypeAlias = dict[int, slice] | NDArray[np.uint16]

#: What the moments may take in all. A merge holds several times that.
MOST_BYTES = 2**30
MOST_PARTS = 1024


def check_size(parts: int, columns: int) -> None:
    if parts > MOST_PARTS:
        raise ValueError(
            f"cv divides the Dask data into more than {MOST_PARTS} sets of rows, each with moments of "
            "its own; use fewer splits, or folds that do not overlap"
        )
    if (size := 8 * parts * columns**2) > MOST_BYTES:
        raise ValueError(
            f"the Dask data has too many columns ({columns}): their moments would take "
            f"{size / 2**30:.1f} GiB, and the limit is {MOST_BYTES / 2**30:.0f} GiB; use fewer "
            f"columns{' or folds' if parts > 1 else ''}, or compute() the data and fit it in memory"
        )


def divide(
    folds: Folds, rows: int, columns: int, y: Any
) -> tuple[Callable[[int, int], Selection], list[Split]]:
    """What gives the selection of the rows from a start to an end, and the splits of the parts."""
    edges = folds.edges(rows)
    if edges is None:
        labels, splits = _refine(folds.splits(np.broadcast_to(0, (rows, columns)), y), rows, columns)
        return lambda start, end: labels[start:end], splits
    check_size(len(edges) - 1, columns)

    def select(start: int, end: int) -> Selection:
        runs = ((max(low, start) - start, min(high, end) - start) for low, high in pairwise(edges))
        return {part: slice(low, high) for part, (low, high) in enumerate(runs) if low < high}

    parts = np.arange(len(edges) - 1, dtype=np.uintp)
    return select, [(parts[parts != part], parts[parts == part]) for part in parts]


def _refine(splits: Iterable[Split], rows: int, columns: int) -> tuple[NDArray[np.uint16], list[Split]]:
    """Rows share a part if every set has them equally often."""
    labels = np.zeros(rows, dtype=np.int64)
    # How often each set, in a column, has the rows of each part.
    counts = np.empty((1, 0), dtype=np.int64)
    for chosen in (own for split in splits for own in split):
        times = np.bincount(chosen.astype(np.intp), minlength=rows)
        base = times.max() + 1
        codes = labels * base + times
        is_used = np.bincount(codes) > 0
        labels, used = (np.cumsum(is_used) - 1)[codes], np.flatnonzero(is_used)
        check_size(len(used), columns)
        counts = np.column_stack([counts[used // base], used % base])
    sets = [np.repeat(np.arange(len(counts), dtype=np.uintp), own) for own in counts.T]
    return labels.astype(np.uint16), list(zip(sets[::2], sets[1::2], strict=True))
