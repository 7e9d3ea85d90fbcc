"""scikit-learn's splitters, as indices of rows."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import KFold, check_cv

from ._records import Floats, Split, Table


class Folds:
    """The `cv` of an estimator, with the `groups` of a fit.

    A number of folds shares out the rows of each of the `labels` evenly.
    """

    def __init__(self, cv: Any, groups: Any, labels: Any = None) -> None:
        if cv is None and labels is not None:
            # scikit-learn refuses its default of 5 folds unless some class has as many rows.
            cv = int(np.clip(np.unique(labels, return_counts=True)[1].max(), 2, 5))
        self.splitter = check_cv(cv, labels, classifier=labels is not None)
        self.labels = labels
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
        labels = y if self.labels is None else self.labels
        try:
            for place, (train, test) in enumerate(self.splitter.split(x, labels, **extra)):
                yield _selected(rows, train, place), _selected(rows, test, place)
        except TypeError as error:
            raise ValueError(f"cv must give pairs of training rows and test rows: {error}") from error
        if place < 0:
            raise ValueError("cv gave no splits; a generator is used up by the first fit")


def with_every_class(
    splits: Iterator[Split], places: Floats, weights: Floats | None, classes: NDArray[Any]
) -> list[Split]:
    """A fold that would train on no row of a class trains on all of them, and holds none of them out.

    It is an error if the rows that are still held out all have one class, as in the library's own folds.
    """
    has_weight = np.ones(len(places), bool) if weights is None else weights > 0
    kept, lacks = [], []
    for fold, (train, test) in enumerate(splits):
        is_missing = ~np.isin(places, places[train][has_weight[train]]) & has_weight
        if is_missing.any():
            label = classes.tolist()[int(places[is_missing][0])]
            lacks.append(f"fold {fold} would train on no row of the class {label!r}")
        kept.append(
            (np.append(train, np.flatnonzero(is_missing).astype(np.uintp)), test[~is_missing[test]])
        )
    scored = np.concatenate([test[has_weight[test]] for _, test in kept])
    if not len(scored) or (lacks and len(np.unique(places[scored])) < 2):
        cause = f"{lacks[0]}, as it holds them all out" if lacks else "every held-out weight is zero"
        raise ValueError(
            f"there is nothing to cross-validate: {cause}; shuffle the folds if the rows are sorted"
        )
    for lack in lacks:
        warnings.warn(f"{lack}, so it trains on those, and they are not scored", stacklevel=3)
    return kept


def _selected(rows: NDArray[np.uintp], selection: Any, place: int) -> NDArray[np.uintp]:
    """Indices may be negative, or a mask."""
    try:
        return np.ravel(rows[list(selection) if isinstance(selection, tuple) else selection])
    except IndexError as error:
        raise ValueError(f"split {place} of cv does not fit the data: {error}") from None
