"""The page that the command line's `--report` writes."""

from os import PathLike

import numpy as np
from sklearn.utils.validation import check_is_fitted

from . import _native
from ._base import Estimator
from ._records import Page, Sides
from ._solving import Data


def report(model: Estimator, path: str | PathLike[str]) -> None:
    """Writes one HTML page about a fitted estimator, which needs no network.

    The page of a `CV` estimator also has the coefficient path, the error curve, and plots of the
    held-out predictions.
    """
    if not (isinstance(model, Estimator) and hasattr(model, "predict")):
        raise ValueError(f"a report needs a fitted estimator of proxfit, not a {type(model).__name__}")
    check_is_fitted(model)
    models, names = model._unchanged(), model._input_names
    count = len(names) if names else model.n_features_in_ - (model._offset_column is not None)
    columns = Data(np.empty((0, count)), None, None, names, None, Sides(), encoded=model._encoded)
    prior, features = model._prior_of(columns), columns.features()
    is_additive = models.has_dictionary() and prior.groups is not None and prior.groups.of_columns
    inputs = (names or [f"x{k}" for k in range(count)]) if is_additive else []
    page = Page(
        f"the data of a {type(model).__name__}",
        model._rows,
        model._settings().tol,
        np.ravel(prior.lower).tolist(),
        np.ravel(prior.upper).tolist(),
        {name: (float(own.lower), float(own.upper)) for name, own in prior.named.items()},
        [(name, name not in (features.of_columns or inputs)) for name in inputs],
        model._plots,
        model._held_out,
    )
    _native.write_report(models, page, path)
