"""Model files, from Python or from the command line."""

from os import PathLike
from typing import Any

import numpy as np

from . import _arguments, _inputs
from ._base import shaped
from ._encoding import encode
from ._native import Models
from ._records import Table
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

    def predict(self, X: Table) -> Any:
        """The prediction for each row, with a column for each fit if there are several.

        A frame's columns are found by name. Text and missing values are treated as
        `proxfit predict` treats them. For Dask data the result is lazy.
        """
        if _inputs.is_dask(X):
            from . import _dask

            return _dask.predict(self.predict, X, self.coef_.shape[:-1])
        x, is_dropped = encode(self._models, X)
        predictions = self._models.predict(_inputs.matrix(x), _arguments.threads())
        predictions[is_dropped] = np.nan
        return predictions.reshape(-1, *self.coef_.shape[:-1])

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file again."""
        self._models.save(path)


def load(path: str | PathLike[str]) -> SavedModel:
    """Reads a model file that an estimator's `save` or the command line's `-o` wrote."""
    return SavedModel(Models.load(path))
