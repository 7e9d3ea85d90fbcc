"""Passes over Dask features, for the fits that their moments cannot serve.

The targets, the weights and the offsets are gathered. The features stay on the workers.
"""

import contextvars
import zlib
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import dask
import numpy as np
from scipy import sparse

from . import _inputs, _native
from ._dask import Block, blocks_of, by_rows, check_aligned, in_tree
from ._dask_folds import check_size
from ._native import Moments
from ._records import Floats, Matrix, Table


class Blocks:
    """The blocks of X that have rows. A pass fails if one is not what it was in the first."""

    def __init__(self, blocks: list[Block], seen: list[tuple[int, int]], features: int) -> None:
        used = [place for place, (rows, _) in enumerate(seen) if rows]
        self.lengths = [seen[place][0] for place in used]
        self.features = features
        self.matrices = [dask.delayed(_unchanged)(blocks[place], place, seen[place]) for place in used]
        self.places = used
        self.spans = [slice(*ends) for ends in pairwise(accumulate(self.lengths, initial=0))]
        # The library calls from its own threads, which would not see a client's `as_current()`.
        self.context = contextvars.copy_context()

    def moments(self, y: Floats, weights: Floats) -> Moments:
        check_size(1, self.features)
        parts = [
            dask.delayed(_moments)(x, y[span], weights[span], place)
            for x, span, place in zip(self.matrices, self.spans, self.places, strict=True)
        ]
        merged: Moments = self.context.copy().run(
            in_tree(lambda *own: Moments.merged(list(own)), parts).compute
        )
        return merged

    def ask(self, questions: list[bytes]) -> tuple[Floats, Floats]:
        answers = [dask.delayed(_answer)(*pair) for pair in zip(self.matrices, questions, strict=True)]
        rows, sums = self.context.copy().run(in_tree(_joined, answers).compute)
        # An array that came from a worker may not be aligned.
        return rows.copy(), sums.copy()

    def apply(self, function: Callable[[Matrix], Floats], rows: Any) -> Floats:
        """A function of some of the rows, in their order."""
        wanted, places = np.unique(rows, return_inverse=True)
        own = [wanted[(span.start <= wanted) & (wanted < span.stop)] - span.start for span in self.spans]
        parts = [dask.delayed(function)(x[picks]) for x, picks in zip(self.matrices, own, strict=True)]
        return np.concatenate(dask.compute(*parts))[places]


def survey(x: Table, *columns: Any) -> tuple[Blocks, list[Any]]:
    """The first pass. It gathers the lazy ones of some columns, in the order in which X has its rows."""
    x = by_rows(x)
    check_aligned(x, *(own for own in columns if not _inputs.is_dask(own)))
    blocks, _ = blocks_of(x, *(own if _inputs.is_dask(own) else None for own in columns))
    seen = dask.compute(*(dask.delayed(_look)(block, place) for place, block in enumerate(blocks)))
    features = Blocks([block[0] for block in blocks], [own[0] for own in seen], x.shape[1])
    if not features.lengths:
        raise ValueError("the data has no rows")
    gathered = [
        np.concatenate([seen[block][place] for block in features.places])
        if _inputs.is_dask(own)
        else own
        for place, own in enumerate(columns, 1)
    ]
    return features, gathered


def _matrix(block: Table, place: int) -> tuple[Matrix, tuple[int, int]]:
    """With its number of rows and a checksum."""
    if not block.shape[0]:
        return None, (0, 0)
    try:
        x = _inputs.matrix(block)
    except ValueError as error:
        raise ValueError(f"in block {place}: {error}") from None
    checksum = 0
    for array in (x.data, x.indices, x.indptr) if sparse.issparse(x) else (x,):
        checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return x, (x.shape[0], checksum)


def _look(block: tuple[Any, ...], place: int) -> tuple[Any, ...]:
    if any(own is not None and own.shape[0] != block[0].shape[0] for own in block[1:]):
        raise ValueError(f"in block {place}: X, y, sample_weight and offset differ in length")
    return _matrix(block[0], place)[1], *(None if own is None else np.asarray(own) for own in block[1:])


def _unchanged(block: Table, place: int, seen: tuple[int, int]) -> Matrix:
    x, now = _matrix(block, place)
    if now != tuple(seen):
        raise ValueError(
            f"block {place} of X changed between two passes, as it does after a shuffle or a random "
            "sample; persist() the data, or write it to files first"
        )
    return x


def _moments(x: Matrix, y: Floats, weights: Floats, place: int) -> Moments:
    try:
        return Moments.of(_inputs.rows(x, y, weights), False)
    except ValueError as error:
        raise ValueError(f"in block {place}: {error}") from None


def _answer(x: Matrix, question: bytes) -> tuple[Floats, Floats]:
    # An array that came from another worker may not be aligned.
    return _native.answer(_inputs.matrix(x), question)


def _joined(*answers: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    # A trial step may overflow, which the library sees.
    with np.errstate(all="ignore"):
        return np.concatenate([own[0] for own in answers]), np.sum([own[1] for own in answers], axis=0)
