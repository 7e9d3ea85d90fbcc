"""scikit-learn's splitters, as indices of rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import KFold, check_cv

from ._records import Split, Table


class Folds:
    """The `cv` of an estimator, with the `groups` of a fit."""

    def __init__(self, cv: Any, groups: Any) -> None:
        self.splitter = check_cv(cv)
        self.groups = groups

    def edges(self, rows: int) -> list[int] | None:
        """Where the folds start, and the last ends, if they are consecutive runs of rows."""
        if type(self.splitter) is not KFold or self.splitter.shuffle or self.groups is not None:
            return None
        folds = self.splitter.n_splits
        if folds > rows:
            raise ValueError(f"there are more folds ({folds}) than rows (n_samples={rows})")
        return [fold * (rows // folds) + min(fold, rows % folds) for fold in range(folds + 1)]

    def needs_targets(self) -> bool:
        return "Stratified" in type(self.splitter).__name__

    def splits(self, x: Table, y: Table) -> Iterator[Split]:
        extra = {} if self.groups is None else {"groups": self.groups}
        rows, place = np.arange(x.shape[0], dtype=np.uintp), -1
        try:
            for place, (train, test) in enumerate(self.splitter.split(x, y, **extra)):
                yield _selected(rows, train, place), _selected(rows, test, place)
        except TypeError as error:
            raise ValueError(f"cv must give pairs of training rows and test rows: {error}") from error
        if place < 0:
            raise ValueError("cv gave no splits; a generator is used up by the first fit")


def _selected(rows: NDArray[np.uintp], selection: Any, place: int) -> NDArray[np.uintp]:
    """Indices may be negative, or a mask."""
    try:
        return np.ravel(rows[list(selection) if isinstance(selection, tuple) else selection])
    except IndexError as error:
        raise ValueError(f"split {place} of cv does not fit the data: {error}") from None
