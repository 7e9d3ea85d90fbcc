"""Reduces Dask data to moments: each block on its worker, and then all of them in a tree."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np

from . import _inputs
from ._dask_folds import Selection, check_size, divide
from ._folds import Folds
from ._native import Moments
from ._records import Rows, Split, Table

#: A `dask.delayed` of a tuple: X and other columns, for some rows.
Block: TypeAlias = Any
#: The moments of each part that has rows.
Parts: TypeAlias = dict[int, Moments]

#: How many results a merge takes.
FAN_IN = 8
#: The most blocks that stay on the workers while their rows are counted.
MOST_HELD = 32
#: How the names begin of the tasks that give their rows in another order each time.
UNORDERED_TASKS = ("diskshuffle-", "p2pshuffle-", "hashjoinp2p-")


def reduce(
    x: Table, y: Table, weights: Any, folds: Folds | None, is_precise: bool
) -> tuple[list[Moments], list[Split]]:
    """The moments of parts of the rows, and each fold's training parts and test parts."""
    x = by_rows(x)
    check_size(1, x.shape[1])
    y, weights = y if _inputs.is_dask(y) else _inputs.targets(y), _lazy_or_checked(weights)
    if y.ndim not in (1, 2):
        raise ValueError(f"y has {y.ndim} dimensions; it must have one or two")
    blocks, lengths = blocks_of(x, y, weights)
    if folds is None:
        return _merged(_wholes(blocks, is_precise)), []
    is_counted = lengths is None
    if lengths is None:
        # A row's fold depends on how many rows there are, which only reading them tells.
        if len(blocks) <= MOST_HELD:
            blocks = list(dask.persist(*blocks))
        wholes = dask.persist(*_wholes(blocks, is_precise))
        lengths = list(dask.compute(*map(dask.delayed(_count), wholes)))
    labels, folds.groups = gathered(
        y if folds.needs_targets() or not _inputs.is_dask(y) else None, folds.groups
    )
    select, splits = divide(folds, sum(lengths), x.shape[1], labels)
    results = []
    for place, (start, end) in enumerate(pairwise(accumulate(lengths, initial=0))):
        selection = select(start, end)
        if is_counted and isinstance(selection, dict) and len(selection) == 1:
            results.append(dask.delayed(_relabel)(wholes[place], *selection))
        elif start < end:
            results.append(dask.delayed(_reduce)(blocks[place], place, selection, is_precise))
    return _merged(results), splits


def _lazy_or_checked(weights: Any) -> Any:
    return weights if _inputs.is_dask(weights) else _inputs.weights(weights)


def _wholes(blocks: list[Block], is_precise: bool) -> list[Any]:
    return [
        dask.delayed(_reduce)(block, place, {0: slice(None)}, is_precise)
        for place, block in enumerate(blocks)
    ]


def by_rows(x: Table) -> Table:
    if x.ndim != 2 or np.isnan(x.shape[1]):
        raise ValueError("X must have two dimensions, and a known number of columns")
    return x.rechunk({1: -1}) if isinstance(x, da.Array) else x


def _known_lengths(table: Table) -> list[int] | None:
    is_known = isinstance(table, da.Array) and not np.isnan(table.shape[0])
    return list(table.chunks[0]) if is_known else None


def blocks_of(x: Table, *columns: Any) -> tuple[list[Block], list[int] | None]:
    """Each has its rows of X and of the columns. Also their number in each, where that is known."""
    apart, lengths = dict(enumerate(columns, 1)), _known_lengths(x)
    if _is_frame(x):
        # Frames go into one expression, or Dask would read each, and shuffle each in its own order.
        alike = [k for k, own in apart.items() if _is_frame(own) and own.npartitions == x.npartitions]
        others = [apart.pop(k) if k in alike else None for k in range(1, len(columns) + 1)]
        blocks = _delayed(x.map_partitions(_zip, *others, meta=(None, object), enforce_metadata=False))
    else:
        blocks = [dask.delayed(_zip)(block, *[None] * len(columns)) for block in _delayed(x)]
    check_aligned(x, *apart.values())
    for place, table in apart.items():
        if table is None:
            continue
        own = _delayed(table) if _inputs.is_dask(table) and not _known_lengths(table) else []
        if len(own) != len(blocks):
            lengths = lengths or list(dask.compute(*(block[0].shape[0] for block in blocks)))
            own = _delayed(_cut(table, lengths))
        blocks = [dask.delayed(_put)(*pair, place) for pair in zip(blocks, own, strict=True)]
    return blocks, lengths


def check_aligned(*tables: Any) -> None:
    """Refuses collections that are computed apart, unless they share the tasks of every shuffle."""
    lazy = [table for table in tables if _inputs.is_dask(table)]
    in_memory = [table for table in tables if not _inputs.is_dask(table) and np.ndim(table) > 0]
    if len(lazy) + len(in_memory) < 2 or not lazy:
        return
    graphs = ((table.optimize() if _is_frame(table) else table).__dask_graph__() for table in lazy)
    names = ({str(key[0]) for key in graph if isinstance(key, tuple)} for graph in graphs)
    shuffles = [{name for name in own if name.startswith(UNORDERED_TASKS)} for own in names]
    are_shared = all(own == shuffles[0] for own in shuffles) and not any(map(_is_frame, lazy))
    if any(shuffles) and (in_memory or not are_shared):
        raise ValueError(
            "X, y and the other columns would be shuffled apart, so their rows could come in "
            "different orders; give them as frames and series of one table, or persist() that first"
        )


def _is_frame(table: Table) -> bool:
    return _inputs.is_dask(table) and not isinstance(table, da.Array)


def _delayed(table: Table) -> list[Any]:
    """Its blocks of rows."""
    if _is_frame(table):
        return list(table.to_delayed())
    table = table.rechunk({1: -1}) if table.ndim > 1 else table
    # Optimising X and y apart would fuse the read that they share into each.
    return list(table.to_delayed(optimize_graph=False).ravel())


def _cut(table: Table, lengths: list[int]) -> Table:
    """Targets or weights as an array with blocks of these lengths."""
    if not _inputs.is_dask(table):
        table = da.from_array(table, chunks=-1)
    elif _known_lengths(table) is None:
        table = (table.values if _is_frame(table) else table.copy()).compute_chunk_sizes()
    if len(table) != sum(lengths):
        raise ValueError(f"X has {sum(lengths)} rows, but y or sample_weight has {len(table)}")
    return table.rechunk({0: tuple(lengths)})


def _zip(*tables: Table) -> tuple[Table, ...]:
    return tables


def _put(block: tuple[Any, ...], column: Table, place: int) -> tuple[Any, ...]:
    return (*block[:place], column, *block[place + 1 :])


def _reduce(
    block: tuple[Table, Table, Any], place: int, selection: Selection, is_precise: bool
) -> Parts:
    if block[0].shape[0] == block[1].shape[0] == 0:
        return {}
    try:
        rows = _inputs.rows(*block)
        if isinstance(selection, dict) and len(selection) == 1:
            return {part: Moments.of(rows, is_precise) for part in selection}
        try:
            return {part: Moments.of(own, is_precise) for part, own in _divided(rows, selection)}
        except (IndexError, ValueError):
            # The whole block's error counts its rows as the user does.
            Moments.of(rows, is_precise)
            raise
    except ValueError as error:
        raise ValueError(f"in block {place}: {error}") from None


def _divided(rows: Rows, selection: Selection) -> Any:
    if any(own is not None and len(own) != rows.x.shape[0] for own in rows[1:]):
        raise ValueError("X, y and sample_weight differ in length")
    if isinstance(selection, dict):
        picks: Any = selection.items()
    else:
        picks = ((int(part), np.flatnonzero(selection == part)) for part in np.unique(selection))
    for part, pick in picks:
        yield part, _inputs.rows(*(None if own is None else own[pick] for own in rows))


def _count(parts: Parts) -> int:
    return sum(moments.rows() for moments in parts.values())


def _relabel(parts: Parts, part: int) -> Parts:
    return {part: parts[0]}


def _merge(*results: Parts) -> Parts:
    labels = {part for result in results for part in result}
    return {part: Moments.merged([own[part] for own in results if part in own]) for part in labels}


def in_tree(merge: Callable[..., Any], results: list[Any]) -> Any:
    """Merges neighbours, lazily, until one is left."""
    while len(results) > 1:
        results = [dask.delayed(merge)(*results[k : k + FAN_IN]) for k in range(0, len(results), FAN_IN)]
    return results[0]


def _merged(results: list[Any]) -> list[Moments]:
    parts = in_tree(_merge, results).compute() if results else {}
    if not parts:
        raise ValueError("the data has no rows")
    return [parts[part] for part in sorted(parts)]


def gathered(*columns: Any) -> tuple[Any, ...]:
    """Computes those that are lazy. Frames go together, so that their rows stay in one order."""
    frames = [own for own in columns if _is_frame(own)]
    check_aligned(*frames[:1], *(own for own in columns if not _is_frame(own)))
    for is_chosen in (_is_frame, _inputs.is_dask):
        if any(map(is_chosen, columns)):
            computed = dask.compute(*(own if is_chosen(own) else None for own in columns))
            columns = tuple(
                old if new is None else new for old, new in zip(columns, computed, strict=True)
            )
    return columns


def predict(function: Callable[[Table, Any], Any], x: Table, offset: Any, sample: Any) -> Table:
    """Applies a model to each block and its offsets, lazily. `sample` is like its result for one row."""
    empty = sample[:0]

    def of_block(block: Table, offset: Any = None) -> Any:
        return np.asarray(function(block, offset), empty.dtype) if block.shape[0] else empty

    x = by_rows(x)
    if offset is not None:
        blocks, lengths = blocks_of(x, offset if _inputs.is_dask(offset) else np.asarray(offset))
        sizes = [np.nan] * len(blocks) if lengths is None else lengths
        parts = [
            da.from_delayed(
                dask.delayed(of_block)(block[0], block[1]), (rows, *empty.shape[1:]), meta=empty
            )
            for block, rows in zip(blocks, sizes, strict=True)
        ]
        return da.concatenate(parts, allow_unknown_chunksizes=True)
    if isinstance(x, da.Array):
        chunks, dropped = (x.chunks[0], *empty.shape[1:]), [] if empty.ndim > 1 else [1]
        return x.map_blocks(of_block, chunks=chunks, drop_axis=dropped, meta=empty)
    import pandas as pd

    def of_partition(frame: Table) -> Any:
        return (pd.DataFrame if empty.ndim > 1 else pd.Series)(of_block(frame), index=frame.index)

    return x.map_partitions(of_partition, meta=of_partition(x._meta))
